"""The one pass: unlabeled rows in, a small value of sums out, which adds to any other.

Each row becomes its *scores* t = (z u_1, …, z u_S) and its *profile* p = (1, z, d, d²), in the
notation of `labeled`. Scores feed the covariance and profiles the estimate and the balance check.
They are stacked as (t, p), so that (t, 1) and p are both slices. The weights stay raw, because
their mean is not known until the end.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.tools.arrays import Floats, sum_by_group

_BLOCK_CELLS = 300_000  # 2.4 MB: stays in cache, and is still worth a call to BLAS
_SMALLEST_BLOCK = 512


@dataclass(frozen=True)
class OuterSums:
    """For independent rows: Σ a² (t, 1)(t, 1)' and Σ a² p p'."""

    scores: Floats
    profile: Floats

    def __add__(self, other: Self) -> "OuterSums":
        return OuterSums(self.scores + other.scores, self.profile + other.profile)


@dataclass(frozen=True)
class ClusterSums:
    """Σ a (t, p) for each cluster. It cannot be squared yet: any chunk may add to any cluster."""

    ids: NDArray[Any]
    totals: Floats

    @classmethod
    def of(cls, ids: NDArray[Any], rows: Floats) -> "ClusterSums":
        codes, distinct = pd.factorize(ids)
        return cls(distinct, sum_by_group(rows, codes, len(distinct)))

    def __add__(self, other: Self) -> "ClusterSums":
        return self.of(
            np.concatenate([self.ids, other.ids]), np.vstack([self.totals, other.totals])
        )


@dataclass(frozen=True)
class Sums:
    rows: int
    squared_weights: float  # Σ a²
    gram: Floats  # Σ a p p'
    spread: Any  # OuterSums, or ClusterSums

    def __add__(self, other: Self) -> "Sums":
        return Sums(
            self.rows + other.rows,
            self.squared_weights + other.squared_weights,
            self.gram + other.gram,
            self.spread + other.spread,
        )


def sum_rows(
    projection: Floats,
    predictors: int,
    values: Floats,
    weights: Floats | None,
    clusters: NDArray[Any] | None,
) -> Sums:
    """Sum a chunk. `values` has one column (x, f) for each row of the data."""
    q, rows = len(projection) - 2 * predictors, values.shape[1]
    one = q * predictors
    height = one + 1 + len(projection)
    step = rows if clusters is not None else max(_BLOCK_CELLS // height, _SMALLEST_BLOCK)
    buffer = np.empty((height, min(step, rows)))

    squared_weights = rows if weights is None else float(weights @ weights)
    gram = np.zeros((height - one, height - one))
    score_outer, profile_outer = np.zeros((one + 1, one + 1)), np.zeros_like(gram)
    for start in range(0, rows, step):
        block = buffer[:, : min(step, rows - start)]
        _expand(projection, predictors, values[:, start : start + step], block)
        profile = block[one:]
        if weights is None:
            gram += profile @ profile.T
        else:
            plain = profile.copy()
            block *= weights[start : start + step]
            gram += profile @ plain.T
        if clusters is not None:
            return Sums(rows, squared_weights, gram, ClusterSums.of(clusters, block.T))
        score_outer += block[: one + 1] @ block[: one + 1].T
        if weights is not None:
            profile_outer += profile @ profile.T
    return Sums(
        rows,
        squared_weights,
        gram,
        OuterSums(score_outer, gram if weights is None else profile_outer),
    )


def _expand(projection: Floats, predictors: int, values: Floats, block: Floats) -> None:
    """Fill `block` with (t, 1, z, d, d²). The last slot holds u until the scores are made."""
    q = len(projection) - 2 * predictors
    one = q * predictors
    block[one] = 1
    np.matmul(projection, values, out=block[one + 1 :])
    whitened, last = block[one + 1 : one + 1 + q], block[-predictors:]
    for j in range(predictors):
        np.multiply(whitened, last[j], out=block[j * q : (j + 1) * q])
    np.square(block[-2 * predictors : -predictors], out=last)
