"""The first pass of a fit with absorbed effects: sums by level, and the links between levels."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from pumastat.tools import limits
from pumastat.tools.arrays import Floats, Keys
from pumastat.tools.totals import GroupTotals, PendingSum

MASS, ROWS, VALUES = 0, 1, 2  # where each starts, in the sums of a level
Between = dict[tuple[int, int], sparse.csr_array]  # the links of each pair of factors, i < j


@dataclass(frozen=True)
class Links:
    """Σ a over the rows in each pair of levels of two factors."""

    left: Keys
    right: Keys
    matrix: sparse.csr_array

    @classmethod
    def of(cls, left: Keys, right: Keys, weights: Floats) -> "Links":
        (rows, left), (columns, right) = pd.factorize(left), pd.factorize(right)
        places = rows.astype(np.int32), columns.astype(np.int32)
        return cls(left, right, sparse.csr_array((weights, places), (len(left), len(right))))

    @property
    def size(self) -> int:
        """In cells of 8 bytes, with the room that joining takes."""
        return 8 * int(self.matrix.nnz)


def join(parts: Sequence[Links], left: Keys | None = None, right: Keys | None = None) -> Links:
    """Add up the links, on the given levels or else on all that occur."""
    sides = [part.left for part in parts], [part.right for part in parts]
    first, second = (
        pd.Index(pd.unique(np.concatenate(side)) if given is None else given)
        for side, given in zip(sides, (left, right), strict=True)
    )
    total = sum(part.matrix.nnz for part in parts)
    data, places, start = np.empty(total), np.empty((2, total), dtype=np.int32), 0
    for part in parts:
        span, matrix = slice(start, start := start + part.matrix.nnz), part.matrix
        data[span] = matrix.data
        places[0, span] = np.repeat(first.get_indexer(part.left), np.diff(matrix.indptr))
        places[1, span] = second.get_indexer(part.right)[matrix.indices]
    matrix = sparse.csr_array((data, tuple(places)), (len(first), len(second)))
    return Links(first.to_numpy(), second.to_numpy(), matrix)


@dataclass(frozen=True)
class EffectSums:
    gram: Floats  # Σ a v v'
    levels: tuple[GroupTotals, ...]  # for each factor: Σ a, the rows, Σ a v, and Σ a of any marks
    links: tuple[PendingSum[Links], ...]  # for each pair of factors
    mass: float
    nobs: int

    @classmethod
    def of(
        cls, values: Floats, marks: Sequence[Floats], weights: Floats | None, groups: Sequence[Keys]
    ) -> "EffectSums":
        """`values` has one column v for each row of the data."""
        rows = np.vstack([np.ones((VALUES, values.shape[1])), values, *marks])
        if weights is not None:
            rows *= weights
            rows[ROWS] = 1
        by_row = np.ascontiguousarray(rows.T)
        levels = tuple(GroupTotals.of(keys, by_row) for keys in groups)
        limits.check_links([*map(len, levels)], len(by_row))
        return cls(
            (values if weights is None else rows[VALUES : VALUES + len(values)]) @ values.T,
            levels,
            tuple(
                PendingSum((Links.of(*pair, rows[MASS]),), join) for pair in combinations(groups, 2)
            ),
            float(rows[MASS].sum()),
            len(by_row),
        )

    def tables(self) -> tuple[list[Keys], list[Floats], Between]:
        """Each factor's sorted levels and their sums, as sums × levels; and the links on those."""
        keys, totals = [], []
        for level in self.levels:
            order = np.argsort(ids := level.ids)
            keys.append(ids[order])
            totals.append(level.values[order].T)
        pairs = zip(combinations(range(len(keys)), 2), self.links, strict=True)
        links = {(i, j): join(pending.parts, keys[i], keys[j]).matrix for (i, j), pending in pairs}
        return keys, totals, links

    def merged(self) -> "EffectSums":
        return replace(
            self, links=tuple(PendingSum((pending.merged(),), join) for pending in self.links)
        )

    def __add__(self, other: Self) -> "EffectSums":
        levels, nobs = tuple(map(operator.add, self.levels, other.levels)), self.nobs + other.nobs
        limits.check_links([*map(len, levels)], nobs)
        return EffectSums(
            self.gram + other.gram,
            levels,
            tuple(map(operator.add, self.links, other.links)),
            self.mass + other.mass,
            nobs,
        )
