"""Newton's method for a Poisson with fixed effects, from sums by level alone.

The largest factor's effects concentrate out (Hausman, Hall and Griliches, 1984). With ξ a row's
regressors and its dummies of the other factors, and Y_g a group's total count, what is left is

    ℓ(β) = Σ w y ξ'β − Σ_g Y_g log Σ_{i∈g} w exp(offset + ξ'β)

Its score is Σ w y ξ − Σ_g Y_g ξ̄_g, and its curvature Σ_g Y_g Var_g(ξ), where a group's rows are
weighted by their fitted means. The counts enter only through totals, and linearly. So they can be
estimated totals, some of which may even be negative.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from pumastat.families import POISSON
from pumastat.rows import Rows
from pumastat.steps.effect_sums import MASS, ROWS, VALUES, EffectSums, link
from pumastat.steps.effects import Projection
from pumastat.tools.arrays import Floats, Keys

_MOST_PASSES = 60
_LONGEST_STEP = 2.0  # as the root mean square change in the index
FLAT = 1e-10  # an eigenvalue of the curvature, which starts with a diagonal of 1
_TOUCHED = 1e-3  # a regressor's part in a direction of length 1
_LEAST_RATIO = 1e-6

Values = Callable[[Rows], Floats]  # one for each row. It must pickle


@dataclass(frozen=True)
class SumWeighted:
    """The job for a pass: sums by level, with each row's weight multiplied by its value."""

    values: Values

    def __call__(self, rows: Rows) -> EffectSums:
        return EffectSums.of(rows.designs[0], [], rows.row_weights * self.values(rows), rows.groups)


@dataclass(frozen=True)
class Totals:
    """Such sums, in terms of the groups and ξ."""

    keys: tuple[Keys, ...]  # of each factor
    main: int
    rows: Floats  # in each group
    groups: Floats  # Σ v in each group
    regressors: Floats  # Σ v x, as groups × columns
    dummies: sparse.csr_array  # Σ v of the other factors' dummies, as groups × levels
    products: Floats  # Σ v ξ ξ'

    @classmethod
    def of(cls, sums: EffectSums) -> Self:
        keys, totals, links = sums.tables()
        main = int(np.argmax([*map(len, keys)]))
        rest, own = [k for k in range(len(keys)) if k != main], totals[main]

        def block(i: int, j: int) -> Floats:
            return np.asarray(np.diag(totals[i][MASS]) if i == j else link(links, i, j).toarray())

        blocks = [[sums.gram, *(totals[k][VALUES:] for k in rest)]]
        blocks += [[totals[i][VALUES:].T, *(block(i, j) for j in rest)] for i in rest]
        parts = [link(links, main, k) for k in rest] or [(len(keys[main]), 0)]
        dummies = sparse.csr_array(sparse.hstack(parts) if len(parts) > 1 else parts[0])
        return cls(
            tuple(keys), main, own[ROWS], own[MASS], own[VALUES:].T, dummies, np.block(blocks)
        )

    @property
    def further(self) -> Floats:
        """Σ v in each level of the other factors."""
        return self.products.diagonal()[self.regressors.shape[1] :]

    def over_groups(self, factors: Floats) -> Floats:
        """Σ_g factor_g Σ_{i∈g} v ξ."""
        return np.append(factors @ self.regressors, factors @ self.dummies)

    def means_times(self, values: Floats) -> Floats:
        """ξ̄_g' × values, for each group."""
        q = self.regressors.shape[1]
        return np.asarray(
            ((self.regressors @ values[:q] + self.dummies @ values[q:]).T / self.groups).T
        )

    def curvature(self) -> Floats:
        """Σ v (ξ − ξ̄)(ξ − ξ̄)'."""
        means, dummies = self.regressors / self.groups[:, None], self.dummies
        if 4 * dummies.nnz >= np.prod(dummies.shape):  # as in a panel: dense products are faster
            dense = dummies.toarray()
            cross, levels = dense.T @ means, (dense.T / self.groups) @ dense
        else:
            cross = dummies.T @ means
            levels = (dummies.T @ (sparse.diags(1 / self.groups) @ dummies)).toarray()
        between: Floats = np.block([[self.regressors.T @ means, cross.T], [cross, levels]])
        return self.products - between

    def projection(self, groups: Floats, levels: Floats) -> Projection:
        """With these values for the groups, and for the other factors' levels."""
        sizes = [len(keys) for k, keys in enumerate(self.keys) if k != self.main]
        effects = np.split(levels, np.cumsum(sizes))[:-1]
        effects.insert(self.main, groups)
        return Projection(self.keys, tuple(effects))


