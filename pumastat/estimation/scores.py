"""Ω, the joint covariance of the scores x (y − x'θ) and of each predictor's correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.moments import Moments, Scatter
from pumastat.tools.arrays import Floats, sum_by_group


@dataclass(frozen=True)
class Parts:
    """A covariance of sums over both samples, by source."""

    labeled: Floats
    shared: Floats  # from the clusters with rows in both samples
    unlabeled: Floats

    @property
    def total(self) -> Floats:
        return self.labeled + self.shared + self.unlabeled


@dataclass(frozen=True)
class Scores:
    """Ω in the forms that inference asks for. `shift` moves the labeled centre from φ₀."""

    moments: Moments

    @cached_property
    def omega(self) -> Floats:
        """Ω at φ₀, with one q × q block for the outcome and one for each predictor."""
        return self.combined(np.eye(1 + self.moments.labeled.predictors)).total

    def combined(self, mixes: Floats, shift: Floats | None = None, hc3: bool = False) -> Parts:
        """The covariance of Σ_a mixes[i, a] s_a, over all i: blocks Σ_ab m_ia m_jb Ω_ab."""
        labeled, unlabeled = self.moments.labeled, self.moments.unlabeled
        n, q, a = labeled.nobs, labeled.columns, labeled.weights
        moved = 0 if shift is None else labeled.whitened @ shift
        signed = np.column_stack([labeled.residuals - moved, (moved - labeled.deviations.T).T])
        residuals = signed @ mixes.T

        scores = (residuals[:, :, None] * labeled.whitened[:, None, :]).reshape(n, -1)
        scores -= a @ scores / n
        if hc3:
            scores *= (a * ~labeled.lone / np.where(labeled.lone, 1, 1 - labeled.leverage))[:, None]
        else:
            scores *= (a * ~labeled.lone * np.sqrt(n / (n - q)))[:, None]

        scatter = None if unlabeled is None else _mixed(unlabeled.scores, mixes[:, 1:])
        parts = across_samples(labeled, scores, scatter)
        own = (
            parts.labeled + _lone_rows(labeled, residuals) if labeled.lone.any() else parts.labeled
        )
        return Parts(own / n, parts.shared / n, parts.unlabeled / n)


def across_samples(labeled: LabeledFit, rows: Floats, scatter: Scatter | None) -> Parts:
    """Σ (labeled + unlabeled terms)(…)' over clusters, times K/(K − 1); or over rows."""
    factor = 1.0
    if labeled.clusters is not None:
        clusters = independent_units(labeled)
        rows, factor = sum_by_group(rows, labeled.clusters, clusters), clusters / (clusters - 1)
    own = factor * (rows.T @ rows)
    nothing = np.broadcast_to(0.0, own.shape)
    if scatter is None:
        return Parts(own, nothing, nothing)
    cross = nothing if scatter.shared is None else factor * (rows.T @ scatter.shared)
    return Parts(own, cross + cross.T, factor * scatter.outer)


def standard_errors(loadings: Floats, covariance: Floats) -> Floats:
    """Of each row of `loadings` times the estimate."""
    errors: Floats = np.sqrt(np.maximum(((loadings @ covariance) * loadings).sum(axis=1), 0))
    return errors


def independent_units(labeled: LabeledFit) -> int:
    """K, or n without clusters."""
    return labeled.nobs if labeled.clusters is None else int(labeled.clusters.max()) + 1


def degrees_of_freedom(labeled: LabeledFit, nobs: int) -> int:
    """For tests and intervals at `nobs` labels: K − 1 with clusters, otherwise n − q."""
    if labeled.clusters is None:
        return nobs - labeled.columns
    return max(nobs * independent_units(labeled) // labeled.nobs - 1, 1)


def _mixed(scatter: Scatter, mixes: Floats) -> Scatter:
    def mix(rows: Floats) -> Floats:
        return (mixes @ rows.reshape(len(rows), mixes.shape[1], -1)).reshape(len(rows), -1)

    return Scatter(
        mix(mix(scatter.outer).T), None if scatter.shared is None else mix(scatter.shared)
    )


def _lone_rows(labeled: LabeledFit, residuals: Floats) -> Floats:
    """Rows with leverage 1 borrow the pooled covariance of the other rows' residuals."""
    lone, a = labeled.lone, labeled.weights
    others = residuals[~lone]
    pooled = (others.T * a[~lone]) @ others / a[~lone].sum()
    pooled *= len(others) / (labeled.nobs - labeled.columns)
    z = labeled.whitened[lone] * a[lone, None]
    return np.kron(pooled, z.T @ z)
