"""An imputed fit: the regression that the whole pool would give if every row had its label.

Each column is v = m + e, where m is imputed on every row and e is seen on the labeled rows. With A
the operator that averages items and takes out effects, and e orthogonal to Am in the labeled rows,
the pool's products v'Av are estimated by G = m'Am + K (see `pairs`). With the outcome last and
r = (−θ, 1), the coefficients solve

    G_x r = 0

Its error has three parts: the pool's scores Am_x (Am'r); what each labeled row's e stands for,
Am_x (e'r) + e_x (Am'r), over its chance of a label; and the error of K. All of it is valid however
bad the imputation is, which only decides the precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.correction import Correction
from pumastat.estimation.gram import Gram
from pumastat.estimation.moments import Moments
from pumastat.estimation.pairs import PairClass
from pumastat.tools.arrays import Bools, Floats, leverages, sum_by_group

_FIELLER = 4


@dataclass(frozen=True)
class Imputation(Correction):
    """Arrays are labeled rows × columns, with the outcome last."""

    gram: Gram
    imputed: Floats  # Am
    errors: Floats  # e
    weights: Floats  # a, with mean 1
    pairs: Sequence[PairClass]
    total_leverage: Floats  # of each row, in the regression that imputes
    slips: Sequence[tuple[float, Floats]]  # a share, and how v moves if a discrete value is wrong
    own_shares: Floats  # how much of a row's own e² reaches K
    no_fit: str  # the error if the products are not positive

    def combined(self, matrix: Floats) -> "Imputation":
        """For new columns, each a row of `matrix` times these."""
        return replace(
            self,
            gram=self.gram.combined(matrix),
            imputed=self.imputed @ matrix.T,
            errors=self.errors @ matrix.T,
            pairs=[replace(one, partners=one.partners @ matrix.T) for one in self.pairs],
            slips=[(share, change @ matrix.T) for share, change in self.slips],
        )

    def regress(self, on: Bools) -> Floats:
        """Every column's coefficients on these."""
        if (coefficients := self.gram.regress(on)) is None:
            raise PumaError(self.no_fit)
        return coefficients

    def own_variation(self, column: int, others: Bools) -> float:
        """t: a column's mean square beyond the others, d'Gd, in its own standard errors.

        Its coefficient is a ratio with that denominator.
        """
        if (direction := self._beyond(column, others)) is None:
            return 0.0
        variance = self._label_variance(direction, direction)
        return self.gram.mean_square(direction) / variance**0.5 if variance else np.inf

    def _beyond(self, column: int, others: Bools) -> Floats | None:
        """d, which takes a column to its residual on the others."""
        direction: Floats = np.eye(len(others))[column]
        if others.any():
            if (slopes := self.gram.regress(others)) is None:
                return None
            direction[others] = -slopes[:, column]
        return direction

    def _label_variance(self, left: Floats, right: Floats) -> float:
        """Of left' G right, from the labels' noise alone, added within the widest sets of pairs."""
        parts = (self.imputed @ left) * (self.errors @ right)
        parts += (self.errors @ left) * (self.imputed @ right)
        parts *= self.weights / len(parts)
        for one in self.pairs:
            parts += one.influence(self.errors, right) @ left
        totals = np.bincount(self.pairs[-1].sets, parts) if self.pairs else parts
        return float(totals @ totals)

    def _for_noisy_denominators(self, direction: Floats) -> Floats:
        """What multiplies the labels' part of a costly coefficient's variance by 1 + 4 / t².

        The sandwich takes the ratio's denominator as known, so is too small just when that came out
        too large. Fieller's interval at 95% is longer by at least √(1 + z² / t²), with z² near 4.
        """
        added, design = np.zeros(len(direction) - 1), np.arange(len(direction)) < len(direction) - 1
        for j in np.flatnonzero(self.errors[:, :-1].any(axis=0)).tolist():
            others = design & (np.arange(len(design)) != j)
            if (own := self._beyond(j, others)) is not None and (
                t := self.own_variation(j, others)
            ):
                added[j] = _FIELLER * self._label_variance(own, direction) / t**2
        return np.diag(added)

    @property
    def refits_design(self) -> bool:
        return True

    def influence(self, lambdas: Floats, params: Floats) -> Floats:
        """e_x (Am'r), and K's part. The labeled rows' own score is Am_x (e'r)."""
        direction = np.append(-params, 1)
        pairs = sum(one.influence(self.errors, direction) for one in self.pairs)
        linear = self.errors * (self.imputed @ direction)[:, None]
        return np.asarray(linear + pairs * (len(self.weights) / self.weights)[:, None])[:, :-1]

    def leverage(self, lambdas: Floats) -> Floats:
        """The k for which (1 − h)(1 − k) is what the whole regression leaves."""
        left = (1 - leverages(self.imputed[:, :-1], self.weights)).clip(1e-10)
        return np.asarray((1 - (1 - self.total_leverage) / left).clip(0))

    def added_meat(self, params: Floats) -> Floats:
        """What raises K's variance to that of independent errors: a few pairs can be too quiet.

        To that comes the allowance for a noisy denominator.
        """
        direction, n = np.append(-params, 1), len(self.weights)
        covariance = (self.errors.T * self.weights) @ self.errors / n
        added = self._for_noisy_denominators(direction)
        for one in self.pairs:
            least = one.least_variance(covariance, direction)[:-1, :-1]
            if (costly := least.diagonal() > 0).any():
                influence = one.influence(self.errors, direction)[:, :-1] / (1 + one.straddles)
                seen = (sum_by_group(influence, one.sets, one.sets.max() + 1) ** 2).sum(axis=0)
                added += least * max(1 - (seen[costly] / least.diagonal()[costly]).min(), 0)
        return n**2 * added

    def misclassified(self, params: Floats) -> list[Floats]:
        """How each row's score moves if a discrete value is wrong, for each way that it can be."""
        direction, changes = np.append(-params, 1), []
        for share, change in self.slips:
            moved = (self.imputed + self.own_shares[:, None] * change) * (change @ direction)[
                :, None
            ]
            moved += change * (self.imputed @ direction)[:, None]
            changes.append(np.sqrt(share) * moved[:, :-1])
        return changes


@dataclass(frozen=True, kw_only=True)
class ImputedMoments(Moments):
    """The moments of G_x r = 0, taken at its solution. The one prediction, Am_y, has λ = 1."""

    imputation: Imputation
    trust_is_fixed = True

    @cached_property
    def gram_unlabeled(self) -> Floats:
        gram = self.imputation.gram.combined(np.pad(self.labeled.to_raw.T, ((0, 0), (0, 1))))
        return np.asarray(self.labeled.nobs * (gram.root.T @ gram.root + gram.pair_term))

    @cached_property
    def rectifiers(self) -> Floats:
        """The whole equation's value, which is 0 but for rounding."""
        assert self.unlabeled
        labeled, pair_term = self.labeled, self.imputation.gram.pair_term[:-1]
        added = pair_term @ np.append(-labeled.params, 1) @ labeled.to_raw
        errors = labeled.residuals - labeled.predicted_residuals[:, 0]
        own = (labeled.weights * errors) @ labeled.whitened
        return np.asarray(labeled.nobs * (self.unlabeled.mean_scores + added) + own)

    @cached_property
    def second_moment(self) -> Floats:
        return self.gram_unlabeled / self.labeled.nobs
