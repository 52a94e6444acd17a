"""Signs, in the labeled rows alone, that a fit needs a word of caution."""

import numpy as np

from pumastat.estimation.labeled import LabeledFit
from pumastat.tools.arrays import Bools, Floats

_FAR = 4.0


def off_scale(outcome: Floats, predictions: Floats) -> Bools:
    """Which predictors are plainly in other units than the outcome.

    That is: far from it, far more spread out, or related to it with a far steeper slope than 1.
    A weak predictor is narrow too, but its slope stays near 1.
    """
    y, f = outcome - outcome.mean(), predictions - predictions.mean(axis=0)
    varies = (np.ptp(predictions, axis=0) > 0) & (np.ptp(outcome) > 0)
    n, spread, spreads = len(y), np.linalg.norm(y), np.linalg.norm(f, axis=0)
    distant = np.sqrt(n) * np.abs(predictions.mean(axis=0) - outcome.mean()) > _FAR * spread
    products = np.abs(y @ f)
    related = np.sqrt(n) * products > _FAR * spread * spreads
    steep = products > _FAR * spreads**2
    found: Bools = varies & (distant | (spreads > _FAR * spread) | (related & steep))
    return found


def resting_on_one_cluster(labeled: LabeledFit) -> Bools:
    """Which coefficients depend on a direction that only one cluster spans, as its dummy does.

    That cluster's residuals cancel along it, so a clustered variance cannot see its noise.
    """
    found = np.zeros(labeled.columns, dtype=bool)
    if labeled.clusters is None:
        return found
    influence = labeled.to_raw / np.linalg.norm(labeled.to_raw, axis=1, keepdims=True)
    leverage = np.bincount(labeled.clusters, labeled.leverage * ~labeled.lone)
    for cluster in np.flatnonzero(leverage > 1 - 1e-8):
        rows = (labeled.clusters == cluster) & ~labeled.lone
        block = labeled.whitened[rows] * np.sqrt(labeled.weights[rows])[:, None]
        _, values, directions = np.linalg.svd(block, full_matrices=False)
        found |= (np.abs(influence @ directions[values > 1 - 1e-8].T) > 1e-6).any(axis=1)
    return found
