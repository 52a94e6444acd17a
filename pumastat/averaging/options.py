"""The options of a fit, checked, and turned into the list of strategies to try."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from pumastat.averaging import candidates as sets
from pumastat.averaging.candidates import Model
from pumastat.averaging.criteria import check_jackknife_size
from pumastat.averaging.strategies import Grid, list_mixes
from pumastat.compatibility import BEYOND_THE_PAPER, Chosen, check_options
from pumastat.errors import PumaError, PumaTypeError, examples, warn
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.tuning import plugin_lambdas
from pumastat.formula.layout import Layout
from pumastat.formula.parser import term_name
from pumastat.tools import arguments, limits
from pumastat.typing import Criterion


@dataclass(frozen=True)
class Plan:
    """The strategies that the options ask for. None stands for what only the data can settle."""

    layout: Layout
    models: list[Model] | None  # None for nested models in the order of their p-values
    lambdas: list[float] | None  # None for PPI++'s plug-in power
    predictors: list[int]
    criterion: str
    sigma2: float | None

    def grid(self, full: FullModels) -> Grid:
        layout, scores, labeled = self.layout, full.scores, full.scores.moments.labeled
        if self.criterion == "stein" or scores.moments.trust_is_fixed:
            mixes = full.powered.mix[None]
        else:
            lambdas = self.lambdas or [float(plugin_lambdas(scores)[self.predictors[0]])]
            mixes = list_mixes(lambdas, self.predictors, labeled.predictors)
        models = self.models or self._ranked(full)
        return Grid(scores.moments, models, layout.core, layout.term_columns, mixes)

    def _ranked(self, full: FullModels) -> list[Model]:
        layout, moments = self.layout, full.scores.moments
        covariance = full.powered.covariance if moments.trust_is_fixed else None
        terms = layout.term_columns, layout.lower_order
        order = sets.rank_by_pvalue(moments.labeled, *terms, covariance)
        return sets.nested(order, layout.lower_order)[not layout.core :]


LAMBDAS = (0, 0.25, 0.5, 0.75, 1)


@dataclass(frozen=True)
class Options:
    """The arguments of `PUMA.fit`, as given, but fit to be read more than once."""

    lambdas: Any
    candidates: Any
    order: Any
    sigma2: Any
    criterion: Any = "mallows"
    preds: Any = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, arguments.reusable(value))

    def plan(self, layout: Layout, nobs: int, names: Sequence[str], model: Chosen) -> Plan:
        """Needs no fit, so that a mistake is refused before a census is read.

        `model` has the options of the model itself.
        """
        criterion = self._criterion(model)
        predictors = self._predictors(names)
        lambdas = self._lambdas(len(predictors))
        variants = 1 if lambdas is None else sum(len(predictors) if p else 1 for p in lambdas)
        variants = 1 if "imputed" in model else variants
        order = self._given_order(layout)
        models = self._models(layout, order, limits.MAX_STRATEGIES // variants + 1)
        if criterion == "stein":
            ends = list(dict.fromkeys([(), tuple(range(len(layout.auxiliary)))]))
            return Plan(layout, ends, None, predictors, criterion, self._sigma2())
        limits.check_strategies(len(models) * variants, len(layout.names))
        if criterion == "jackknife":
            check_jackknife_size(nobs, len(models) * variants)
        ranked = order is None and isinstance(self.candidates, str) and self.candidates == "nested"
        return Plan(
            layout, None if ranked else models, lambdas, predictors, criterion, self._sigma2()
        )

    def warn_of_unused(self) -> None:
        defaults = {"lambdas": LAMBDAS, "candidates": "nested"}
        unused = [name for name in defaults if repr(getattr(self, name)) != repr(defaults[name])]
        if self.criterion == "stein" and unused:
            warn(
                f"criterion='stein' ignores {' and '.join(unused)}: it always averages two "
                "models, one with the core terms and one with every term, and chooses for itself "
                "how far to trust each predictor. Leave out what it ignores, or use "
                "criterion='risk'."
            )

    def _criterion(self, model: Chosen) -> str:
        criterion = arguments.choice("criterion", self.criterion, get_args(Criterion))
        given = {
            criterion: True,
            "labels_criterion": criterion not in ("auto", "risk", "stein", "equal"),
            "lambdas": repr(self.lambdas) != repr(LAMBDAS),
            "sigma2": self.sigma2 is not None,
        }
        check_options({**model, **{option: "" for option, used in given.items() if used}})
        default = "risk" if any(option in model for option in BEYOND_THE_PAPER) else "mallows"
        return default if criterion == "auto" else criterion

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
                    f"lambdas={self.lambdas!r} is not an option. Give numbers from 0 (ignore a "
                    "predictor) to 1 (trust it fully), or 'plugin' to estimate the best value."
                )
            if predictors != 1:
                raise PumaError(
                    "lambdas='plugin' estimates how far to trust one predictor, but this fit has "
                    f"{predictors}. Name exactly one in preds, or use the result's full_model, "
                    "which combines several."
                )
            return None
        given = arguments.several("lambdas", self.lambdas)
        lambdas = sorted({arguments.real("Each of lambdas", power) + 0.0 for power in given})
        if outside := [power for power in lambdas if not 0 <= power <= 1]:
            raise PumaError(
                f"lambdas must lie in [0, 1], but holds {examples(outside)}. Each says how far to "
                "trust a predictor: 0 ignores it, and 1 uses it fully."
            )
        if predictors:
            return lambdas
        if lambdas[0]:
            raise PumaError(
                "lambdas above 0 need predictions, and this fit has none. Pass preds=, or include "
                "0 in lambdas."
            )
        return [0.0]

    def _sigma2(self) -> float | None:
        if self.sigma2 is None:
            return None
        sigma2 = arguments.real("sigma2", self.sigma2)
        if not 0 <= sigma2 <= 1e150:
            raise PumaError(
                f"sigma2 is a variance, so it cannot be {sigma2}. Give a number from 0 to 1e150, "
                "or leave it out to have it estimated."
            )
        return sigma2

    def _models(self, layout: Layout, order: list[int] | None, most: int) -> list[Model]:
        if not isinstance(self.candidates, str):
            return self._listed_models(layout)
        match arguments.choice("candidates", self.candidates, ("nested", "all", "full")):
            case "full":
                return [tuple(range(len(layout.auxiliary)))]
            case "all":
                return sets.subsets(layout.lower_order, most)[not layout.core :]
            case _:
                order = order or list(range(len(layout.auxiliary)))
                return sets.nested(order, layout.lower_order)[not layout.core :]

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
            raise PumaError(
                f"order leaves out {examples(absent)}. List every auxiliary term, that is, every "
                "term after the '|'."
            )
        return order

    def _listed_models(self, layout: Layout) -> list[Model]:
        models: dict[frozenset[int], Model] = {}
        for terms in arguments.several("candidates", self.candidates):
            if isinstance(terms, str) or not isinstance(terms, Iterable):
                raise PumaTypeError(
                    "candidates must be a list of lists of auxiliary terms (those after the '|'), "
                    f"but holds {terms!r}. Write it like [[], ['a'], ['a', 'b']]."
                )
            model = tuple(layout.positions(list(terms), "candidates"))
            if not (model or layout.core):
                raise PumaError(
                    "candidates holds a model with no columns. Remove it, or keep an intercept."
                )
            models.setdefault(frozenset(model), model)
        return list(models.values())
