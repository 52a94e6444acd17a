"""Both samples, reduced to what estimation and inference need. Its size does not depend on N.

A *mix* is v = (1, λ_1, …, λ_S): the weight on the true outcome's loss, and then the trust in each
predictor. With r = n / N, its estimate minimises the rectified loss of PPI++ (Angelopoulos, Duchi
and Zrnic, 2023), which is the paper's when only one λ is positive:

    loss(true labeled rows) + Σ_j λ_j (r × loss(j's unlabeled rows) − loss(j's labeled rows))
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from pumastat.estimation.correction import Correction
from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.tails import Tail
from pumastat.estimation.unlabeled_moments import UnlabeledMoments
from pumastat.samples.ratings import Rating
from pumastat.tools.arrays import Bools, Floats

_MOST_LOST = 0.9  # of the labeled Gram matrix, in any direction


@dataclass(frozen=True)
class RareError:
    """One way in which a discrete value can be wrong."""

    changes: Floats  # how each row's raw score then moves
    predictors: frozenset[int] | None = None  # those to which it applies, if not all


@dataclass(frozen=True)
class Moments:
    labeled: LabeledFit
    unlabeled: UnlabeledMoments | None
    likelihood: Likelihood  # the labeled rows' own loss, of which `labeled` is the expansion
    corrections: Sequence[Correction]  # for what was estimated before
    misclassified: Sequence[RareError]
    predictors: Sequence[int]  # those that may be trusted; the others' λ is 0
    fixed_mix: Floats | None = None  # the full model's, if the loss was expanded at its estimate
    expected_scores: Floats | None = None  # if the labeled rows separate: see `separation`
    rating: Rating | None = None  # if the outcome is predicted, and has a few levels
    tail: Tail | None = None  # if it is predicted, and could have a heavy tail
    # Whether `fixed_mix` is the only mix with a meaning, as the labeled rows alone have no fit.
    trust_is_fixed: ClassVar[bool] = False

    @property
    def nobs_unlabeled(self) -> int:
        return self.unlabeled.nobs - self.one_pool * self.labeled.nobs if self.unlabeled else 0

    @property
    def one_pool(self) -> bool:
        """Whether the labeled rows count among the unlabeled ones too."""
        return self.unlabeled is not None and self.unlabeled.pool_shares is not None

    @property
    def labels_only(self) -> Floats:
        """The mix that trusts no predictor."""
        return np.append(1.0, np.zeros(self.labeled.predictors))

    @property
    def dispersion(self) -> float:
        """σ² = RSS / df, unless the family fixes it."""
        return 1.0 if self.likelihood.is_bernoulli else self.labeled.rss / self.labeled.df_resid

    @property
    def inflation(self) -> float:
        return float(np.prod([correction.inflation for correction in self.corrections]))

    def shared_growth(self, growth: float) -> float:
        """How Ω's shared part grows with the labels: from the same pool, or from new clusters."""
        return growth if self.one_pool else min(growth, 1)

    @cached_property
    def costly_columns(self) -> Bools:
        """The columns in which some predictor's design differs from the true one."""
        z, triangle = self.labeled.whitened, self.labeled.triangle
        gaps = np.abs((self._of_used(self.labeled.predicted_designs) - z) @ triangle)
        return np.asarray(gaps.max(axis=(0, 1)) > 1e-6 * np.abs(z @ triangle).max(axis=0))

    @cached_property
    def gram_unlabeled(self) -> Floats:
        """H = r Z̃'Z̃ for a shared design, which is near the identity when the samples are alike."""
        labeled, unlabeled = self.labeled, self.unlabeled
        return labeled.nobs * unlabeled.grams[0] if unlabeled else np.eye(labeled.columns)

    @cached_property
    def curvatures(self) -> Floats:
        """What λ = 1 adds to Ψ, for each design: r Ẑ'Ẑ in unlabeled less Ẑ'Ẑ in labeled."""
        labeled, designs = self.labeled, self.labeled.predicted_designs
        if labeled.shared_design or self.unlabeled is None:
            return (self.gram_unlabeled - np.eye(labeled.columns))[None]
        own = (designs.swapaxes(1, 2) * labeled.weights) @ designs
        return labeled.nobs * self.unlabeled.grams - own

    @cached_property
    def rectifiers(self) -> Floats:
        """What λ = 1 adds to the score at φ₀, for each predictor: r Ẑ'u less labeled's Ẑ'u."""
        labeled, designs = self.labeled, self.labeled.predicted_designs
        if self.unlabeled is None:
            return np.zeros((0, labeled.columns))
        own = labeled.fit_gaps.T  # since d is orthogonal to a shared design
        if not labeled.shared_design:
            own = ((labeled.weights * labeled.predicted_residuals.T)[:, None] @ designs)[:, 0]
        return labeled.nobs * self.unlabeled.mean_scores - own

    @cached_property
    def second_moment(self) -> Floats:
        """Q = (G + G̃) / (n + N), which is Ψ / n at λ = N / (n + N)."""
        n, others = self.labeled.nobs, self.unlabeled.nobs if self.unlabeled else 0
        change = self._of_used(self.curvatures).mean(axis=0) * others / (n + others)
        if not self.labeled.shared_design:  # a wild stand-in could leave it no longer positive
            change /= max(1, -np.linalg.eigvalsh(change)[0] / _MOST_LOST)
        return np.asarray((np.eye(self.labeled.columns) + change) / n)

    def hessian(self, mix: Floats) -> Floats:
        """Ψ = G + Σ λ_j (r G̃_j − G_j), which for a shared design is (1 − λ) G + r λ G̃."""
        identity, trust = np.eye(self.labeled.columns), mix[1:].sum()
        if self.labeled.shared_design:
            return np.asarray((1 - trust) * identity + trust * self.gram_unlabeled)
        return np.asarray(identity + np.tensordot(mix[1:], self.curvatures, 1))

    def bread(self, mix: Floats) -> Floats:
        """V = Ψ⁻¹."""
        return np.asarray(np.linalg.inv(self.hessian(mix)), dtype=float)

    def _of_used(self, by_design: Floats) -> Floats:
        return by_design if self.labeled.shared_design else by_design[list(self.predictors)]
