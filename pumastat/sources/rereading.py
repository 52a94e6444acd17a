"""What a second pass needs: the rows kept from the first, or a check that they are the same."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Self

import numpy as np

from pumastat.errors import explained
from pumastat.rows import Rows
from pumastat.tools.arrays import Floats

_IN_MEMORY = 64 << 20  # bytes
_TOLERANCE = 1e-9
_PRIME = 1021


class Spool:
    """Encoded rows in a temporary file, which the system removes even if the process is killed."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self.chunks = 0

    def keep(self, rows: Rows) -> None:
        with _on_disk():
            pickle.dump(rows, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        self.chunks += 1

    def __iter__(self) -> Iterator[Rows]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self.chunks))

    def close(self) -> None:
        with _on_disk():
            self._file.close()


def _on_disk() -> AbstractContextManager[None]:
    return explained(
        "unlabeled cannot be kept in a temporary file for its next pass",
        "Set the environment variable TMPDIR to a folder with free space, or pass a Parquet path "
        "with predictions as columns.",
    )


@dataclass(frozen=True)
class Fingerprint:
    """Sums that ignore the order of the rows, and how they are cut into chunks.

    A new sample has as many rows, so a count cannot tell it from the old. For each column x these
    are Σ x s and Σ x², where s adds up the row's other values and so ties x to its row. They are
    not hashes, since an engine that adds in parallel changes its last digits from run to run.
    """

    products: Floats
    squares: Floats  # and last Σ s²

    @classmethod
    def of(cls, rows: Rows) -> Self:
        others = [values for values in (rows.weights, rows.offset) if values is not None]
        others += [keys % _PRIME / _PRIME for keys in (*rows.clusters, *rows.groups)]
        blocks = [*rows.designs, np.array([*rows.outcomes, *others])]
        tie = 1 + blocks[-1].sum(axis=0) + rows.designs[0, -1]
        squares = [np.einsum("ij,ij->i", block, block) for block in blocks]
        return cls(
            np.concatenate([block @ tie for block in blocks]), np.hstack([*squares, tie @ tie])
        )

    def __add__(self, other: Self) -> "Fingerprint":
        return Fingerprint(self.products + other.products, self.squares + other.squares)

    def matches(self, other: Self) -> bool:
        most = np.sqrt(self.squares[:-1]) * np.sqrt(self.squares[-1])  # that Σ x s can be
        alike = np.abs(self.products - other.products) <= _TOLERANCE * most
        return bool(alike.all() and np.allclose(self.squares, other.squares, _TOLERANCE, 0))
