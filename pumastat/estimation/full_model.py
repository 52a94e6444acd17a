"""θ_p: the model with every term, with the predictors mixed for the least variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.powers import best_mix, mix_risks, mixed_inverse, no_powers
from pumastat.estimation.sandwich import Sandwich
from pumastat.estimation.scores import Scores, standard_errors
from pumastat.tools.arrays import Bools, Floats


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
        risks, best = mix_risks(self.scores, self.scores.omega), self.powered.mix
        noise = self.scores.moments.labeled.rounding_rss * 1e6
        return float((mix @ risks @ mix - best @ risks @ best) / (risks[0, 0] + noise))


def fit_full_model(scores: Scores, predictors: Sequence[int]) -> FullModel:
    """θ_p = V_p (X'y + Σ ℓ_j d_j). With no predictors, this is OLS."""
    moments, key = scores.moments, tuple(predictors)
    if key not in scores.full_models:
        mix = moments.held if len(key) == moments.labeled.predictors else None
        if mix is None:
            mix = best_mix(scores, scores.omega, key) if key else no_powers(moments)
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
