"""The sums of a pass → the unlabeled sample's moments, centred and with the weights normalised."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.estimation.clusters import MOST_TRACKED, Clustering, ClusterSums, GramFactors
from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.sums import OuterSums, Summation, Sums
from pumastat.rows import Rows
from pumastat.tools.arrays import Floats, Ints, slabs, sum_by_group


@dataclass(frozen=True)
class ClusterTotals:
    """Each cluster's total of n a (v − v̄) / Σa over its unlabeled rows, for some vector v.

    Without clusters, each row is one. Only the *tracked* clusters' totals are kept one by one:
    those with labeled rows, and then any others that have leverage.
    """

    tracked: Floats  # clusters × the length of v
    rest: Floats  # the sum of the outer products of all the other totals

    @property
    def outer(self) -> Floats:
        return self.rest + self.tracked.T @ self.tracked

    def times(self, matrix: Floats) -> "ClusterTotals":
        """The totals of v' × matrix."""
        return ClusterTotals(self.tracked @ matrix, matrix.T @ self.rest @ matrix)

    def padded(self, zeros: int) -> "ClusterTotals":
        """The totals of (0, v)."""
        rest = np.zeros((zeros + len(self.rest),) * 2)
        rest[zeros:, zeros:] = self.rest
        return ClusterTotals(np.hstack([np.zeros((len(self.tracked), zeros)), self.tracked]), rest)


@dataclass(frozen=True)
class UnlabeledClusters:
    """The unlabeled rows under one way of clustering."""

    count: int
    scores: ClusterTotals  # of t
    profile: ClusterTotals  # of p, without its leading 1
    weight_shares: Floats  # of each tracked cluster
    gram_factors: Floats  # rows whose outer products add up to each tracked cluster's share of H
    owners: Ints  # the cluster of each of those rows

    def gram_times(self, vector: Floats, whole: Floats) -> Floats:
        """Each tracked cluster's share of H = `whole` times a vector, centred as the scores are."""
        terms = self.gram_factors * (self.gram_factors @ vector)[:, None]
        totals = sum_by_group(terms, self.owners, len(self.weight_shares))
        return totals - np.outer(self.weight_shares, whole @ vector)


