"""Ω, the joint covariance of the true rows' scores and of each predictor's.

A labeled row's scores are x (y − x'θ), and −x̂ (f_j − x̂'θ) for each predictor j. An unlabeled
row's are 0, and r x̂ (f_j − x̂'θ₀). Each sample's are centred, the labeled ones are scaled by
√(n / (n − q)), and Ω is the sum of their outer products over n. It chooses the trust in each
predictor, prices the `risk` criterion, and is the covariance of Theorem 4's Gaussian vectors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.leverage import ClusterLeverage
from pumastat.estimation.moments import Moments
from pumastat.estimation.sandwich import Variance, VarianceParts
from pumastat.estimation.unlabeled_moments import ClusterTotals
from pumastat.tools.arrays import Bools, Floats


@dataclass(frozen=True)
class Scores:
    moments: Moments

    @cached_property
    def omega(self) -> Floats:
        """Ω at φ₀, with one q × q block for the outcome and one for each predictor."""
        return self.variance().clipped_sum()

    def variance(self, shift: Floats | None = None) -> Variance:
        """Ω in parts, with the labeled scores taken at φ₀ + `shift`."""
        labeled, unlabeled = self.moments.labeled, self.moments.unlabeled
        n, q, a = labeled.nobs, labeled.columns, labeled.weights
        residuals = signed_residuals(labeled, np.zeros(q) if shift is None else shift)
        rows = score_obs(labeled, residuals).reshape(n, -1)
        if self.moments.trust_is_fixed:  # then what was fitted before is most of the variance
            rows[:, :q] += self.influences(np.ones(labeled.predictors), labeled.params)
        rows -= a @ rows / n
        rows *= (a * ~labeled.leverage_one * np.sqrt(n / (n - q)))[:, None]
        unseen = borrowed_meat(labeled, residuals) if labeled.leverage_one.any() else None
        if self.moments.expected_scores is not None:  # they take the place of the rows' own
            expected = self.moments.expected_scores.reshape(-1, rows.shape[1])
            rows, unseen = np.zeros_like(rows), expected.T @ expected
        totals = [way.scores.padded(q) for way in unlabeled.ways] if unlabeled else []
        variance = across_samples(labeled, rows, totals, self.moments.inflation / n)
        if unseen is not None:
            for way, factor in zip(variance.ways, variance.factors, strict=True):
                way.labeled[:] += unseen / (n * factor)
        return variance

    def influences(self, lambdas: Floats, params: Floats) -> Floats | float:
        """What each labeled row adds to its whitened score through the fits that came before."""
        labeled, total = self.moments.labeled, []
        for correction in self.moments.corrections:
            if (influence := correction.influence(lambdas, params)) is not None:
                assert influence.shape == labeled.whitened.shape, "An influence is rows × columns."
                total.append(influence @ labeled.to_raw)
        return sum(total, 0.0)

    @cached_property
    def leverages(self) -> list[ClusterLeverage]:
        """Of the clusters in the labeled rows alone, for each way of clustering."""
        labeled, identity = self.moments.labeled, np.eye(self.moments.labeled.columns)
        return [
            ClusterLeverage.of(identity, labeled.gram_factors, way.codes, way.count)
            for way in labeled.clusters
        ]

    @cached_property
    def one_cluster_basis(self) -> Floats:
        """An orthonormal basis of the directions that a single labeled cluster spans.

        The outcome's scores cancel there and a prediction's do not, so Ω says nothing about them.
        """
        axes = [way.axes[way.leverage_one] for way in self.leverages[:2]]
        stacked = np.vstack([np.empty((0, self.moments.labeled.columns)), *axes])
        return np.asarray(linalg.orth(stacked.T, 1e-6)) if len(stacked) else stacked.T

    @property
    def rests_on_one_cluster(self) -> Bools:
        """Which coefficients depend on such a direction."""
        to_raw = self.moments.labeled.to_raw
        influence = to_raw / np.linalg.norm(to_raw, axis=1, keepdims=True)
        return np.asarray((np.abs(influence @ self.one_cluster_basis) > 1e-6).any(axis=1))

    @cached_property
    def metric(self) -> Floats:
        """Q, for comparing variances: without those directions, unless there are no others."""
        second_moment, basis = self.moments.second_moment, self.one_cluster_basis
        if basis.shape[1] in (0, len(basis)):
            return second_moment
        cross = second_moment @ basis
        return second_moment - cross @ np.linalg.solve(basis.T @ cross, cross.T)

    @cached_property
    def inverse_metric(self) -> Floats:
        """Q⁻¹, without those directions likewise."""
        inverse = np.asarray(np.linalg.inv(self.moments.second_moment), dtype=float)
        return inverse @ self.metric @ inverse if self.one_cluster_basis.size else inverse


def signed_residuals(labeled: LabeledFit, shift: Floats) -> Floats:
    """y − z'φ and each −(f − ẑ'φ), at φ = φ₀ + shift."""
    own = labeled.residuals - labeled.whitened @ shift
    predicted = (labeled.predicted_designs @ shift).T - labeled.predicted_residuals
    return np.column_stack([own, predicted])


def score_obs(labeled: LabeledFit, residuals: Floats) -> Floats:
    """Each signed residual times its design: rows × (outcome, then predictors) × columns."""
    own = (residuals[:, :1] * labeled.whitened)[:, None]
    return np.hstack([own, residuals[:, 1:, None] * labeled.predicted_designs.swapaxes(0, 1)])


def across_samples(
    labeled: LabeledFit, rows: Floats, unlabeled: Sequence[ClusterTotals], factor: float
) -> Variance:
    """`factor` × Σ (l + u)(l + u)' over the rows, or K/(K − 1) times that over K clusters."""
    others: list[ClusterTotals | None] = [*unlabeled] or [None] * 3
    if not labeled.clusters:
        return Variance([VarianceParts.of(rows, others[0])], [factor])
    ways = list(zip(labeled.clusters, others, strict=False))
    return Variance(
        [VarianceParts.of(way.totals(rows), totals) for way, totals in ways],
        [factor * way.count / (way.count - 1) for way, _ in ways],
    )


def borrowed_meat(labeled: LabeledFit, residuals: Floats) -> Floats:
    """Σ a² z z' over the rows with leverage 1, times the other rows' residual covariance."""
    exact, a = labeled.leverage_one, labeled.weights
    others = residuals[~exact]
    pooled = (others.T * a[~exact]) @ others / a[~exact].sum()
    pooled *= len(others) / (labeled.nobs - labeled.columns)
    z = labeled.whitened[exact] * a[exact, None]
    return np.kron(pooled, z.T @ z)


def as_blocks(omega: Floats, columns: int) -> Floats:
    """Ω indexed as [a, i, b, j]: entry (i, j) of the block for scores a and b."""
    return omega.reshape(len(omega) // columns, columns, -1, columns)
