"""What a model learned from the data. Every fit of the model shares it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pumastat.errors import PumaError
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.scores import Scores
from pumastat.formula.layout import Layout
from pumastat.preparation.problem import Effects, Problem
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.tally import Tally
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned


@dataclass(frozen=True)
class Context(Versioned):
    formula: str
    outcome: str
    index: pd.Index  # of the labeled rows used
    layout: Layout
    reader: Reader
    predictors: tuple[str, ...]
    cross_fitted: tuple[bool, ...]
    weighted: bool
    chances: Floats | None  # of a label, for each labeled row
    cluster_names: tuple[str, ...]
    effects: Effects | None
    tallies: Mapping[str, Tally]  # by sample
    progress: bool | None
    scores: Scores

    @classmethod
    def of(
        cls,
        request: Request,
        sample: LabeledSample,
        reader: Reader,
        unlabeled: UnlabeledSample | None,
        problem: Problem,
        progress: bool | None,
    ) -> "Context":
        return cls(
            formula=request.formula,
            outcome=sample.outcome_name,
            index=sample.index,
            layout=problem.layout,
            reader=reader.for_prediction(),
            predictors=tuple(request.predictors),
            cross_fitted=tuple(isinstance(p, CrossFit) for p in request.predictors.values()),
            weighted=any(request.weights),
            chances=sample.chances,
            cluster_names=problem.cluster_names,
            effects=problem.effects,
            tallies={"labeled": sample.tally}
            | ({"unlabeled": unlabeled.tally} if unlabeled else {}),
            progress=progress,
            scores=Scores(problem.moments),
        )

    def no_effects(self) -> None:
        if self.effects:
            raise PumaError(
                "With absorb, the groups' own effects are not estimated, so a prediction would "
                "leave them out. Use fittedvalues for the labeled rows, t_test for a difference "
                "within a group, or C(group) in the formula in place of absorb."
            )

    @property
    def labeled(self) -> LabeledFit:
        return self.scores.moments.labeled

    def design(self, frame: pd.DataFrame, where: str) -> Floats:
        return self.reader.design(frame, where)[:, self.labeled.kept]

    def columns(self) -> pd.Index:
        """A new index each time: table packages rename it in place."""
        return pd.Index(self.layout.names)

    def by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.columns(), copy=True)

    def by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.index.copy(), copy=True)