@dataclass(frozen=True)
class UnlabeledMoments:
    nobs: int  # with the labeled rows, if the two samples are one pool
    profile_moments: Floats  # the weighted mean of p p', with p = (1, ẑ, d, d²)
    grams: Floats  # the mean of ẑ ẑ' for each design
    mean_scores: Floats  # the mean of ẑ u for each predictor
    ways: tuple[UnlabeledClusters, ...]  # one for each way of clustering, or one without clusters
    effective_nobs: float  # (Σa)² / Σa²
    pool_shares: Floats | None  # each labeled row's share of the weight, if they are one pool

    @classmethod
    def of(
        cls, labeled: LabeledFit, summation: Summation, sums: Sums, pooled: Rows | None
    ) -> "UnlabeledMoments":
        """`pooled` is the labeled rows as predicted, if they count in this sample too."""
        split, own, weights = summation.score_length, np.empty((summation.length, 0)), np.empty(0)
        if pooled:
            own = summation.expand(pooled, slice(None), np.empty((summation.length, pooled.nobs)))
            weights = pooled.row_weights
        gram = sums.gram + (own[split:] * weights) @ own[split:].T
        total_weight = gram[0, 0]
        moments = gram / total_weight
        grams, mean_scores = _design_moments(labeled, moments)
        means = np.append(mean_scores.ravel()[:split], moments[0])
        centring = _Centring(labeled, split, means, total_weight, own, weights)
        ways = labeled.clusters or (Clustering.of(None, labeled.nobs),)
        by_way = sums.ways * (len(ways) // len(sums.ways))  # unclustered rows serve every way
        return cls(
            nobs=sums.rows + len(weights),
            profile_moments=moments,
            grams=grams,
            mean_scores=mean_scores,
            ways=tuple(
                centring.of_rows(part, way, sums.rows)
                if isinstance(part, OuterSums)
                else centring.of_clusters(part, way)
                for part, way in zip(by_way, ways, strict=True)
            ),
            effective_nobs=total_weight**2 / (sums.squared_weights + weights @ weights),
            pool_shares=weights / total_weight if pooled else None,
        )


def _design_moments(labeled: LabeledFit, moments: Floats) -> tuple[Floats, Floats]:
    """The means of ẑ ẑ' and of ẑ u, from those of p p' and u = d + ẑ'(γ − φ₀)."""
    q, designs = labeled.columns, len(labeled.predicted_designs)
    spans = [slice(1 + i * q, 1 + (i + 1) * q) for i in range(designs)]
    grams = np.array([moments[span, span] for span in spans])
    crossed = [moments[spans[j % designs], 1 + designs * q + j] for j in range(labeled.predictors)]
    return grams, np.array(crossed) + (grams @ labeled.fit_gaps.T[:, :, None])[:, :, 0]


@dataclass(frozen=True)
class _Centring:
    """Centres and scales sums of a (t, p)."""

    labeled: LabeledFit
    split: int  # the length of t, and so the place of p's leading 1, where a sum holds Σa
    means: Floats  # of (t, p)
    total_weight: float
    own: Floats  # (t, p) and
    weights: Floats  # a, for the labeled rows of one pool

    def of_rows(self, sums: OuterSums, way: Clustering, rows: int) -> UnlabeledClusters:
        matched = self.labeled.clusters or len(self.weights)
        tracked = np.zeros((way.count if matched else 0, len(self.means)))
        nothing = GramFactors(np.empty(0, np.intp), np.empty((0, self.labeled.columns)))
        return self._centred(rows, way, tracked, sums, nothing)

    def of_clusters(self, sums: ClusterSums, way: Clustering) -> UnlabeledClusters:
        ids, factors = sums.totals.ids, sums.gram_factors.merged()
        rows, sizes = sums.totals.values[:, :-1], sums.totals.values[:, -1]
        place = pd.Index(way.ids).get_indexer(ids)
        if len(rows) <= MOST_TRACKED:
            others = (place < 0) & (sizes > 1)  # a cluster of one is a row like any other
            place[others] = way.count + np.arange(others.sum())
        known = np.flatnonzero(place >= 0)
        tracked = np.zeros((max(way.count, place.max() + 1), len(self.means)))
        tracked[place[known]] = rows[known]
        rest = OuterSums.of(rows[:0], self.split)
        for span in slabs(rows, least=2_000):
            rest += OuterSums.of(rows[span].compress(place[span] < 0, axis=0), self.split)
        found = pd.Index(ids[known]).get_indexer(factors.ids)
        owned = GramFactors(place[known[found[found >= 0]]], factors.values[found >= 0])
        return self._centred(len(rows), way, tracked, rest, owned)

    def _centred(
        self, count: int, way: Clustering, tracked: Floats, rest: OuterSums, factors: GramFactors
    ) -> UnlabeledClusters:
        split, scale = self.split, self.labeled.nobs / self.total_weight
        t, p = rest.scores, rest.profile
        scores = _centred_outer(t[:-1, :-1], t[-1, :-1], t[-1, -1], self.means[:split])
        profile = _centred_outer(p[1:, 1:], p[0, 1:], p[0, 0], self.means[split + 1 :])
        owners, vectors = factors.ids, factors.values
        if len(self.weights):
            tracked[: way.count] += way.totals((self.own * self.weights).T)
            whitened = self.own[split + 1 :][: self.labeled.columns]
            owners = np.append(owners, way.codes)
            vectors = np.vstack([vectors, (whitened * np.sqrt(self.weights)).T])
        centred = scale * (tracked - np.outer(tracked[:, split], self.means))
        return UnlabeledClusters(
            count=count,
            scores=ClusterTotals(centred[:, :split], scale**2 * scores),
            profile=ClusterTotals(centred[:, split + 1 :], scale**2 * profile),
            weight_shares=tracked[:, split] / self.total_weight,
            gram_factors=np.sqrt(scale) * vectors,
            owners=owners,
        )


def _centred_outer(outer: Floats, total: Floats, mass: float, mean: Floats) -> Floats:
    """Σ a² (v − v̄)(v − v̄)' from Σ a² v v', Σ a² v and Σ a²."""
    cross = np.outer(total - mass * mean / 2, mean)
    return outer - cross - cross.T