@dataclass(frozen=True)
class FittedMeans:
    """μ for each row, times any factor for its group."""

    params: Floats  # θ
    effects: Projection
    factors: Projection | None = None
    main: int = 0

    def index(self, rows: Rows) -> Floats:
        return rows.with_offset(self.params @ rows.designs[0] + self.effects(rows.groups))

    def __call__(self, rows: Rows) -> Floats:
        means = POISSON.mean(self.index(rows))
        return means if self.factors is None else means * self.factors([rows.groups[self.main]])


@dataclass(frozen=True)
class Fit:
    slopes: Floats  # β
    effects: Floats  # each group's, at which its fitted means add up to its `level`
    levels: Floats  # positive totals, which are the groups' own where those can be
    sums: Totals  # of the last pass, or before any, of the counts

    @property
    def means(self) -> FittedMeans:
        q = self.sums.regressors.shape[1]
        return FittedMeans(self.slopes[:q], self.sums.projection(self.effects, self.slopes[q:]))

    def partialled(self) -> tuple[Projection, Floats]:
        """The part of x that the effects hold, and the curvature in θ with them profiled out."""
        q, curvature = self.sums.regressors.shape[1], self.sums.curvature()
        scale = np.abs(self.sums.further) ** -0.5
        inverse = np.linalg.pinv(curvature[q:, q:] * np.outer(scale, scale), FLAT, hermitian=True)
        levels = (inverse * np.outer(scale, scale)) @ curvature[q:, :q]
        groups = self.sums.means_times(np.vstack([np.eye(q), -levels]))
        return self.sums.projection(groups, levels), curvature[:q, :q] - curvature[:q, q:] @ levels


class Diverged(Exception):
    """With the last step in β, and any sums that list the levels."""

    def __init__(self, step: Floats, sums: Totals) -> None:
        self.step, self.sums = step, sums


def maximise(
    total: Callable[[SumWeighted], EffectSums], counts: Totals, start: Fit, tolerance: float
) -> Fit:
    """Each iteration is one pass. It ends at a step that moves the index by under `tolerance`.

    A pass weights each row by its fitted mean times Y_g / (its group's level), so that its sums
    hold the exact curvature, though the effects that it uses are those foreseen before it.
    """
    ratios = counts.groups / start.levels
    ratios = np.where(np.abs(ratios) > _LEAST_RATIO, ratios, _LEAST_RATIO)
    keys, main = counts.keys[counts.main : counts.main + 1], counts.main
    factors = None if (ratios == 1).all() else Projection(keys, (ratios,))
    target, whole = counts.over_groups(np.ones(len(ratios))), start.levels.sum()
    fit, last, best, step = start, start, -np.inf, 0 * start.slopes
    scale, rank, q = None, None, counts.regressors.shape[1]
    for _ in range(_MOST_PASSES):
        sums = Totals.of(total(SumWeighted(replace(fit.means, factors=factors, main=main))))
        with np.errstate(all="ignore"):
            logs = np.log(sums.groups / ratios) - fit.effects
            value = float(target @ fit.slopes - counts.groups @ logs)
        if not value >= best - 1e-9 * whole:  # the step went too far
            if best == -np.inf:
                break
            fit = _moved(last, step := step / 2)
            continue
        last, best = Fit(fit.slopes, np.log(fit.levels) - logs, fit.levels, sums), value
        if scale is None:
            scale = np.abs(sums.products.diagonal()).clip(1e-300) ** -0.5
        values, vectors = np.linalg.eigh(sums.curvature() * np.outer(scale, scale))
        real = np.abs(values) > FLAT
        if real.sum() < (rank := rank or real.sum()):  # some means have gone to 0
            break
        if (lost := np.abs(vectors[:q, ~real]) > _TOUCHED).any():  # only effects may be redundant
            raise Diverged(scale * vectors[:, ~real][:, lost.any(axis=0).argmax()], counts)
        score = target - sums.over_groups(counts.groups / sums.groups)
        along = (scale * score) @ vectors[:, real] / np.abs(values[real])
        size = np.sqrt(along**2 @ np.abs(values[real]) / whole)
        step = scale * (vectors[:, real] @ along) / max(size / _LONGEST_STEP, 1)
        fit = _moved(last, step)
        # A small cell's coefficient can be running off while the rows as a whole hardly move.
        if size < tolerance and np.abs(along).max() < 100 * tolerance * np.sqrt(whole):
            if values[real][0] > 0:
                return fit
            break
    raise Diverged(step, counts)


def _moved(fit: Fit, step: Floats) -> Fit:
    return replace(fit, slopes=fit.slopes + step, effects=fit.effects - fit.sums.means_times(step))
