"""Each predictor's whole rows: the same encoder, on the frame with its stand-ins swapped in.

A predicted outcome is the case in which only y differs, so that all predictors share one design.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples
from pumastat.formula.encoder import Encoder, Unseen
from pumastat.formula.factors import Categorical, Factor, Numeric
from pumastat.frames.columns import Column, Table
from pumastat.rows import Rows
from pumastat.samples.predictors import Slot
from pumastat.samples.ratings import Rating
from pumastat.tools.arrays import Bools, Floats

_MOST_MISCLASSIFIED = 12  # levels; a column with more is seldom predicted without errors


@dataclass(frozen=True)
class Misclassified:
    """The labeled rows, with a discrete costly regressor moved to one wrong level."""

    share: float  # of that level, among the wrong ones
    rows: Rows
    predictors: frozenset[int]  # those whose errors of this kind may be too rare to be seen


@dataclass(frozen=True)
class StandIns:
    names: tuple[str, ...]  # of the predictors
    costly: tuple[str, ...]
    columns: Mapping[str, Column]  # all that the formula uses
    levels: Mapping[str, list[Any]]  # of each costly column that is yes-or-no or a category
    outcome: Numeric  # for a predictor that does not give the left side itself
    shared_design: bool  # whether no regressor is costly

    @property
    def design_count(self) -> int:
        return 1 if self.shared_design else len(self.names)

    def costly_columns(self, encoder: Encoder) -> Bools:
        """Which design columns hold a stand-in."""
        uses = {
            code: set(f.expression.columns) & set(self.costly)
            for code, f in encoder.factors.items()
        }
        return np.array([any(uses[code] for code in term) for term in encoder.terms])

    def outcomes(self, table: Table, given: Mapping[Slot, Any], where: str, out: Floats) -> Floats:
        """Fill `out` with each predictor's outcome. `given` is what each one predicted."""
        for name, row in zip(self.names, out, strict=True):
            swaps, place = _swaps(given, name), f"{where} (using the predictions of {name!r})"
            self._check_levels(name, swaps, where)
            if Slot(name) in given:
                row[:] = given[Slot(name)]
                continue
            cases = self._cases([self.outcome], table, swaps)
            row[:] = sum(p * self.outcome.evaluate(t, self.columns, place)[0] for p, t in cases)
        return out

    def designs(
        self, encoder: Encoder, table: Table, given: Mapping[Slot, Any], where: str, out: Floats
    ) -> Unseen | None:
        """Fill `out` with each design, and say which rows are in categories that labeled lacks."""
        if self.shared_design:
            return encoder.encode(table, where, out[0])
        unseen = None
        for name, design in zip(self.names, out, strict=True):
            place = f"{where} (using the predictions of {name!r})"
            cases = self._cases(encoder.factors.values(), table, _swaps(given, name))
            for i, (share, case) in enumerate(cases):
                part = np.empty_like(design) if i else design
                unseen = self._known(encoder, encoder.encode(case, place, part), place)
                if np.ndim(share):
                    design[:] = share * part + (design if i else 0)
        return unseen

    def misclassified(
        self, encoder: Encoder, table: Table, given: Mapping[Slot, Any]
    ) -> Iterator[Misclassified]:
        """For each discrete costly regressor: a category, or a rating with an accurate stand-in."""
        accurate = _accurate_ratings(table, given)
        ratings = {name: np.unique(table[name]).tolist() for name in accurate}
        for name, levels in {**ratings, **self.levels}.items():
            names = self.names if name in self.levels else accurate[name]
            predictors = frozenset(map(self.names.index, names))
            if name not in encoder.columns or len(levels) > _MOST_MISCLASSIFIED:
                continue
            codes = pd.Index(levels).get_indexer(np.asarray(table[name]))
            for shift in range(1, len(levels)):
                moved = np.take(np.array(levels, dtype=object), codes + shift, mode="wrap")
                wrong = table | {name: as_column(self.columns[name], moved)}
                design = np.empty((len(encoder.names), len(codes)))
                encoder.encode(wrong, "labeled", design)
                outcome = self.outcome.evaluate(wrong, self.columns, "labeled")[0]
                rows = Rows(design[None], outcome[None])
                yield Misclassified(1 / (len(levels) - 1), rows, predictors)

    def _cases(
        self, factors: Iterable[Factor], table: Table, swaps: Table
    ) -> Iterator[tuple[Floats | float, Table]]:
        """Tables to average, each with its rows' shares.

        A probability stands for a mixture of 0 and 1, which is right inside any code.
        """
        coded = {
            column
            for factor in factors
            if factor.expression.source is not None
            for column in factor.expression.columns
        }
        soft = [
            c
            for c in swaps
            if c in coded and self._is_binary(c) and not np.isin(swaps[c], (0, 1)).all()
        ]
        for corner in product((0.0, 1.0), repeat=len(soft)):
            pairs = list(zip(soft, corner, strict=True))
            share = np.prod([swaps[c] if value else 1 - swaps[c] for c, value in pairs], axis=0)
            yield share, table | swaps | {c: np.full(len(swaps[c]), value) for c, value in pairs}

    def _is_binary(self, column: str) -> bool:
        return not is_category(self.columns[column]) and self.levels.get(column) == [0, 1]

    def _check_levels(self, name: str, swaps: Table, where: str) -> None:
        for column, values in swaps.items():
            if self._is_binary(column) and (far := values[np.abs(values - 0.5) > 1]).size:
                raise PumaError(
                    f"{Slot(name, column).what} holds {examples(far.tolist())} in {where}, but "
                    "the true column is 0 or 1. Give predictions that are 0 or 1, or "
                    "probabilities, and not percentages."
                )
            if is_category(self.columns[column]):
                found = values.remove_unused_categories().categories
                if new := [level for level in found if level not in self.levels[column]]:
                    raise _lacking(Slot(name, column).what, new, where, column)

    def _known(self, encoder: Encoder, unseen: Unseen | None, where: str) -> Unseen | None:
        """A row cannot be dropped for its stand-in's category: the samples would then differ."""
        for factor in encoder.factors.values() if unseen else ():
            name, uses = factor.expression.name, set(factor.expression.columns) & set(self.costly)
            if unseen and uses and name in unseen.levels:
                raise _lacking(name, unseen.levels[name], where, min(uses))
        return unseen


