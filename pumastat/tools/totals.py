"""Sums that add up across chunks without being copied for each one.

A value may change in place only within the one call of `add_up` that made it.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import reduce
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from pumastat.tools.arrays import Floats, IdIndex, Ints, Keys, add_rows, factorize, sum_by_group


class Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Addable)

_RUNNING: ContextVar[object | None] = ContextVar("running sum", default=None)


def add_up(first: T, others: Iterable[T]) -> T:
    """Like `sum`, but a large total need not be copied for each part.

    The parts are left as they are, since Dask may add them again after losing a worker.
    """
    before = _RUNNING.set(object())
    try:
        return reduce(operator.add, others, first)
    finally:
        _RUNNING.reset(before)


class Sized(Protocol):
    @property
    def size(self) -> int: ...


S = TypeVar("S", bound=Sized)

_LEAST_PENDING = 2_000_000  # cells
_MUCH_PENDING = 28_000_000
_SMALL_TABLE = 8_000_000


@dataclass(frozen=True)
class PendingSum(Generic[S]):
    """A sum whose size follows the number of groups, so that its parts are merged only seldom.

    They wait until they are twice the last merge, or a third of a very large one.
    """

    parts: tuple[S, ...]
    merge: Callable[[Sequence[S]], S]
    least: int = 0  # the size that is worth a merge, if not the usual one

    def __add__(self, other: Self) -> Self:
        parts = self.parts + other.parts
        first, *pending = (part.size for part in parts)
        allowed = min(2 * first, max(_MUCH_PENDING, first // 3))
        if sum(pending) > max(allowed, self.least or _LEAST_PENDING):
            parts = (self.merge(parts),)
        return replace(self, parts=parts)

    def compacted(self) -> Self:
        """With its parts merged, if they hold enough memory to be worth it."""
        large = sum(part.size for part in self.parts) > (self.least or _LEAST_PENDING)
        return replace(self, parts=(self.merged(),)) if large else self

    def merged(self) -> S:
        return self.merge(self.parts)


class GroupTotals:
    """One row of `values` for each of the `ids`. Within `add_up`, one table takes in every part."""

    def __init__(self, ids: Keys, values: Floats, owner: object | None = None) -> None:
        self._runs = [IdIndex(ids)]  # each over twice the next, so that an id is seldom rehashed
        self._table = values  # with spare rows at the end
        self._owner = owner

    @classmethod
    def of(cls, ids: Keys, rows: Floats, overwrite: bool = False) -> Self:
        codes, distinct = factorize(ids)
        if not overwrite or 4 * (size := len(distinct)) < 3 * len(ids):
            return cls(distinct, sum_by_group(rows, codes, len(distinct)))
        # Few ids repeat, so it is cheaper to fold those rows in than to copy all the others.
        order, firsts = np.arange(len(ids)), np.full(size, len(ids))
        np.minimum.at(firsts, codes, order)
        repeats = np.flatnonzero(firsts[codes] != order)
        extra = cls.of(firsts[codes[repeats]], rows.take(repeats, axis=0))
        add_rows(rows, extra.ids, extra.values)
        holes, last = repeats[repeats < size], firsts[firsts >= size]
        rows[holes], codes[holes] = rows.take(last, axis=0), codes[last]
        return cls(distinct[codes[:size]], rows[:size])

    def __len__(self) -> int:
        return sum(len(run.keys) for run in self._runs)

    @property
    def ids(self) -> Keys:
        return np.concatenate([run.keys for run in self._runs])

    @property
    def values(self) -> Floats:
        self._owner = None  # so that no later sum changes what this view shows
        return self._table[: len(self)]

    def __reduce__(self) -> tuple[type[Self], tuple[Keys, Floats]]:
        return type(self), (self.ids, self.values)

    def __add__(self, other: Self) -> "GroupTotals":
        owner = _RUNNING.get()
        owned = owner is not None and self._owner is owner
        total = self if owned else GroupTotals(self.ids, self.values.copy(), owner)
        rows = other.values
        places = total._enrol(other.ids)
        add_rows(total._table, places, rows)
        return total

    def _enrol(self, ids: Keys) -> Ints:
        """The row of each id, which is a new one of zeros if need be."""
        places, new, start = np.empty(len(ids), np.intp), np.arange(len(ids)), 0
        for run in self._runs:
            found = run(ids[new])
            places[new] = start + found
            new, start = new[found < 0], start + len(run.keys)
        if len(new):
            places[new] = start + np.arange(len(new))
            keys = ids[new]
            while self._runs and len(self._runs[-1].keys) <= 2 * len(keys):
                keys = np.append(self._runs.pop().keys, keys)
            self._runs.append(IdIndex(keys))
        if len(self) > len(self._table):
            # Spare rows take no memory until they are used, and each copy is dear.
            growth = 4 if self._table.size < _SMALL_TABLE else 2
            grown = np.zeros((growth * len(self), self._table.shape[1]))
            grown[:start] = self._table[:start]
            self._table = grown
        return places
