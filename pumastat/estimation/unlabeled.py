"""The sums of the pass → the unlabeled sample's moments, with the weights normalised."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.estimation.clusters import MOST_FOLLOWED, Clustering, ClusterSums, Roots
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.sums import OuterSums, Sums
from pumastat.tools.arrays import Floats, Ints, slabs, sum_by_group


@dataclass(frozen=True)
class Scatter:
    """The spread of a vector v over the unlabeled rows, with terms n a (v − v̄) / Σa.

    The terms are added within each unit: a cluster, or a row that stands alone.
    """

    followed: Floats  # the sum in each labeled unit, then in each other cluster with leverage
    rest: Floats  # the outer products of all other units' sums

    @property
    def outer(self) -> Floats:
        return self.rest + self.followed.T @ self.followed

    def times(self, matrix: Floats) -> "Scatter":
        """The spread of v' × matrix."""
        return Scatter(self.followed @ matrix, matrix.T @ self.rest @ matrix)

    def padded(self, zeros: int) -> "Scatter":
        """The spread of (0, v)."""
        rest = np.zeros((zeros + len(self.rest),) * 2)
        rest[zeros:, zeros:] = self.rest
        return Scatter(np.hstack([np.zeros((len(self.followed), zeros)), self.followed]), rest)


@dataclass(frozen=True)
class Spread:
    """The unlabeled rows under one way of clustering."""

    units: int
    scores: Scatter
    profile: Scatter
    masses: Floats  # each followed unit's share of the weight
    roots: Floats  # rows whose outer products add up to each followed unit's share of H
    owners: Ints  # the unit of each of those rows

    def applied(self, vector: Floats, whole: Floats) -> Floats:
        """Each followed unit's share of H times a vector, centred as the scores are."""
        terms = self.roots * (self.roots @ vector)[:, None]
        totals = sum_by_group(terms, self.owners, len(self.masses))
        return totals - np.outer(self.masses, whole @ vector)


@dataclass(frozen=True)
class UnlabeledMoments:
    nobs: int  # with the labeled rows, if the two are one pool
    profile_moments: Floats  # the weighted mean of p p', with p = (1, z, d, d²)
    spreads: tuple[Spread, ...]  # one for each way of clustering, or one without clusters
    effective_nobs: float  # (Σa)² / Σa²
    total_weight: float
    pool_shares: Floats | None  # each labeled row's share of the weight, if they are one pool


