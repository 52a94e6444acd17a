"""The sandwich covariance, from rows' scores, leverages and cluster ids alone.

    Cov = V (Σ_g S_g S_g') V

V is the bread, and S_g is the total score of cluster g over both samples, enlarged for its
leverage. Without clusters each row is one, and the enlargement is HC3's (MacKinnon and White,
1985). With them it is CR2's, which `leverage` computes. All is in whitened coordinates.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.leverage import ClusterLeverage
from pumastat.estimation.unlabeled_moments import ClusterTotals
from pumastat.tools.arrays import Floats, symmetric_root

_LEAST_ERRORS = 2  # that are assumed in a direction where none was seen


@dataclass(frozen=True)
class VarianceParts:
    """Σ (l + u)(l + u)' over clusters whose labeled rows add to l, and unlabeled rows to u.

    It is kept in parts, because each scales in its own way with the number of labels.
    """

    labeled: Floats  # Σ l l'
    shared: Floats  # Σ l u' + u l', from the clusters that are in both samples
    unlabeled: Floats  # Σ u u'

    @classmethod
    def of(cls, labeled: Floats, unlabeled: ClusterTotals | None) -> "VarianceParts":
        """From each labeled cluster's l, and the unlabeled totals, which list those first."""
        own = labeled.T @ labeled
        nothing = np.broadcast_to(0.0, own.shape)
        if unlabeled is None:
            return cls(own, nothing, nothing)
        shared = unlabeled.tracked[: len(labeled)]
        cross = labeled.T @ shared if len(shared) else nothing
        return cls(own, cross + cross.T, unlabeled.outer)

    def total(self, labeled: float, shared: float, unlabeled: float) -> Floats:
        """The sum, with each part multiplied as given."""
        return labeled * self.labeled + shared * self.shared + unlabeled * self.unlabeled


@dataclass(frozen=True)
class Variance:
    """The parts under each way of clustering, and a factor on each way."""

    ways: Sequence[VarianceParts]
    factors: Sequence[float]

    def total(self, labeled: float = 1, shared: float = 1, unlabeled: float = 1) -> Floats:
        """The covariance, with each part multiplied as given.

        For two ways it is Cov_ab + (Cov_a − Cov_ab)₊ + (Cov_b − Cov_ab)₊. Each difference is what
        one way's shocks add, so it is negative only by chance, and then must not cancel the rest.
        """
        *ways, cells = self._each_way(labeled, shared, unlabeled)
        return sum((positive_part(way - cells) for way in ways), cells)

    def clipped_sum(self, labeled: float = 1, shared: float = 1, unlabeled: float = 1) -> Floats:
        """`signed_sum` with no negative eigenvalue: for weighing variances, not for intervals."""
        total = self.signed_sum(labeled, shared, unlabeled)
        return total if len(self.ways) == 1 else positive_part(total)

    def signed_sum(self, labeled: float, shared: float, unlabeled: float) -> Floats:
        """One way's sum, or Cov_a + Cov_b − Cov_ab (Cameron, Gelbach and Miller, 2011)."""
        first, *others = self._each_way(labeled, shared, unlabeled)
        return first + others[0] - others[1] if others else first

    def _each_way(self, labeled: float, shared: float, unlabeled: float) -> list[Floats]:
        pairs = zip(self.factors, self.ways, strict=True)
        return [factor * way.total(labeled, shared, unlabeled) for factor, way in pairs]


@dataclass(frozen=True)
class ClusteredWay:
    """One way of clustering, with the leverages that enlarge each sample's totals."""

    clustering: Clustering
    labeled_leverage: ClusterLeverage
    unlabeled_leverage: ClusterLeverage
    unlabeled: ClusterTotals | None


