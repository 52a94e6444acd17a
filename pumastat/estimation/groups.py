"""Sums by group, for groups whose rows may lie in any chunk."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.tools.arrays import Floats, Keys, sum_by_group

_SLICE_CELLS = 20_000  # added at a time, so that the copies that indexing makes stay in cache


@dataclass(frozen=True)
class Keyed:
    """One row of `values` for each id."""

    ids: Keys
    values: Floats

    @classmethod
    def summed(cls, ids: Keys, rows: Floats) -> "Keyed":
        codes, distinct = pd.factorize(ids)
        return cls(distinct, sum_by_group(rows, codes, len(distinct)))

    @property
    def size(self) -> int:
        return self.values.size


def add_up(parts: Sequence[Keyed]) -> Keyed:
    """A new table, from parts within each of which no id repeats."""
    codes, distinct = pd.factorize(np.concatenate([part.ids for part in parts]))
    totals, start = np.zeros((len(distinct), parts[0].values.shape[1])), len(parts[0].ids)
    totals[:start], step = parts[0].values, max(_SLICE_CELLS // totals.shape[1], 1)
    for part in parts[1:]:
        own, start = codes[start : start + len(part.ids)], start + len(part.ids)
        for i in range(0, len(own), step):
            totals[own[i : i + step]] += part.values[i : i + step]
    return Keyed(distinct, totals)