def _swaps(given: Mapping[Slot, Any], name: str) -> Table:
    """One predictor's stand-ins, by the column that each replaces."""
    return {s.column: values for s, values in given.items() if s.name == name and s.column}


def _accurate_ratings(table: Table, given: Mapping[Slot, Any]) -> dict[str, list[str]]:
    """For each costly number on a short scale, any predictors that are seldom wrong."""
    found: dict[str, list[str]] = {}
    for slot, guesses in given.items():
        if slot.column and isinstance(true := table[slot.column], np.ndarray):
            rating = Rating.of(true, guesses[None])
            if rating and rating.has_rare_errors([0]):
                found.setdefault(slot.column, []).append(slot.name)
    return found


def is_category(column: Column) -> bool:
    return column.kind in ("text", "category")


def as_column(column: Column, values: Any) -> Any:
    """Values of a column, as a `Table` holds them."""
    if is_category(column):
        return column.categories(pd.Series(values, dtype=object), column.name)
    return np.asarray(values, dtype=float)


def discrete_levels(costly: Sequence[str], encoder: Encoder, table: Table) -> dict[str, list[Any]]:
    """The labeled values of each costly column that has just two, or is used as a category."""
    found = {}
    for name in costly:
        levels = list(pd.unique(np.asarray(table[name])))
        numeric = not isinstance(table[name], pd.Categorical)
        coded = any(
            isinstance(f, Categorical)
            and [*f.expression.columns] == [name]
            and len(f.levels) == len(levels)
            for f in encoder.factors.values()
        )
        if len(levels) == 2 or coded or not numeric:
            found[name] = sorted(levels, key=float if numeric else str)
    return found


def _lacking(what: str, levels: list[Any], where: str, column: str) -> PumaError:
    return PumaError(
        f"{what} has {examples(levels)} in {where}, but the true column {column!r} never does. "
        "Recode the predicted categories to match the true ones, or merge rare categories in both "
        "columns."
    )
