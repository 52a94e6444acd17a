"""The first pass of a fit with absorbed effects: sums by level, and the links between levels."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np
from scipy import sparse

from pumastat.tools import limits
from pumastat.tools.arrays import Floats, IdIndex, Ints, Keys, factorize, slabs, sum_by_group
from pumastat.tools.totals import GroupTotals, PendingSum

MASS, ROWS, VALUES = 0, 1, 2  # where each starts, in the sums of a level
_LEAST_LINKS = 16_000_000  # cells: fewer are joined only once, for the solve
Between = dict[tuple[int, int], sparse.csr_array]  # the links of each pair of factors, i < j


def link(links: Between, i: int, j: int) -> sparse.csr_array:
    """Factor i's levels × factor j's."""
    return links[i, j] if i < j else links[j, i].T


@dataclass(frozen=True)
class Links:
    """Σ a over the rows in each pair of levels of two factors."""

    left: Keys
    right: Keys
    matrix: sparse.csr_array

    @classmethod
    def of(cls, first: tuple[Ints, Keys], second: tuple[Ints, Keys], weights: Floats) -> "Links":
        """Each factor is given as its rows' codes, and the level of each code."""
        (rows, left), (columns, right) = first, second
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
        IdIndex(factorize(np.concatenate(side))[1] if given is None else given)
        for side, given in zip(sides, (left, right), strict=True)
    )
    total = sum(part.matrix.nnz for part in parts)
    data, places, start = np.empty(total), np.empty((2, total), dtype=np.int32), 0
    for part in parts:
        span, matrix = slice(start, start := start + part.matrix.nnz), part.matrix
        data[span] = matrix.data
        places[0, span] = np.repeat(first(part.left), np.diff(matrix.indptr))
        places[1, span] = second(part.right)[matrix.indices]
    matrix = sparse.csr_array((data, tuple(places)), (len(first.keys), len(second.keys)))
    return Links(first.keys, second.keys, matrix)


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
        size, masses = values.shape[1], np.ones(values.shape[1]) if weights is None else weights
        by_row = np.empty((size, VALUES + len(values) + len(marks)))
        for span in slabs(by_row, least=1_000):
            rows = np.vstack(
                [masses[span], masses[span], values[:, span], *(m[span] for m in marks)]
            )
            if weights is not None:
                rows[VALUES:] *= weights[span]
                rows[ROWS] = 1
            by_row[span] = rows.T
        factors = [*map(factorize, groups)]
        limits.check_links([len(ids) for _, ids in factors], size)
        links = (Links.of(*pair, masses) for pair in combinations(factors, 2))
        return cls(
            (values if weights is None else values * weights) @ values.T,
            tuple(
                GroupTotals(ids, sum_by_group(by_row, codes, len(ids))) for codes, ids in factors
            ),
            tuple(PendingSum((own,), join, _LEAST_LINKS) for own in links),
            float(masses.sum()),
            size,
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
        return replace(self, links=tuple(pending.compacted() for pending in self.links))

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
