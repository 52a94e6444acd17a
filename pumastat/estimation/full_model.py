"""θ_p: the model with every term, with the predictors mixed for the least variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation import simplex
from pumastat.estimation.moments import Moments
from pumastat.estimation.sandwich import Sandwich
from pumastat.estimation.scores import Scores, standard_errors
from pumastat.tools.arrays import Bools, Floats, cholesky, symmetric_root

_FLAT = 0.3  # an eigenvalue of Ψ, which should be near 1


@dataclass(frozen=True)
class FullModel:
    mix: Floats  # v = (1, ℓ)
    inverse: Floats  # V_p
    shift: Floats  # φ_p − φ₀
    sandwich: Sandwich

    @property
    def whitened(self) -> Floats:
        return self.sandwich.scores.moments.labeled.ols + self.shift

    @property
    def params(self) -> Floats:
        labeled = self.sandwich.scores.moments.labeled
        return labeled.params + labeled.to_raw @ self.shift

    @cached_property
    def covariance(self) -> Floats:
        return self.sandwich.covariance()

    @cached_property
    def degrees_of_freedom(self) -> Floats:
        """Of each coefficient."""
        return self.sandwich.degrees_of_freedom(self.sandwich.scores.moments.labeled.to_raw)


@dataclass(frozen=True)
class FullModels:
    """The model with every term, with the predictors and without. Each is fitted on first use."""

    scores: Scores
    predictors: Sequence[int]

    @property
    def powered(self) -> FullModel:
        return fit_full_model(self.scores, self.predictors)

    @property
    def ols(self) -> FullModel:
        return fit_full_model(self.scores, ())

    def equivalent_labels(self) -> float:
        """The labels at which OLS would match θ_p in tr(Q Cov), its error in prediction."""
        moments = self.scores.moments
        ours, theirs = (np.sum(self.scores.metric * f.covariance) for f in (self.powered, self.ols))
        exact_fit = moments.labeled.rss <= moments.labeled.rounding_rss or not ours > 0
        return moments.labeled.nobs * (1.0 if exact_fit else float(theirs / ours))

    def typical_labels(self, columns: Bools) -> float:
        """The same for the median of these coefficients, less any that rest on one cluster."""
        labeled = self.scores.moments.labeled
        rows = labeled.to_raw[columns & ~self.scores.resting]
        ours, theirs = (standard_errors(rows, f.covariance) ** 2 for f in (self.powered, self.ols))
        if not (len(rows) and ours.all()):
            return self.equivalent_labels()
        return labeled.nobs * float(np.median(theirs / ours))

    def forgone(self, mix: Floats) -> float:
        """The share of OLS's variance that θ_p removes and another mix of predictors does not."""
        risks, best = _risks(self.scores, self.scores.omega), self.powered.mix
        noise = self.scores.moments.labeled.rounding_rss * 1e6
        return float((mix @ risks @ mix - best @ risks @ best) / (risks[0, 0] + noise))


def fit_full_model(scores: Scores, predictors: Sequence[int]) -> FullModel:
    """θ_p = V_p (X'y + Σ ℓ_j d_j). With no predictors, this is OLS."""
    moments, key = scores.moments, tuple(predictors)
    if key not in scores.full_models:
        mix = moments.held if len(key) == moments.labeled.predictors else None
        if mix is None:
            mix = best_mix(scores, scores.omega, key) if key else _no_powers(moments)
        inverse = mixed_inverse(moments, mix)
        shift = inverse @ (mix[1:] @ moments.corrections)
        if (curve := moments.labeled.curve) and not key:  # the labeled rows alone have an exact fit
            shift = moments.labeled.triangle @ (curve.fit().params - moments.labeled.params)
        # Separated rows have no residual to speak of, just as rare errors have none.
        floored = bool(key) or bool(curve and curve.fit().drifting.any())
        sandwich = Sandwich(scores, mix, inverse, shift, floored)
        scores.full_models[key] = FullModel(mix, inverse, shift, sandwich)
    full: FullModel = scores.full_models[key]
    return full


def _no_powers(moments: Moments) -> Floats:
    return np.append(1.0, np.zeros(moments.labeled.predictors))


def mixed_inverse(moments: Moments, mix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(moments.hessian(mix)), dtype=float)


def best_mix(scores: Scores, omega: Floats, predictors: Sequence[int]) -> Floats:
    """Minimise v'Bv over ℓ ≥ 0 with Σℓ ≤ 1."""
    moments, risks = scores.moments, _risks(scores, omega)
    # A predictor that equals the OLS fit ties with using none, and rounding must not choose.
    noise = 1e-14 * risks[0, 0] + moments.labeled.rounding_rss
    used = [0, *(1 + j for j in predictors if risks[1 + j, 1 + j] > noise)]
    vertices = np.eye(len(risks))[used]
    vertices[:, 0] = 1
    root = symmetric_root(vertices @ risks @ vertices.T)
    mix = simplex.minimise(root, np.zeros(len(used)))[0] @ vertices
    mix[0] = 1
    if _lacks_a_direction(moments, mix):
        return _held_back(scores, as_blocks(omega, moments.labeled.columns), mix)
    return mix


def _lacks_a_direction(moments: Moments, mix: Floats) -> bool:
    if moments.labeled.stand_ins is not None:
        return bool(np.linalg.eigvalsh(moments.hessian(mix))[0] < _FLAT)
    return cholesky(moments.gram_unlabeled)[1] < moments.labeled.columns


def _risks(scores: Scores, omega: Floats) -> Floats:
    """B_ab = tr(Ω_ab Q⁻¹)."""
    blocks = as_blocks(omega, scores.moments.labeled.columns)
    risks: Floats = np.einsum("aibj,ji->ab", blocks, scores.bread)
    return risks


def _held_back(scores: Scores, blocks: Floats, mix: Floats) -> Floats:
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
        meat = np.einsum("a,aibj,b->ij", candidate, blocks, candidate, optimize=True)
        return float(np.sum((inverse @ meat) * inverse))

    return min((np.append(1, share * mix[1:]) for share in np.arange(20) / 20), key=variance)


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
    most = (
        0.95 if _lacks_a_direction(moments, _no_powers(moments)) else 1
    )  # where a power of 1 has no estimate
    return np.asarray(np.where(powers < 1, powers.clip(0), most))
