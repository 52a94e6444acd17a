"""Both samples, reduced to what estimation and inference need. Its size does not depend on N."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.sums import ClusterSums, Sums
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Scatter:
    """The spread of a vector v over the unlabeled rows, with terms n a (v − v̄) / Σa."""

    outer: Floats  # the sum of their outer products, after adding within clusters
    shared: Floats | None  # their sum in each cluster that also holds labeled rows


@dataclass(frozen=True)
class UnlabeledMoments:
    nobs: int
    units: int  # clusters, or rows
    profile_moments: Floats  # the weighted mean of p p', with p = (1, z, d, d²)
    scores: Scatter
    profile: Scatter
    effective_nobs: float  # (Σa)² / Σa²


@dataclass(frozen=True)
class Moments:
    labeled: LabeledFit
    unlabeled: UnlabeledMoments | None

    @property
    def nobs_unlabeled(self) -> int:
        return self.unlabeled.nobs if self.unlabeled else 0

    @cached_property
    def gram_unlabeled(self) -> Floats:
        """H = r Z̃'Z̃, which is near the identity when the samples are alike."""
        q = self.labeled.columns
        if self.unlabeled is None:
            return np.eye(q)
        return self.labeled.nobs * self.unlabeled.profile_moments[1 : q + 1, 1 : q + 1]

    @cached_property
    def second_moment(self) -> Floats:
        """Q = (G + G̃) / (n + N)."""
        n, unlabeled = self.labeled.nobs, self.nobs_unlabeled
        return (np.eye(self.labeled.columns) + self.gram_unlabeled * unlabeled / n) / (
            n + unlabeled
        )

    @cached_property
    def corrections(self) -> Floats:
        """r Z̃'ũ − Z'u for each predictor (predictors × columns), with u = f − z'φ₀."""
        labeled = self.labeled
        if self.unlabeled is None:
            return np.zeros((0, labeled.columns))
        # The surplus is orthogonal to Z, so Z'u is the offset.
        mean = _mean_scores(labeled, self.unlabeled.profile_moments)
        return labeled.nobs * mean - labeled.offsets.T

    def hessian(self, power: float) -> Floats:
        """Ψ = (1 − λ) G + r λ G̃."""
        return (1 - power) * np.eye(self.labeled.columns) + power * self.gram_unlabeled


def finish(labeled: LabeledFit, sums: Sums, labeled_ids: NDArray[Any] | None) -> UnlabeledMoments:
    """Normalise the weights, centre the scores, and let go of the clusters without labels."""
    total_weight = sums.gram[0, 0]
    moments = sums.gram / total_weight
    scale = labeled.nobs / total_weight
    mean_scores, mean_profile = _mean_scores(labeled, moments).ravel(), moments[0, 1:]
    one = len(mean_scores)

    if isinstance(sums.spread, ClusterSums):
        totals = sums.spread.totals
        mass, units = totals[:, one], len(totals)
        position = (
            None if labeled_ids is None else pd.Index(sums.spread.ids).get_indexer(labeled_ids)
        )

        def scatter(part: Floats, mean: Floats) -> Scatter:
            centred = scale * (part - np.outer(mass, mean))
            shared = None if position is None else centred[position] * (position >= 0)[:, None]
            return Scatter(centred.T @ centred, shared)

        scores = scatter(totals[:, :one], mean_scores)
        profile = scatter(totals[:, one + 1 :], mean_profile)
    else:
        outer, units = sums.spread.scores, sums.rows
        scores = _centred(outer[:-1, :-1], outer[-1, :-1], outer[-1, -1], mean_scores, scale)
        outer = sums.spread.profile
        profile = _centred(outer[1:, 1:], outer[0, 1:], outer[0, 0], mean_profile, scale)
    return UnlabeledMoments(
        sums.rows, units, moments, scores, profile, total_weight**2 / sums.squared_weights
    )


def _centred(outer: Floats, total: Floats, mass: float, mean: Floats, scale: float) -> Scatter:
    """Σ a² (v − v̄)(v − v̄)' from Σ a² v v', Σ a² v and Σ a²."""
    cross = np.outer(total - mass * mean / 2, mean)
    return Scatter(scale**2 * (outer - cross - cross.T), None)


def _mean_scores(labeled: LabeledFit, profile_moments: Floats) -> Floats:
    """The unlabeled mean of z u_j (predictors × columns), from u = c d + z'b."""
    q, s = labeled.columns, labeled.predictors
    with_whitened, with_surplus = np.hsplit(profile_moments[1 : q + 1, 1 : q + s + 1], [q])
    return (with_surplus * labeled.slopes + with_whitened @ labeled.offsets).T
