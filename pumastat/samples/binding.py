"""The formula and the predictors, bound to labeled's columns. Which of those are costly?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.compatibility import IMPUTED, check_options, with_implied
from pumastat.errors import AbsentColumnError, PumaError, examples, suggest
from pumastat.formula.expressions import Expression, bind
from pumastat.formula.means import UnitFormula, refuse_means
from pumastat.formula.names import alias
from pumastat.formula.parser import Formula, parse_formula, parse_term
from pumastat.frames import tables, values
from pumastat.frames.columns import Column
from pumastat.samples.groupings import Grouping
from pumastat.samples.predictors import Slot, as_stand_ins
from pumastat.samples.request import Request
from pumastat.samples.supplied import Named
from pumastat.tools.arrays import Bools


@dataclass(frozen=True)
class Bound:
    formula: Formula
    outcome: Expression
    regressors: Mapping[str, Expression]  # by their code
    groupings: list[Grouping]
    slots: Mapping[Slot, object]  # the request's predictors, with the left side's column as None
    costly: tuple[str, ...]  # the columns that only labeled rows have
    predicted: list[str]  # those of them that regressors use
    options: dict[str, str]  # the request's, with what only the formula can tell
    units: UnitFormula | None  # with collapse. The formula above is then that of the items
    constants: Sequence[Expression]  # the parts of it that must have a value on every item

    @classmethod
    def of(cls, request: Request, frame: pd.DataFrame) -> "Bound":
        names = tuple(frame.columns.tolist())
        sources = (*request.cluster[0], *request.absorb, *request.collapse)
        groupings = [Grouping.of(source, names) for source in sources]
        reserved = _reserved(request, groupings)
        if "." in request.formula:
            reserved |= tables.index_columns(frame)
        try:
            formula = parse_formula(request.formula, names, reserved)
        except AbsentColumnError as error:
            if request.collapse:
                error.add("If it is in a table of units, first merge that table onto the items.")
            raise
        scope = {**request.scope, "mean": _as_it_is} if request.collapse else request.scope
        refuse_means(formula, scope)
        regressors = {code: bind(code, names, scope) for code in formula.factors}
        outcome = bind(formula.outcome, names, scope)

        right = [column for expression in regressors.values() for column in expression.columns]
        left = [column for column in outcome.columns if column not in right]
        if not left:
            raise PumaError(
                f"The outcome {outcome.name} is also a regressor. Remove it from the right of the "
                "'~'."
            )
        slots = {
            _settled(slot, formula, outcome, [*left, *right]): value
            for slot, value in request.predictors.items()
        }
        covered: dict[str, list[str]] = {name: [] for name in request.names}
        for slot in slots:
            covered[slot.name] += left if slot.column is None else [slot.column]
        _check_cover(covered, len(slots) < len(request.predictors))
        costly = tuple(next(iter(covered.values()), left))
        predicted = [column for column in costly if column in right]
        options = request.options | ({"stand_in": predicted[0]} if predicted else {})
        options |= {"instruments": ""} if formula.endogenous else {}
        options = with_implied(options, bool(slots))
        check_options(options)
        _check_pool(request, options)
        units, constants = None, []
        if request.collapse:
            units = UnitFormula.of(formula, names, costly if slots else (), request.scope)
            written = [outcome, *regressors.values()]
            constants = [e for e in written if "mean" not in e.scope]
            plain = {name for e in constants for name in e.columns}
            constants += [bind(alias(c), names, scope) for c in units.constants if c not in plain]
            formula = units.item_formula
            regressors = {code: bind(code, names, request.scope) for code in formula.factors}
            outcome = bind(formula.outcome, names, request.scope)
        found = groupings, slots, costly, predicted, options, units, constants
        return cls(formula, outcome, regressors, *found)

    @property
    def is_imputed(self) -> bool:
        return "imputed" in self.options

    @property
    def costly_factors(self) -> frozenset[str]:
        """The code of each regressor that needs a label."""
        pairs = self.regressors.items()
        return frozenset(code for code, e in pairs if e.columns.keys() & {*self.costly})

    def labeled_rows(self, frame: pd.DataFrame) -> tuple[Bools, int]:
        """In one frame, the rows that have every costly column; and how many have only some."""
        present = np.ones((len(self.costly), len(frame)), dtype=bool)
        for row, name in zip(present, self.costly, strict=True):
            row &= ~_missing(frame, name)
        known = np.asarray(present.all(axis=0))
        wanted = " and ".join(self.costly) if self.predicted else self.outcome.name
        if known.all() and len(frame):
            hint = _marks_for_gaps(frame, self.costly) or as_stand_ins(
                self.slots, self._gappy_regressors(frame)
            )
            raise PumaError(
                f"preds needs unlabeled rows, but every row of labeled has {wanted}. Pass "
                f"unlabeled=, or leave preds out to fit the labels alone. {hint}".rstrip()
            )
        if not known.any() and len(frame):
            raise PumaError(
                f"No row of labeled has {wanted}. Some rows must hold true values: check that the "
                "labeled frame comes first, and that the formula names the true columns."
            )
        return known, int(np.sum(present.any(axis=0) & ~known))

    def _gappy_regressors(self, frame: pd.DataFrame) -> list[str]:
        """The regressors' columns that have gaps, those with the most first."""
        names = (column for expression in self.regressors.values() for column in expression.columns)
        gaps = {name: int(_missing(frame, name).sum()) for name in dict.fromkeys(names)}
        return sorted(filter(gaps.__getitem__, gaps), key=lambda name: -gaps[name])


