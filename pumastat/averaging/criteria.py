"""What chooses the weights. Each criterion returns them, and its value there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pumastat.averaging.strategies import Grid, Strategies
from pumastat.estimation import simplex
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.scores import Scores, as_blocks
from pumastat.estimation.tuning import inflates_variance
from pumastat.tools import limits
from pumastat.tools.arrays import Bools, Floats, symmetric_root


def mallows(strategies: Strategies, sigma2: float) -> tuple[Floats, float]:
    """Minimise the paper's criterion, C(w) = ‖y − X θ(w)‖² + 2 σ² Σ w_m edf_m."""
    labeled = strategies.grid.moments.labeled
    weights, excess = simplex.minimise(strategies.whitened - labeled.ols, sigma2 * strategies.edf)
    return weights, labeled.rss + excess


def equal(strategies: Strategies, sigma2: float) -> tuple[Floats, float]:
    """Weights of 1/M, and C(w) there."""
    labeled = strategies.grid.moments.labeled
    gap = strategies.whitened.mean(axis=0) - labeled.ols
    value = labeled.rss + gap @ gap + 2 * sigma2 * strategies.edf.mean()
    return np.full(len(strategies), 1 / len(strategies)), float(value)


def information(strategies: Strategies, criterion: str) -> tuple[Floats, float]:
    """IC_m = n log(RSS_m / n) + edf_m × (2, or log n), and its weighted mean.

    For a family, the first term is the deviance over the dispersion.
    """
    moments = strategies.grid.moments
    labeled, n = moments.labeled, moments.labeled.nobs
    rss = labeled.rss + ((strategies.whitened - labeled.ols) ** 2).sum(axis=1)
    penalty = 2 if criterion.endswith("aic") else np.log(n)
    misfit = n * np.log(np.maximum(rss, labeled.rounding_rss) / n)
    if not moments.likelihood.family.is_linear:
        dispersion = max(moments.dispersion, labeled.rounding_rss)
        misfit = np.array([*map(moments.likelihood.deviance, strategies.params)]) / dispersion
    values = misfit + penalty * strategies.edf
    weights = information_weights(values, criterion)
    return weights, float(weights @ values)


def information_weights(values: Floats, criterion: str) -> Floats:
    """∝ exp(−IC/2) for the smoothed criteria; otherwise all on the first best."""
    if criterion in ("saic", "sbic"):
        weights: Floats = special.softmax(-values / 2, axis=-1)
    else:
        weights = (np.arange(values.shape[-1]) == values.argmin(axis=-1)[..., None]).astype(float)
    return weights


def risk(strategies: Strategies, full: FullModel) -> tuple[Floats, float]:
    """Minimise n (θ(w) − θ_p)' Q (θ(w) − θ_p) + 2 Σ w_m n tr(Q Cov(θ_m, θ_p)).

    It estimates the out-of-sample risk, and unlike Mallows' it credits informative predictions.
    """
    scores, moments = full.scores, full.scores.moments
    n, second_moment = moments.labeled.nobs, moments.second_moment
    omega = scores.variance(full.shift).clipped_sum()
    blocks = n**2 * with_full_model(omega, full) @ full.bread @ scores.metric
    costs = strategies.grid.traces(moments.hessian, blocks)[strategies.exists]
    gaps = strategies.whitened - full.whitened
    weights, some = np.zeros(len(strategies)), eligible_for_risk(strategies, scores)
    weights[some], value = simplex.minimise(
        gaps[some] @ symmetric_root(n * second_moment), costs[some]
    )
    return weights, value


def eligible_for_risk(strategies: Strategies, scores: Scores) -> Bools:
    """The strategies whose powers spare every predicted regressor; or all, if there are none."""
    if scores.moments.labeled.shared_design:
        return np.ones(len(strategies), dtype=bool)
    spared = np.array(
        [not inflates_variance(scores.moments, scores.omega, mix) for mix in strategies.grid.mixes]
    )
    some: Bools = spared[strategies.variant]
    return some if some.any() else ~some


def with_full_model(omega: Floats, full: FullModel) -> Floats:
    """Σ_b v_b Ω_ab for each a: the covariance of each block of scores with θ_p's."""
    blocks: Floats = np.einsum("aibj,b->aij", as_blocks(omega, len(full.shift)), full.mix)
    return blocks


