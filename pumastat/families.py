"""The outcome's family, with its canonical link: the loss of a row is b(η) − y η.

The notation is that of McCullagh and Nelder, Generalized Linear Models (1989), chapter 2: η is the
linear index, b the cumulant function, μ = b'(η) the mean and v = b''(η) the variance function.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from pumastat.errors import PumaError, count, examples
from pumastat.rows import Rows
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats

_LARGEST_INDEX = 120.0  # exp of it stays under the largest value that a column may hold
_LEAST_VARIANCE = 1e-20  # only the curvature is affected, not the score


class Family(ABC):
    name: str
    title: str  # of the fit to the labeled rows alone
    coefficient: str  # what one is called, with its scale
    support: tuple[float, float]  # of the outcome
    support_in_words: str
    rescaling: str  # advice for predictions that are on another scale
    is_linear = False  # whether the loss is quadratic, so that one Newton step is exact

    @abstractmethod
    def link(self, mean: Floats) -> Floats:
        """η, from μ."""

    @abstractmethod
    def cumulant(self, index: Floats) -> Floats:
        """b(η)."""

    @abstractmethod
    def mean(self, index: Floats) -> Floats:
        """μ, from η."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """v, from μ."""

    @abstractmethod
    def variance_slope(self, mean: Floats) -> Floats:
        """dv/dμ, which is linear in μ."""

    @abstractmethod
    def saturated(self, outcome: Floats) -> Floats:
        """The least loss that a row can have."""

    def log_base(self, outcome: Floats) -> Floats:
        """The part of a row's log-likelihood that does not depend on η."""
        return np.zeros_like(outcome)

    def starting_means(self, outcome: Floats, level: float) -> Floats:
        """Halfway between each outcome and their mean `level`, and inside the support."""
        return np.asarray((outcome + level).clip(0.01 * level + 1e-9, 1.9 * self.support[1]) / 2)

    def event_size(self, outcome: Floats) -> float:
        """How much one event adds to the outcome."""
        return 1.0

    def deviances(self, outcome: Floats, mean: Floats) -> Floats:
        index = self.link(np.clip(mean, 1e-300, self.support[1] * (1 - 1e-16)))
        return 2 * (self.cumulant(index) - outcome * index - self.saturated(outcome))

    def working_rows(self, rows: Rows, params: Floats) -> Rows:
        """The rows on which least squares is a Newton step from θ (the working response of IRLS).

        A row becomes x* = √v x and y* = x*'θ + (y − μ) / √v. Then x* x*' is its curvature and
        x* (y* − x*'θ) its score, and its sampling weight is untouched.
        """
        roots, outcomes = self.working_values(rows, params)
        return replace(rows, designs=rows.designs * roots[:, None], outcomes=outcomes, offset=None)

    def working_values(self, rows: Rows, params: Floats) -> tuple[Floats, Floats]:
        """√v for each design, and y* for each outcome."""
        index = params @ rows.designs
        mean = self.mean(rows.with_offset(index))
        roots = np.sqrt(np.maximum(self.variance(mean), _LEAST_VARIANCE))
        return roots, (rows.outcomes - mean) / roots + roots * index

    def check_support(self, values: Floats, what: str, predicted: bool) -> None:
        slack = 1e-6 * predicted  # for a probability that was summed in single precision
        low, high = self.support[0] - slack, self.support[1] + slack
        if values.min() >= low and values.max() <= high:
            return
        outside = values[(values < low) | (values > high)]
        remedy = "Recode it, or use family='gaussian'."
        if predicted:
            remedy = (
                f"{self.rescaling}, or pass calibrate=True to have them rescaled to the labels."
            )
        raise PumaError(
            f"{what} holds {examples(float(f'{v:.4g}') for v in np.unique(outside))} in "
            f"{count(len(outside), 'row')}, but family={self.name!r} needs values "
            f"{self.support_in_words}. {remedy}"
        )


