"""The weighted projection of columns on fixed effects, from sums alone.

With D the dummies of every factor, it solves D'D α = D'V. The factor with the most levels is
eliminated exactly, and conjugate gradients solve for the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from pumastat.errors import PumaError
from pumastat.steps.effect_sums import MASS, VALUES, EffectSums, join
from pumastat.tools.arrays import Floats, Ints, Keys

_TOLERANCE = 1e-13  # of a column's norm
_MOST_STEPS = 20_000
_MOST_EXPLICIT = 500  # levels, for which the reduced matrix is cheaper to form than to apply


@dataclass(frozen=True)
class Projection:
    """It goes to Dask workers."""

    keys: tuple[Keys, ...]  # each factor's levels, sorted
    effects: tuple[Floats, ...]  # levels × columns

    def __call__(self, groups: Sequence[Keys]) -> Floats:
        """The fitted part of each row, as columns."""
        fitted = 0
        for keys, effects, own in zip(self.keys, self.effects, groups, strict=True):
            fitted += np.take(effects, _places(keys, own), axis=0)  # type: ignore[assignment]
        return np.asarray(fitted).T


@dataclass(frozen=True)
class Solution:
    projection: Projection
    totals: tuple[Floats, ...]  # each factor's sums, by level
    marks: tuple[Floats, ...]  # the part of those that is of the marks
    spreads: Floats  # each column's root mean square
    within: Floats  # the mean outer product of what the effects leave
    rank: int  # of D: exact for one or two factors, and never too low

    @classmethod
    def of(cls, sums: EffectSums) -> "Solution":
        keys, totals = [], []
        for level in sums.levels:
            order = np.argsort(ids := level.ids)
            keys.append(ids[order])
            totals.append(level.values[order].T)
        pairs = zip(combinations(range(len(keys)), 2), sums.links, strict=True)
        links = {(i, j): join(pending.parts, keys[i], keys[j]).matrix for (i, j), pending in pairs}
        sides = [total[VALUES : VALUES + len(sums.gram)].T for total in totals]
        masses = [total[MASS] for total in totals]
        effects = _solve(masses, links, sides, np.sqrt(sums.gram.diagonal()))
        explained = sum(effect.T @ side for effect, side in zip(effects, sides, strict=True))
        projection = Projection(tuple(keys), tuple(map(np.ascontiguousarray, effects)))
        marks = tuple(total[VALUES + len(sums.gram) :] for total in totals)
        spreads = np.sqrt(sums.gram.diagonal() / sums.mass)
        within = (sums.gram - explained) / sums.mass
        return cls(projection, tuple(totals), marks, spreads, within, _rank(masses, links))


Between = dict[tuple[int, int], sparse.csr_array]


def _solve(
    masses: list[Floats], links: Between, sides: list[Floats], norms: Floats
) -> list[Floats]:
    main = int(np.argmax([len(mass) for mass in masses]))
    rest = [k for k in range(len(masses)) if k != main]
    means = sides[main] / masses[main][:, None]
    if not rest:
        return [means]

    def block(i: int, j: int) -> sparse.csr_array:
        return _diagonal(masses[i]) if i == j else links[i, j] if i < j else links[j, i].T

    # Scaled by the root of each level's weight, so that the reduced matrix is at most of order 1.
    root, scale = np.sqrt(masses[main]), np.concatenate([masses[k] for k in rest]) ** -0.5
    cross = sparse.hstack([block(main, k) for k in rest], "csr")
    cross = sparse.csr_array(_diagonal(1 / root) @ cross @ _diagonal(scale))
    inner = sparse.bmat([[block(i, j) for j in rest] for i in rest], "csr")
    inner = _diagonal(scale) @ inner @ _diagonal(scale)
    right = scale[:, None] * np.vstack([sides[k] for k in rest]) - cross.T @ (root[:, None] * means)
    solved = _conjugate_gradients(inner, cross, right, _TOLERANCE * norms)
    effects = np.split(scale[:, None] * solved, np.cumsum([len(masses[k]) for k in rest[:-1]]))
    effects.insert(main, means - cross @ solved / root[:, None])
    return effects


def _conjugate_gradients(
    inner: sparse.csr_array, cross: sparse.csr_array, right: Floats, tolerances: Floats
) -> Floats:
    """Solve (inner − cross'cross) x = right, which is singular but consistent."""
    from scipy.sparse import linalg  # slow to import

    if len(right) <= _MOST_EXPLICIT:
        matrix = (inner - cross.T @ cross).toarray()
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


def _rank(masses: list[Floats], links: Between) -> int:
    """A factor loses one level for each separate piece that it forms with an earlier one."""
    from scipy.sparse import csgraph  # slow to import

    lost = [0] * len(masses)
    for (_, j), link in links.items():
        (rows, columns), ends = link.shape, link.indptr
        parts = link.data, link.indices + rows, np.append(ends, np.full(columns, ends[-1]))
        graph = sparse.csr_array(parts, (rows + columns,) * 2)
        lost[j] = max(lost[j], csgraph.connected_components(graph, connection="weak")[0])
    return sum(map(len, masses)) - sum(lost)


def _diagonal(values: Floats) -> sparse.csr_array:
    return sparse.csr_array(sparse.diags(values))


def _places(keys: Keys, wanted: Keys) -> Ints:
    """Where each would be among the sorted keys. Consecutive ids need no search."""
    consecutive = int(keys[-1]) - int(keys[0]) == len(keys) - 1
    places = wanted - keys[0] if consecutive else np.searchsorted(keys, wanted)
    return np.asarray(places.clip(0, len(keys) - 1))
