"""Whether two passes saw the same rows. A new sample has as many, so a count cannot tell."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from pumastat.tools.arrays import Floats

_TOLERANCE = 1e-9
_LARGEST = 1e100  # so that squares stay finite
_NUMBERS = {"boolean", "integer", "floating", "decimal"}
_HASHED = {"string", "categorical", "datetime64", "timedelta64"}


@dataclass(frozen=True)
class Fingerprint:
    """Sums that ignore the order of the rows, and how they are cut into chunks.

    For each column x, with s = 1 + the columns before it: Σ x s, Σ x² and Σ s². The first ties a
    value to its row. They are not hashes, since an engine that adds in parallel changes the last
    digits of its results from run to run.
    """

    rows: int = 0
    sums: Floats = field(default_factory=lambda: np.zeros((1, 3)))

    def extended(self, frame: pd.DataFrame) -> "Fingerprint":
        before, sums = np.ones(len(frame)), []
        for _, series in frame.items():
            x = _as_numbers(series)
            sums.append([x @ before, x @ x, before @ before])
            before += x
        return Fingerprint(self.rows + len(frame), self.sums + np.array(sums))

    def matches(self, other: Self) -> bool:
        if self.rows != other.rows or self.sums.shape != other.sums.shape:
            return False
        scale = self.sums.copy()
        scale[:, 0] = np.sqrt(scale[:, 1]) * np.sqrt(scale[:, 2])  # the most that Σ x s can be
        return bool(np.all(np.abs(self.sums - other.sums) <= _TOLERANCE * scale))


def _as_numbers(series: pd.Series) -> Floats:
    """By the values' kind and not the dtype, which depends on whether a chunk has gaps."""
    kind = pd.api.types.infer_dtype(series)
    if kind in _NUMBERS:
        x: Floats = series.to_numpy(np.float64, na_value=np.nan)
        if not -_LARGEST <= x.min() <= x.max() <= _LARGEST:
            x = np.nan_to_num(x.clip(-_LARGEST, _LARGEST))
        return x
    if kind in _HASHED:
        hashes = pd.util.hash_pandas_object(series, index=False).to_numpy()
        return np.where(series.isna(), 0.0, hashes / 2.0**64)
    return np.zeros(len(series))  # lists and the like, which only a predictor can use