class Gaussian(Family):
    name, title, coefficient = "gaussian", "OLS", "Coefficient"
    support, support_in_words = (-np.inf, np.inf), "of any size"
    rescaling = "Transform it to match"
    is_linear = True

    def link(self, mean: Floats) -> Floats:
        return mean

    def cumulant(self, index: Floats) -> Floats:
        return index**2 / 2

    def mean(self, index: Floats) -> Floats:
        return index

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def variance_slope(self, mean: Floats) -> Floats:
        return np.zeros_like(mean)

    def saturated(self, outcome: Floats) -> Floats:
        return -(outcome**2) / 2

    def starting_means(self, outcome: Floats, level: float) -> Floats:
        return outcome

    def deviances(self, outcome: Floats, mean: Floats) -> Floats:
        return (outcome - mean) ** 2

    def working_rows(self, rows: Rows, params: Floats) -> Rows:
        return rows


class Binomial(Family):
    name, title, coefficient = "binomial", "Logit", "Coefficient (log-odds)"
    support, support_in_words = (0.0, 1.0), "from 0 to 1"
    rescaling = (
        "If they are log-odds, apply scipy.special.expit; if percentages, divide by 100. "
        "Otherwise rescale or clip them"
    )

    def link(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean))

    def cumulant(self, index: Floats) -> Floats:
        return np.logaddexp(0, index)

    def mean(self, index: Floats) -> Floats:
        return np.asarray(special.expit(index))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def variance_slope(self, mean: Floats) -> Floats:
        return 1 - 2 * mean

    def saturated(self, outcome: Floats) -> Floats:
        return np.asarray(special.entr(outcome) + special.entr(1 - outcome))


class Poisson(Family):
    name, title, coefficient = "poisson", "Poisson", "Coefficient (log scale)"
    support, support_in_words = (0.0, np.inf), "0 or more"
    rescaling = "If they are logarithms, apply np.exp. Otherwise rescale or clip them"

    def link(self, mean: Floats) -> Floats:
        return np.log(mean)

    def cumulant(self, index: Floats) -> Floats:
        return np.asarray(self.mean(index) * (1 + np.maximum(index - _LARGEST_INDEX, 0)))

    def mean(self, index: Floats) -> Floats:
        return np.exp(np.minimum(index, _LARGEST_INDEX))

    def variance(self, mean: Floats) -> Floats:
        return mean

    def variance_slope(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def saturated(self, outcome: Floats) -> Floats:
        return np.asarray(outcome + special.entr(outcome))

    def log_base(self, outcome: Floats) -> Floats:
        return np.asarray(-special.gammaln(outcome + 1))

    def event_size(self, outcome: Floats) -> float:
        """One, unless the outcome is a rate so small that a whole event would swamp it."""
        return min(1.0, float(outcome.max()))


GAUSSIAN, BINOMIAL, POISSON = Gaussian(), Binomial(), Poisson()
_NAMED = {"gaussian": GAUSSIAN, "binomial": BINOMIAL, "logit": BINOMIAL, "poisson": POISSON}
_LINKS = {"Gaussian": "identity", "Binomial": "logit", "Poisson": "log"}


def read_family(given: Any) -> Family:
    """From a name, or from statsmodels' class or object."""
    kind = given if isinstance(given, type) else type(given)
    if kind.__module__.startswith("statsmodels"):
        link = "" if given is kind else type(getattr(given, "link", None)).__name__.lower()
        if kind.__name__ not in _LINKS or link not in ("", _LINKS[kind.__name__]):
            raise PumaError(
                f"family cannot be {kind.__name__}{f' with the {link} link' * bool(link)}. Use "
                "'gaussian', 'binomial' (a logit) or 'poisson' (for any outcome of 0 or more)."
            )
        given = kind.__name__.lower()
    return GAUSSIAN if given is None else _NAMED[arguments.choice("family", given, tuple(_NAMED))]
