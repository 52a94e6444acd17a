"""The outcome's family, with its canonical link: the loss of a row is b(η) − y η."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from pumastat.tools.arrays import Floats

_LARGEST_INDEX = 120.0  # exp of it stays under the largest value that a column may hold


class Family(ABC):
    name: str
    title: str
    scale: str  # of its coefficients
    most: float  # an outcome lies from 0 to this
    allowed: str  # that range in words
    from_link: str  # how to bring a prediction back from the link's scale

    @abstractmethod
    def link(self, mean: Floats) -> Floats: ...

    @abstractmethod
    def cumulant(self, index: Floats) -> Floats:
        """b."""

    @abstractmethod
    def mean(self, index: Floats) -> Floats:
        """μ = b'."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """v = b'', from μ."""

    @abstractmethod
    def skew(self, mean: Floats) -> Floats:
        """dv/dμ, from μ. It is linear in μ."""

    @abstractmethod
    def saturated(self, outcome: Floats) -> Floats:
        """The least loss that a row can have."""

    def log_base(self, outcome: Floats) -> Floats:
        """The part of a row's log-likelihood that does not depend on η."""
        return np.zeros_like(outcome)

    def deviances(self, outcome: Floats, mean: Floats) -> Floats:
        inside = np.clip(mean, 1e-300, self.most * (1 - 1e-16))
        index = self.link(inside)
        return 2 * (self.cumulant(index) - outcome * index - self.saturated(outcome))


class Binomial(Family):
    name, title, scale = "binomial", "Logit", "log-odds"
    most, allowed = 1.0, "from 0 to 1"
    from_link = "If they are log-odds, apply scipy.special.expit; if percentages, divide by 100"

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean))

    def cumulant(self, index: Floats) -> Floats:
        return np.logaddexp(0, index)

    def mean(self, index: Floats) -> Floats:
        return np.asarray(special.expit(index))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def skew(self, mean: Floats) -> Floats:
        return 1 - 2 * mean

    def saturated(self, outcome: Floats) -> Floats:
        return np.asarray(special.entr(outcome) + special.entr(1 - outcome))


class Poisson(Family):
    name, title, scale = "poisson", "Poisson", "log scale"
    most, allowed = np.inf, "0 or more"
    from_link = "If they are logarithms, apply np.exp"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def cumulant(self, index: Floats) -> Floats:
        return np.asarray(self.mean(index) * (1 + np.maximum(index - _LARGEST_INDEX, 0)))

    def mean(self, index: Floats) -> Floats:
        return np.exp(np.minimum(index, _LARGEST_INDEX))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def skew(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def saturated(self, outcome: Floats) -> Floats:
        return np.asarray(outcome + special.entr(outcome))

    def log_base(self, outcome: Floats) -> Floats:
        return np.asarray(-special.gammaln(outcome + 1))
