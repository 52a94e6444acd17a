"""How far the full model trusts each predictor."""

from collections.abc import Sequence

import numpy as np

from pumastat.estimation import simplex
from pumastat.estimation.moments import Moments
from pumastat.estimation.scores import Scores, standard_errors
from pumastat.tools.arrays import Floats, cholesky, symmetric_root

_FLAT = 0.3  # an eigenvalue of Ψ, which should be near 1
_TOLERATED = 1.02  # a predicted regressor's variance, over what the labels alone give it
_SHARES = np.arange(20) / 20


def no_powers(moments: Moments) -> Floats:
    return np.append(1.0, np.zeros(moments.labeled.predictors))


def mixed_inverse(moments: Moments, mix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(moments.hessian(mix)), dtype=float)


def best_mix(scores: Scores, omega: Floats, predictors: Sequence[int]) -> Floats:
    """Minimise v'Bv over ℓ ≥ 0 with Σℓ ≤ 1."""
    moments, risks = scores.moments, mix_risks(scores, omega)
    # A predictor that equals the OLS fit ties with using none, and rounding must not choose.
    noise = 1e-14 * risks[0, 0] + moments.labeled.rounding_rss
    used = [0, *(1 + j for j in predictors if risks[1 + j, 1 + j] > noise)]
    vertices = np.eye(len(risks))[used]
    vertices[:, 0] = 1
    root = symmetric_root(vertices @ risks @ vertices.T)
    mix = simplex.minimise(root, np.zeros(len(used)))[0] @ vertices
    mix[0] = 1
    if _lacks_a_direction(moments, mix):
        mix = _held_back(scores, omega, mix)
    shrunk = (np.append(1, share * mix[1:]) for share in (1, *_SHARES[::-1]))
    return next(candidate for candidate in shrunk if not harms(moments, omega, candidate))


def harms(moments: Moments, omega: Floats, mix: Floats) -> bool:
    """Whether the mix leaves a predicted regressor's coefficient noisier than the labels alone do.

    A weak stand-in can buy precision for the other coefficients at the expense of that one, which
    is the one that the study is about.
    """
    labeled = moments.labeled
    if labeled.stand_ins is None or not mix[1:].any():
        return False
    if np.linalg.eigvalsh(moments.hessian(mix))[0] <= 0:
        return True
    rows = labeled.to_raw[labeled.predicted]
    ours, theirs = (
        standard_errors(rows @ mixed_inverse(moments, own), _meat(omega, own)) ** 2
        for own in (mix, no_powers(moments))
    )
    return bool((ours > _TOLERATED * theirs).any())


def _meat(omega: Floats, mix: Floats) -> Floats:
    blocks = as_blocks(omega, len(omega) // len(mix))
    return np.asarray(np.tensordot(mix, blocks, 1).swapaxes(1, 2) @ mix)


def _lacks_a_direction(moments: Moments, mix: Floats) -> bool:
    if moments.labeled.stand_ins is not None:
        return bool(np.linalg.eigvalsh(moments.hessian(mix))[0] < _FLAT)
    return cholesky(moments.gram_unlabeled)[1] < moments.labeled.columns


def mix_risks(scores: Scores, omega: Floats) -> Floats:
    """B_ab = tr(Ω_ab Q⁻¹)."""
    blocks = as_blocks(omega, scores.moments.labeled.columns)
    risks: Floats = np.einsum("aibj,ji->ab", blocks, scores.bread)
    return risks


def _held_back(scores: Scores, omega: Floats, mix: Floats) -> Floats:
    """Shrink ℓ to the least exact variance on the labeled rows.

    B stands in Q for Ψ. That fails when the unlabeled rows lack a direction, such as a category:
    there Ψ is (1 − Σℓ) G, and the variance grows without bound as Σℓ nears 1. With stand-ins,
    Ψ may not even stay positive.
    """

    def variance(candidate: Floats) -> float:
        if np.linalg.eigvalsh(scores.moments.hessian(candidate))[0] < 0.01:
            return np.inf
        inverse = mixed_inverse(scores.moments, candidate)
        inverse -= scores.blind @ (scores.blind.T @ inverse)
        return float(np.sum((inverse @ _meat(omega, candidate)) * inverse))

    return min((np.append(1, share * mix[1:]) for share in _SHARES), key=variance)


def as_blocks(omega: Floats, columns: int) -> Floats:
    """Ω indexed as [a, i, b, j]."""
    return omega.reshape(len(omega) // columns, columns, -1, columns)


def plugin_lambdas(scores: Scores) -> Floats:
    """Each predictor's PPI++ power, which minimises the sum of the raw coefficients' variances.

    λ = tr(Q⁻¹ Cov(s, s_f) Q⁻¹) / ((1 + r) tr(Q⁻¹ Var(s_f) Q⁻¹)), clipped to [0, 1], with
    Var(s_f) pooled over both samples.
    """
    moments = scores.moments
    assert moments.unlabeled
    labeled, n, unlabeled = moments.labeled, moments.labeled.nobs, moments.unlabeled.nobs
    q, s = labeled.columns, labeled.predictors
    bread = labeled.to_raw @ scores.bread
    parts = scores.parts()
    own, other = (
        np.einsum("aibj,ij->ab", as_blocks(part, q), bread.T @ bread)
        for part in (parts.labeled * (n - q) / n, parts.unlabeled * unlabeled / n)
    )
    pooled = (n * own.diagonal() + unlabeled * other.diagonal())[1:] / (n + unlabeled)
    variance = (1 + n / unlabeled) * pooled
    powers = np.divide(-own[0, 1:], variance, out=np.zeros(s), where=variance > 1e-14 * own[0, 0])
    singular = _lacks_a_direction(moments, no_powers(moments))  # then a power of 1 has no estimate
    most = 0.95 if singular else 1
    return np.asarray(np.where(powers < 1, powers.clip(0), most))
