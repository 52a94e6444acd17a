"""Every model × power × predictor, in closed form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from pumastat.averaging.candidates import Model
from pumastat.averaging.chains import Chain, chains
from pumastat.errors import NoStrategyError
from pumastat.estimation.moments import Moments
from pumastat.tools.arrays import Bools, Floats, Ints


def list_mixes(lambdas: Sequence[float], predictors: Sequence[int], size: int) -> Floats:
    """The mix (1, ℓ) for each power and predictor, of `size` in all. λ = 0 has just one."""
    units = np.eye(1 + size)
    return np.array(
        [units[0] + p * units[1 + j] for p in lambdas for j in (predictors if p else [-1])]
    )


@dataclass(frozen=True)
class Grid:
    """Models by *variants*. A variant is a mix (1, ℓ) of the outcome and the predictors."""

    moments: Moments
    models: Sequence[Model]
    core: int  # the number of core columns
    term_columns: Sequence[Ints]
    mixes: Floats  # in the order of their total powers

    @cached_property
    def powers(self) -> Floats:
        return np.asarray(self.mixes[:, 1:].sum(axis=1))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.models), len(self.mixes)

    @property
    def why_singular(self) -> str:
        if not self.moments.labeled.shared_design:
            return (
                "the labeled rows are too few to correct the errors in the predicted regressors, "
                "so those predictions cannot be given a high trust (lambda)"
            )
        return (
            "at full trust in a predictor (lambda = 1) only the unlabeled rows count, and they "
            "lack a category, are too few or hold an extreme value"
        )

    def chains(self) -> Iterator[Chain]:
        return chains(self.models, self.core, self.term_columns, self.moments.labeled.triangle)

    def by_power(self) -> list[tuple[float, slice]]:
        """Each power, with the variants that use it."""
        starts = [0, *(np.flatnonzero(np.diff(self.powers)) + 1), len(self.powers)]
        return [(self.powers[start], slice(start, stop)) for start, stop in pairwise(starts)]

    def hessians(self, hessian: Callable[[Floats], Floats]) -> list[tuple[Floats, slice]]:
        """Each distinct Ψ, with its variants. With stand-ins it depends on the predictor too."""
        groups = [variants for _, variants in self.by_power()]
        if not self.moments.labeled.shared_design:
            groups = [slice(i, i + 1) for i in range(len(self.mixes))]
        return [(hessian(self.mixes[variants.start]), variants) for variants in groups]

    def columns(self, model: int) -> Ints:
        parts = [np.arange(self.core), *(self.term_columns[term] for term in self.models[model])]
        return np.sort(np.concatenate(parts))

    @cached_property
    def right_sides(self) -> Floats:
        """X'y + λ d_j for each variant."""
        ols, moments = self.moments.labeled.ols, self.moments
        at_zero = moments.rectifiers + moments.curvatures @ ols
        sides: Floats = self.mixes @ np.vstack([ols, at_zero])
        return sides

    def traces(self, hessian: Callable[[Floats], Floats], blocks: Floats) -> Floats:
        """tr(V (M₀ + λ M_j)) for each model and variant, where V inverts `hessian(mix)`."""
        traces = np.empty(self.shape)
        hessians = self.hessians(hessian)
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
    def variant(self) -> Ints:
        return np.nonzero(self.exists)[1]

    @property
    def mixes(self) -> Floats:
        return self.grid.mixes[self.variant]

    @property
    def power(self) -> Floats:
        return self.grid.powers[self.variant]


def fit_strategies(grid: Grid) -> Strategies:
    """θ_m = V_m (X'y + λ d_j) and edf_m = tr(V_m X' diag(a²) X), from the moments alone."""
    labeled = grid.moments.labeled
    whitened, params = np.empty((2, *grid.shape, labeled.columns))
    edf, sizes = np.empty(grid.shape), np.empty(grid.shape, dtype=np.intp)
    exists = np.empty(grid.shape, dtype=bool)
    hessians = grid.hessians(grid.moments.hessian)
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
            f"None of the models can be fitted: {grid.why_singular}. Add a lower value, such as "
            "0, to lambdas."
        )
    params[(sizes == labeled.columns) & (grid.powers == 0)] = labeled.params  # to every digit
    likelihood = grid.moments.likelihood
    if not (likelihood.family.is_linear or grid.powers[0]):  # with no unlabeled row, they are exact
        for model in np.flatnonzero(sizes[:, 0]).tolist():
            params[model, 0] = likelihood.fit(grid.columns(model)).params
        whitened[:, 0] = params[:, 0] @ labeled.triangle.T
    return Strategies(grid, exists, whitened[exists], params[exists], edf[exists], sizes[exists])
