"""Minimise ‖Σ w_m A_m‖² + 2 c'w over the simplex.

A'A has rank q at most, so quadprog cannot take the problem in w. It takes the dual, with q + 1
variables, whose multipliers are the weights. Every answer is certified by its gap, and one that
falls short is finished by active-set steps.
"""

import numpy as np
import quadprog

from pumastat.errors import warn
from pumastat.tools.arrays import Floats, Ints

_GAP = 1e-10  # accepted gap, as a share of the objective
_ROUNDING = 1e-13  # of the products in a gradient entry
_PROXIMITY = 1e-4  # ε: each dual solve cuts the error in Σw by about this factor
_DUAL_SOLVES = 3
_LARGEST_DUAL = 400  # beyond this many dimensions the active-set steps alone are faster

# quadprog has no iteration limit, and can swap two equal constraints for ever when rounding
# exceeds its absolute tolerance of 1e-15. A problem this small keeps rounding well under that.
_SHRINK = 1e-4


def minimise(points: Floats, costs: Floats) -> tuple[Floats, float]:
    """The weights and the minimum, for points A (strategies × dimensions) and costs c."""
    weights = minimise_many(points[None], costs[None])[0]
    mean = weights @ points
    return weights, float(mean @ mean + 2 * costs @ weights)


def minimise_many(points: Floats, costs: Floats) -> Floats:
    """The weights for each of a stack of problems."""
    costs = costs - costs.min(axis=1, keepdims=True)
    vertices = np.einsum("bmd,bmd->bm", points, points) + 2 * costs
    weights = np.zeros(vertices.shape)
    weights[np.arange(len(weights)), vertices.argmin(axis=1)] = 1

    # The best vertex sets the scale. Where its value is zero, it is the minimum.
    scale = vertices.min(axis=1)
    scale[scale == 0] = 1
    points, costs = points / np.sqrt(scale)[:, None, None], costs / scale[:, None]

    unsolved = _uncertified(points, costs, weights)
    if len(unsolved) and points.shape[2] <= _LARGEST_DUAL:
        weights[unsolved] = _solve_dual(points[unsolved], costs[unsolved], weights[unsolved])
        unsolved = _uncertified(points, costs, weights)
    for b in unsolved:
        weights[b] = _descend(points[b], costs[b], weights[b])
    return weights


def _gains(points: Floats, costs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """g'w − g_m with g = A'Aw + c, whose maximum is the gap, and how much of it to accept."""
    mean = (weights[..., None, :] @ points)[..., 0, :]
    gradient = (points @ mean[..., None])[..., 0] + costs
    level = (gradient * weights).sum(axis=-1, keepdims=True)
    norms = np.sqrt(np.einsum("...md,...md->...m", points, points))
    size = (norms * weights).sum(axis=-1, keepdims=True)
    return level - gradient, _GAP * np.abs(level) + _ROUNDING * size * (size + norms)


def _uncertified(points: Floats, costs: Floats, weights: Floats) -> Ints:
    gains, accepted = _gains(points, costs, weights)
    return np.flatnonzero((gains > accepted).any(axis=1))


def _solve_dual(points: Floats, costs: Floats, fallback: Floats) -> Floats:
    """Solve  min ½‖u‖² − t + ½ ε (t − t₀)²  subject to  A_m'u + c_m ≥ t,  moving t₀ to t."""
    size = points.shape[2] + 1
    normals = np.concatenate([points, -np.ones((*costs.shape, 1))], axis=2)
    lengths = np.linalg.norm(normals, axis=2)
    normals /= lengths[..., None]
    bounds = -_SHRINK * costs / lengths
    inverse_root = np.eye(size)
    inverse_root[-1, -1] = _PROXIMITY**-0.5

    multipliers = fallback * lengths
    linear = np.zeros(size)
    for b in range(len(points)):
        level = _SHRINK / 2
        try:
            for _ in range(_DUAL_SOLVES):
                linear[-1] = _SHRINK + _PROXIMITY * level
                answer = quadprog.solve_qp(inverse_root, linear, normals[b].T, bounds[b], 0, True)
                level = answer[0][-1]
        except ValueError:  # rounding made the constraints look inconsistent
            continue
        multipliers[b] = answer[4]
    weights = np.maximum(multipliers, 0) / lengths
    totals = weights.sum(axis=1, keepdims=True)
    usable = np.isfinite(totals) & (totals > 0)
    return np.asarray(np.divide(weights, totals, out=fallback.copy(), where=usable))


def _descend(points: Floats, costs: Floats, weights: Floats) -> Floats:
    """Take Newton steps on the support, adding the steepest strategy whenever they settle."""
    for _ in range(200 + 20 * min(points.shape)):
        gains, accepted = _gains(points, costs, weights)
        if (gains <= accepted).all():
            return weights
        support = np.flatnonzero(weights)
        if (np.abs(gains[support]) <= accepted[support]).all():
            entering = int(np.argmax(gains / (accepted + np.finfo(float).tiny)))
            direction = -weights
            direction[entering] += 1
        else:
            direction = np.zeros(len(weights))
            direction[support] = _newton(points[support], gains[support])
        weights = _line_search(points, gains, weights, direction)
    warn(
        "The weights could not be certified as the exact minimum, so the last digits of the "
        "average may be off. Remove near-duplicate predictors, or use fewer lambdas."
    )
    return weights


def _newton(points: Floats, gains: Floats) -> Floats:
    """The Newton direction that keeps Σw; along a flat slope it is huge, and runs to an edge."""
    base = int(np.argmin(np.linalg.norm(points, axis=1)))
    edges = np.delete(points, base, axis=0) - points[base]
    lengths = np.linalg.norm(edges, axis=1)
    lengths[lengths == 0] = 1
    triangle = np.asarray(np.linalg.qr((edges / lengths[:, None]).T, mode="r"))
    vectors, values, _ = np.linalg.svd(triangle.T)
    curvature = np.full(len(edges), 1e-26)
    curvature[: len(values)] += values**2
    slopes = vectors.T @ ((np.delete(gains, base) - gains[base]) / lengths)
    slopes[np.abs(slopes) < _ROUNDING * np.abs(slopes).max()] = 0
    step = vectors @ (slopes / curvature) / lengths
    return np.insert(step, base, -step.sum())


def _line_search(points: Floats, gains: Floats, weights: Floats, direction: Floats) -> Floats:
    shrinking = np.flatnonzero(direction < 0)
    if not len(shrinking):
        return weights
    room = weights[shrinking] / -direction[shrinking]
    slope, curvature = gains @ direction, np.sum((direction @ points) ** 2)
    if slope >= curvature * room.min():
        weights = weights + room.min() * direction
        weights[shrinking[room.argmin()]] = 0
    elif slope > 0:
        weights = weights + slope / curvature * direction
    weights = np.maximum(weights, 0)
    normalised: Floats = weights / weights.sum()
    return normalised
