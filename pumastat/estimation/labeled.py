"""The labeled least-squares fit, and the whitened coordinates that it defines.

With √a X = Q R, everything downstream works with z = x R⁻¹ and φ = R θ, in which the labeled Gram
matrix is the identity. X'X is never formed from raw columns, so no digits are lost to it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.curve import Curve
from pumastat.tools.arrays import Bools, Floats, Ints

_EPS = float(np.finfo(float).eps)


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
    flip: Floats | float  # how far the outcome moves if it is yes-or-no and wrong; otherwise 0
    stand_ins: Floats | None = None  # each predictor's own Z, if regressors are predicted
    other_flips: tuple[Floats, ...] = ()  # how each score moves if such a regressor is wrong
    curve: Curve | None = None  # the family's own loss, of which this is the quadratic expansion
    pulls: Floats | None = None  # what a row adds to each predictor's score, by calibrating it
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
    def designs(self) -> Floats:
        """The predictors' whitened rows: one block for them all, or one for each."""
        return self.whitened[None] if self.stand_ins is None else self.stand_ins

    @cached_property
    def predicted(self) -> Bools:
        """Which columns have stand-ins."""
        gaps = np.abs((self.designs - self.whitened) @ self.triangle).max(axis=(0, 1))
        return np.asarray(gaps > 1e-6 * np.abs(self.whitened @ self.triangle).max(axis=0))

    @property
    def dispersion(self) -> float:
        """σ², unless the family fixes it."""
        return 1.0 if self.curve and self.curve.is_bernoulli else self.rss / self.df_resid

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
        """P = Σ a² h δ δ', where δ is how a row's score moves if a costly value is flipped."""
        changes = list(self.other_flips)
        if np.any(self.flip):
            changes.append((self.flip * self.whitened.T).T)
        if not changes:
            return None
        scaled = np.vstack([(self.weights * np.sqrt(self.leverage) * one.T).T for one in changes])
        return scaled.T @ scaled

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
        """The matrix that takes a raw row (x, f) to (z, d, u), with an x and a z for each block."""
        q, s, blocks = self.columns, self.predictors, len(self.designs)
        to_whitened = np.zeros((blocks, q, blocks * design_columns + s))
        for block in range(blocks):
            to_whitened[block][:, block * design_columns + self.kept] = self.to_raw.T
        to_surplus = -(self.surrogate_ols.T[:, None] @ to_whitened)[:, 0]
        to_surplus[:, blocks * design_columns :] = np.eye(s)
        to_deviations = self.slopes[:, None] * to_surplus
        to_deviations += (self.offsets.T[:, None] @ to_whitened)[:, 0]
        return np.vstack([*to_whitened, to_surplus, to_deviations])

    def standing_in(self, designs: Floats, predictions: Floats) -> "LabeledFit":
        """With each predictor's own raw design. That may be singular, so d is simply u."""
        stand_ins = designs[:, :, self.kept] @ self.to_raw
        return replace(
            self,
            stand_ins=stand_ins,
            surrogate_ols=np.tile(self.ols[:, None], self.predictors),
            surplus=predictions - (stand_ins @ self.ols).T,
            offsets=np.zeros_like(self.offsets),
        )
