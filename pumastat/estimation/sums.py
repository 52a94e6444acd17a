"""The one pass: unlabeled rows in, a small value of sums out, which adds to any other.

Each row becomes its *scores* t = (z u_1, …, z u_S) and its *profile* p = (1, z, d, d²), in the
notation of `labeled`. Scores feed the covariance and profiles the estimate and the balance check.
With predicted regressors, each predictor has a z of its own. They are stacked as (t, p), so that
(t, 1) and p are both slices. The weights stay raw, because their mean is not known until the end.
"""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pumastat.estimation.clusters import ClusterSums
from pumastat.tools.arrays import Floats, Keys

_BLOCK_CELLS = 300_000  # 2.4 MB: stays in cache, and is still worth a call to BLAS
_SMALLEST_BLOCK = 512


@dataclass(frozen=True)
class OuterSums:
    """For independent rows: Σ a² (t, 1)(t, 1)' and Σ a² p p'."""

    scores: Floats
    profile: Floats

    @classmethod
    def of(cls, rows: Floats, one: int) -> Self:
        """Each row is a (t, p), and `one` is the length of t."""
        scores, profile = rows[:, : one + 1], rows[:, one:]
        return cls(scores.T @ scores, profile.T @ profile)

    def __add__(self, other: Self) -> "OuterSums":
        return OuterSums(self.scores + other.scores, self.profile + other.profile)


@dataclass(frozen=True)
class Sums:
    rows: int
    squared_weights: float  # Σ a²
    gram: Floats  # Σ a p p'
    spreads: tuple[Any, ...]  # one OuterSums, or ClusterSums for each way of clustering

    def __add__(self, other: Self) -> "Sums":
        return Sums(
            self.rows + other.rows,
            self.squared_weights + other.squared_weights,
            self.gram + other.gram,
            tuple(map(operator.add, self.spreads, other.spreads)),
        )


@dataclass(frozen=True)
class Summer:
    """What summing needs of the labeled fit. It goes to Dask workers, and holds no labeled row."""

    projection: Floats  # (x, f) → (z, d, u)
    columns: int
    predictors: int
    labeled_ids: tuple[Keys, ...]  # for each way of clustering
    scored: bool = True  # without the scores t, the sums serve an estimate but no covariance

    @property
    def one(self) -> int:
        """The length of t, and so the place of p's leading 1."""
        return self.columns * self.predictors * self.scored

    def __call__(self, values: Floats, weights: Floats | None, clusters: Sequence[Keys]) -> Sums:
        """Sum a chunk. `values` has one column (x, f) for each row of the data."""
        rows, one = values.shape[1], self.one
        height = one + 1 + len(self.projection)
        step = max(_BLOCK_CELLS // height, _SMALLEST_BLOCK)
        buffer = np.ones((height + 1, min(step, rows)))  # the last row counts each cluster's rows
        by_row = np.empty((rows if clusters else 0, height + 1))

        gram = np.zeros((height - one, height - one))
        score_outer, profile_outer = np.zeros((one + 1, one + 1)), np.zeros_like(gram)
        for start in range(0, rows, step):
            span = slice(start, start + step)
            block = buffer[:-1, : min(step, rows - start)]
            self._expand(values[:, span], block)
            profile = plain = block[one:]
            if weights is not None:
                plain = profile.copy()
                block *= weights[span]
            gram += profile @ plain.T
            if clusters:
                by_row[span] = buffer[:, : block.shape[1]].T
            else:
                score_outer += block[: one + 1] @ block[: one + 1].T
                if weights is not None:
                    profile_outer += profile @ profile.T

        spreads: tuple[Any, ...] = (
            self._by_cluster(by_row, weights, clusters)
            if clusters
            else (OuterSums(score_outer, gram if weights is None else profile_outer),)
        )
        return Sums(rows, rows if weights is None else float(weights @ weights), gram, spreads)

    def expanded(self, values: Floats) -> Floats:
        """(t, p) for each row, as columns."""
        height = self.one + 1 + len(self.projection)
        self._expand(values, block := np.empty((height, values.shape[1])))
        return block

    def _by_cluster(
        self, weighted: Floats, weights: Floats | None, clusters: Sequence[Keys]
    ) -> tuple[ClusterSums, ...]:
        roots = weighted[:, self.one + 1 :][:, : self.columns]
        roots = roots if weights is None else roots / np.sqrt(weights)[:, None]
        return tuple(
            ClusterSums.of(ids, weighted, roots, labeled, overwrite=way == len(clusters))
            for way, (ids, labeled) in enumerate(zip(clusters, self.labeled_ids, strict=True), 1)
        )

    def _expand(self, values: Floats, block: Floats) -> None:
        """Fill `block` with (t, 1, z, d, d²). The last slot holds u until the scores are made."""
        q, s, one = self.columns, self.predictors, self.one
        block[one] = 1
        np.matmul(self.projection, values, out=block[one + 1 :])
        whitened, last = block[one + 1 : -2 * s], block[-s:]
        for j in range(s * self.scored):
            own = whitened if len(whitened) == q else whitened[j * q : (j + 1) * q]
            np.multiply(own, last[j], out=block[j * q : (j + 1) * q])
        np.square(block[-2 * s : -s], out=last)
