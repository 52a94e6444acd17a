"""Clusters in the labeled rows, and what the pass keeps of them in the unlabeled rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from pumastat.tools.arrays import Floats, IdIndex, Ints, Keys, sum_by_group
from pumastat.tools.totals import GroupTotals, PendingSum

# Among more unlabeled clusters than this, one without labels has too little leverage to keep.
MOST_TRACKED = 1_000
_MOST_FACTORS = 64  # a cluster's rows are replaced by a factor of their Gram matrix beyond this


@dataclass(frozen=True)
class Clustering:
    """One way of clustering the labeled rows."""

    codes: Ints
    ids: Keys  # of each code; empty if each row stands alone, and matches no other

    @classmethod
    def of(cls, ids: Keys | None, rows: int) -> "Clustering":
        return (
            cls(np.arange(rows), np.empty(0, np.int64)) if ids is None else cls(*pd.factorize(ids))
        )

    @property
    def count(self) -> int:
        return len(self.ids) or len(self.codes)

    def totals(self, rows: Floats) -> Floats:
        return sum_by_group(rows, self.codes, self.count)


@dataclass(frozen=True)
class GramFactors:
    """Rows whose outer products add up to each cluster's Σ a z z'."""

    ids: Keys  # the cluster of each row
    values: Floats

    @property
    def size(self) -> int:
        return self.values.size


@dataclass(frozen=True)
class ClusterSums:
    """It cannot be squared yet: any chunk may add to any cluster."""

    totals: GroupTotals  # Σ a (t, p), and last the number of rows
    gram_factors: PendingSum[GramFactors]

    @classmethod
    def of(cls, ids: Keys, rows: Floats, factors: Floats, labeled: Keys, overwrite: bool) -> Self:
        shorten = partial(_shorten, labeled)
        kept = shorten([GramFactors(ids, factors)])  # first, as `factors` may be a view of `rows`
        return cls(GroupTotals.of(ids, rows, overwrite), PendingSum((kept,), shorten))

    def __add__(self, other: Self) -> "ClusterSums":
        return ClusterSums(self.totals + other.totals, self.gram_factors + other.gram_factors)


def _shorten(labeled: Keys, parts: Sequence[GramFactors]) -> GramFactors:
    """Keep no more vectors than a large cluster has dimensions, and none of an untracked one."""
    ids = np.concatenate([part.ids for part in parts])
    values = parts[0].values if len(parts) == 1 else np.vstack([part.values for part in parts])
    # The first few ids usually settle it, and hashing them all is slow.
    if any(len(pd.unique(some)) > MOST_TRACKED for some in (ids[: 4 * MOST_TRACKED], ids)):
        tracked = np.flatnonzero(IdIndex(labeled)(ids) >= 0)
        ids, values = ids[tracked], values[tracked]
    codes, distinct = pd.factorize(ids)
    sizes = np.bincount(codes)
    large = sizes[codes] > _MOST_FACTORS
    pieces = [(codes[~large], values[~large])]

    rows = np.flatnonzero(large)
    rows, start = rows[np.argsort(codes[rows], kind="stable")], 0
    for code in np.flatnonzero(sizes > _MOST_FACTORS):
        block, start = values[rows[start : start + sizes[code]]], start + sizes[code]
        root = _root(block.T @ block).T
        pieces.append((np.full(len(root), code), root))
    kept, factors = zip(*pieces, strict=True)
    return GramFactors(distinct[np.concatenate(kept)], np.vstack(factors))


def _root(gram: Floats) -> Floats:
    """L with L L' = gram and only as many columns as its rank, which dummies keep small."""
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-14 * gram.trace(), lower=True)
    root = np.empty((len(gram), rank))
    root[pivots - 1] = np.tril(factor[:, :rank])
    return root
