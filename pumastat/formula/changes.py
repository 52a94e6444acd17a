"""How the design moves with each variable, through all its interactions and transforms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.formula.encoder import Encoder
from pumastat.formula.factors import Categorical
from pumastat.frames.columns import Table
from pumastat.tools.arrays import Floats

_STEP = 1e-5  # of a column's spread
_WHERE = "the marginal effects"


@dataclass(frozen=True)
class Change:
    name: str
    after: Floats  # the design with the new level, or its derivative
    before: Floats | None  # with the reference level; None for a derivative


@dataclass(frozen=True)
class Changes:
    """The labeled rows say which variables are discrete. The changes are made in `table`."""

    encoder: Encoder
    labeled: Table
    table: Table
    rows: int

    def __iter__(self) -> Iterator[Change]:
        factors, done = self.encoder.factors, set[str]()
        switches = {name for code in factors if (name := self._sole_column(code))}
        for code, factor in factors.items():
            columns = factor.expression.columns
            if (sole := self._sole_column(code)) and sole not in done:
                yield from self._levels(code, sole)
            elif code in self._discrete and not switches.issuperset(columns):
                yield from self._levels(code, None)
            elif code not in self._discrete:
                fresh = (name for name in columns if name not in done and name not in switches)
                yield from (change for name in fresh for change in self._variable(name))
            done.update(
                [sole] if sole else () if code in self._discrete else set(columns) - switches
            )

    @cached_property
    def _discrete(self) -> dict[str, Any]:
        """The labeled rows' levels of each factor that is a category or 0/1."""
        found = {}
        for code, own in self.encoder.evaluate(self.labeled, "labeled").items():
            if isinstance(self.encoder.factors[code], Categorical):
                found[code] = own
            elif len(own) == 1 and set(np.unique(own[0])) == {0, 1}:
                found[code] = own[0].astype(np.intp)
        return found

    @cached_property
    def _evaluated(self) -> dict[str, Any]:
        return self.encoder.evaluate(self.table, _WHERE)

    def _sole_column(self, code: str) -> str | None:
        """The column whose values a discrete factor merely names, as C(k) does k's."""
        names = [*self.encoder.factors[code].expression.columns]
        if code not in self._discrete or len(names) > 1:
            return None
        distinct = len(pd.unique(np.asarray(self.labeled[names[0]])))
        return names[0] if distinct == len(np.unique(self._discrete[code])) else None

    def _levels(self, code: str, column: str | None) -> Iterator[Change]:
        """Each level against the reference: by setting the column, or else the factor alone."""
        factor, name = self.encoder.factors[code], self.encoder.factors[code].expression.name
        labels, reference = {1: name}, 0
        if isinstance(factor, Categorical):
            base = getattr(factor.contrasts, "base", None)
            reference = factor.levels.index(base) if base in factor.levels else 0
            labels = {i: f"{name}[T.{v}]" for i, v in enumerate(factor.levels) if i != reference}

        def design(level: int) -> Floats:
            if column:
                return self._set(column, int(np.argmax(self._discrete[code] == level)))
            same = np.full(self.rows, level)
            return self._design({code: same if isinstance(factor, Categorical) else [same * 1.0]})

        before = design(reference)
        yield from (Change(label, design(level), before) for level, label in labels.items())

    def _variable(self, name: str) -> Iterator[Change]:
        """A column inside continuous terms."""
        kind, own = self.encoder.columns[name].kind, self.labeled[name]
        if kind in ("text", "category") or (kind != "date" and set(np.unique(own)) <= {0, 1}):
            levels, firsts = np.unique(np.asarray(own).astype(str), return_index=True)
            for level, row in zip(levels[1:], firsts[1:], strict=True):
                label = name if kind in ("bool", "number") else f"{name}[T.{level}]"
                yield Change(label, self._set(name, row), self._set(name, firsts[0]))
        elif kind == "number":
            slopes = np.zeros((self.rows, len(self.encoder.names)))
            with suppress(PumaError):  # at the edge of its domain, as np.sqrt is at 0, it has none
                slopes = self._derivative(name, float(own.std()) or 1.0)
            yield Change(name, slopes, None)

    def _derivative(self, name: str, spread: float) -> Floats:
        """By central differences, with the discrete factors held still."""
        here = self.table[name]
        step = _STEP * (np.minimum(here, spread) if here.min() > 0 else spread)
        centre, slopes = self._design({}), []
        for moved in (here + step, here - step):
            table = self.table | {name: moved}
            changed = {
                code: factor.evaluate(table, self.encoder.columns, _WHERE)
                for code, factor in self.encoder.factors.items()
                if name in factor.expression.columns and code not in self._discrete
            }
            slopes.append((self._design(changed) - centre) / (moved - here)[:, None])
        # A row that sits on a jump, as 5 does in I(x * (x > 5)), takes the slope on its own side.
        up, down = slopes
        jumps = np.abs(up - down) * spread > 1e3 * centre.std(axis=0)
        gentler = np.where(np.abs(up) < np.abs(down), up, down)
        return np.asarray(np.where(jumps, gentler, (up + down) / 2))

    def _set(self, column: str, row: int) -> Floats:
        """The design with every row given the value that one labeled row has."""
        table = self.table | {column: self.labeled[column][np.full(self.rows, row)]}
        self.encoder.encode(table, _WHERE, out := np.empty((len(self.encoder.names), self.rows)))
        return out.T

    def _design(self, changed: dict[str, Any]) -> Floats:
        out = np.empty((len(self.encoder.names), self.rows))
        return self.encoder.assemble(self._evaluated | changed, out).T
