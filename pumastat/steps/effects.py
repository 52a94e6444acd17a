"""The weighted projection of columns on fixed effects, from sums alone.

With D the dummies of every factor, it solves D'D α = D'V. The factor with the most levels is
eliminated exactly, and conjugate gradients solve for the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, pinvh

from pumastat.errors import PumaError
from pumastat.steps.effect_sums import MASS, VALUES, Between, EffectSums, link
from pumastat.tools import limits
from pumastat.tools.arrays import Floats, IdIndex, Ints, Keys, slabs

_TOLERANCE = 1e-13  # of a column's norm
_MOST_STEPS = 20_000
_MOST_EXPLICIT = 500  # levels, for which the reduced matrix is cheaper to form than to apply
_MOST_EXACT = 2_000  # levels, for which it is factored to find its rank
_LEAST_PIVOT = 1e-9  # well above rounding, in a matrix of order 1
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class Projection:
    """It goes to Dask workers."""

    keys: tuple[Keys, ...]  # each factor's levels, sorted
    effects: tuple[Floats, ...]  # levels × columns

    def __call__(self, groups: Sequence[Keys]) -> Floats:
        """The fitted part of each row, as columns."""
        return self._at(self._places(groups), slice(None))

    def subtract_from(self, columns: Floats, groups: Sequence[Keys]) -> None:
        places = self._places(groups)
        for span in slabs(columns.T, least=1_000):
            columns[:, span] -= self._at(places, span)

    def _places(self, groups: Sequence[Keys]) -> list[Ints]:
        return [find(own) for find, own in zip(self._indexes, groups, strict=True)]

    def _at(self, places: list[Ints], span: slice) -> Floats:
        pairs = zip(self.effects, places, strict=True)
        fitted, *others = (own.take(at[span], axis=0, mode="clip") for own, at in pairs)
        for other in others:
            fitted += other
        return fitted.T

    @cached_property
    def _indexes(self) -> list[IdIndex]:
        return [*map(IdIndex, self.keys)]

    def __reduce__(self) -> tuple[type["Projection"], tuple[object, ...]]:
        return Projection, (self.keys, self.effects)


@dataclass(frozen=True)
class Solution:
    projection: Projection
    totals: tuple[Floats, ...]  # each factor's sums, by level
    marks: tuple[Floats, ...]  # the part of those that is of the marks
    spreads: Floats  # each column's root mean square
    within: Floats  # the mean outer product of what the effects leave
    between: Floats  # the covariance of what they hold
    rank: int  # of D; it can be too high only for three factors with very many levels
    reduced: "Reduced | None"  # with several factors

    @property
    def weight(self) -> float:
        """Of all the rows."""
        return float(self.totals[0][MASS].sum())

    @property
    def largest(self) -> int:
        """The factor with the most levels."""
        return int(np.argmax([len(keys) for keys in self.projection.keys]))

    @classmethod
    def of(cls, sums: EffectSums) -> "Solution":
        keys, totals, links = sums.tables()
        sides = [total[VALUES : VALUES + len(sums.gram)].T for total in totals]
        masses = [total[MASS] for total in totals]
        rank = _rank(masses, links, sums.nobs)
        reduced = Reduced.of(masses, links, range(len(masses))) if links else None
        effects = _solve(reduced, masses, sides, np.sqrt(sums.gram.diagonal()))
        explained = sum(effect.T @ side for effect, side in zip(effects, sides, strict=True))
        projection = Projection(tuple(keys), tuple(map(np.ascontiguousarray, effects)))
        marks = tuple(total[VALUES + len(sums.gram) :] for total in totals)
        spreads = np.sqrt(sums.gram.diagonal() / sums.mass)
        within = (sums.gram - explained) / sums.mass
        mean = sides[0].sum(axis=0) / sums.mass
        between = explained / sums.mass - np.outer(mean, mean)
        return cls(projection, tuple(totals), marks, spreads, within, between, rank, reduced)


@dataclass(frozen=True)
class Reduced:
    """D'D with its largest factor eliminated, as inner − cross'cross.

    It is scaled by the root of each level's weight, so that it is at most of order 1.
    """

    main: int
    rest: list[int]
    scale: Floats  # of the rest's levels
    inner: sparse.csr_array
    cross: sparse.csr_array

    @classmethod
    def of(cls, masses: list[Floats], links: Between, factors: Sequence[int]) -> "Reduced":
        main = max(factors, key=lambda k: len(masses[k]))
        rest = [k for k in factors if k != main]

        def blocks(i: int) -> sparse.csr_array:
            row = [_diagonal(masses[i]) if i == j else link(links, i, j).tocsr() for j in rest]
            return sparse.csr_array(_diagonal(masses[i] ** -0.5) @ sparse.hstack(row, "csr"))

        scale = np.concatenate([masses[k] for k in rest]) ** -0.5
        inner = sparse.vstack([blocks(i) @ _diagonal(scale) for i in rest], "csr")
        return cls(main, rest, scale, inner, blocks(main) @ _diagonal(scale))

    @property
    def is_small(self) -> bool:
        return len(self.scale) <= _MOST_EXPLICIT

    def solve_many(self, right: Floats) -> Floats:
        """For each column of `right`, which must be in the matrix's range."""
        if self.is_small:
            return np.asarray(self._pseudo_inverse @ right)
        return _conjugate_gradients(self, right, 100 * _TOLERANCE * np.linalg.norm(right, axis=0))

    @cached_property
    def _pseudo_inverse(self) -> Floats:
        return np.asarray(pinvh(self.toarray(), atol=_LEAST_PIVOT, rtol=0))

    def toarray(self) -> Floats:
        matrix, (rows, columns) = self.inner.toarray(), self.cross.shape
        if 10 * self.cross.nnz < rows * columns:
            return np.asarray(matrix - (self.cross.T @ self.cross).toarray())
        for start in range(0, rows, step := _BATCH_CELLS // columns):  # dense products are faster
            part = self.cross[start : start + step].toarray()
            matrix -= part.T @ part
        return np.asarray(matrix)


def _solve(
    reduced: Reduced | None, masses: list[Floats], sides: list[Floats], norms: Floats
) -> list[Floats]:
    if reduced is None:
        return [sides[0] / masses[0][:, None]]
    main, rest, scale, cross = reduced.main, reduced.rest, reduced.scale, reduced.cross
    means, root = sides[main] / masses[main][:, None], np.sqrt(masses[main])
    right = scale[:, None] * np.vstack([sides[k] for k in rest]) - cross.T @ (root[:, None] * means)
    solved = _conjugate_gradients(reduced, right, _TOLERANCE * norms)
    effects = np.split(scale[:, None] * solved, np.cumsum([len(masses[k]) for k in rest[:-1]]))
    effects.insert(main, means - cross @ solved / root[:, None])
    return effects


def _conjugate_gradients(reduced: Reduced, right: Floats, tolerances: Floats) -> Floats:
    """Solve (inner − cross'cross) x = right, which is singular but consistent."""
    from scipy.sparse import linalg  # slow to import

    inner, cross = reduced.inner, reduced.cross
    if reduced.is_small:
        matrix = reduced.toarray()
    else:
        back = cross.T
        matrix = linalg.LinearOperator(
            inner.shape, lambda x: inner @ x - back @ (cross @ x), dtype=float
        )
    left = 1 - np.bincount(cross.indices, cross.data**2, len(right))  # 0 for a nested level
    helper = _diagonal(1 / np.where(left > 1e-8, left, 1))
    solved = np.zeros(right.shape)
    for j, (side, tolerance) in enumerate(zip(right.T, tolerances, strict=True)):
        if np.linalg.norm(side) > tolerance:
            options = {"rtol": 0, "atol": tolerance, "maxiter": _MOST_STEPS, "M": helper}
            solved[:, j] = linalg.cg(matrix, side, **options)[0]
            if not np.linalg.norm(matrix @ solved[:, j] - side) <= 1e3 * tolerance:
                raise PumaError(
                    f"The fixed effects did not converge in {_MOST_STEPS:,} steps: very few rows "
                    "link the levels of one factor to another's. Absorb fewer factors, or keep "
                    "the well-connected part of the data."
                )
    return solved


def _rank(masses: list[Floats], links: Between, rows: int) -> int:
    """The rank of D: counted from the links for two factors, and found by elimination for more."""
    order = sorted(range(len(masses)), key=lambda k: -len(masses[k]))
    added = {j: len(masses[j]) - _redundant(links, order[:n], j) for n, j in enumerate(order)}
    factors, bound = [j for j in order if added[j]], sum(added.values())
    if len(factors) <= 2:
        return bound
    if sum(len(masses[j]) for j in factors[1:]) > _MOST_EXACT:
        limits.check_effects(bound, rows)
        return bound
    # No pair of factors shows a dependence such as age = year − cohort.
    matrix = Reduced.of(masses, links, factors).toarray()
    if matrix.diagonal().max() <= _LEAST_PIVOT:  # LAPACK takes its first pivot at any size
        return added[factors[0]]
    return min(bound, added[factors[0]] + int(lapack.dpstrf(matrix, tol=_LEAST_PIVOT)[2]))


def _redundant(links: Between, earlier: Sequence[int], j: int) -> int:
    """At least how many of factor j's dummies the earlier factors span.

    Each spans the dummy of every connected piece that it forms with j. The two with the most pieces
    are counted together: their pieces are two factors on j's levels, whose rank is known.
    """
    pieces = sorted((_pieces(link(links, i, j)) for i in earlier), key=np.max)[-2:]
    spanned = sum(int(own.max()) + 1 for own in pieces)
    if len(pieces) == 2:
        both = sparse.csr_array((np.ones(len(pieces[0])), tuple(pieces)))
        spanned -= int(_pieces(both).max()) + 1
    return spanned


def _pieces(matrix: sparse.csr_array) -> Ints:
    """For each column, the number of its connected piece in the graph of rows and columns."""
    from scipy.sparse import csgraph  # slow to import

    matrix = matrix.tocsr()
    (rows, columns), ends = matrix.shape, matrix.indptr
    parts = matrix.data, matrix.indices + rows, np.append(ends, np.full(columns, ends[-1]))
    graph = sparse.csr_array(parts, (rows + columns,) * 2)
    return np.asarray(csgraph.connected_components(graph, connection="weak")[1][rows:])


def _diagonal(values: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags(values))
