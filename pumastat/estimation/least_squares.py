"""The labeled rows' least-squares fit, and the whitened coordinates that it defines.

With √a X = Q R, everything downstream works with z = x R⁻¹ and φ = R θ, in which the labeled Gram
matrix is the identity. X'X is never formed from raw columns, so no digits are lost to it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pumastat.estimation.clusters import Clustering
from pumastat.rows import Rows
from pumastat.tools.arrays import Bools, Floats, invert_upper, thin_qr

_EPS = float(np.finfo(float).eps)
_LIGHT = 1e-6  # of the mean weight


@dataclass(frozen=True)
class LabeledFit:
    outcome: Floats  # y
    weights: Floats  # a, with mean 1
    clusters: tuple[Clustering, ...]  # none, one way, or for two ways: each, and their crossing
    whitened: Floats  # Z, as rows × columns
    triangle: Floats  # R
    to_raw: Floats  # R⁻¹
    ols: Floats  # φ₀, the fit in whitened coordinates
    params: Floats  # θ₀ = R⁻¹φ₀
    residuals: Floats  # y − Zφ₀
    shared_design: bool  # whether every predictor's design is the true one
    predicted_designs: Floats  # Ẑ, as designs × rows × columns: Z alone if it is shared
    prediction_fits: Floats  # γ, as columns × predictors: f's fit on a shared design, or else φ₀
    partialled: Floats  # d = f − Ẑγ: each prediction with the regressors partialled out
    earlier_parameters: int  # fitted to the outcome before this fit

    @classmethod
    def of(
        cls,
        observed: Rows,
        predicted: Rows,
        shared_design: bool,
        clusters: tuple[Clustering, ...],
        earlier_parameters: int,
    ) -> "LabeledFit":
        """Regress the outcome, and each prediction, on the design."""
        design, outcome, weights = observed.design, observed.outcome, observed.row_weights
        whitened, triangle = _whiten(design, weights)
        to_raw = invert_upper(triangle)
        targets = np.column_stack([outcome, predicted.outcomes.T])
        fits = whitened.T @ (targets * weights[:, None])
        leftovers = targets - whitened @ fits

        # One step of refinement, on residuals in extended precision, wins back digits that QR lost.
        params = _back_substitute(triangle, fits[:, 0])
        misfit = outcome - np.einsum("ij,j->i", design, params, dtype=np.longdouble)
        params += _back_substitute(triangle, (misfit.astype(float) * weights) @ whitened)

        designs = whitened[None]
        if not shared_design:  # a predicted design may be singular, so f is not regressed on it
            designs = predicted.designs.swapaxes(1, 2) @ to_raw
            fits[:, 1:] = fits[:, :1]
            leftovers[:, 1:] = (predicted.outcomes - designs @ fits[:, 0]).T
        return cls(
            outcome=outcome,
            weights=weights,
            clusters=clusters,
            whitened=whitened,
            triangle=triangle,
            to_raw=to_raw,
            ols=fits[:, 0],
            params=params,
            residuals=leftovers[:, 0],
            shared_design=shared_design,
            predicted_designs=designs,
            prediction_fits=fits[:, 1:],
            partialled=leftovers[:, 1:],
            earlier_parameters=earlier_parameters,
        )

    def at(self, params: Floats) -> "LabeledFit":
        """With these coefficients as θ₀, in place of the least-squares fit."""
        ols = self.triangle @ params
        residuals = self.residuals + self.whitened @ (self.ols - ols)
        return replace(self, ols=ols, params=params, residuals=residuals)

    @property
    def nobs(self) -> int:
        return len(self.outcome)

    @property
    def columns(self) -> int:
        return len(self.ols)

    @property
    def predictors(self) -> int:
        return int(self.partialled.shape[1])

    @property
    def df_resid(self) -> int:
        return self.nobs - self.columns - self.earlier_parameters

    @property
    def cluster_count(self) -> int:
        """In the way that has fewer. Without clusters, each row is one."""
        return min((way.count for way in self.clusters), default=self.nobs)

    @property
    def df_inference(self) -> int:
        """The labeled clusters less one, or without any, `df_resid`."""
        has_ids = any(len(way.ids) for way in self.clusters)
        return self.cluster_count - 1 if has_ids else self.df_resid

    @property
    def gram_factors(self) -> Floats:
        """√a z for each row. Their outer products add up to the identity."""
        return self.whitened * np.sqrt(self.weights)[:, None]

    @cached_property
    def fit_gaps(self) -> Floats:
        """γ − φ₀, as columns × predictors."""
        return self.prediction_fits - self.ols[:, None]

    @cached_property
    def predicted_residuals(self) -> Floats:
        """u = f − Ẑφ₀ = d + Ẑ (γ − φ₀), as rows × predictors."""
        return self.partialled + self.whitened @ self.fit_gaps

    @cached_property
    def rss(self) -> float:
        return float(self.weights @ self.residuals**2)

    @cached_property
    def rounding_rss(self) -> float:
        """The residual sum of squares that rounding alone leaves in an exact fit."""
        return max(float(self.weights @ self.outcome**2) * (50 * _EPS) ** 2, 1e-300)

    @cached_property
    def leverage(self) -> Floats:
        """h = a z'z."""
        leverage: Floats = self.weights * np.einsum("ij,ij->i", self.whitened, self.whitened)
        return leverage

    @cached_property
    def leverage_one(self) -> Bools:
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


def _whiten(design: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Z and R, with no row's accuracy depending on its weight.

    Householder's QR leaves a light row's digits alone only if heavier rows are its pivots.
    """
    root = np.sqrt(weights)[:, None]
    if weights.min() > _LIGHT:
        orthonormal, triangle = thin_qr(design * root)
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
