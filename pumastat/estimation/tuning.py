"""How far the full model trusts each predictor: PPI++'s power tuning, for several predictors."""

from collections.abc import Sequence

import numpy as np

from pumastat.estimation import simplex
from pumastat.estimation.moments import Moments
from pumastat.estimation.sandwich import positive_part, standard_errors
from pumastat.estimation.scores import Scores, as_blocks
from pumastat.families import Poisson
from pumastat.tools.arrays import Floats, cholesky, symmetric_root

_FLAT = 0.3  # an eigenvalue of Ψ, which should be near 1
_STEEP = 1.25  # likewise
_TOLERATED = 1.02  # a predicted regressor's variance, over what the labels alone give it
_SHARES = np.arange(20) / 20


def best_mix(scores: Scores, omega: Floats, predictors: Sequence[int]) -> Floats:
    """The v = (1, λ) that minimises v'Bv, over λ ≥ 0 with Σλ ≤ 1."""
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
        mix = _least_exact_variance(scores, omega, mix)
    shrunk = (scaled_mix(mix, share) for share in (1, *_SHARES[::-1]))
    return next(one for one in shrunk if not inflates_variance(moments, omega, one))


def scaled_mix(mix: Floats, share: float) -> Floats:
    """With every λ multiplied by `share`."""
    return np.append(1, share * mix[1:])


def mix_risks(scores: Scores, omega: Floats) -> Floats:
    """B_ab = tr(Ω_ab Q⁻¹), so that v'Bv is the mix's expected error in prediction."""
    blocks = as_blocks(omega, scores.moments.labeled.columns)
    risks: Floats = np.einsum("aibj,ji->ab", blocks, scores.inverse_metric)
    return risks


def inflates_variance(moments: Moments, omega: Floats, mix: Floats) -> bool:
    """Whether the mix leaves a predicted regressor's coefficient noisier than the labels alone do.

    A weak stand-in can buy precision for the other coefficients at the expense of that one, which
    is the one that the study is about.
    """
    if moments.labeled.shared_design or not mix[1:].any():
        return False
    if np.linalg.eigvalsh(moments.hessian(mix))[0] <= 0:
        return True
    rows = moments.labeled.to_raw[moments.costly_columns]
    meat = _meat(omega, mix) + _unseen_meat(moments, omega, mix)
    ours = standard_errors(rows @ moments.bread(mix), meat) ** 2
    theirs = standard_errors(rows, _meat(omega, moments.labels_only)) ** 2
    return bool((ours > _TOLERATED * theirs).any())


def _unseen_meat(moments: Moments, omega: Floats, mix: Floats) -> Floats | float:
    """(Var of Σ λ_j ŝ_j in the unlabeled rows − the same in the labeled rows)₊, for a Poisson.

    Its mean is the exponential of a stand-in, so a noisy one gives the scores ŝ a long tail. Labels
    that miss the tail put λ too high, just when the correction is furthest off. The two variances
    compare only if rows are independent, in two samples.
    """
    labeled, unlabeled, family = moments.labeled, moments.unlabeled, moments.likelihood.family
    if not (unlabeled and isinstance(family, Poisson)) or labeled.clusters or moments.one_pool:
        return 0.0
    if np.linalg.eigvalsh(moments.hessian(mix))[-1] < _STEEP:  # no sign that a tail was missed
        return 0.0
    share = _meat(unlabeled.ways[0].scores.outer / labeled.nobs, mix[1:])  # their part of Ω
    own = _meat(omega, np.append(0, mix[1:])) - share
    return positive_part(share * unlabeled.nobs / labeled.nobs - own)


def plugin_lambdas(scores: Scores) -> Floats:
    """Each predictor's λ in PPI++, which minimises the sum of the raw coefficients' variances.

    λ = tr(Q⁻¹ Cov(s, s_f) Q⁻¹) / ((1 + r) tr(Q⁻¹ Var(s_f) Q⁻¹)), clipped to [0, 1], with
    Var(s_f) pooled over both samples.
    """
    moments, variance = scores.moments, scores.variance()
    assert moments.unlabeled
    labeled, n, unlabeled = moments.labeled, moments.labeled.nobs, moments.unlabeled.nobs
    q, s = labeled.columns, labeled.predictors
    bread = labeled.to_raw @ scores.inverse_metric
    own, other = (
        np.einsum("aibj,ij->ab", as_blocks(part, q), bread.T @ bread)
        for part in (
            variance.signed_sum((n - q) / n, 0, 0),
            variance.signed_sum(0, 0, unlabeled / n),
        )
    )
    pooled = (n * own.diagonal() + unlabeled * other.diagonal())[1:] / (n + unlabeled)
    noise = (1 + n / unlabeled) * pooled
    lambdas = np.divide(-own[0, 1:], noise, out=np.zeros(s), where=noise > 1e-14 * own[0, 0])
    singular = _lacks_a_direction(moments, moments.labels_only)  # then λ = 1 has no estimate
    return np.asarray(np.where(lambdas < 1, lambdas.clip(0), 0.95 if singular else 1))


def _meat(omega: Floats, mix: Floats) -> Floats:
    """Σ v_a v_b Ω_ab."""
    blocks = as_blocks(omega, len(omega) // len(mix))
    return np.asarray(np.tensordot(mix, blocks, 1).swapaxes(1, 2) @ mix)


def _lacks_a_direction(moments: Moments, mix: Floats) -> bool:
    if moments.labeled.shared_design:
        return cholesky(moments.gram_unlabeled)[1] < moments.labeled.columns
    return bool(np.linalg.eigvalsh(moments.hessian(mix))[0] < _FLAT)


def _least_exact_variance(scores: Scores, omega: Floats, mix: Floats) -> Floats:
    """Shrink λ to the least tr(V meat V), which is the exact variance on the labeled rows.

    B puts Q in place of Ψ. That fails when the unlabeled rows lack a direction, such as a category:
    there Ψ is (1 − Σλ) G, and the variance grows without bound as Σλ nears 1. With stand-ins,
    Ψ may not even stay positive.
    """

    def variance(candidate: Floats) -> float:
        if np.linalg.eigvalsh(scores.moments.hessian(candidate))[0] < 0.01:
            return np.inf
        bread, unseen = scores.moments.bread(candidate), scores.one_cluster_basis
        bread -= unseen @ (unseen.T @ bread)
        return float(np.sum((bread @ _meat(omega, candidate)) * bread))

    return min((scaled_mix(mix, share) for share in _SHARES), key=variance)
