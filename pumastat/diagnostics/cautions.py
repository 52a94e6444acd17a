"""Signs, in the labeled rows alone, that a fit needs a word of caution."""

import numpy as np

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.scores import Scores
from pumastat.tools.arrays import Bools, Floats, Ints

_FAR = 4.0
_NEARLY_ALL = 0.9


def off_scale(outcome: Floats, predictions: Floats) -> Bools:
    """Which predictors are plainly in other units than the outcome.

    That is: far from it, far more spread out, or related to it with a far steeper slope than 1.
    A weak predictor is narrow too, but its slope stays near 1. Outliers alone can give any of these
    signs, so they must remain when the largest values on each side are capped.
    """
    if (found := _shows_other_units(outcome, predictions)).any():
        found &= _shows_other_units(_capped(outcome), np.apply_along_axis(_capped, 0, predictions))
    return found


def _capped(values: Floats) -> Floats:
    """Winsorized at Tukey's far fences; where most values are equal, at those of the others."""
    low, high = np.quantile(values, [0.25, 0.75])
    if low == high and len(others := values[values != low]):
        low, high = np.quantile([low, *np.quantile(others, [0.25, 0.75])], [0, 1])
    return np.asarray(values.clip(low - 3 * (high - low), high + 3 * (high - low)))


def _shows_other_units(outcome: Floats, predictions: Floats) -> Bools:
    n, both = len(outcome), np.vstack([outcome, predictions.T])
    means, changes = both.sum(axis=1) / n, (both != both[:, :1]).any(axis=1)
    both -= means[:, None]
    gram, varies = both @ both.T, changes[1:] & changes[0]
    spread, spreads = np.sqrt(gram[0, 0]), np.sqrt(gram.diagonal()[1:])
    distant = np.sqrt(n) * np.abs(means[1:] - means[0]) > _FAR * spread
    products = np.abs(gram[0, 1:])
    related = np.sqrt(n) * products > _FAR * spread * spreads
    steep = products > _FAR * spreads**2
    found: Bools = varies & (distant | (spreads > _FAR * spread) | (related & steep))
    return found


def one_cluster_coefficients(scores: Scores, terms: Ints) -> Bools:
    """Which coefficients depend on a direction that only one cluster spans.

    That cluster's residuals cancel along it, so a clustered variance cannot see its noise. A full
    set of the clusters' own dummies or slopes is not counted. `terms` numbers each column's term.
    """
    labeled, found = scores.moments.labeled, scores.rests_on_one_cluster
    for leverages in scores.leverages[:2]:  # absorbed effects spread a little of it to the others
        found |= leverages.largest_shares(labeled.to_raw) > _NEARLY_ALL
    if not found.any():
        return found
    in_term = np.bincount(terms, found)[terms]
    for way in labeled.clusters[:2]:
        found &= (in_term < max(way.count / 2, 2)) & ~_own_dummies(labeled, way)
    return found


def _own_dummies(labeled: LabeledFit, way: Clustering) -> Bools:
    """If the design spans every cluster's dummy, the columns that are one of them or constant."""
    masses = np.bincount(way.codes, labeled.weights)[:, None]
    totals = way.totals(labeled.whitened * labeled.weights[:, None])
    if ((totals**2).sum(axis=1, keepdims=True) < (1 - 1e-8) * masses).any():
        return np.zeros(labeled.columns, dtype=bool)
    means, squares = totals @ labeled.triangle / masses, (labeled.triangle**2).sum(axis=0)
    between = masses * means**2
    constant = (masses[:, 0] @ means) ** 2 / labeled.nobs
    return np.asarray(np.maximum(between.max(axis=0), constant) > (1 - 1e-8) * squares)
