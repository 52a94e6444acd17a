"""A floor under the variance, for a yes-or-no column whose predictions are seldom wrong.

The labeled rows of some group may hold no error at all, and a sandwich then finds no variance.
"""

from dataclasses import dataclass

import numpy as np

from pumastat.tools.arrays import Floats

_LEAST = 2  # errors that are assumed where none was seen


@dataclass(frozen=True)
class RareErrors:
    counts: Floats  # k, the errors seen in each direction
    directions: Floats  # columns whose outer products are what one error adds to the meat

    @classmethod
    def count(cls, meat: Floats, one_error: Floats) -> "RareErrors":
        """The generalised eigenvalues of the labeled meat M, in units of P = `one_error`."""
        values, vectors = np.linalg.eigh(one_error)
        real = values > 1e-14 * values[-1]
        vectors, sizes = vectors[:, real], np.sqrt(values[real])
        counts, axes = np.linalg.eigh((vectors / sizes).T @ meat @ (vectors / sizes))
        return cls(counts.clip(0), (vectors * sizes) @ axes)

    def floor(self, growth: float) -> Floats:
        """What replacing k by √(k² + 4) adds to the meat, with `growth` times the labels."""
        counts = growth * self.counts
        added = _LEAST**2 / (np.hypot(counts, _LEAST) + counts)
        return (self.directions * added) @ self.directions.T / growth**2


def flip(values: Floats) -> float:
    """The distance between the two values of a yes-or-no column, however coded; otherwise 0."""
    low, high = values.min(), values.max()
    if low == high:
        return float(low in (0, 1))
    return float(high - low) if ((values == low) | (values == high)).all() else 0.0
