"""Which floors a fit's variance has. Each is for noise that the labeled rows can fail to show."""

import numpy as np

from pumastat.estimation.moments import Moments
from pumastat.estimation.scores import signed_residuals
from pumastat.estimation.tails import TailFloor, is_heavy, labeled_kurtosis, unlabeled_kurtosis
from pumastat.tools.arrays import Floats


def has_rating_floor(moments: Moments) -> bool:
    return moments.rating is not None and moments.rating.has_rare_errors(moments.predictors)


def rare_errors(moments: Moments) -> list[Floats]:
    """How each row's raw score moves if a discrete value is wrong, for each way that it can be."""
    changes = list(moments.misclassified)
    if moments.rating and has_rating_floor(moments):
        changes.append(moments.rating.error * moments.likelihood.rows.design)
    return changes


def kurtoses(moments: Moments) -> tuple[float, float]:
    """Of the residuals: as the labeled rows show it, and as the unlabeled rows imply it."""
    labeled, unlabeled, used = moments.labeled, moments.unlabeled, moments.predictors
    implied = unlabeled_kurtosis(labeled, unlabeled, used) if unlabeled else 0.0
    return labeled_kurtosis(labeled, used), implied


def tail_floor(moments: Moments, mix: Floats, shift: Floats) -> TailFloor | None:
    """For the full model at φ₀ + `shift`, if either sample shows a heavy tail."""
    labeled, likelihood = moments.labeled, moments.likelihood
    if moments.tail is None or has_rating_floor(moments):
        return None
    if not is_heavy(kurtosis := max(kurtoses(moments)), labeled.nobs):
        return None
    design, variances = labeled.whitened, np.ones(labeled.nobs)
    if not likelihood.family.is_linear:  # the working rows are √v x, with the residuals r / √v
        design = likelihood.rows.design @ labeled.to_raw
        variances = np.sum(labeled.whitened**2, axis=1) / (np.sum(design**2, axis=1) + 1e-300)
        # A Poisson count has the kurtosis 3 + 1/μ, which is high for rare events with no tail.
        rarity = min(moments.dispersion, 1) * np.mean(1 / variances[variances > 0])
        if not is_heavy(kurtosis - rarity, labeled.nobs):
            return None
    residuals = signed_residuals(labeled, shift) @ mix
    residuals -= labeled.whitened @ ((labeled.weights * residuals) @ labeled.whitened)
    other = np.minimum(
        sum(correction.leverage(mix[1:]) for correction in moments.corrections), 0.99
    )
    squares = variances * residuals**2 / ((1 - labeled.leverage).clip(1e-10) * (1 - other))
    return moments.tail.floor(labeled, design, squares, moments.predictors)
