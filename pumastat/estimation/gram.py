"""The mean products of some columns over the pool, and least squares from them alone."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pumastat.rows import Rows
from pumastat.tools.arrays import Bools, Floats, invert_upper


@dataclass(frozen=True)
class Gram:
    """G = C'C + K, with the outcome's column last. The root C keeps digits that G would lose."""

    root: Floats  # C
    pair_term: Floats  # K, which need not be positive

    @classmethod
    def of(cls, rows: Rows) -> "Gram":
        """Of rows whose every value is known."""
        weighted = rows.stacked() * np.sqrt(rows.row_weights / rows.row_weights.sum())
        return cls(np.asarray(np.linalg.qr(weighted.T, mode="r")), np.zeros((len(weighted),) * 2))

    def combined(self, matrix: Floats) -> "Gram":
        """Of new columns, each a row of `matrix` times these."""
        return Gram(self.root @ matrix.T, matrix @ self.pair_term @ matrix.T)

    def mean_square(self, direction: Floats) -> float:
        """Of the columns times `direction`."""
        square = np.sum((self.root @ direction) ** 2) + direction @ self.pair_term @ direction
        return max(float(square), 0.0)

    def regress(self, on: Bools) -> Floats | None:
        """Every column's coefficients on these; None if their products are not positive."""
        if on.sum() > len(self.root):
            return None
        orthonormal, triangle = np.linalg.qr(self.root[:, on])
        if not triangle.diagonal().all():
            return None
        to_raw = invert_upper(triangle)
        added = to_raw.T @ self.pair_term[on]
        try:
            factor = linalg.cho_factor(np.eye(len(to_raw)) + added[:, on] @ to_raw)
        except (linalg.LinAlgError, ValueError):
            return None
        return np.asarray(to_raw @ linalg.cho_solve(factor, orthonormal.T @ self.root + added))
