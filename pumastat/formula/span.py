"""The span of the labeled design, outside which a row has no coefficient.

A dropped column is a combination of the kept ones in every labeled row. A row that breaks the
relation, as one in an empty cell of a*b does, would pass its effect on to the other coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumastat.tools.arrays import Bools, Floats, Ints, invert_upper

# Another frame may hold the same numbers in float32, or printed to a few digits.
_OF_SPREAD, _OF_FRACTION, _OF_TERMS = 1e-3, 1e-6, 1e-12


@dataclass(frozen=True)
class Span:
    kept: Ints
    dropped: Ints
    relations: Floats  # (dropped × all columns), which give zero on a labeled row
    slack: Floats  # the departure from each that is too small to matter
    misfit: Floats  # the norm of each over the labeled rows
    to_whitened: Floats
    labels: tuple[str, ...]  # what it is to break each, in words

    @classmethod
    def of(cls, design: Floats, weights: Floats, kept: Ints, names: Sequence[str]) -> "Span | None":
        """None if no column was dropped, so that every row is inside."""
        if len(kept) == design.shape[1]:
            return None
        dropped = np.setdiff1d(np.arange(design.shape[1]), kept)
        weighted = design * np.sqrt(weights / weights.mean())[:, None]
        orthonormal, triangle = np.linalg.qr(weighted[:, kept])
        inverse = invert_upper(triangle)
        relations = np.zeros((len(dropped), design.shape[1]))
        relations[np.arange(len(dropped)), dropped] = 1
        for _ in range(2):  # the second round takes out the rounding of the first
            relations[:, kept] -= (inverse @ (orthonormal.T @ (weighted @ relations.T))).T
        left = weighted @ relations.T
        spread = design[:, dropped].std(axis=0)
        slack = _OF_SPREAD * spread + 4 * np.abs(left).max(axis=0) + 1e-60
        labels = tuple(
            f"{names[j]} departs from its collinearity with other columns"
            if np.ptp(design[:, j])
            else f"{names[j]} differs from {design[0, j]:.12g}"
            for j in dropped
        )
        return cls(kept, dropped, relations, slack, np.linalg.norm(left, axis=0), inverse.T, labels)

    def without(self, columns: Bools) -> "Span":
        """Blind to any relation that these columns enter."""
        sizes = np.ones(len(columns))
        sizes[self.kept] = 1 / np.linalg.norm(self.to_whitened, axis=0)
        entered = (np.abs(self.relations) * sizes)[:, columns].max(axis=1, initial=0) > self.slack
        return replace(self, slack=np.where(entered | columns[self.dropped], np.inf, self.slack))

    def outside(self, encoded: Floats, among: Bools) -> tuple[Bools, list[str]]:
        """Which of some rows (the columns of `encoded`) are outside, and in what ways."""
        excess = np.abs(self.relations @ encoded) - self.slack[:, None]
        rows: Bools = among & (excess > 0).any(axis=0)
        suspects = encoded[:, rows]
        own = np.abs(suspects[self.dropped])
        # The relations are known only to rounding, whose effect grows with a row's leverage.
        reach = np.linalg.norm(self.to_whitened @ suspects[self.kept], axis=0)
        broken = excess[:, rows] > (
            np.outer(4 * self.misfit, reach)
            + _OF_FRACTION * own * (own % 1 > 0)
            + _OF_TERMS * (np.abs(self.relations) @ np.abs(suspects))
        )
        rows[rows] = broken.any(axis=0)
        return rows, [self.labels[j] for j in np.flatnonzero(broken.any(axis=1))]
