"""Which fold's model a row gets, where a prediction does not enter the fit linearly.

The labeled rows correct a prediction only if both samples are predicted alike. So the fold follows
from a key that both have: a row's cluster, or without one its values. A key that labeled holds
keeps its fold there, and any other is hashed to one.

Rows with equal values cannot be told apart, so they stay in one fold, as a cluster does. Were the
labeled ones spread over the folds, the gap between one model and the rest would be in the estimate
and in no standard error. But a model that never saw a large cell predicts it badly. So a cell with
√n of the n labels is spread for training, and its rows in both samples get one model. That model
has seen most of them, which is harmless since there are at most √n such cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.frames.columns import Table
from pumastat.frames.ids import combined
from pumastat.samples.row_keys import RowKeys
from pumastat.tools.arrays import Ints, Keys


def draw_folds(units: Ints, folds: int, seed: int) -> Ints:
    """Each labeled row's fold, with every unit whole. The units are numbered from 0."""
    return np.asarray((np.random.default_rng(seed).permutation(units.max() + 1) % folds)[units])


@dataclass(frozen=True)
class FoldKey:
    source: int | RowKeys  # the clusters' place among the unlabeled groupings, or else the values
    labeled: Keys  # of each labeled row


@dataclass(frozen=True)
class Folds:
    count: int
    seed: int
    source: int | RowKeys  # as in `FoldKey`
    known: Keys  # labeled's keys, sorted
    known_folds: Ints

    @classmethod
    def draw(
        cls, key: FoldKey, clusters: Ints | None, folds: int, seed: int
    ) -> tuple["Folds", Ints, Ints]:
        """And for each labeled row, the model that is trained without it, and the one it gets."""
        known, codes = np.unique(key.labeled, return_inverse=True)
        units = np.arange(len(codes)) if clusters is None else clusters
        size = int(units.max()) + 1
        sharers = np.bincount(np.unique(codes * size + units) // size)
        common = (sharers**2 >= size)[codes]
        if clusters is None:
            units = pd.factorize(np.where(common, -1 - units, codes))[0]
        held = draw_folds(units, folds, seed)
        order = np.lexsort((units, codes))
        known_folds = held[order[np.searchsorted(codes[order], np.arange(len(known)))]]
        drawn = cls(int(held.max()) + 1, seed, key.source, known, known_folds)
        return drawn, held, np.where(common, known_folds[codes], held)

    def of(self, frame: pd.DataFrame, table: Table, ids: Sequence[Keys], where: str) -> Ints:
        """The fold of each unlabeled row, given its key in every grouping."""
        source = self.source
        keys = ids[source] if isinstance(source, int) else source(frame, table, where)
        # Two stand-ins with one seed get one fold here, as they do in labeled.
        zeros = np.zeros_like(keys)
        folds = combined([keys, zeros + self.seed % 2**63, zeros]) % self.count
        places = self.known.searchsorted(keys).clip(max=len(self.known) - 1)
        return np.where(self.known[places] == keys, self.known_folds[places], folds)
