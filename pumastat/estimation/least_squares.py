"""The labeled rows → their least-squares fit, by QR."""

import numpy as np
from scipy import linalg

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.rare_errors import flip
from pumastat.tools.arrays import Floats, Ints, invert_upper

_LIGHT = 1e-6  # of the mean weight


def fit_labeled(
    design: Floats,
    kept: Ints,
    outcome: Floats,
    predictions: Floats,
    weights: Floats,
    clusters: tuple[Clustering, ...],
    calibrate: bool,
) -> LabeledFit:
    """Regress the outcome, and each prediction, on the kept columns."""
    weights = weights / weights.mean()
    design = design[:, kept]
    whitened, triangle = _whiten(design, weights)
    targets = np.column_stack([outcome, predictions])
    fits = whitened.T @ (targets * weights[:, None])
    leftovers = targets - whitened @ fits
    residuals, surplus = leftovers[:, 0], leftovers[:, 1:]

    # One step of refinement, on residuals in extended precision, wins back digits that QR lost.
    params = _back_substitute(triangle, fits[:, 0])
    misfit = outcome - np.einsum("ij,j->i", design, params, dtype=np.longdouble)
    params += _back_substitute(triangle, (misfit.astype(float) * weights) @ whitened)

    slopes, offsets = np.ones(surplus.shape[1]), fits[:, 1:] - fits[:, :1]
    if calibrate:
        # By Frisch-Waugh, the fit of y on X and f is Zφ₀ + c d.
        squares = weights @ surplus**2
        adds = squares > 1e-20 * (weights @ predictions**2)
        slopes = np.divide((weights * residuals) @ surplus, squares, out=0 * slopes, where=adds)
        offsets = 0 * offsets
    return LabeledFit(
        kept=kept,
        outcome=outcome,
        weights=weights,
        clusters=clusters,
        whitened=whitened,
        triangle=triangle,
        to_raw=invert_upper(triangle),
        ols=fits[:, 0],
        params=params,
        residuals=residuals,
        surrogate_ols=fits[:, 1:],
        surplus=surplus,
        slopes=slopes,
        offsets=offsets,
        calibrated=calibrate,
        flip=flip(outcome),
    )


def _whiten(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Z and R, with no row's accuracy depending on its weight.

    Householder's QR leaves a light row's digits alone only if heavier rows are its pivots.
    """
    root = np.sqrt(weights)[:, None]
    if weights.min() > _LIGHT:
        orthonormal, triangle = np.linalg.qr(design * root)
        return orthonormal / root, triangle
    order = np.argsort(-weights, kind="stable")
    orthonormal, triangle = np.linalg.qr((design * root)[order])
    whitened, light = np.empty_like(design), weights <= _LIGHT
    whitened[order] = orthonormal / root[order]
    whitened[light] = linalg.solve_triangular(triangle, design[light].T, trans="T").T
    return whitened, triangle


def _back_substitute(triangle: Floats, right: Floats) -> Floats:
    solution: Floats = linalg.lapack.dtrtrs(triangle, right)[0]
    return solution
