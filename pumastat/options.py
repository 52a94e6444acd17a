"""The options of a fit, checked, and turned into the list of strategies to try."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pumastat import arguments, limits
from pumastat.design.formula import term_name
from pumastat.design.layout import Layout
from pumastat.errors import PumaError, PumaTypeError, examples
from pumastat.estimation import candidates as sets
from pumastat.estimation import jackknife
from pumastat.estimation.candidates import Model
from pumastat.estimation.labeled import LabeledFit
from pumastat.inference.average import CRITERIA

LAMBDAS = (0, 0.25, 0.5, 0.75, 1)


@dataclass(frozen=True)
class Plan:
    models: list[Model]
    lambdas: list[float] | None  # None for PPI++'s plug-in power, which needs the unlabeled rows
    predictors: list[int]
    criterion: str
    sigma2: float


@dataclass(frozen=True)
class Options:
    """The arguments of `PUMA.fit`, as given."""

    lambdas: Any
    candidates: Any
    order: Any
    criterion: Any
    sigma2: Any
    preds: Any = None

    def plan(self, layout: Layout, labeled: LabeledFit, names: Sequence[str]) -> Plan:
        """Needs the labeled rows alone, so that a mistake is refused before a census is read."""
        criterion = arguments.choice("criterion", self.criterion, CRITERIA)
        predictors = self._predictors(names)
        lambdas = self._lambdas(len(predictors))
        variants = 1 if lambdas is None else sum(len(predictors) if p else 1 for p in lambdas)
        models = self._models(layout, labeled, limits.MAX_STRATEGIES // variants + 1)
        limits.check_strategies(len(models) * variants, labeled.columns)
        if criterion == "jackknife":
            jackknife.check_size(labeled.nobs, len(models) * variants)
        return Plan(models, lambdas, predictors, criterion, self._sigma2(labeled))

    def _predictors(self, names: Sequence[str]) -> list[int]:
        if self.preds is None:
            return list(range(len(names)))
        chosen = {
            arguments.choice("preds", p, names) for p in arguments.several("preds", self.preds)
        }
        return [j for j, name in enumerate(names) if name in chosen]

    def _lambdas(self, predictors: int) -> list[float] | None:
        if isinstance(self.lambdas, str):
            if self.lambdas != "plugin":
                raise PumaError(
                    f"lambdas={self.lambdas!r} is not an option. Give numbers from 0 to 1, "
                    "or 'plugin'."
                )
            if predictors != 1:
                raise PumaError(
                    f"lambdas='plugin' tunes one predictor, not {predictors}. Name one in preds, "
                    "or use full_model, which mixes several."
                )
            return None
        given = arguments.several("lambdas", self.lambdas)
        lambdas = sorted({arguments.real("Each of lambdas", power) + 0.0 for power in given})
        if outside := [power for power in lambdas if not 0 <= power <= 1]:
            raise PumaError(f"lambdas must lie in [0, 1], but holds {examples(outside)}.")
        if predictors:
            return lambdas
        if lambdas[0]:
            raise PumaError("lambdas above 0 need predictions. Pass preds=, or include 0.")
        return [0.0]

    def _sigma2(self, labeled: LabeledFit) -> float:
        if self.sigma2 is None:
            return labeled.rss / (labeled.nobs - labeled.columns)
        sigma2 = arguments.real("sigma2", self.sigma2)
        if not 0 <= sigma2 <= 1e150:
            raise PumaError(f"sigma2 is a variance, so it cannot be {sigma2}. Give 0 to 1e150.")
        return sigma2

    def _models(self, layout: Layout, labeled: LabeledFit, most: int) -> list[Model]:
        order = self._given_order(layout)
        if not isinstance(self.candidates, str):
            return self._listed_models(layout)
        match arguments.choice("candidates", self.candidates, ("nested", "all", "full")):
            case "full":
                return [tuple(range(len(layout.auxiliary)))]
            case "all":
                models = sets.subsets(layout.lower_order, most)
            case _:
                if order is None:
                    order = sets.rank_by_pvalue(labeled, layout.term_columns, layout.lower_order)
                models = sets.nested(sets.entry_order(order, layout.lower_order))
        return models if layout.core else models[1:]

    def _given_order(self, layout: Layout) -> list[int] | None:
        if isinstance(self.order, str):
            by_pvalue = arguments.choice("order", self.order, ("pvalue", "formula")) == "pvalue"
            return None if by_pvalue else list(range(len(layout.auxiliary)))
        if not isinstance(self.order, Iterable) or isinstance(self.order, set | frozenset):
            raise PumaTypeError(
                f"order must be 'pvalue', 'formula' or a list of terms, not {self.order!r}."
            )
        order = layout.positions(list(self.order), "order")
        if absent := [term_name(t) for i, t in enumerate(layout.auxiliary) if i not in order]:
            raise PumaError(f"order leaves out {examples(absent)}. List every auxiliary term.")
        return order

    def _listed_models(self, layout: Layout) -> list[Model]:
        models: dict[frozenset[int], Model] = {}
        for terms in arguments.several("candidates", self.candidates):
            if isinstance(terms, str) or not isinstance(terms, Iterable):
                raise PumaTypeError(
                    f"candidates must be a list of lists of auxiliary terms, but holds {terms!r}. "
                    "Write it like [[], ['a'], ['a', 'b']]."
                )
            model = tuple(layout.positions(list(terms), "candidates"))
            if not (model or layout.core):
                raise PumaError(
                    "candidates holds a model with no columns. Remove it, or keep an intercept."
                )
            models.setdefault(frozenset(model), model)
        return list(models.values())
