"""Array types, and the few operations that several layers share."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Keys = NDArray[np.int64]  # ids, as frames.keys makes them

_SINGULAR = 1e-10  # a squared pivot under this share of its diagonal entry is rounding
_SLAB_CELLS = 15_000
_SPARSEST = 10  # possible ids for each one at hand, up to which listing them all beats hashing
_SMALL_TABLE = 200_000  # ids, up to which even a sparser table is worth it for many lookups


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


def factorize(ids: Keys) -> tuple[Ints, Keys]:
    """Each id's place among the distinct ids, and those, in no set order."""
    low, span = _range(ids)
    if not 0 < span <= _SPARSEST * len(ids):
        return pd.factorize(ids)  # type: ignore[no-any-return]
    present, offsets, places = np.zeros(span, dtype=bool), ids - low, np.empty(span, np.intp)
    present[offsets] = True
    distinct = np.flatnonzero(present)
    places[distinct] = np.arange(len(distinct))
    return places.take(offsets), distinct + low


class IdIndex:
    """Finds ids among distinct `keys`, with −1 for any that is not there. Threads may share it."""

    def __init__(self, keys: Keys) -> None:
        self.keys = keys
        self._find: Callable[[Keys], Ints] | None = None

    def __call__(self, wanted: Keys) -> Ints:
        self._find = self._find or self._finder(len(wanted))
        return self._find(wanted)

    def _finder(self, lookups: int) -> Callable[[Keys], Ints]:
        low, span = _range(self.keys)
        if span > _SPARSEST * max(len(self.keys), min(4 * lookups, _SMALL_TABLE)):
            index = pd.Index(self.keys)
            index.get_indexer(self.keys[:1])  # which builds its table, before threads can race to
            return index.get_indexer  # type: ignore[no-any-return]
        places = np.full(span + 2, -1, np.int32)  # an id out of range is clipped to either end
        places[self.keys - low + 1] = np.arange(len(self.keys))
        return lambda wanted: places.take(wanted - low + 1, mode="clip").astype(np.intp)


def _range(ids: Keys) -> tuple[int, int]:
    """The least id, and how many whole numbers run from it to the greatest."""
    return (low := int(ids.min()), int(ids.max()) - low + 1) if len(ids) else (0, 0)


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


def thin_qr(matrix: Floats) -> tuple[Floats, Floats]:
    """Of a tall matrix. For a small one, NumPy's checks take longer than the work."""
    if not 0 < matrix.size <= _SLAB_CELLS or len(matrix) < matrix.shape[1]:
        return np.linalg.qr(matrix)
    packed, scales, *_ = linalg.lapack.dgeqrf(matrix)
    order = np.arange(matrix.shape[1])
    triangle = np.where(order >= order[:, None], packed[: len(order)], 0.0)
    return linalg.lapack.dorgqr(packed, scales, overwrite_a=True)[0], triangle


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