def finish(
    labeled: LabeledFit, sums: Sums, pool: tuple[Floats, Floats] | None, one: int
) -> UnlabeledMoments:
    """In one `pool`, the labeled rows count here too: it gives their (t, p) and raw weights.

    `one` is the length of t.
    """
    own, weights = pool or (np.empty((one + len(sums.gram), 0)), np.empty(0))
    gram = sums.gram + (own[one:] * weights) @ own[one:].T
    total_weight = gram[0, 0]
    moments = gram / total_weight
    means = np.append(mean_scores(labeled, moments).ravel()[:one], moments[0])
    centre = _Centre(labeled, one, means, total_weight, own, weights)
    ways = labeled.clusters or (Clustering.of(None, labeled.nobs),)
    spreads = sums.spreads * (len(ways) // len(sums.spreads))  # lone rows serve every way
    return UnlabeledMoments(
        nobs=sums.rows + len(weights),
        profile_moments=moments,
        spreads=tuple(
            centre.of_rows(spread, way, sums.rows)
            if isinstance(spread, OuterSums)
            else centre.of_clusters(spread, way)
            for spread, way in zip(spreads, ways, strict=True)
        ),
        effective_nobs=total_weight**2 / (sums.squared_weights + weights @ weights),
        total_weight=total_weight,
        pool_shares=weights / total_weight if pool else None,
    )


def mean_scores(labeled: LabeledFit, profile_moments: Floats) -> Floats:
    """The unlabeled mean of z u_j (predictors × columns), from u = c d + z'b."""
    q, s, blocks = labeled.columns, labeled.predictors, len(labeled.designs)
    cross = profile_moments[1 : blocks * q + 1, blocks * q + 1 :][:, :s].reshape(blocks, q, s)
    with_surplus = cross[np.arange(s) % blocks, :, np.arange(s)]
    with_whitened = block_grams(labeled, profile_moments) @ labeled.offsets.T[:, :, None]
    return np.asarray(with_surplus * labeled.slopes[:, None] + with_whitened[:, :, 0])


def block_grams(labeled: LabeledFit, profile_moments: Floats) -> Floats:
    """The unlabeled mean of z z' in each block."""
    spans = (
        slice(1 + b * labeled.columns, 1 + (b + 1) * labeled.columns)
        for b in range(len(labeled.designs))
    )
    return np.array([profile_moments[span, span] for span in spans])


@dataclass(frozen=True)
class _Centre:
    """Centres and scales sums of a (t, p)."""

    labeled: LabeledFit
    one: int  # the place of p's leading 1, where a sum holds Σa
    means: Floats  # of (t, p)
    total_weight: float
    own: Floats  # (t, p) and
    weights: Floats  # a, for the labeled rows of one pool

    def of_rows(self, sums: OuterSums, way: Clustering, rows: int) -> Spread:
        matched = self.labeled.clusters or len(self.weights)
        followed = np.zeros((way.count if matched else 0, len(self.means)))
        nothing = Roots(np.empty(0, np.intp), np.empty((0, self.labeled.columns)))
        return self._spread(rows, way, followed, sums, nothing)

    def of_clusters(self, sums: ClusterSums, way: Clustering) -> Spread:
        totals, roots = sums.totals, sums.roots.merged()
        rows, sizes = totals.values[:, :-1], totals.values[:, -1]
        ids = totals.ids
        place = pd.Index(way.ids).get_indexer(ids)
        if len(rows) <= MOST_FOLLOWED:
            others = (place < 0) & (sizes > 1)  # a cluster of one is a row like any other
            place[others] = way.count + np.arange(others.sum())
        known = np.flatnonzero(place >= 0)
        followed = np.zeros((max(way.count, place.max() + 1), len(self.means)))
        followed[place[known]] = rows[known]
        rest = OuterSums.of(rows[:0], self.one)
        for span in slabs(rows, least=2_000):
            rest += OuterSums.of(rows[span].compress(place[span] < 0, axis=0), self.one)

        found = pd.Index(ids[known]).get_indexer(roots.ids)
        owned = Roots(place[known[found[found >= 0]]], roots.values[found >= 0])
        return self._spread(len(rows), way, followed, rest, owned)

    def _spread(
        self,
        units: int,
        way: Clustering,
        followed: Floats,
        others: OuterSums,
        roots: Roots,
    ) -> Spread:
        one, scale = self.one, self.labeled.nobs / self.total_weight
        scores, profile = others.scores, others.profile
        rest = (
            _centred(scores[:-1, :-1], scores[-1, :-1], scores[-1, -1], self.means[:one]),
            _centred(profile[1:, 1:], profile[0, 1:], profile[0, 0], self.means[one + 1 :]),
        )
        owners, vectors = roots.ids, roots.values
        if len(self.weights):
            followed[: way.count] += way.totals((self.own * self.weights).T)
            whitened = self.own[one + 1 :][: self.labeled.columns]
            owners = np.append(owners, way.codes)
            vectors = np.vstack([vectors, (whitened * np.sqrt(self.weights)).T])
        centred = scale * (followed - np.outer(followed[:, one], self.means))
        return Spread(
            units=units,
            scores=Scatter(centred[:, :one], scale**2 * rest[0]),
            profile=Scatter(centred[:, one + 1 :], scale**2 * rest[1]),
            masses=followed[:, one] / self.total_weight,
            roots=np.sqrt(scale) * vectors,
            owners=owners,
        )


def _centred(outer: Floats, total: Floats, mass: float, mean: Floats) -> Floats:
    """Σ a² (v − v̄)(v − v̄)' from Σ a² v v', Σ a² v and Σ a²."""
    cross = np.outer(total - mass * mean / 2, mean)
    return outer - cross - cross.T
