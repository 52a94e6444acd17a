"""The `stein` criterion: θ_p, shrunk toward the core model only as far as is safe.

In the limit its risk is never above θ_p's (Hansen, Efficient shrinkage in parametric models, 2016).
"""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.averaging.strategies import Grid, Strategies
from pumastat.estimation.full_model import FullModel
from pumastat.tools.arrays import Floats, symmetric_root


@dataclass(frozen=True)
class Shrinker:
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
