"""Tests that the instruments' coefficients are 0: the first stage's F, and Anderson and Rubin's.

Each is a Wald test in a regression on the instruments and every control, with that regression's
own sandwich. So in an imputed fit it counts the noise of the labels.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from pumastat.estimation.full_model import FullModel
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class ReducedForm:
    """The instruments' coefficients in one regression, in an orthonormal basis of their span."""

    coefficients: Floats
    covariance: Floats
    df: float  # of the F that W × `shrink` / (the instruments) is referred to
    shrink: float  # which makes Hotelling's T² an F

    @classmethod
    def of(cls, fit: FullModel, instruments: int) -> "ReducedForm":
        """The instruments are the last columns, so they span the last whitened coordinates."""
        basis, shrink = np.eye(len(fit.shift))[-instruments:], 1.0
        if (wishart := fit.joint_df(basis)) is None:
            df = float(fit.degrees_of_freedom(basis).min())
        else:
            df = max(wishart - instruments + 1, 1e-3)
            shrink = df / (df + instruments - 1)
        return cls(basis @ fit.whitened, basis @ fit.covariance @ basis.T, df, shrink)

    @property
    def statistic(self) -> float:
        """W, which is infinite in an exact fit."""
        return _wald(self.coefficients, self.covariance, np.inf)

    @property
    def pvalue(self) -> float:
        size = len(self.coefficients)
        return float(special.fdtrc(size, self.df, self.shrink * self.statistic / size))

    def critical_value(self, alpha: float) -> float:
        """Of W."""
        size = len(self.coefficients)
        return float(special.fdtri(size, self.df, 1 - alpha) * size / self.shrink)


def anderson_rubin(
    outcome: ReducedForm, treatment: ReducedForm, both: ReducedForm, alpha: float
) -> list[tuple[float, float]]:
    """The b at which the instruments do not explain y − b d (Anderson and Rubin, 1949).

    `both` is for y + d. The coefficients g(b) are linear in b, and their covariance V(b) quadratic,
    so the three regressions give them at every b. The set's ends solve det(c V − g g') = 0.
    """
    y, d = outcome, treatment
    cross, critical = both.covariance - y.covariance - d.covariance, y.critical_value(alpha)

    def is_accepted(b: float) -> bool:
        covariance = y.covariance - b * cross + b**2 * d.covariance
        return _wald(y.coefficients - b * d.coefficients, covariance, 0.0) <= critical

    mixed = np.outer(y.coefficients, d.coefficients)
    constant = critical * y.covariance - np.outer(y.coefficients, y.coefficients)
    linear = mixed + mixed.T - critical * cross
    square = critical * d.covariance - np.outer(d.coefficients, d.coefficients)
    unit = np.abs(square).max() * np.eye(len(square))  # on their scale, for the pencil's accuracy
    pencil = np.block([[0 * unit, unit], [-constant, -linear]]), linalg.block_diag(unit, square)
    roots = linalg.eigvals(*pencil)
    # A complex root is no end, but cutting the line there does no harm: the pieces join again.
    cuts = [-np.inf, *np.unique(roots[np.isfinite(roots)].real).tolist(), np.inf]
    found: list[tuple[float, float]] = []
    for low, high in pairwise(cuts):
        if is_accepted(_inside(low, high)):
            low = found.pop()[0] if found and found[-1][1] == low else low
            found.append((low, high))
    return found


def _inside(low: float, high: float) -> float:
    if np.isfinite(low) == np.isfinite(high):
        return (low + high) / 2 if np.isfinite(low) else 0.0
    return low + 1 + abs(low) if np.isfinite(low) else high - 1 - abs(high)


def _wald(coefficients: Floats, covariance: Floats, if_singular: float) -> float:
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] <= max(1e-13 * variances[-1], 1e-26 * coefficients @ coefficients):
        return if_singular
    return float(np.sum((coefficients @ axes) ** 2 / variances))
