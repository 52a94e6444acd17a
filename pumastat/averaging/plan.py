"""Checked options → the strategies that they ask for."""

from dataclasses import dataclass

from pumastat.averaging.candidates import Model, nested, rank_by_pvalue
from pumastat.averaging.strategies import Grid, list_mixes
from pumastat.estimation.full_model import fit_full_model
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.powers import plugin_lambdas
from pumastat.estimation.scores import Scores
from pumastat.formula.layout import Layout


@dataclass(frozen=True)
class Plan:
    """None stands for what only the data can settle."""

    layout: Layout
    models: list[Model] | None  # None for nested models in the order of their p-values
    lambdas: list[float] | None  # None for PPI++'s plug-in power
    predictors: list[int]
    criterion: str
    sigma2: float | None

    def grid(self, scores: Scores) -> Grid:
        layout, labeled = self.layout, scores.moments.labeled
        if self.criterion == "stein":
            mixes = fit_full_model(scores, self.predictors).mix[None]
        else:
            lambdas = self.lambdas or [float(plugin_lambdas(scores)[self.predictors[0]])]
            mixes = list_mixes(lambdas, self.predictors, labeled.predictors)
        models = self.models or self._ranked(labeled)
        return Grid(scores.moments, models, layout.core, layout.term_columns, mixes)

    def error_variance(self, labeled: LabeledFit) -> float:
        return labeled.dispersion if self.sigma2 is None else self.sigma2

    def _ranked(self, labeled: LabeledFit) -> list[Model]:
        layout = self.layout
        order = rank_by_pvalue(labeled, layout.term_columns, layout.lower_order)
        return nested(order, layout.lower_order)[not layout.core :]
