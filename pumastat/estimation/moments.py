"""Both samples, reduced to what estimation and inference need. Its size does not depend on N."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.unlabeled import UnlabeledMoments, block_grams, mean_scores
from pumastat.tools.arrays import Floats

_MOST_LOST = 0.9  # of the labeled Gram matrix, in any direction


@dataclass(frozen=True)
class Moments:
    labeled: LabeledFit
    unlabeled: UnlabeledMoments | None
    held: Floats | None = None  # the mix of all the predictors, if a family was expanded at its θ_p

    @property
    def nobs_unlabeled(self) -> int:
        return self.unlabeled.nobs - self.one_pool * self.labeled.nobs if self.unlabeled else 0

    @property
    def one_pool(self) -> bool:
        """Whether the labeled rows count among the unlabeled ones too."""
        return self.unlabeled is not None and self.unlabeled.pool_shares is not None

    def shared_growth(self, growth: float) -> float:
        """How Ω's shared part grows with the labels: from the same pool, or from new clusters."""
        return growth if self.one_pool else min(growth, 1)

    @cached_property
    def gram_unlabeled(self) -> Floats:
        """H = r Z̃'Z̃, which is near the identity when the samples are alike."""
        q = self.labeled.columns
        if self.unlabeled is None:
            return np.eye(q)
        return self.labeled.nobs * self.unlabeled.profile_moments[1 : q + 1, 1 : q + 1]

    @cached_property
    def curvatures(self) -> Floats:
        """What a power of 1 adds to Ψ, in each block: r Z̃'Z̃ − Z'Z."""
        labeled = self.labeled
        if labeled.stand_ins is None or self.unlabeled is None:
            return (self.gram_unlabeled - np.eye(labeled.columns))[None]
        own = (labeled.stand_ins.swapaxes(1, 2) * labeled.weights) @ labeled.stand_ins
        return labeled.nobs * block_grams(labeled, self.unlabeled.profile_moments) - own

    @cached_property
    def second_moment(self) -> Floats:
        """Q = (G + G̃) / (n + N), which is Ψ / n at λ = N / (n + N)."""
        n, others = self.labeled.nobs, self.unlabeled.nobs if self.unlabeled else 0
        change = self.curvatures.mean(axis=0) * others / (n + others)
        if self.labeled.stand_ins is not None:  # a wild stand-in could leave it no longer positive
            change /= max(1, -np.linalg.eigvalsh(change)[0] / _MOST_LOST)
        return np.asarray((np.eye(self.labeled.columns) + change) / n)

    @cached_property
    def corrections(self) -> Floats:
        """r Z̃'ũ − Z'u for each predictor (predictors × columns), with u = f − z'φ₀."""
        labeled = self.labeled
        if self.unlabeled is None:
            return np.zeros((0, labeled.columns))
        own = labeled.offsets.T  # the surplus is orthogonal to Z, unless Z has stand-ins
        if labeled.stand_ins is not None:
            own = ((labeled.weights * labeled.deviations.T)[:, None] @ labeled.stand_ins)[:, 0]
        return labeled.nobs * mean_scores(labeled, self.unlabeled.profile_moments) - own

    def hessian(self, mix: Floats) -> Floats:
        """Ψ = G + Σ ℓ_j (r G̃_j − G_j), which with no stand-ins is (1 − λ) G + r λ G̃."""
        identity, power = np.eye(self.labeled.columns), mix[1:].sum()
        if self.labeled.stand_ins is None:
            return np.asarray((1 - power) * identity + power * self.gram_unlabeled)
        return np.asarray(identity + np.tensordot(mix[1:], self.curvatures, 1))
