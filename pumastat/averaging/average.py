"""The average of the strategies under a criterion, and its bias-aware covariance."""

from dataclasses import dataclass

import numpy as np

from pumastat.averaging import criteria
from pumastat.averaging.limit_law import LimitLaw
from pumastat.averaging.strategies import Strategies
from pumastat.estimation.full_model import FullModels
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Average:
    strategies: Strategies
    full: FullModels
    criterion: str
    sigma2: float
    weights: Floats
    value: float

    @property
    def params(self) -> Floats:
        return self.weights @ self.strategies.params

    @property
    def whitened(self) -> Floats:
        return self.weights @ self.strategies.whitened

    @property
    def covariance(self) -> Floats:
        """Cov(θ_p) + b b' with b = θ̂ − θ_p, in whitened coordinates."""
        powered = self.full.powered
        bias = self.whitened - powered.whitened
        return powered.covariance + np.outer(bias, bias)

    @property
    def is_full_model(self) -> bool:
        """Whether there was nothing else to weigh, as with `stein` and no auxiliary term."""
        own, full = self.whitened, self.full.powered.whitened
        return len(self.weights) == 1 and np.abs(own - full).max() <= 1e-9 * np.abs(full).max()

    @property
    def mix(self) -> Floats:
        """(1, ℓ), where ℓ_j is the weighted mean power on predictor j."""
        return self.weights @ self.strategies.mixes

    def limit_law(self) -> LimitLaw:
        full = self.full
        return LimitLaw(self.strategies, self.criterion, self.sigma2, full.scores, full.powered)


def weigh(strategies: Strategies, full: FullModels, criterion: str, sigma2: float) -> Average:
    match criterion:
        case "mallows":
            weights, value = criteria.mallows(strategies, sigma2)
        case "risk":
            weights, value = criteria.risk(strategies, full.powered)
        case "stein":
            strategies, weights, value = criteria.stein(strategies, full.powered)
        case "jackknife":
            weights, value = criteria.jackknife(strategies)
        case "equal":
            weights, value = criteria.equal(strategies, sigma2)
        case _:
            weights, value = criteria.information(strategies, criterion)
    return Average(strategies, full, criterion, sigma2, weights, value)
