"""Array types, and the few operations that several layers share."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Keys = NDArray[np.int64]  # ids, as frames.keys makes them

_SINGULAR = 1e-10  # a squared pivot under this share of its diagonal entry is rounding
_SLAB_CELLS = 15_000


def slabs(rows: Floats, least: int = 1) -> Iterator[slice]:
    """A few rows at a time, so that the copies that indexing makes stay in cache."""
    step = max(_SLAB_CELLS // rows.shape[1], least)
    return (slice(start, start + step) for start in range(0, len(rows), step))


def add_rows(table: Floats, places: Ints, rows: Floats) -> None:
    """`table[places] += rows`, a third faster. The table is in C order, and no place repeats."""
    record = np.dtype((np.void, table.itemsize * table.shape[1]))  # a row moves in one piece
    records = table.view(record)
    for span in slabs(rows):
        sums = table.take(places[span], axis=0)
        sums += rows[span]
        records.put(places[span], sums.view(record))


def symmetric_root(matrix: Floats) -> Floats:
    """The symmetric square root of a matrix that may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    root: Floats = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root


def sum_by_group(rows: Floats, groups: Ints, size: int) -> Floats:
    """Add up the rows that share a group code, for the codes 0 to size − 1."""
    n = len(groups)
    members = sparse.csc_array((np.ones(n), groups, np.arange(n + 1)), shape=(size, n))
    sums: Floats = members @ rows
    return sums


def invert_upper(triangle: Floats) -> Floats:
    if not triangle.size:
        return triangle
    inverse: Floats = linalg.lapack.dtrtri(triangle)[0]
    return inverse


def cholesky(matrix: Floats, unit: float = 1.0) -> tuple[Floats, int]:
    """The upper factor, and the size of the largest leading block that is not singular."""
    factor, failed_at = linalg.lapack.dpotrf(matrix)
    sound = failed_at - 1 if failed_at else len(matrix)
    weak = factor.diagonal()[:sound] ** 2 < _SINGULAR * np.maximum(matrix.diagonal()[:sound], unit)
    return factor, int(weak.argmax()) if weak.any() else sound


def leverages(columns: Floats, weights: Floats) -> Floats:
    """The diagonal of the hat matrix of a weighted regression on independent columns."""
    orthonormal = np.linalg.qr(columns * np.sqrt(weights)[:, None])[0]
    return np.asarray((orthonormal**2).sum(axis=1))