@dataclass(frozen=True)
class Sandwich:
    bread: Floats  # V
    scores: Floats  # of the labeled rows: centred, weighted, and with every influence in them
    leverage: Floats  # h, each labeled row's on the design
    other_leverage: Floats  # k, its leverage on anything else that was fitted to these rows
    borrowed_meat: Floats | None  # for the rows with leverage 1, which have no residual
    unlabeled: ClusterTotals | None  # the unlabeled rows' scores, if there are no clusters
    ways: Sequence[ClusteredWay]  # none, one, or for two ways: each, and their crossing
    one_error: Floats | None  # P, if a costly value is discrete: see `_floor`
    least_meat: Floats | None  # a model of the labeled rows' meat, if they may show too little
    added_meat: Floats | None  # what an earlier fit adds, beyond its influence on the rows' scores
    inflation: float  # of every variance

    def covariance(self, growth: float = 1, shared: float = 1, small_sample: float = 1) -> Floats:
        """Cov; or with `growth` times the labels, `shared` times the clusters in both samples,
        and the labeled part multiplied by `small_sample`."""
        covariance = self.inflation * self._variance.total(small_sample / growth, shared / growth)
        if self.least_meat is not None:
            added = self.bread @ self._shortfall(self.least_meat, small_sample) @ self.bread
            covariance = covariance + self.inflation * added / growth
        if self.added_meat is not None:
            covariance = covariance + self.bread @ self.added_meat @ self.bread / growth
        return covariance + self.for_rare_errors(growth)

    def for_rare_errors(self, growth: float = 1) -> Floats:
        """The part of the covariance that is the floor for errors that the labels may not show."""
        if self.one_error is None:
            return np.zeros_like(self.bread)
        return self.bread @ self._floor(self.one_error, growth) @ self.bread

    @cached_property
    def _variance(self) -> Variance:
        """HC3 without clusters, and otherwise CR2 in each way."""
        parts = [self._cr2(way) for way in self.ways] or [self._hc3()]
        return Variance(parts, [1] * len(parts))

    def _hc3(self) -> VarianceParts:
        """A labeled row's influence is V s / ((1 − h)(1 − k)), and an unlabeled row's is V s."""
        unlabeled = self.unlabeled and self.unlabeled.times(self.bread)
        parts = VarianceParts.of(self._hc3_scores @ self.bread, unlabeled)
        if self.borrowed_meat is not None:
            parts.labeled[:] += self.bread @ self.borrowed_meat @ self.bread
        return parts

    @cached_property
    def _hc3_scores(self) -> Floats:
        """s / ((1 − h)(1 − k)), or 0 for a row with leverage 1."""
        left = (1 - self.leverage) * (1 - self.other_leverage)
        return self.scores / np.where(self.leverage > 1 - 1e-10, np.inf, left)[:, None]

    def _cr2(self, way: ClusteredWay) -> VarianceParts:
        """A cluster's influence is V A_g S_g, where its labeled rows count as s / √(1 − k).

        The root matches A_g's: CR2 undoes the shrinking of a variance, and HC3 that of a residual.
        The unlabeled clusters that are not tracked one by one have A_g = I.
        """
        totals = way.clustering.totals(self.scores / np.sqrt(1 - self.other_leverage)[:, None])
        unlabeled = way.unlabeled and ClusterTotals(
            way.unlabeled_leverage.influences(way.unlabeled.tracked),
            self.bread @ way.unlabeled.rest @ self.bread,
        )
        return VarianceParts.of(way.labeled_leverage.influences(totals), unlabeled)

    def _floor(self, one_error: Floats, growth: float) -> Floats:
        """What is added to the meat when each count c of errors becomes √(c² + 4).

        The labeled rows of some group may hold no error of an accurate classifier, and a sandwich
        then finds no variance there. P is what one error in each direction would add to the meat,
        so the labeled meat's generalised eigenvalues against P count the errors that were seen.
        """
        counts, directions = self._meat_against(one_error)
        counts = growth * counts
        # √(c² + 4) − c, in a form that keeps its digits. One error weighs 1 / growth.
        added = _LEAST_ERRORS**2 / (np.hypot(counts, _LEAST_ERRORS) + counts)
        return np.asarray((directions * added) @ directions.T / growth**2)

    def _shortfall(self, least: Floats, small_sample: float) -> Floats:
        """What is added to the meat when each of its eigenvalues against `least` is raised to 1."""
        ratios, directions = self._meat_against(least)
        return np.asarray((directions * (1 - small_sample * ratios).clip(0)) @ directions.T)

    def _meat_against(self, unit: Floats) -> tuple[Floats, Floats]:
        """k and D, where `unit` = D D' and the labeled meat is D diag(k) D'.

        The meat is taken by row, since a cluster's total can hide what its rows show.
        """
        meat = self._hc3_scores.T @ self._hc3_scores
        meat = meat if self.borrowed_meat is None else meat + self.borrowed_meat
        values, vectors = np.linalg.eigh(unit)
        real = values > 1e-14 * values[-1]
        vectors, sizes = vectors[:, real], np.sqrt(values[real])
        ratios, axes = np.linalg.eigh((vectors / sizes).T @ meat @ (vectors / sizes))
        return ratios.clip(0), (vectors * sizes) @ axes


def positive_part(matrix: Floats) -> Floats:
    """With its negative eigenvalues set to 0."""
    root = symmetric_root(matrix)
    return root @ root


def standard_errors(loadings: Floats, covariance: Floats) -> Floats:
    """Of each row of `loadings` times the estimate."""
    errors: Floats = np.sqrt(np.maximum(((loadings @ covariance) * loadings).sum(axis=1), 0))
    return errors
