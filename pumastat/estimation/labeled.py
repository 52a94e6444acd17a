"""The labeled least-squares fit, and the whitened coordinates that it defines.

With √a X = Q R, everything downstream works with z = x R⁻¹ and φ = R θ, in which the labeled Gram
matrix is the identity. X'X is never formed from raw columns, so no digits are lost to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.rare_errors import flip
from pumastat.tools.arrays import Bools, Floats, Ints, invert_upper

_EPS = float(np.finfo(float).eps)
_LIGHT = 1e-6  # of the mean weight


@dataclass(frozen=True)
class LabeledFit:
    kept: Ints  # the design columns that are not collinear with earlier ones
    outcome: Floats
    weights: Floats  # a, with mean 1
    clusters: tuple[Clustering, ...]  # none, one way, or for two ways: a, b and both
    whitened: Floats  # Z
    triangle: Floats  # R
    to_raw: Floats  # R⁻¹
    ols: Floats  # φ₀
    params: Floats  # θ₀
    residuals: Floats
    surrogate_ols: Floats  # γ: each prediction regressed on Z (columns × predictors)
    surplus: Floats  # d = f − Zγ: what each prediction adds to the regressors
    slopes: Floats  # c and
    offsets: Floats  # b in  f − Zφ₀ = c d + Z b,  with f as calibrated
    calibrated: bool
    flip: float  # how far the outcome moves if it is yes-or-no and wrong; otherwise 0
    absorbed: int = 0  # coefficients that were fitted to the outcome beforehand, for fixed effects
    other_leverage: Floats | float = 0.0  # each row's on those, unless `inflation` allows for it
    inflation: float = 1.0  # of every variance

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def columns(self) -> int:
        return len(self.ols)

    @property
    def predictors(self) -> int:
        return len(self.slopes)

    @property
    def df_resid(self) -> int:
        return self.nobs - self.columns - self.absorbed

    @property
    def units(self) -> int:
        """The number of clusters, in the way that has fewer; or of rows."""
        return min((way.count for way in self.clusters), default=self.nobs)

    @property
    def spent(self) -> int:
        """The units that the fit uses up: one cluster, or a row for each column."""
        return 1 if any(len(way.ids) for way in self.clusters) else self.columns + self.absorbed

    @property
    def degrees_of_freedom(self) -> int:
        return self.units - self.spent

    @property
    def roots(self) -> Floats:
        """√a z, whose outer products add up to the identity."""
        return self.whitened * np.sqrt(self.weights)[:, None]

    @property
    def one_error(self) -> Floats | None:
        """P = Σ a² h δ δ', where δ is the change in a row's score if its outcome were flipped."""
        if not self.flip:
            return None
        changes = self.whitened * (self.flip * self.weights * np.sqrt(self.leverage))[:, None]
        return changes.T @ changes

    @cached_property
    def deviations(self) -> Floats:
        """u = f − Zφ₀ (rows × predictors)."""
        return self.surplus * self.slopes + self.whitened @ self.offsets

    @cached_property
    def rss(self) -> float:
        return float(self.weights @ self.residuals**2)

    @cached_property
    def rounding_rss(self) -> float:
        """The residual sum of squares that rounding alone leaves in an exact fit."""
        return max(float(self.weights @ self.outcome**2) * (50 * _EPS) ** 2, 1e-300)

    @cached_property
    def leverage(self) -> Floats:
        leverage: Floats = self.weights * np.einsum("ij,ij->i", self.whitened, self.whitened)
        return leverage

    @cached_property
    def lone(self) -> Bools:
        """Rows with leverage 1, such as the only row of a category. They have no residual."""
        return self.leverage > 1 - 1e-10

    @cached_property
    def gram_squared_weights(self) -> Floats:
        """Z' diag(a²) Z."""
        weighted = self.whitened * self.weights[:, None]
        return weighted.T @ weighted

    @cached_property
    def has_constant(self) -> bool:
        """Whether the columns span a constant, as a full set of dummies does."""
        ones = self.weights @ self.whitened
        return bool(ones @ ones > self.nobs * (1 - 1e-10))

    @cached_property
    def total_squares(self) -> float:
        """The denominator of R²."""
        centre = self.weights @ self.outcome / self.nobs if self.has_constant else 0
        return float(self.weights @ (self.outcome - centre) ** 2)

    def projection(self, design_columns: int) -> Floats:
        """The matrix that takes a raw row (x, f) to (z, d, u)."""
        q, s = self.columns, self.predictors
        to_whitened = np.zeros((q, design_columns + s))
        to_whitened[:, self.kept] = self.to_raw.T
        to_surplus = -self.surrogate_ols.T @ to_whitened
        to_surplus[:, design_columns:] = np.eye(s)
        to_deviations = self.slopes[:, None] * to_surplus + self.offsets.T @ to_whitened
        return np.vstack([to_whitened, to_surplus, to_deviations])


def fit_labeled(
    design: Floats,
    kept: Ints,
    outcome: Floats,
    predictions: Floats,
    weights: Floats,
    clusters: tuple[Clustering, ...],
    calibrate: bool,
) -> LabeledFit:
    """Regress the outcome, and each prediction, on the kept columns."""
    weights = weights / weights.mean()
    design = design[:, kept]
    whitened, triangle = _whiten(design, weights)
    targets = np.column_stack([outcome, predictions])
    fits = whitened.T @ (targets * weights[:, None])
    leftovers = targets - whitened @ fits
    residuals, surplus = leftovers[:, 0], leftovers[:, 1:]

    # One step of refinement, on residuals in extended precision, wins back digits that QR lost.
    params = _back_substitute(triangle, fits[:, 0])
    misfit = outcome - np.einsum("ij,j->i", design, params, dtype=np.longdouble)
    params += _back_substitute(triangle, (misfit.astype(float) * weights) @ whitened)

    slopes, offsets = np.ones(surplus.shape[1]), fits[:, 1:] - fits[:, :1]
    if calibrate:
        # By Frisch-Waugh, the fit of y on X and f is Zφ₀ + c d.
        squares = weights @ surplus**2
        adds = squares > 1e-20 * (weights @ predictions**2)
        slopes = np.divide((weights * residuals) @ surplus, squares, out=0 * slopes, where=adds)
        offsets = 0 * offsets
    return LabeledFit(
        kept=kept,
        outcome=outcome,
        weights=weights,
        clusters=clusters,
        whitened=whitened,
        triangle=triangle,
        to_raw=invert_upper(triangle),
        ols=fits[:, 0],
        params=params,
        residuals=residuals,
        surrogate_ols=fits[:, 1:],
        surplus=surplus,
        slopes=slopes,
        offsets=offsets,
        calibrated=calibrate,
        flip=flip(outcome),
    )


def _whiten(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Z and R, with no row's accuracy depending on its weight.

    Householder's QR leaves a light row's digits alone only if heavier rows are its pivots.
    """
    root = np.sqrt(weights)[:, None]
    if weights.min() > _LIGHT:
        orthonormal, triangle = np.linalg.qr(design * root)
        return orthonormal / root, triangle
    order = np.argsort(-weights, kind="stable")
    orthonormal, triangle = np.linalg.qr((design * root)[order])
    whitened, light = np.empty_like(design), weights <= _LIGHT
    whitened[order] = orthonormal / root[order]
    whitened[light] = linalg.solve_triangular(triangle, design[light].T, trans="T").T
    return whitened, triangle


def _back_substitute(triangle: Floats, right: Floats) -> Floats:
    solution: Floats = linalg.lapack.dtrtrs(triangle, right)[0]
    return solution
