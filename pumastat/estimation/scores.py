"""Ω, the joint covariance of the scores x (y − x'θ) and of each predictor's correction."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from pumastat.estimation.clusters import SIGNS
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.leverage import Leverages
from pumastat.estimation.moments import Moments
from pumastat.estimation.unlabeled import Scatter
from pumastat.tools.arrays import Bools, Floats, symmetric_root


@dataclass(frozen=True)
class Parts:
    """A covariance of sums over both samples, by source."""

    labeled: Floats
    shared: Floats  # from the units that count in both samples
    unlabeled: Floats
    two_way: bool = False

    @classmethod
    def of(cls, totals: Floats, scatter: Scatter | None) -> "Parts":
        """Σ (labeled + unlabeled terms)(…)' over units, given the labeled units' `totals`."""
        own = totals.T @ totals
        nothing = np.broadcast_to(0.0, own.shape)
        if scatter is None:
            return cls(own, nothing, nothing)
        shared = scatter.followed[: len(totals)]
        cross = totals.T @ shared if len(shared) else nothing
        return cls(own, cross + cross.T, scatter.outer)

    @classmethod
    def over_ways(cls, ways: Sequence["Parts"], factors: Sequence[float]) -> "Parts":
        signed = [(sign * f, way) for sign, f, way in zip(SIGNS, factors, ways, strict=False)]
        sources = (
            np.asarray(sum(factor * getattr(way, name) for factor, way in signed))
            for name in ("labeled", "shared", "unlabeled")
        )
        return cls(next(sources), next(sources), next(sources), len(ways) > 1)

    def total(self, labeled: float = 1, shared: float = 1, unlabeled: float = 1) -> Floats:
        """The sum, with each source multiplied as given."""
        total = labeled * self.labeled + shared * self.shared + unlabeled * self.unlabeled
        if not self.two_way:
            return total
        root = symmetric_root(total)  # which sets the negative eigenvalues to 0
        return root @ root


@dataclass(frozen=True)
class Scores:
    """Ω in the forms that inference asks for. `shift` moves the labeled centre from φ₀."""

    moments: Moments
    full_models: dict[tuple[int, ...], Any] = field(default_factory=dict)  # shared by every fit

    @cached_property
    def omega(self) -> Floats:
        """Ω at φ₀, with one q × q block for the outcome and one for each predictor."""
        return self.parts().total()

    def parts(self, shift: Floats | None = None) -> Parts:
        labeled, unlabeled = self.moments.labeled, self.moments.unlabeled
        n, q, a = labeled.nobs, labeled.columns, labeled.weights
        residuals = signed_residuals(labeled, np.zeros(q) if shift is None else shift)
        rows = score_rows(labeled, residuals).reshape(n, -1)
        rows -= a @ rows / n
        rows *= (a * ~labeled.lone * np.sqrt(n / (n - q)))[:, None]

        scatters = [spread.scores.padded(q) for spread in unlabeled.spreads] if unlabeled else []
        parts = across_samples(labeled, rows, scatters, labeled.inflation / n)
        if labeled.lone.any():
            parts.labeled[:] += lone_rows(labeled, residuals) / n
        return parts

    @cached_property
    def leverages(self) -> list[Leverages]:
        """Of the clusters in the labeled rows alone, for each way of clustering."""
        labeled = self.moments.labeled
        turn = np.eye(labeled.columns)
        return [Leverages.of(turn, labeled.roots, c.codes, c.count) for c in labeled.clusters]

    @cached_property
    def blind(self) -> Floats:
        """An orthonormal basis of the directions that a single labeled cluster spans.

        The outcome's scores cancel there and a prediction's do not, so Ω says nothing about them.
        """
        axes = [way.axes[way.alone] for way in self.leverages[:2]]
        stacked = np.vstack([np.empty((0, self.moments.labeled.columns)), *axes])
        return np.asarray(linalg.orth(stacked.T, 1e-6)) if len(stacked) else stacked.T

    @property
    def resting(self) -> Bools:
        """Which coefficients depend on a blind direction."""
        to_raw = self.moments.labeled.to_raw
        influence = to_raw / np.linalg.norm(to_raw, axis=1, keepdims=True)
        return np.asarray((np.abs(influence @ self.blind) > 1e-6).any(axis=1))

    @cached_property
    def metric(self) -> Floats:
        """Q, for comparing variances: without the blind directions, unless there are no others."""
        second_moment, blind = self.moments.second_moment, self.blind
        if blind.shape[1] in (0, len(blind)):
            return second_moment
        cross = second_moment @ blind
        return second_moment - cross @ np.linalg.solve(blind.T @ cross, cross.T)

    @cached_property
    def bread(self) -> Floats:
        """Q⁻¹, without the blind directions likewise."""
        inverse = np.asarray(np.linalg.inv(self.moments.second_moment), dtype=float)
        return inverse @ self.metric @ inverse if self.blind.size else inverse


def signed_residuals(labeled: LabeledFit, shift: Floats) -> Floats:
    """y − z'φ and each −(f − z'φ), at φ = φ₀ + shift. Times z, they are a labeled row's scores."""
    own = labeled.residuals - labeled.whitened @ shift
    return np.column_stack([own, (labeled.designs @ shift).T - labeled.deviations])


def score_rows(labeled: LabeledFit, residuals: Floats) -> Floats:
    """Rows × (the outcome, then each predictor) × columns."""
    own = (residuals[:, :1] * labeled.whitened)[:, None]
    return np.hstack([own, residuals[:, 1:, None] * labeled.designs.swapaxes(0, 1)])


def across_samples(
    labeled: LabeledFit, rows: Floats, scatters: Sequence[Scatter], factor: float
) -> Parts:
    """`factor` × Σ (labeled + unlabeled terms)(…)' over clusters, times K/(K − 1); or over rows."""
    others: list[Scatter | None] = [*scatters] or [None] * 3
    if not labeled.clusters:
        return Parts.over_ways([Parts.of(rows, others[0])], [factor])
    ways = list(zip(labeled.clusters, others, strict=False))
    return Parts.over_ways(
        [Parts.of(way.totals(rows), scatter) for way, scatter in ways],
        [factor * way.count / (way.count - 1) for way, _ in ways],
    )


def lone_rows(labeled: LabeledFit, residuals: Floats) -> Floats:
    """Rows with leverage 1 borrow the pooled covariance of the other rows' residuals."""
    lone, a = labeled.lone, labeled.weights
    others = residuals[~lone]
    pooled = (others.T * a[~lone]) @ others / a[~lone].sum()
    pooled *= len(others) / (labeled.nobs - labeled.columns)
    z = labeled.whitened[lone] * a[lone, None]
    return np.kron(pooled, z.T @ z)


def standard_errors(loadings: Floats, covariance: Floats) -> Floats:
    """Of each row of `loadings` times the estimate."""
    errors: Floats = np.sqrt(np.maximum(((loadings @ covariance) * loadings).sum(axis=1), 0))
    return errors
