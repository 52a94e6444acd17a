"""Which pairs of labels a pool has, and what each class of them adds to K (see `pairs`).

The largest absorbed factor is treated exactly. With further factors, A = A₁ − P̃, where A₁ is for
the largest alone and P̃ projects on what it leaves of the others' dummies. Within one of its groups,
P̃ is taken to be the share of A₁ that the others' rank implies. Across groups it is exact, so the
errors may have any pattern: by year, by industry, or by both.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from pumastat.estimation.pairs import PairClass, PairWeights
from pumastat.rows import Rows
from pumastat.steps.effect_sums import MASS, ROWS
from pumastat.steps.effects import Projection, Solution
from pumastat.steps.pool import Pool
from pumastat.tools.arrays import Floats, Ints
from pumastat.tools.totals import GroupTotals

_MOST_CELLS = 20_000_000
_FOLDS = 10  # of the labeled groups, where each fold costs an iterative solve


@dataclass(frozen=True)
class PoolTotals:
    rows: int
    weight: float  # Σ w
    per_item: float  # Σ w / m
    left: float  # Σ w M, where M = 1 − w / (the weight of its group of the largest factor)
    left_per_item: float  # Σ w M / m
    items: GroupTotals | None  # in each of those groups, with collapse

    def __add__(self, other: Self) -> "PoolTotals":
        return PoolTotals(
            self.rows + other.rows,
            self.weight + other.weight,
            self.per_item + other.per_item,
            self.left + other.left,
            self.left_per_item + other.left_per_item,
            self.items,  # the units are summed in one piece
        )


@dataclass(frozen=True)
class SumPool:
    """The job for a pass."""

    factor: int
    group_weights: Projection | None

    @classmethod
    def of(cls, effects: Solution | None) -> Self:
        if effects is None:
            return cls(0, None)
        k = effects.largest
        return cls(k, Projection(effects.projection.keys[k : k + 1], (effects.totals[k][MASS],)))

    def shares_left(self, rows: Rows, weights: Floats) -> Floats:
        """M, for units with these weights."""
        if self.group_weights is None:
            return np.ones(rows.nobs)
        return (1 - weights / self.group_weights([rows.groups[self.factor]])).clip(0)

    def __call__(self, rows: Rows) -> PoolTotals:
        weights, items = rows.row_weights, None
        left = weights * self.shares_left(rows, weights)
        if rows.sizes is not None and self.group_weights:
            items = GroupTotals.of(rows.groups[self.factor], rows.sizes[:, None])
        sizes = 1.0 if rows.sizes is None else rows.sizes
        each = weights.sum(), np.sum(weights / sizes), left.sum(), np.sum(left / sizes)
        return PoolTotals(rows.nobs, *each, items)


@dataclass(frozen=True)
class Pairing:
    pool: Pool
    labeled: Rows  # for their ids
    chances: Floats  # π
    totals: PoolTotals

    @property
    def own_shares(self) -> Floats:
        """M / m: how much of a labeled row's squared error is left in K."""
        job = SumPool.of(self.pool.effects)
        return job.shares_left(self.labeled, self.pool.unit_weights) / self.pool.sizes

    def classes(self, errors: Floats) -> Iterator[tuple[str | None, PairClass]]:
        """Each with the name of what its pairs share. First is that of a row with itself."""
        pool, totals, rows = self.pool, self.totals, np.arange(len(errors))
        scale, inverse = self._share_left / totals.weight, self._inverse_weights
        within = self.own_shares * pool.sizes / pool.unit_weights
        own = PairWeights(inverse, within * self.chances, rows, None)
        yield None, PairClass.of(scale * totals.left_per_item, own, errors, False)
        if pool.unit_name:
            weights = PairWeights.of(
                inverse, within, pool.units, rows, self.chances, pool.sizes - 1
            )
            total = scale * (totals.left - totals.left_per_item)
            yield pool.unit_name, PairClass.of(total, weights, errors, False)
        if (effects := pool.effects) is None:
            return
        k = effects.largest
        groups, places = pd.factorize(self.labeled.groups[k])[0], self._places(effects, k)
        sizes = effects.totals[k][ROWS][places]
        if totals.items:
            found = pd.Index(totals.items.ids).get_indexer(self.labeled.groups[k])
            sizes = totals.items.values[found, 0]
        masses, others = effects.totals[k][MASS][places], sizes - pool.sizes
        weights = PairWeights.of(inverse, 1 / masses, groups, pool.units, self.chances, others)
        straddles = not any(_holds(ids, groups) for ids in self.labeled.clusters)
        yield pool.factor_names[k], PairClass.of(-scale * totals.left, weights, errors, straddles)
        if self._share_left < 1:
            yield self._across_groups(effects, groups, errors)

    @property
    def _inverse_weights(self) -> Floats:
        """b = w / (m π)."""
        return self.pool.unit_weights / self.pool.sizes / self.chances

    @property
    def _share_left(self) -> float:
        """tr A / tr A₁."""
        if (effects := self.pool.effects) is None:
            return 1.0
        rows, groups = self.totals.rows, len(effects.projection.keys[effects.largest])
        return max(rows - effects.rank, 0) / max(rows - groups, 1)

    def _places(self, effects: Solution, factor: int) -> Ints:
        return effects.projection.keys[factor].searchsorted(self.labeled.groups[factor])

    def _across_groups(
        self, effects: Solution, groups: Ints, errors: Floats
    ) -> tuple[str, PairClass]:
        """−Σ P̃_ij e_i e_j' / (π_i π_j), over the pairs in two groups of the largest factor.

        It is scaled so that the labeled pairs that share a further factor's level add up to the
        pool's, and those are the pairs that it counts.
        """
        reduced, inverse = effects.reduced, self._inverse_weights
        assert reduced
        masses, by_factor = effects.totals[reduced.main][MASS], {}
        for k in reduced.rest:
            places = self._places(effects, k)
            cells = pd.factorize(places * (groups.max() + 1) + groups)[0]
            scale = 1 / effects.totals[k][MASS][places]
            by_factor[k] = PairWeights(inverse, scale, pd.factorize(places)[0], cells)
        # Σ w_u w_v / (the level's weight) over a level's pairs, less those that share a group.
        pooled = reduced.scale**-2 - reduced.cross.power(2).T @ masses
        shares = np.sum([weights.totals for weights in by_factor.values()], axis=0)
        whole = float(np.sum(shares)) or 1.0

        starts = np.cumsum([0, *(len(effects.projection.keys[k]) for k in reduced.rest)])
        levels = np.array([self._places(effects, k) for k in reduced.rest]).T + starts[:-1]
        ends = np.arange(len(levels) + 1) * len(reduced.rest)
        dummies = reduced.scale[levels].ravel(), levels.ravel(), ends
        main = self._places(effects, reduced.main)
        means = sparse.diags(masses[main] ** -0.5) @ reduced.cross[main]
        left = sparse.coo_array(sparse.csr_array(dummies, means.shape) - means)
        partners = np.zeros(errors.shape)
        for j in np.flatnonzero(errors.any(axis=0)):
            partners[:, j] = _from_other_groups(effects, left, groups, inverse * errors[:, j])
        partners *= inverse[:, None] / whole

        fewest = min(by_factor, key=lambda k: by_factor[k].count)
        total, count = -pooled.sum() / self.totals.weight, by_factor[fewest].count
        found = PairClass(total, partners, shares / whole, groups, count, True)
        return self.pool.factor_names[fewest], found


