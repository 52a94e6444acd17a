"""The one pass of collapse: each unit's sums, and the values that its items must share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from pumastat.errors import PumaError, quoted
from pumastat.rows import Rows
from pumastat.tools.arrays import Bools, Floats, Ints, Keys
from pumastat.tools.totals import PendingSum

_ROUNDING = 2e-7  # one frame may hold a value in single precision

# What a unit's items share: ("column", its name), or an argument and the name of its ids.
Shared = tuple[str, str]


@dataclass(frozen=True)
class UnitSums:
    ids: Keys
    sums: Floats  # `Rows.stacked` × units. The first counts the items
    shared: Mapping[Shared, Any]  # each as a `Table` holds a column

    @property
    def size(self) -> int:
        return len(self.ids) * (len(self.sums) + len(self.shared))

    @classmethod
    def of(cls, ids: Keys, values: Sequence[Floats], shared: Mapping[Shared, Any]) -> "UnitSums":
        """The units are in the order of their first rows."""
        codes, distinct = pd.factorize(ids)
        firsts = first_rows(codes)
        found = {key: column[firsts] for key, column in shared.items()}
        for key, column in shared.items():
            if (odd := _differ(column, found[key], codes)).any():
                raise _varies(key, found[key][codes[odd.argmax()]], column[odd.argmax()])
        return cls(distinct, np.array([np.bincount(codes, row) for row in values]), found)


def first_rows(codes: Ints) -> Ints:
    """Where each code first occurs, if they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def join_units(parts: Sequence[UnitSums]) -> UnitSums:
    if len(parts) == 1:
        return parts[0]
    shared = {key: _joined([part.shared[key] for part in parts]) for key in parts[-1].shared}
    ids, sums = np.concatenate([p.ids for p in parts]), np.hstack([p.sums for p in parts])
    return UnitSums.of(ids, list(sums), shared)


@dataclass(frozen=True)
class SumByUnit:
    """The job for the pass."""

    ids: Sequence[Shared]  # the ways of clustering, and then the factors to absorb
    weighted: bool

    def __call__(self, rows: Rows) -> PendingSum[UnitSums]:
        *groups, units = rows.groups
        shared: dict[Shared, Any] = {("column", name): v for name, v in rows.table.items()}
        shared |= dict(zip(self.ids, (*rows.clusters[:2], *groups), strict=True))
        if self.weighted:
            shared["sample_weights", ""] = rows.weights
        values = [*rows.designs.reshape(-1, rows.nobs), *rows.outcomes]
        return PendingSum((UnitSums.of(units, values, shared),), join_units)


def _joined(columns: Sequence[Any]) -> Any:
    if isinstance(columns[0], pd.Categorical):
        return union_categoricals(columns)
    if isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    return pd.concat(map(pd.Series, columns)).array


def _differ(column: Any, firsts: Any, codes: Ints) -> Bools:
    """Which rows lack their unit's first value. Two gaps are alike."""
    if isinstance(column, pd.Categorical):
        return np.asarray(column.codes != firsts.codes[codes])
    expected = firsts[codes]
    if (odd := np.asarray(column != expected)).any():
        odd &= ~(pd.isna(column) & pd.isna(expected))
        if column.dtype.kind == "f":
            fractions = (column % 1 != 0) | (expected % 1 != 0)
            odd &= ~(fractions & (np.abs(column - expected) <= _ROUNDING * np.abs(column)))
    return odd


def _varies(key: Shared, first: object, other: object) -> PumaError:
    argument, name = key
    if argument == "column":
        first, other = (v.item() if isinstance(v, np.generic) else v for v in (first, other))
        code = name if name.isidentifier() else f"`{name}`"
        mean = f"mean({code} == {quoted(first)})" if isinstance(first, str) else f"mean({code})"
        return PumaError(
            f"Column {name!r} varies within a unit of collapse, where it is both {quoted(first)} "
            f"and {quoted(other)}. To average it, write {mean}. If it should have one value in "
            "each unit, check the data and collapse=."
        )
    if argument == "sample_weights":
        return PumaError(
            f"sample_weights varies within a unit of collapse, from {first:.6g} to {other:.6g}. "
            "Weights belong to units: give each item its unit's weight, in both samples. An "
            "item's chance of a label goes in label_prob."
        )
    return PumaError(
        f"{argument}={name!r} varies within a unit of collapse, but the regression's rows are the "
        f"units, so each must lie in one group. Use coarser groups, or add {name!r} to collapse=."
    )
