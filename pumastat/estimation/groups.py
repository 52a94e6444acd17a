"""Sums by group, for groups whose rows may lie in any chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.tools.arrays import Floats

_LEAST_PENDING = 2_000_000  # cells


@dataclass(frozen=True)
class Keyed:
    """One column of `values` for each id. An id may repeat until its columns are merged."""

    ids: NDArray[Any]
    values: Floats


def add_up(parts: Sequence[Keyed]) -> Keyed:
    """One column for each distinct id, in the order of first appearance."""
    codes, distinct = pd.factorize(np.concatenate([part.ids for part in parts]))
    totals = np.zeros((len(parts[0].values), len(distinct)))
    for part in parts:
        own, codes = np.split(codes, [len(part.ids)])
        for total, row in zip(totals, part.values, strict=True):
            np.add.at(total, own, row)
    return Keyed(distinct, totals)


@dataclass(frozen=True)
class Pile:
    """Parts that are merged only once they outweigh the last merge.

    So a million groups are not copied for every chunk, and memory still follows the groups.
    """

    parts: tuple[Keyed, ...]
    merge: Callable[[Sequence[Keyed]], Keyed] = add_up

    def __add__(self, other: Self) -> "Pile":
        parts = self.parts + other.parts
        first, *pending = (part.values.size for part in parts)
        if sum(pending) > max(first, _LEAST_PENDING):
            parts = (self.merge(parts),)
        return Pile(parts, self.merge)

    def ids(self) -> NDArray[Any]:
        return np.asarray(pd.unique(np.concatenate([part.ids for part in self.parts])))

    def merged(self) -> Keyed:
        return self.merge(self.parts)
