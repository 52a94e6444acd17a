"""How the design moves with each variable, through all its interactions and transforms."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count
from pumastat.formula.conditions import crossed, determines, numbered, separate_conditions
from pumastat.formula.encoder import Encoder
from pumastat.formula.factors import Categorical, Numeric
from pumastat.formula.slopes import Curve
from pumastat.frames.columns import Table, take
from pumastat.tools.arrays import Floats, Ints

_WHERE = "the marginal effects"
_MOST_CELLS = 200  # on each side of a step, among which the nearest pair is sought


@dataclass(frozen=True)
class Change:
    name: str
    after: Floats  # the design with the new level, or its derivative
    before: Floats | None = None  # with the reference level; None for a derivative
    gaps: int = 0  # the rows in which the variable is missing, and so has no slope


@dataclass(frozen=True)
class NoChange:
    name: str
    reason: str  # with its remedy


class _UndefinedError(Exception):
    """A variable has no marginal effect, for the reason given."""


class Changes:
    """The labeled rows say which variables are discrete. The changes are made in `table`.

    A *switch* is a column whose values a discrete factor merely names, as C(k) does k's. A *step*
    is any other discrete factor, such as I(age > 60), unless switches and simpler steps make it up.
    """

    def __init__(self, encoder: Encoder, labeled: Table, table: Table, rows: int) -> None:
        self._rows, self._written = rows, encoder
        self._columns = {code: [*f.expression.columns] for code, f in encoder.factors.items()}
        self._discrete = _discrete_levels(encoder, labeled)
        self._switches: dict[str, str] = {}  # a column → the first factor that names its values
        for code, levels in self._discrete.items():
            name, *others = self._columns[code]
            if not others and determines(levels, numbered(labeled[name])):
                self._switches.setdefault(name, code)
        self._encoder, self._conditions = separate_conditions(
            encoder, labeled, self._discrete, set(self._switches)
        )
        copies = {copy: name for c in self._conditions for name, copy in c.copies.items()}
        self._labeled = labeled | {copy: labeled[name] for copy, name in copies.items()}
        self._table = table | {copy: table[name] for copy, name in copies.items()}
        self._evaluated = self._encoder.evaluate(self._table, _WHERE)

        self._steps: list[str] = []
        for code in sorted(self._discrete, key=lambda code: len(self._columns[code])):
            if not all(self._is_settled(name, code) for name in self._columns[code]):
                self._steps.append(code)

    def __iter__(self) -> Iterator[Change | NoChange]:
        done = set(self._switches)
        for code, names in self._columns.items():
            if code in self._steps or code in self._switches.values():
                yield from self._levels(code)
            elif code not in self._discrete:
                for name in names:
                    if name not in done and not self._is_settled(name):
                        yield from self._variable(name)
                    done.add(name)

    def _is_settled(self, name: str, code: str | None = None) -> bool:
        """Whether switches and steps fix all that one factor, or any, takes from a column."""
        if name in self._switches:
            return True
        steps = [step for step in self._steps if name in self._columns[step]]
        if not steps:
            return False
        cells = crossed([self._discrete[step] for step in steps], len(self._labeled[name]))
        taken = [
            condition.levels
            for condition in self._conditions
            if name in condition.copies and (code is None or code in condition.holders)
        ]
        if code is None and self._readers(name):
            taken.append(numbered(self._labeled[name]))
        return all(determines(cells, levels) for levels in taken)

    def _readers(self, name: str) -> list[str]:
        """The factors that read a column, or a copy, outside any other condition."""
        return [c for c, f in self._encoder.factors.items() if name in f.expression.columns]

    def _with_copies(self, name: str) -> list[str]:
        return [name, *(c.copies[name] for c in self._conditions if name in c.copies)]

    def _levels(self, code: str) -> Iterator[Change | NoChange]:
        """Each level of a discrete factor against its reference."""
        factor = self._encoder.factors[code]
        name, levels = factor.expression.name, self._discrete[code]
        labels, reference = {1: name}, 0
        if isinstance(factor, Categorical):
            base = getattr(factor.contrasts, "base", None)
            reference = factor.levels.index(base) if base in factor.levels else 0
            labels = {i: f"{name}[T.{v}]" for i, v in enumerate(factor.levels) if i != reference}
        for level, label in labels.items():
            if code in self._steps:
                yield _attempt(label, partial(self._step, label, code, reference, level))
            else:
                rows = int(np.argmax(levels == reference)), int(np.argmax(levels == level))
                names = self._with_copies(self._columns[code][0])
                yield _attempt(label, partial(self._switch, label, names, *rows))

    def _step(self, label: str, code: str, reference: int, level: int) -> Change:
        """Switch a factor's conditions wherever they occur, and those that must go with them.

        No row is made both 'b' and 'c', or over 60 but not over 40: the conditions that either
        level fixes take their values from the two labeled rows that differ in the fewest.
        """
        own, names = self._discrete[code], self._columns[code]
        sides = np.flatnonzero(own == reference), np.flatnonzero(own == level)
        tied = [
            c
            for c in self._conditions
            if code in c.holders
            or (c.copies.keys() <= set(names) and any(not np.ptp(c.levels[s]) for s in sides))
        ]
        levels = np.array([condition.levels for condition in tied]).T
        before, after = (
            side[np.sort(np.unique(levels[side], axis=0, return_index=True)[1])[:_MOST_CELLS]]
            for side in sides
        )
        distances = (levels[before][:, None] != levels[after]) @ [len(c.holders) for c in tied]
        i, j = divmod(int(distances.argmin()), len(after))
        moved = [copy for condition in tied for copy in condition.copies.values()]
        if len(names) == 1 and self._is_settled(names[0]):
            moved += names  # the steps name all its values, as C(k) would
        elif len(names) == 1:
            self._refuse_hidden_step(code, before[i], after[j])
        return self._switch(label, moved, before[i], after[j])

    def _refuse_hidden_step(self, code: str, before: int, after: int) -> None:
        """A term may jump at the same point inside a function, where it cannot be switched."""
        (name,), factors = self._columns[code], self._encoder.factors
        readers = [factors[c] for c in self._readers(name) if factors[c].expression.source]
        kind, columns = self._encoder.columns[name].kind, self._encoder.columns
        if not readers or kind == "date":
            return
        ends = self._labeled[name][[before, after]]
        if kind == "number":
            ends = self._threshold(code, ends)
        everywhere = np.zeros(len(self._labeled[name]), dtype=np.intp)
        for factor in readers:
            try:
                low, high, usual = (
                    np.array(factor.evaluate(self._labeled | {name: values}, columns, _WHERE))
                    for values in (ends[everywhere], ends[everywhere + 1], self._labeled[name])
                )
            except PumaError:  # it is not defined at that point
                continue
            if (np.abs(high - low).mean(axis=1) > 1e-4 * usual.std(axis=1) + 1e-300).any():
                raise _UndefinedError(
                    f"{factor.expression.name} changes with it, in a way that cannot be worked "
                    "out from the formula. Write that term as an interaction with the dummy or "
                    "category"
                )

    def _threshold(self, code: str, ends: Floats) -> Floats:
        """Two neighbouring values, between two others, at which a step's level changes."""
        (name,), factor = self._columns[code], self._written.factors[code]
        for _ in range(8 if np.isfinite(ends).all() else 0):
            grid = np.linspace(ends[0], ends[1], 129)
            try:
                levels = factor.evaluate({name: grid}, self._written.columns, _WHERE)[0]
            except PumaError:  # it is a table of values, with none between them
                return np.full(2, ends[0])
            ends = grid[max(int(np.argmax(levels == levels[-1])), 1) + np.array([-1, 0])]
        return ends if np.isfinite(ends).all() else np.full(2, np.nan)

    def _variable(self, name: str) -> Iterator[Change | NoChange]:
        """A column inside continuous terms."""
        kind, own = self._encoder.columns[name].kind, self._labeled[name]
        present = np.flatnonzero(~pd.isna(own))
        if kind == "date":
            yield NoChange(name, "a date has no unit. Make a numeric column of it, and use that")
        elif kind == "number" and not np.isin(own[present], [0, 1]).all():
            yield _attempt(name, partial(self._derivative, name))
        else:
            levels, firsts = np.unique(np.asarray(own)[present].astype(str), return_index=True)
            if len(levels) > max(len(own) / 2, 2):
                yield NoChange(name, "it is free text. Make a numeric column of it, and use that")
                return
            rows, names = present[firsts], self._with_copies(name)
            for level, row in zip(levels[1:], rows[1:], strict=True):
                label = name if kind in ("bool", "number") else f"{name}[T.{level}]"
                yield _attempt(label, partial(self._switch, label, names, rows[0], row))

    def _derivative(self, name: str) -> Change:
        """By the product rule, with every condition held as it is."""
        encoder, design = self._encoder, np.zeros((self._rows, len(self._encoder.names)))
        for code in self._readers(name):
            expression, slopes = encoder.factors[code].expression, np.ones((1, self._rows))
            if expression.source:
                slopes = Curve(expression, name, encoder.columns, self._labeled).slopes(self._table)
            if len(expression.columns) > 1 and self._columns[code] == [name]:
                # Holding x == 0 must not lend np.log(x + (x == 0)) a slope at 0.
                written = self._written.factors[code].expression
                free = Curve(written, name, encoder.columns, self._labeled).slopes(self._table)
                slopes[np.isnan(free) & (slopes != 0)] = np.nan
            if rows := int(np.isnan(slopes).any(axis=0).sum()):
                raise _UndefinedError(
                    f"{expression.name} has no finite slope in {count(rows, 'row')}, as a square "
                    "root has none at 0. Pass a frame without those rows"
                )
            holds = [code in term for term in encoder.terms]
            design[:, holds] += self._design({code: list(slopes)})[:, holds]
        if not design.any():
            raise _UndefinedError(
                "its terms do not change with it in these rows. If it enters through thresholds "
                "or bins, write them as C(...)"
            )
        return Change(name, design, gaps=int(np.isnan(self._table[name]).sum()))

    def _switch(self, label: str, names: list[str], before: int, after: int) -> Change:
        """Give every row the values that each of two labeled rows has in some columns."""
        chosen = {name: self._labeled[name] for name in names}
        tables = [self._table | take(chosen, np.full(self._rows, row)) for row in (after, before)]
        changed: dict[str, list[Any]] = {}
        for code, factor in self._encoder.factors.items():
            if chosen.keys().isdisjoint(factor.expression.columns):
                continue
            with suppress(PumaError):
                found = [factor.evaluate(table, self._encoder.columns, _WHERE) for table in tables]
                if isinstance(factor, Numeric):
                    changed[code] = found
                elif not any(unseen for _, unseen in found):
                    changed[code] = [levels for levels, _ in found]
            # In np.where(x > 0, np.log(x), 0) the condition only guards the domain, so it stays.
            guards = len(self._columns[code]) == 1 and code not in self._discrete
            if code not in changed and not (guards and self._columns[code][0] not in names):
                raise _UndefinedError(
                    f"{factor.expression.name} is undefined, or new to the fit, in some rows once "
                    "its value is changed. Fill any missing values, or pass a frame without those "
                    "rows"
                )
        new, old = (self._design({code: own[i] for code, own in changed.items()}) for i in (0, 1))
        return Change(label, new, old)

    def _design(self, changed: Mapping[str, Any]) -> Floats:
        out = np.empty((len(self._encoder.names), self._rows))
        return self._encoder.assemble({**self._evaluated, **changed}, out).T


def _attempt(name: str, change: Callable[[], Change]) -> Change | NoChange:
    try:
        return change()
    except _UndefinedError as reason:
        return NoChange(name, str(reason))


def _discrete_levels(encoder: Encoder, labeled: Table) -> dict[str, Ints]:
    """The labeled rows' levels of each factor that is a category or 0/1."""
    found = {}
    for code, own in encoder.evaluate(labeled, "labeled").items():
        if isinstance(encoder.factors[code], Categorical):
            found[code] = own
        elif len(own) == 1 and set(np.unique(own[0])) == {0, 1}:
            found[code] = own[0].astype(np.intp)
    return found
