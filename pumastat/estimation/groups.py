"""Sums by group, for groups whose rows may lie in any chunk."""

from typing import Self

import numpy as np
import pandas as pd

from pumastat.tools.arrays import Floats, Ints, Keys, add_rows, sum_by_group
from pumastat.tools.totals import running_sum


class Totals:
    """One row of `values` for each of the `ids`. Within `add_up`, one table takes in every part."""

    def __init__(self, ids: Keys, values: Floats, owner: object | None = None) -> None:
        self._runs = [pd.Index(ids)]  # each over twice the next, so that an id is seldom rehashed
        self._table = values  # with spare rows at the end
        self._owner = owner

    @classmethod
    def of(cls, ids: Keys, rows: Floats, overwrite: bool = False) -> Self:
        codes, distinct = pd.factorize(ids)
        if not overwrite or 4 * len(distinct) < 3 * len(ids):
            return cls(distinct, sum_by_group(rows, codes, len(distinct)))
        # Few ids repeat, so it is cheaper to fold those rows in than to copy all the others.
        is_first = np.diff(np.maximum.accumulate(codes), prepend=-1) > 0
        firsts, repeats, size = np.flatnonzero(is_first), np.flatnonzero(~is_first), len(distinct)
        extra = cls.of(firsts[codes[repeats]], rows.take(repeats, axis=0))
        add_rows(rows, extra.ids, extra.values)
        holes, last = repeats[repeats < size], firsts[firsts >= size]
        rows[holes], codes[holes] = rows.take(last, axis=0), codes[last]
        return cls(distinct[codes[:size]], rows[:size])

    def __len__(self) -> int:
        return sum(map(len, self._runs))

    @property
    def ids(self) -> Keys:
        return np.concatenate(self._runs)

    @property
    def values(self) -> Floats:
        self._owner = None  # so that no later sum changes what this view shows
        return self._table[: len(self)]

    def __reduce__(self) -> tuple[type[Self], tuple[Keys, Floats]]:
        return type(self), (self.ids, self.values)

    def __add__(self, other: Self) -> "Totals":
        owner = running_sum()
        owned = owner is not None and self._owner is owner
        total = self if owned else Totals(self.ids, self.values.copy(), owner)
        rows = other.values
        places = total._enrol(other.ids)
        add_rows(total._table, places, rows)
        return total

    def _enrol(self, ids: Keys) -> Ints:
        """The row of each id, which is a new one of zeros if need be."""
        places, new, start = np.empty(len(ids), np.intp), np.arange(len(ids)), 0
        for run in self._runs:
            found = run.get_indexer(ids[new])
            places[new] = start + found
            new, start = new[found < 0], start + len(run)
        if len(new):
            places[new] = start + np.arange(len(new))
            run = pd.Index(ids[new])
            while self._runs and len(self._runs[-1]) <= 2 * len(run):
                run = self._runs.pop().append(run)
            self._runs.append(run)
        if len(self) > len(self._table):
            grown = np.zeros((2 * len(self), self._table.shape[1]))
            grown[:start] = self._table[:start]
            self._table = grown
        return places
