"""Array types, and the few operations that several layers share."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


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