def _as_it_is(values: object) -> object:
    """What mean() is bound to, for finding the columns that a term uses."""
    return values


def _check_pool(request: Request, options: Mapping[str, str]) -> None:
    """An imputed fit takes both samples as one pool, so an option must describe both alike."""
    grouped = "imputed" in options and request.family.is_linear
    if request.independent_errors and not (grouped and (request.absorb or request.collapse)):
        raise PumaError(
            "independent_errors=True has no meaning here: it is about a predictor's errors within "
            "the units of collapse, or within the groups of absorb when a regressor is predicted. "
            "Leave it out."
        )
    if request.collapse and request.label_prob and not request.predictors:
        raise PumaError(
            "With collapse and no preds, a unit's mean is that of its labeled items, so label_prob "
            "has no use. With unequal chances the labels alone have no valid fit, nor with any if "
            "the mean is a regressor. Pass the other items too, with their predictions, and "
            "compare that fit with the naive one."
        )
    for name, pair in {"sample_weights": request.weights, "cluster": request.cluster}.items():
        if "imputed" in options and any(pair) and not all(pair):
            raise PumaError(
                f"{name} must cover both samples, since an imputed fit (one that fills in the "
                "unlabeled rows' true values) treats them as one pool of rows. Name a column that "
                f"both have, and give unequal chances of a label as label_prob. {IMPUTED}"
            )


def _missing(frame: pd.DataFrame, name: str) -> Bools:
    missing = Column.learn(frame, name, free_text=True).read(frame, "labeled")[1]
    return np.zeros(len(frame), dtype=bool) if missing is None else missing


def _marks_for_gaps(frame: pd.DataFrame, names: Sequence[str]) -> str:
    """A sentence on any text, such as Stata's dot, that keeps a gap from being one."""
    for name in names:
        levels = values.to_categories(frame[name], f"Column {name!r} in labeled").categories
        if marks := [v for v in levels if isinstance(v, str) and values.means_missing(v)]:
            return (
                f"Column {name!r} in labeled holds text such as {examples(marks)}. If that marks "
                "a missing value, set it to NaN, for example with the na_values= of pd.read_csv."
            )
    return ""


def _reserved(request: Request, groupings: list[Grouping]) -> frozenset[str]:
    """The columns that `.` leaves out."""
    firsts = (v[0] if isinstance(v, tuple | list) and v else v for v in request.predictors.values())
    sources = [
        request.weights[0],
        request.exposure,
        request.label_prob and request.label_prob.source,
    ]
    sources += [source for grouping in groupings for source in grouping.sources]
    named = (source.column for source in sources if isinstance(source, Named))
    return frozenset([*named, *(first for first in firsts if isinstance(first, str))])


def _settled(slot: Slot, formula: Formula, outcome: Expression, columns: list[str]) -> Slot:
    key = slot.column
    if (
        key is None
        or key == outcome.name
        or (key not in columns and parse_term(key) == frozenset([formula.outcome]))
    ):
        return Slot(slot.name)
    if key not in columns:
        raise PumaError(
            f"{Slot(slot.name).what} has predictions of {key!r}, which is neither a column that "
            f"the formula uses nor its left side. {suggest(key, [outcome.name, *columns])}"
        )
    return slot


def _check_cover(covered: dict[str, list[str]], merged: bool) -> None:
    first = next(iter(covered), "")
    for name, columns in covered.items():
        if merged or len(set(columns)) < len(columns):
            raise PumaError(
                "A predictor in preds has two sets of predictions for the outcome. Keep one of "
                "them, or give each its own predictor."
            )
        if set(columns) != set(covered[first]):
            raise PumaError(
                f"Predictor {first!r} covers {examples(covered[first], 8)}, but {name!r} covers "
                f"{examples(columns, 8)}. Every predictor must predict the same columns. Add the "
                "missing ones; two predictors may share a column of predictions."
            )
