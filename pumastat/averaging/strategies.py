"""Every model × power × predictor, in closed form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.averaging.candidates import Model
from pumastat.averaging.chains import Chain, chains
from pumastat.errors import NoStrategyError
from pumastat.estimation.moments import Moments
from pumastat.tools.arrays import Bools, Floats, Ints

NO_PREDICTOR = -1


@dataclass(frozen=True)
class Grid:
    """Models by *variants*. A variant is a power and a predictor; λ = 0 has just one."""

    moments: Moments
    models: Sequence[Model]
    core: int  # the number of core columns
    term_columns: Sequence[Ints]
    lambdas: Sequence[float]
    predictors: Sequence[int]

    @cached_property
    def variants(self) -> tuple[Floats, Ints]:
        pairs = [(p, j) for p in self.lambdas for j in (self.predictors if p else [NO_PREDICTOR])]
        return np.array([p for p, _ in pairs], dtype=float), np.array([j for _, j in pairs])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.models), len(self.variants[0])

    def chains(self) -> Iterator[Chain]:
        return chains(self.models, self.core, self.term_columns, self.moments.labeled.triangle)

    def by_power(self) -> list[tuple[float, slice]]:
        """Each power, with the variants that use it."""
        found = [np.flatnonzero(self.variants[0] == power) for power in self.lambdas]
        return [(p, slice(at[0], at[-1] + 1)) for p, at in zip(self.lambdas, found, strict=True)]

    @cached_property
    def mixes(self) -> Floats:
        """How each variant combines 1 + S blocks: the first, plus λ times its predictor's."""
        powers, predictors = self.variants
        mixes = np.zeros((len(powers), 1 + self.moments.labeled.predictors))
        mixes[np.arange(len(powers)), 1 + predictors] = powers
        mixes[:, 0] = 1
        return mixes

    @cached_property
    def right_sides(self) -> Floats:
        """X'y + λ d_j for each variant."""
        ols, moments = self.moments.labeled.ols, self.moments
        rectifiers = moments.corrections + (moments.gram_unlabeled @ ols - ols)
        sides: Floats = self.mixes @ np.vstack([ols, rectifiers])
        return sides

    def traces(self, hessian: Callable[[float], Floats], blocks: Floats) -> Floats:
        """tr(V (M₀ + λ M_j)) for each model and variant, where V inverts `hessian(λ)`."""
        traces = np.empty(self.shape)
        hessians = [(hessian(power), variants) for power, variants in self.by_power()]
        for chain in self.chains():
            for matrix, variants in hessians:
                by_block = chain.invert(matrix).trace(blocks)
                traces[chain.models, variants] = (self.mixes[variants] @ by_block).T
        return traces


@dataclass(frozen=True)
class Strategies:
    """The grid's cells whose Ψ is not singular, model by model."""

    grid: Grid
    exists: Bools  # models × variants
    whitened: Floats  # φ_m
    params: Floats  # θ_m
    edf: Floats
    sizes: Ints

    def __len__(self) -> int:
        return len(self.edf)

    @cached_property
    def model(self) -> Ints:
        return np.nonzero(self.exists)[0]

    @cached_property
    def power(self) -> Floats:
        return self.grid.variants[0][np.nonzero(self.exists)[1]]

    @cached_property
    def predictor(self) -> Ints:
        return self.grid.variants[1][np.nonzero(self.exists)[1]]


def fit_strategies(grid: Grid) -> Strategies:
    """θ_m = V_m (X'y + λ d_j) and edf_m = tr(V_m X' diag(a²) X), from the moments alone."""
    labeled = grid.moments.labeled
    whitened, params = np.empty((2, *grid.shape, labeled.columns))
    edf, sizes = np.empty(grid.shape), np.empty(grid.shape, dtype=np.intp)
    exists = np.empty(grid.shape, dtype=bool)
    hessians = [(grid.moments.hessian(power), variants) for power, variants in grid.by_power()]
    for chain in grid.chains():
        sizes[chain.models] = chain.sizes[:, None]
        for hessian, variants in hessians:
            inverses = chain.invert(hessian)
            cells = chain.models, variants
            solutions = inverses.solve(grid.right_sides[variants])
            whitened[cells], params[cells] = (part.swapaxes(0, 1) for part in solutions)
            edf[cells] = inverses.trace(labeled.gram_squared_weights)[:, None]
            exists[cells] = inverses.exists[:, None]
    if not exists.any():
        raise NoStrategyError(
            "No strategy can be fitted: at lambda = 1 only the unlabeled rows count, and they "
            "lack a category or are too few. Add a power below 1 to lambdas."
        )
    params[(sizes == labeled.columns) & (grid.variants[0] == 0)] = labeled.params  # to every digit
    return Strategies(grid, exists, whitened[exists], params[exists], edf[exists], sizes[exists])
