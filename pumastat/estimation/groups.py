"""Sums by group, for groups whose rows may lie in any chunk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Keyed:
    """One column of `values` for each id. An id may repeat until its columns are merged."""

    ids: NDArray[Any]
    values: Floats

    @property
    def size(self) -> int:
        return self.values.size


def add_up(parts: Sequence[Keyed]) -> Keyed:
    """One column for each distinct id, in the order of first appearance."""
    codes, distinct = pd.factorize(np.concatenate([part.ids for part in parts]))
    totals = np.zeros((len(parts[0].values), len(distinct)))
    for part in parts:
        own, codes = np.split(codes, [len(part.ids)])
        for total, row in zip(totals, part.values, strict=True):
            np.add.at(total, own, row)
    return Keyed(distinct, totals)
