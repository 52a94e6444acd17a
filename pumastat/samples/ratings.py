"""An outcome on a few levels, whose predictor may be wrong too seldom for the labels to show it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pumastat.tools.arrays import Bools, Floats

_MOST_LEVELS = 12
_MOST_STEPS = 24  # from the lowest level to the highest. Beyond that they are amounts, not levels
_CLOSE = 0.25  # of a step


@dataclass(frozen=True)
class Rating:
    error: float  # δ, the root mean squared distance between two rows at different levels
    accurate: Bools  # which predictors are close to the true level in most rows

    @classmethod
    def of(cls, outcome: Floats, predictions: Floats) -> "Rating | None":
        """If the outcome has 3 to 12 levels. `predictions` has a row for each predictor."""
        if len(set(outcome[: 2 * _MOST_LEVELS].tolist())) > _MOST_LEVELS:  # usually settles it
            return None
        levels, counts = np.unique(outcome, return_counts=True)
        if not 3 <= len(levels) <= min(_MOST_LEVELS, len(outcome) / 2):
            return None
        step = np.diff(levels).min()
        if np.ptp(levels) > _MOST_STEPS * step:
            return None
        # δ² = E (y − y')² / P(y ≠ y'), which for a yes or no is the squared gap between them.
        error = np.sqrt(2 * outcome.var() / (1 - np.sum((counts / len(outcome)) ** 2)))
        misses = [_typical_miss(outcome, guesses) for guesses in predictions]
        return cls(float(error), np.array(misses) < _CLOSE * step)

    def has_rare_errors(self, predictors: Sequence[int]) -> bool:
        """A predictor that is off in most rows shows its variance as any other does."""
        return bool(self.accurate[list(predictors)].any())


def _typical_miss(outcome: Floats, guesses: Floats) -> float:
    """The median error of the predictions: as given, or put on the outcome's scale."""
    y, f = outcome - outcome.mean(), guesses - guesses.mean()
    rescaled = y - f * (f @ y) / (f @ f + 1e-300)
    return float(np.median(np.abs([outcome - guesses, rescaled]), axis=1).min())


def two_valued_gap(values: Floats) -> float:
    """The distance between the two values of a yes-or-no column, however coded; otherwise 0."""
    low, high = values.min(), values.max()
    if low == high:
        return float(low in (0, 1))
    return float(high - low) if ((values == low) | (values == high)).all() else 0.0