@dataclass(frozen=True)
class Shrinker:
    """θ_p, shrunk toward the core model only as far as is safe.

    In the limit its risk is never above θ_p's (Hansen, Efficient shrinkage in parametric models,
    2016). With W = Q B Cov(θ_p) B', the threshold is τ = max(tr W − 2 λ_max(W), 0).
    """

    dropped: Floats  # B = I − U Q, which takes an estimate to its distance from the core model
    root: Floats  # Q^½ B
    threshold: float  # τ

    @classmethod
    def of(cls, grid: Grid, covariance: Floats) -> "Shrinker":
        """The core columns come first, so they span the first whitened coordinates."""
        second_moment, core = grid.moments.second_moment, grid.core
        dropped = np.eye(len(second_moment))
        dropped[:core] -= np.linalg.solve(second_moment[:core, :core], second_moment[:core])
        root = symmetric_root(second_moment) @ dropped
        values = np.linalg.eigvalsh(root @ covariance @ root.T)
        return cls(dropped, root, max(float(values.sum() - 2 * values[-1]), 0))

    def distances(self, estimates: Floats) -> Floats:
        return np.asarray(((estimates @ self.root.T) ** 2).sum(axis=-1))

    def shares(self, estimates: Floats) -> Floats:
        """s = min(1, τ / θ'B'QBθ), the weight on the core model."""
        return self.threshold / np.maximum(self.distances(estimates), self.threshold + 1e-300)


def stein(strategies: Strategies, full: FullModel) -> tuple[Strategies, Floats, float]:
    """The core and the full model at θ_p's powers, their weights, and n (s² θ'B'QBθ − 2 s τ)."""
    labeled = strategies.grid.moments.labeled
    if len(strategies) == 1:
        return strategies, np.ones(1), 0.0
    shrinker = Shrinker.of(strategies.grid, full.covariance)
    share = float(shrinker.shares(full.whitened))
    core = full.whitened - shrinker.dropped @ full.whitened
    ends = replace(
        strategies,
        whitened=np.array([core, full.whitened]),
        params=np.array([labeled.to_raw @ core, full.params]),
    )
    value = share * (share * shrinker.distances(full.whitened) - 2 * shrinker.threshold)
    return ends, np.array([share, 1 - share]), labeled.nobs * float(value)


def check_jackknife_size(rows: int, strategies: int) -> None:
    limits.check_cells(
        rows,
        strategies,
        "criterion='jackknife'",
        "Use fewer auxiliary terms, predictors or lambdas, or use criterion='risk'.",
    )


def jackknife(strategies: Strategies) -> tuple[Floats, float]:
    """Minimise the leave-one-out error over the labeled rows (Hansen and Racine, 2012)."""
    errors = left_out_errors(strategies)
    return simplex.minimise(errors, np.zeros(len(errors)))


def left_out_errors(strategies: Strategies) -> Floats:
    """√a (y − the prediction made without the row), as strategies × rows.

    Deleting a row leaves r = (n − a)/N, so Ψ differs from row to row when the weights do. In the
    eigenvectors of H it is diagonal for every row and power, and Sherman-Morrison does the rest:
    with h = a z'Vz, the prediction is (z'θ − h (y − λf)) / (1 − (1 − λ) h).

    Rows with leverage 1 cannot be predicted without themselves, and are skipped by all strategies.
    """
    grid = strategies.grid
    moments, labeled = grid.moments, grid.moments.labeled
    rows = ~labeled.leverage_one
    z, y, a = labeled.whitened[rows], labeled.outcome[rows], labeled.weights[rows]
    remaining = (1 - a / labeled.nobs)[:, None]

    # With a leading block for y, each variant's y − λf and X'y + λ d_j are mixes of these.
    predictions = labeled.predicted_residuals[rows] + (z @ labeled.ols)[:, None]
    targets = np.column_stack([y, -predictions]) @ grid.mixes.T
    labeled_sides = grid.mixes @ np.vstack([labeled.ols, -(labeled.fit_gaps.T + labeled.ols)])
    unlabeled_sides = grid.right_sides - labeled_sides

    errors = np.empty((*grid.shape, len(y)))
    for chain in grid.chains():
        for model, size in zip(chain.models, chain.sizes, strict=True):
            basis = chain.basis[:, :size]
            values, vectors = np.linalg.eigh(basis.T @ moments.gram_unlabeled @ basis)
            axes = basis @ vectors
            rotated = z @ axes
            for power, variants in grid.by_power():
                if not strategies.exists[model, variants.start]:
                    continue
                solved = rotated / (1 - power + power * remaining * values)
                h = (a * np.einsum("ij,ij->i", solved, rotated))[:, None]
                fitted = solved @ (labeled_sides[variants] @ axes).T
                fitted += remaining * (solved @ (unlabeled_sides[variants] @ axes).T)
                left_out = (fitted - h * targets[:, variants]) / (1 - (1 - power) * h)
                errors[model, variants] = np.sqrt(a) * (y - left_out.T)
    return errors[strategies.exists]
