"""Unlabeled rows in, a small value of sums out, which adds to that of any other rows.

In the notation of `least_squares`, each row becomes its *scores* t = (ẑ u_1, …, ẑ u_S) and its
*profile* p = (1, ẑ, d, d²), with a ẑ for each design. Scores feed the covariance, and profiles the
estimate and the balance check. They are stacked as (t, p), so that (t, 1) and p are both slices.
The weights stay raw, because their mean is not known until the end.
"""

import operator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pumastat.estimation.clusters import ClusterSums
from pumastat.estimation.least_squares import LabeledFit
from pumastat.rows import Rows
from pumastat.tools.arrays import Floats, Keys

_BLOCK_CELLS = 300_000  # 2.4 MB: stays in cache, and is still worth a call to BLAS
_SMALLEST_BLOCK = 512


@dataclass(frozen=True)
class OuterSums:
    """For independent rows: Σ a² (t, 1)(t, 1)' and Σ a² p p'."""

    scores: Floats
    profile: Floats

    @classmethod
    def of(cls, rows: Floats, score_length: int) -> Self:
        """Each row is a (t, p)."""
        scores, profile = rows[:, : score_length + 1], rows[:, score_length:]
        return cls(scores.T @ scores, profile.T @ profile)

    def __add__(self, other: Self) -> "OuterSums":
        return OuterSums(self.scores + other.scores, self.profile + other.profile)


@dataclass(frozen=True)
class Sums:
    rows: int
    squared_weights: float  # Σ a²
    gram: Floats  # Σ a p p'
    ways: tuple[Any, ...]  # one OuterSums, or ClusterSums for each way of clustering

    def __add__(self, other: Self) -> "Sums":
        return Sums(
            self.rows + other.rows,
            self.squared_weights + other.squared_weights,
            self.gram + other.gram,
            tuple(map(operator.add, self.ways, other.ways)),
        )


@dataclass(frozen=True)
class Summation:
    """What summing needs of the labeled fit. It goes to Dask workers, and holds no labeled row."""

    whitening: Floats  # R⁻ᵀ
    fits: Floats  # predictors × 2 × columns: γ and φ₀, which take f to d and to u
    designs: int
    score_length: int  # of t. At 0 the sums serve an estimate, but no covariance
    labeled_ids: tuple[Keys, ...]  # for each way of clustering

    @classmethod
    def of(cls, labeled: LabeledFit, scored: bool) -> Self:
        fits = np.empty((labeled.predictors, 2, labeled.columns))
        fits[:, 0], fits[:, 1] = labeled.prediction_fits.T, labeled.ols
        length = labeled.columns * labeled.predictors * scored
        ids = tuple(way.ids for way in labeled.clusters)
        return cls(labeled.to_raw.T.copy(), fits, len(labeled.predicted_designs), length, ids)

    @property
    def length(self) -> int:
        """Of (t, p)."""
        return self.score_length + 1 + self.designs * len(self.whitening) + 2 * len(self.fits)

    def __call__(self, rows: Rows) -> Sums:
        size, weights, split = rows.nobs, rows.weights, self.score_length
        step = max(_BLOCK_CELLS // self.length, _SMALLEST_BLOCK)
        buffer = np.ones((self.length + 1, min(step, size)))  # the last counts each cluster's rows
        by_row = np.empty((size if rows.clusters else 0, self.length + 1))
        gram = np.zeros((self.length - split,) * 2)
        score_outer, profile_outer = np.zeros((split + 1, split + 1)), np.zeros_like(gram)
        for start in range(0, size, step):
            span = slice(start, start + step)
            block = self.expand(rows, span, buffer[:-1, : min(step, size - start)])
            profile = plain = block[split:]
            if weights is not None:
                plain = profile.copy()
                block *= weights[span]
            gram += profile @ plain.T
            if rows.clusters:
                by_row[span] = buffer[:, : block.shape[1]].T
            else:
                score_outer += block[: split + 1] @ block[: split + 1].T
                if weights is not None:
                    profile_outer += profile @ profile.T
        ways: tuple[Any, ...] = (
            self._by_cluster(by_row, rows)
            if rows.clusters
            else (OuterSums(score_outer, gram if weights is None else profile_outer),)
        )
        return Sums(size, size if weights is None else float(weights @ weights), gram, ways)

    def expand(self, rows: Rows, span: slice, out: Floats) -> Floats:
        """Fill `out` with (t, p) for a span of the rows, as columns."""
        (s, _, q), split = self.fits.shape, self.score_length
        out[split] = 1
        whitened = out[split + 1 : -2 * s].reshape(self.designs, q, -1)
        np.matmul(self.whitening, rows.designs[:, :, span], out=whitened)
        residuals = rows.outcomes[:, None, span] - self.fits @ whitened
        if split:
            np.multiply(whitened, residuals[:, 1:], out=out[:split].reshape(s, q, -1))
        out[-2 * s : -s] = residuals[:, 0]
        np.square(residuals[:, 0], out=out[-s:])
        return out

    def _by_cluster(self, weighted: Floats, rows: Rows) -> tuple[ClusterSums, ...]:
        factors = weighted[:, self.score_length + 1 :][:, : len(self.whitening)]
        factors = factors if rows.weights is None else factors / np.sqrt(rows.weights)[:, None]
        ways = zip(rows.clusters, self.labeled_ids, strict=True)
        return tuple(
            ClusterSums.of(ids, weighted, factors, labeled, overwrite=way == len(rows.clusters))
            for way, (ids, labeled) in enumerate(ways, 1)
        )
