"""Unlabeled rows in, a small value of sums out, which adds to that of any other rows.

In the notation of `least_squares`, each row becomes its *scores* t = (ẑ u_1, …, ẑ u_S) and its
*profile* p = (1, ẑ, d, d²), with a ẑ for each design. Scores feed the covariance, and profiles the
estimate and the balance check. They are stacked as (t, p), so that (t, 1) and p are both slices.
The weights stay raw, because their mean is not known until the end.
"""

import operator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pumastat.estimation.clusters import ClusterSums
from pumastat.estimation.least_squares import LabeledFit
from pumastat.rows import Rows
from pumastat.tools.arrays import Floats, Keys, invert_upper

_BLOCK_CELLS = 500_000  # 4 MB: stays in cache, and the workers seldom wait for Python's lock
_SMALLEST_BLOCK = 512
_MOST_INFLATION = 1e4  # of rounding errors, so that sums of raw rows still have 12 digits
_MOST_SCALE = 1e20  # of a raw column, and of its inverse, so that no product overflows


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

    def turned(self, matrix: Floats) -> "Sums":
        """Those of independent rows, with each (t, p) multiplied by a block-diagonal matrix."""
        (outer,) = self.ways
        split = len(outer.scores) - 1
        scores, profile = matrix[: split + 1, : split + 1], matrix[split:, split:]
        outer = OuterSums(scores @ outer.scores @ scores.T, profile @ outer.profile @ profile.T)
        return replace(self, gram=profile @ self.gram @ profile.T, ways=(outer,))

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

    whitening: Floats | None  # R⁻ᵀ; None leaves the rows raw
    fits: Floats  # as rows: γ for each predictor, and then φ₀, which take f to d and to u
    designs: int
    score_length: int  # of t. At 0 the sums serve an estimate, but no covariance
    labeled_ids: tuple[Keys, ...]  # for each way of clustering

    @classmethod
    def of(cls, labeled: LabeledFit, scored: bool) -> Self:
        fits = np.vstack([labeled.prediction_fits.T, labeled.ols])
        length = labeled.columns * labeled.predictors * scored
        ids = tuple(way.ids for way in labeled.clusters)
        return cls(labeled.to_raw.T.copy(), fits, len(labeled.predicted_designs), length, ids)

    @property
    def columns(self) -> int:
        return int(self.fits.shape[1])

    @property
    def predictors(self) -> int:
        return len(self.fits) - 1

    @property
    def length(self) -> int:
        """Of (t, p)."""
        return self.score_length + 1 + self.designs * self.columns + 2 * self.predictors

    def __call__(self, rows: Rows, scales: Floats | None = None) -> Sums:
        """Any `scales`, as designs × rows, multiply each design's rows.

        It is faster to whiten the sums than the rows, where that loses no digits that matter.
        """
        whitening, worth_it = self.whitening, rows.nobs > max(2_000, 10 * self.length)
        if whitening is None or rows.clusters or not (worth_it and _is_mild(whitening)):
            return self._sum(rows, scales)
        matrix, q, split = np.eye(self.length), self.columns, self.score_length
        for start in (*range(0, split, q), *range(split + 1, split + 1 + self.designs * q, q)):
            matrix[start : start + q, start : start + q] = whitening
        raw = replace(self, whitening=None, fits=self.fits @ whitening)
        return raw._sum(rows, scales).turned(matrix)

    def _sum(self, rows: Rows, scales: Floats | None) -> Sums:
        size, weights, split = rows.nobs, rows.weights, self.score_length
        step = max(_BLOCK_CELLS // self.length, _SMALLEST_BLOCK)
        buffer = np.ones((self.length + 1, min(step, size)))  # the last counts each cluster's rows
        by_row = np.empty((size if rows.clusters else 0, self.length + 1))
        gram = np.zeros((self.length - split,) * 2)
        padded = split + 1 + (split % 4 == 2)  # BLAS takes 44 rows faster than 43
        score_outer, profile_outer = np.zeros((padded, padded)), np.zeros_like(gram)
        for start in range(0, size, step):
            span = slice(start, start + step)
            block = self.expand(rows, span, buffer[:-1, : min(step, size - start)], scales)
            profile = plain = block[split:]
            if weights is not None:
                plain = profile.copy()
                block *= weights[span]
            gram += profile @ plain.T
            if rows.clusters:
                by_row[span] = buffer[:, : block.shape[1]].T
            else:
                score_outer += block[:padded] @ block[:padded].T
                if weights is not None:
                    profile_outer += profile @ profile.T
        outer = score_outer[: split + 1, : split + 1], gram if weights is None else profile_outer
        ways = self._by_cluster(by_row, rows) if rows.clusters else (OuterSums(*outer),)
        return Sums(size, size if weights is None else float(weights @ weights), gram, ways)

    def expand(self, rows: Rows, span: slice, out: Floats, scales: Floats | None = None) -> Floats:
        """Fill `out` with (t, p) for a span of the rows, as columns."""
        s, q, split = self.predictors, self.columns, self.score_length
        out[split] = 1
        designs = out[split + 1 : -2 * s].reshape(self.designs, q, -1)
        given = rows.designs[:, :, span]
        if self.whitening is not None:
            given = np.matmul(self.whitening, given, out=designs)
        if scales is not None:
            np.multiply(given, scales[:, None, span], out=designs)
        elif self.whitening is None:
            designs[:] = given
        outcomes, partialled = rows.outcomes[:, span], out[-2 * s : -s]
        # One product for each vector: BLAS would copy the designs for a product of matrices.
        np.subtract(outcomes, (self.fits[:-1, None] @ designs)[:, 0], out=partialled)
        np.square(partialled, out=out[-s:])
        if split:
            residuals = outcomes - self.fits[-1] @ designs
            np.multiply(designs, residuals[:, None], out=out[:split].reshape(s, q, -1))
        return out

    def _by_cluster(self, weighted: Floats, rows: Rows) -> tuple[ClusterSums, ...]:
        factors = weighted[:, self.score_length + 1 :][:, : self.columns]
        factors = factors if rows.weights is None else factors / np.sqrt(rows.weights)[:, None]
        ways = zip(rows.clusters, self.labeled_ids, strict=True)
        return tuple(
            ClusterSums.of(ids, weighted, factors, labeled, overwrite=way == len(rows.clusters))
            for way, (ids, labeled) in enumerate(ways, 1)
        )


def _is_mild(whitening: Floats) -> bool:
    """Whitening a sum enlarges its rounding by up to the total of the columns' inflation factors.

    Column j's is G_jj (G⁻¹)_jj, for the raw Gram matrix G: its VIF, with no mean taken out.
    """
    norms = np.linalg.norm(invert_upper(whitening.T), axis=0)
    in_range = norms.min() > 1 / _MOST_SCALE and norms.max() < _MOST_SCALE
    return bool(in_range and np.sum((whitening * norms) ** 2) < _MOST_INFLATION)
