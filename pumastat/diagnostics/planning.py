"""The full model's standard errors at other numbers of labels, with N held fixed."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from pumastat.estimation.full_model import FullModel
from pumastat.estimation.powers import best_mix, mixed_inverse
from pumastat.estimation.scores import Parts, Scores, standard_errors
from pumastat.tools.arrays import Floats

_MOST_LABELS = 10**12


@dataclass(frozen=True)
class Planner:
    """Rescales each part of Ω, and chooses the mix of predictors again."""

    scores: Scores
    full: FullModel
    predictors: Sequence[int]
    _known: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def most_labels(self) -> int:
        unlabeled = self.scores.moments.unlabeled
        return unlabeled.nobs if unlabeled and self.scores.moments.one_pool else _MOST_LABELS

    def standard_errors(self, nobs: int) -> Floats:
        return self._projected(nobs)[0]

    def widths(self, nobs: int, alpha: float) -> Floats:
        """The widths of the intervals at level 1 − alpha."""
        errors, df = self._projected(nobs)
        return np.asarray(-2 * special.stdtrit(df, alpha / 2) * errors)

    def labels_needed(self, column: int, width: float, alpha: float) -> int | None:
        """The fewest labels at which a column's interval is no wider than `width`, if any."""

        def narrow_enough(nobs: int) -> bool:
            return bool(self.widths(nobs, alpha)[column] <= width)

        enough = least = self.scores.moments.labeled.columns + 1
        while not narrow_enough(enough):
            if enough >= self.most_labels:
                return None
            enough = min(2 * enough, self.most_labels)
        return least + bisect.bisect_left(range(least, enough), True, key=narrow_enough)

    def _projected(self, nobs: int) -> tuple[Floats, Floats]:
        """Each coefficient's standard error and degrees of freedom."""
        if nobs not in self._known:
            moments = self.scores.moments
            n, q = moments.labeled.nobs, moments.labeled.columns
            growth, present = nobs / n, self.full.sandwich
            omega = self._parts.total(1, moments.shared_growth(growth), growth)
            mix = self.full.mix if nobs == n else best_mix(self.scores, omega, self.predictors)
            sandwich = replace(present, mix=mix, inverse=mixed_inverse(moments, mix))
            spent = moments.labeled.spent
            # HC3 exceeds the limiting variance by about (n / (n − q))², which fades as n grows.
            covariance = sandwich.covariance(growth, (nobs / (nobs - q) * (n - q) / n) ** 2)
            self._known[nobs] = (
                standard_errors(moments.labeled.to_raw, covariance),
                np.maximum(growth * (self.full.degrees_of_freedom + spent) - spent, 1),
            )
        return self._known[nobs]

    @cached_property
    def _parts(self) -> Parts:
        return self.scores.parts()
