"""The full model's standard errors at other numbers of labels, with N held fixed."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from pumastat.estimation.full_model import FullModel, best_mix, mixed_inverse
from pumastat.estimation.scores import Parts, Scores, degrees_of_freedom, standard_errors
from pumastat.tools.arrays import Floats

_MOST_LABELS = 10**12


@dataclass(frozen=True)
class Planner:
    """Rescales each part of Ω, and chooses the mix of predictors again."""

    scores: Scores
    full: FullModel
    predictors: Sequence[int]
    _known: dict[int, Floats] = field(default_factory=dict)

    def standard_errors(self, nobs: int) -> Floats:
        if nobs not in self._known:
            self._known[nobs] = self._standard_errors(nobs)
        return self._known[nobs]

    def widths(self, nobs: int, alpha: float) -> Floats:
        """The widths of the intervals at level 1 − alpha."""
        df = degrees_of_freedom(self.scores.moments.labeled, nobs)
        return -2 * float(special.stdtrit(df, alpha / 2)) * self.standard_errors(nobs)

    def labels_needed(self, column: int, width: float, alpha: float) -> int | None:
        """The fewest labels at which a column's interval is no wider than `width`, if any."""

        def narrow_enough(nobs: int) -> bool:
            return bool(self.widths(nobs, alpha)[column] <= width)

        enough = least = self.scores.moments.labeled.columns + 1
        while not narrow_enough(enough):
            if (enough := 2 * enough) > _MOST_LABELS:
                return None
        return least + bisect.bisect_left(range(least, enough), True, key=narrow_enough)

    def _standard_errors(self, nobs: int) -> Floats:
        moments = self.scores.moments
        n, q = moments.labeled.nobs, moments.labeled.columns
        growth = nobs / n
        mix = best_mix(moments, _rescaled(self._parts, growth, 1), self.predictors)
        # HC3 exceeds the limiting variance by about (n / (n − q))², which fades as n grows.
        small_sample = (nobs / (nobs - q) * (n - q) / n) ** 2
        parts = self.scores.combined(mix[None], self.full.shift, hc3=True)
        bread = moments.labeled.to_raw @ mixed_inverse(moments, mix)
        return standard_errors(bread, _rescaled(parts, growth, small_sample) * n / growth)

    @cached_property
    def _parts(self) -> Parts:
        return self.scores.combined(np.eye(len(self.full.mix)))


def _rescaled(parts: Parts, growth: float, small_sample: float) -> Floats:
    """Ω with `growth` times the labels. Added labels are taken to come from new clusters."""
    return small_sample * parts.labeled + min(growth, 1) * parts.shared + growth * parts.unlabeled
