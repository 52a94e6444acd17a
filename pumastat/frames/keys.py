"""Ids of any type, alone or combined → int64 keys, which are cheap to match and to add up by.

A whole number is its own key. Anything else is hashed, so among a million ids the chance that two
share a key is 1 in 40 million.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.tools.arrays import Keys


def to_keys(ids: NDArray[Any]) -> Keys:
    """From the ids that `Ids.read` gives."""
    if ids.dtype != object:
        return ids
    codes, distinct = pd.factorize(ids)
    if pd.api.types.infer_dtype(distinct) == "string":
        return np.asarray(_hashed(distinct)[codes])
    exact = [Fraction(value) for value in distinct]
    keys = _hashed(np.array([str(value) for value in exact], dtype=object))
    for i, value in enumerate(exact):
        if value.denominator == 1 and -(2**63) <= value < 2**63:
            keys[i] = int(value)
    return np.asarray(keys[codes])


def combined(keys: Sequence[Keys]) -> Keys:
    return reduce(lambda left, right: _hashed(left) + right, keys)


def scattered(keys: Keys) -> NDArray[np.float64]:
    """A number for each key, spread evenly over (−½, ½)."""
    return np.asarray(_hashed(keys) / 2.0**64)


def _hashed(values: NDArray[Any]) -> Keys:
    return np.asarray(pd.util.hash_array(values, categorize=False)).view(np.int64)