def _from_other_groups(
    effects: Solution, dummies: sparse.coo_array, groups: Ints, values: Floats
) -> Floats:
    """d̃_i' S⁺ Σ_j d̃_j v_j over the rows j of the other groups, where S = Σ_pool w d̃ d̃'.

    If a solve for each group is too much, the groups are dealt into folds, and the other folds
    stand for the other groups.
    """
    assert effects.reduced
    size, levels = groups.max() + 1, dummies.shape[1]
    count = min(size, _MOST_CELLS // levels if effects.reduced.is_small else _FOLDS)
    # Dealt in an order that neither the ids nor the order of the rows can change.
    order = np.argsort(np.argsort(np.bincount(groups, np.abs(values)), kind="stable"))
    places = dummies.col, (order % count)[groups][dummies.row]
    right = sparse.coo_array((dummies.data * values[dummies.row], places), (levels, count))
    solved = effects.reduced.solve_many(right.toarray())
    others = (solved.sum(axis=1, keepdims=True) - solved)[places]
    apart = size**2 - np.sum(np.bincount(order % count) ** 2)
    found = np.bincount(dummies.row, dummies.data * others, len(groups))
    return np.asarray(found * size * (size - 1) / max(apart, 1))


def _holds(ids: Ints, groups: Ints) -> bool:
    """Whether the labeled rows of each group share one id."""
    one = np.empty(groups.max() + 1, ids.dtype)
    one[groups] = ids
    return bool((one[groups] == ids).all())
