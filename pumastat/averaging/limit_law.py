"""Theorem 4: draws from the limit law of √n (θ̂ − θ) and of the weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.averaging.chains import Chain, Inverses
from pumastat.averaging.criteria import (
    Shrinker,
    eligible_for_risk,
    information_weights,
    with_full_model,
)
from pumastat.averaging.strategies import Strategies
from pumastat.errors import PumaError
from pumastat.estimation import simplex
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.scores import Scores
from pumastat.tools.arrays import Bools, Floats, symmetric_root

_BATCH_CELLS = 250_000
_NO_LIMIT = {
    "bic": "its penalty grows with n, so in large samples it always picks the smallest model",
    "sbic": "its penalty grows with n, so in large samples it always picks the smallest model",
    "jackknife": "the paper's Theorem 4 does not cover leave-one-out weights",
}


@dataclass(frozen=True)
class LimitLaw:
    strategies: Strategies
    criterion: str
    sigma2: float
    scores: Scores
    full: FullModel

    def __post_init__(self) -> None:
        if self.criterion in _NO_LIMIT:
            raise PumaError(
                "The large-sample distribution cannot be simulated for "
                f"criterion={self.criterion!r}: {_NO_LIMIT[self.criterion]}. Fit with 'mallows', "
                "'stein', 'risk', 'aic', 'saic' or 'equal'."
            )

    def simulate(
        self, draws: int, delta: Floats, rng: np.random.Generator, advance: Callable[[int], object]
    ) -> tuple[Floats, Floats]:
        """Draws of the coefficients and of the weights. `delta` is raw, and zero on the core."""
        batch = max(1, _BATCH_CELLS // (self.strategies.exists.size * len(delta)))
        coefficients = np.empty((draws, len(delta)))
        weights = np.empty((draws, len(self.strategies)))
        for start in range(0, draws, batch):
            size = min(batch, draws - start)
            gaussians = rng.standard_normal((size, len(self.scores.omega))) @ self._omega_root
            rows = slice(start, start + size)
            coefficients[rows], weights[rows] = self.respond(
                gaussians.reshape(size, -1, len(delta)), delta
            )
            advance(size)
        return coefficients, weights

    def respond(self, gaussians: Floats, delta: Floats) -> tuple[Floats, Floats]:
        """Σ v*_m Λ_m and v*, given (Z_ε, D_1, …, D_S) as draws × blocks × columns.

        (U_m Q − I) ignores the model's own columns, so Λ_m = U_m (Z̃_m + Qδ) − δ for every m.
        """
        grid, exists = self.strategies.grid, self.strategies.exists
        second_moment = grid.moments.second_moment
        whitened_delta = grid.moments.labeled.triangle @ delta
        right = grid.mixes @ gaussians + second_moment @ whitened_delta

        whitened, raw = np.empty((2, len(gaussians), *grid.shape, len(delta)))
        for chain, inverses in self._inverses:
            solutions = (part.swapaxes(1, 2) for part in inverses.solve(right))
            whitened[:, chain.models], raw[:, chain.models] = solutions

        powered = self.criterion in ("risk", "stein")
        centre_score = self.full.mix @ gaussians if powered else gaussians[:, 0]
        centre = np.linalg.solve(second_moment, centre_score.T).T + whitened_delta
        weights = self._weigh((whitened[:, exists] - centre[:, None]) @ self._moment_root, centre)
        return (weights[:, None] @ raw[:, exists])[:, 0] - delta, weights

    def _weigh(self, points: Floats, centre: Floats) -> Floats:
        shape = points.shape[:2]
        if self.criterion == "equal" or shape[1] == 1:
            return np.full(shape, 1 / shape[1])
        if self.criterion == "stein":
            shares = self._shrinker.shares(centre)
            return np.column_stack([shares, 1 - shares])
        if self.criterion in ("aic", "saic"):
            # n log(RSS_m / RSS₀) tends to the excess sum of squares over the residual variance.
            moments = self.scores.moments
            noise = moments.labeled.rounding_rss / moments.labeled.df_resid
            variance = max(moments.dispersion, noise)
            values = (points**2).sum(axis=2) / variance + 2 * self._sizes
            return information_weights(values, self.criterion)
        weights, some = np.zeros(shape), self._eligible
        weights[:, some] = simplex.minimise_many(
            points[:, some], np.broadcast_to(self._costs, shape)[:, some]
        )
        return weights

    @cached_property
    def _eligible(self) -> Bools | slice:
        some = eligible_for_risk(self.strategies, self.scores)
        return some if self.criterion == "risk" and not some.all() else slice(None)

    @cached_property
    def _costs(self) -> Floats:
        if self.criterion != "risk":
            return self.sigma2 * self._sizes
        grid = self.strategies.grid
        blocks = with_full_model(self.scores.omega, self.full)
        blocks = blocks @ self.scores.inverse_metric @ grid.moments.second_moment
        return grid.traces(lambda _: grid.moments.second_moment, blocks)[self.strategies.exists]

    @cached_property
    def _shrinker(self) -> Shrinker:
        grid = self.strategies.grid
        bread = np.linalg.inv(grid.moments.second_moment)
        meat = np.tensordot(self.full.mix, with_full_model(self.scores.omega, self.full), 1)
        return Shrinker.of(grid, bread @ meat @ bread)

    @cached_property
    def _sizes(self) -> Floats:
        """The limit of edf_m: the column count k_m, inflated by unequal weights."""
        grid = self.strategies.grid
        labeled = grid.moments.labeled
        sizes = np.empty(len(grid.models))
        for chain, _ in self._inverses:
            inverses = chain.invert(np.eye(labeled.columns))
            sizes[chain.models] = inverses.trace(labeled.gram_squared_weights)
        return sizes[self.strategies.model]

    @cached_property
    def _inverses(self) -> list[tuple[Chain, Inverses]]:
        grid = self.strategies.grid
        return [(chain, chain.invert(grid.moments.second_moment)) for chain in grid.chains()]

    @cached_property
    def _omega_root(self) -> Floats:
        return symmetric_root(self.scores.omega)

    @cached_property
    def _moment_root(self) -> Floats:
        return symmetric_root(self.strategies.grid.moments.second_moment)
