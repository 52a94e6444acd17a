"""Both samples, reduced to what estimation and inference need. Its size does not depend on N."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.unlabeled import UnlabeledMoments, mean_scores
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Moments:
    labeled: LabeledFit
    unlabeled: UnlabeledMoments | None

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
    def second_moment(self) -> Floats:
        """Q = (G + G̃) / (n + N)."""
        n, others = self.labeled.nobs, self.unlabeled.nobs if self.unlabeled else 0
        return (np.eye(self.labeled.columns) + self.gram_unlabeled * others / n) / (n + others)

    @cached_property
    def corrections(self) -> Floats:
        """r Z̃'ũ − Z'u for each predictor (predictors × columns), with u = f − z'φ₀."""
        labeled = self.labeled
        if self.unlabeled is None:
            return np.zeros((0, labeled.columns))
        # The surplus is orthogonal to Z, so Z'u is the offset.
        mean = mean_scores(labeled, self.unlabeled.profile_moments)
        return labeled.nobs * mean - labeled.offsets.T

    def hessian(self, power: float) -> Floats:
        """Ψ = (1 − λ) G + r λ G̃."""
        return (1 - power) * np.eye(self.labeled.columns) + power * self.gram_unlabeled
