"""Weights from the fit to the labeled rows: Mallows, information criteria, and equal weights."""

import numpy as np
from scipy import special

from pumastat.averaging.strategies import Strategies
from pumastat.estimation import simplex
from pumastat.tools.arrays import Floats


def mallows(strategies: Strategies, sigma2: float) -> tuple[Floats, float]:
    """Minimise C(w) = ‖y − X θ(w)‖² + 2 σ² Σ w_m edf_m."""
    labeled = strategies.grid.moments.labeled
    weights, excess = simplex.minimise(strategies.whitened - labeled.ols, sigma2 * strategies.edf)
    return weights, labeled.rss + excess


def equal(strategies: Strategies, sigma2: float) -> tuple[Floats, float]:
    """Weights of 1/M, and C(w) there."""
    labeled = strategies.grid.moments.labeled
    gap = strategies.whitened.mean(axis=0) - labeled.ols
    value = labeled.rss + gap @ gap + 2 * sigma2 * strategies.edf.mean()
    return np.full(len(strategies), 1 / len(strategies)), float(value)


def information(strategies: Strategies, criterion: str) -> tuple[Floats, float]:
    """IC_m = n log(RSS_m / n) + edf_m × (2, or log n), and its weighted mean.

    For a family, the first term is the deviance over the dispersion.
    """
    labeled = strategies.grid.moments.labeled
    n = labeled.nobs
    rss = labeled.rss + ((strategies.whitened - labeled.ols) ** 2).sum(axis=1)
    penalty = 2 if criterion.endswith("aic") else np.log(n)
    misfit = n * np.log(np.maximum(rss, labeled.rounding_rss) / n)
    if labeled.curve:
        dispersion = max(labeled.dispersion, labeled.rounding_rss)
        misfit = np.array([*map(labeled.curve.deviance, strategies.params)]) / dispersion
    values = misfit + penalty * strategies.edf
    weights = information_weights(values, criterion)
    return weights, float(weights @ values)


def information_weights(values: Floats, criterion: str) -> Floats:
    """∝ exp(−IC/2) for the smoothed criteria; otherwise all on the first best."""
    if criterion in ("saic", "sbic"):
        weights: Floats = special.softmax(-values / 2, axis=-1)
    else:
        weights = (np.arange(values.shape[-1]) == values.argmin(axis=-1)[..., None]).astype(float)
    return weights
