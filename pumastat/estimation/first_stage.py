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

_ROUNDING = 1e-13  # of the largest variance


@dataclass(frozen=True)
class ReducedForm:
    """The instruments' coefficients in one regression, in an orthonormal basis of their span."""

    coefficients: Floats
    covariance: Floats
    df: float  # of the F that W × `shrink` / (the instruments) is referred to; NaN if none is
    shrink: float  # which makes Hotelling's T² an F

    @classmethod
    def of(cls, fit: FullModel, instruments: int) -> "ReducedForm":
        """The instruments are the last columns, so they span the last whitened coordinates."""
        basis, shrink = np.eye(len(fit.shift))[-instruments:], 1.0
        if (wishart := fit.joint_df(basis)) is None:
            df = _effective_rows(fit, instruments)
        elif wishart > instruments - 1 and instruments <= fit.scores.moments.labeled.df_inference:
            df = wishart - instruments + 1
            shrink = df / wishart
        else:  # the covariance is singular for want of clusters, and not of noise
            df = shrink = np.nan
        return cls(basis @ fit.whitened, basis @ fit.covariance @ basis.T, df, shrink)

    @property
    def f_statistic(self) -> float:
        """Infinite in an exact fit."""
        return self.shrink * _wald(self.coefficients, self.covariance) / len(self.coefficients)

    @property
    def pvalue(self) -> float:
        return float(special.fdtrc(len(self.coefficients), self.df, self.f_statistic))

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
    # Where neither y nor d varies, as in an arm with no takers, det would be 0 at every b.
    own = y.covariance + _ROUNDING * np.trace(y.covariance) * np.eye(len(cross))

    def is_accepted(b: float) -> bool:
        covariance = own - b * cross + b**2 * d.covariance
        return _wald(y.coefficients - b * d.coefficients, covariance) <= critical

    mixed = np.outer(y.coefficients, d.coefficients)
    constant = critical * own - np.outer(y.coefficients, y.coefficients)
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
    return found or [(0.0, 0.0)] * is_accepted(0.0)  # an exact fit leaves one point


def _effective_rows(fit: FullModel, instruments: int) -> float:
    """The t test's degrees of freedom, for several contrasts in whatever order they come."""
    labeled = fit.scores.moments.labeled
    if not fit.df_vary:
        return labeled.df_inference
    basis = np.linalg.qr(labeled.whitened[:, -instruments:] * labeled.weights[:, None])[0]
    rows = instruments * (instruments + 1) / (2 * np.sum((basis**2).sum(axis=1) ** 2))
    return float(np.clip(rows, 1, labeled.df_resid))


def _inside(low: float, high: float) -> float:
    if np.isfinite(low) == np.isfinite(high):
        return (low + high) / 2 if np.isfinite(low) else 0.0
    return low + 1 + abs(low) if np.isfinite(low) else high - 1 - abs(high)


def _wald(coefficients: Floats, covariance: Floats) -> float:
    """g'V⁻¹g. A direction with no variance adds nothing if g is 0 there, and otherwise infinity.

    Both occur: the instruments of one group say nothing of d in another, and an arm may all comply.
    """
    variances, axes = np.linalg.eigh(covariance)
    squares = (coefficients @ axes) ** 2
    least = max(_ROUNDING * variances[-1], 1e-22 * squares.sum())
    noisy = variances > least
    if (squares[np.abs(variances) <= least] > least).any():
        return np.inf
    return float(np.sum(squares[noisy] / variances[noisy]))
