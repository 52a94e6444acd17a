"""Which floors a fit's variance has. Each is for noise that the labeled rows can fail to show."""

import numpy as np

from pumastat.estimation.moments import Moments
from pumastat.estimation.scores import signed_residuals
from pumastat.estimation.tails import TailFloor, is_heavy, labeled_kurtosis, unlabeled_kurtoses
from pumastat.tools.arrays import Floats

_LARGER_SAMPLE = 2  # the unlabeled rows' kurtosis must be this much higher: it grows with the rows


def has_rating_floor(moments: Moments) -> bool:
    return moments.rating is not None and moments.rating.has_rare_errors(moments.predictors)


def rare_errors(moments: Moments) -> list[Floats]:
    """How each row's raw score moves if a discrete value is wrong, for each way that it can be."""
    changes = [
        error.changes
        for error in moments.misclassified
        if error.predictors is None or not error.predictors.isdisjoint(moments.predictors)
    ]
    if moments.rating and has_rating_floor(moments):
        changes.append(moments.rating.error * moments.likelihood.rows.design)
    return changes


def heavy_tail(moments: Moments) -> tuple[float, bool] | None:
    """The residuals' kurtosis if it is high, and whether the labeled rows show that themselves."""
    labeled, tail, used = moments.labeled, moments.tail, moments.predictors
    if has_rating_floor(moments):
        return None

    def is_high(kurtosis: float) -> bool:
        if not is_heavy(kurtosis, labeled.nobs):
            return False
        if moments.likelihood.family.is_linear:
            return True
        # A Poisson count has the kurtosis 3 + 1/μ, which is high for rare events with no tail.
        means = _variances(moments)
        rarity = min(moments.dispersion, 1) * np.mean(1 / means[means > 0])
        return is_heavy(kurtosis - rarity, labeled.nobs)

    if is_high(seen := labeled_kurtosis(labeled, used)):
        return seen, True
    implied = [
        kurtosis
        for j, kurtosis in unlabeled_kurtoses(labeled, moments.unlabeled, used).items()
        if is_high(kurtosis / _LARGER_SAMPLE) and (tail is None or tail.is_long(j))
    ]
    return (max(implied), False) if implied else None


def _variances(moments: Moments) -> Floats:
    """v at the point of the expansion, whose rows are √v x, with the residuals r / √v."""
    labeled, likelihood = moments.labeled, moments.likelihood
    if likelihood.family.is_linear:
        return np.ones(labeled.nobs)
    plain = np.sum((likelihood.rows.design @ labeled.to_raw) ** 2, axis=1)
    return np.asarray(np.sum(labeled.whitened**2, axis=1) / (plain + 1e-300))


def tail_floor(moments: Moments, mix: Floats, shift: Floats) -> TailFloor | None:
    """For the full model at φ₀ + `shift`, if either sample shows a heavy tail."""
    if moments.tail is None or heavy_tail(moments) is None:
        return None
    labeled, variances = moments.labeled, _variances(moments)
    design = moments.likelihood.rows.design @ labeled.to_raw
    residuals = signed_residuals(labeled, shift) @ mix
    residuals -= labeled.whitened @ ((labeled.weights * residuals) @ labeled.whitened)
    other = np.minimum(
        sum(correction.leverage(mix[1:]) for correction in moments.corrections), 0.99
    )
    squares = variances * residuals**2 / ((1 - labeled.leverage).clip(1e-10) * (1 - other))
    return moments.tail.floor(labeled, design, squares, moments.predictors)
