"""The one pass over the unlabeled sample, from any source to its moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.arrays import Floats
from pumastat.design.clusters import check_unlabeled
from pumastat.design.reader import Block, Reader
from pumastat.design.sources import Pass, reduce_source
from pumastat.design.tally import Tally
from pumastat.errors import PumaError
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.moments import UnlabeledMoments, finish
from pumastat.estimation.sums import ClusterSums, Sums, sum_rows

_CHUNK_CELLS = 1_500_000  # 12 MB encoded: large enough that pandas' cost per chunk is small
_SMALLEST_CHUNK = 2_000
_WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself


@dataclass(frozen=True)
class _Part:
    tally: Tally
    sums: Sums | None  # None if no row was usable

    def __add__(self, other: Self) -> "_Part":
        with np.errstate(over="ignore", invalid="ignore"):
            sums = self.sums + other.sums if self.sums and other.sums else self.sums or other.sums
        return _Part(self.tally + other.tally, sums)


@dataclass(frozen=True)
class _Summer:
    """All that a Dask worker is sent. It holds no labeled row."""

    reader: Reader
    projection: Floats

    def __call__(self, frame: pd.DataFrame, where: str, offset: int) -> Callable[[], _Part]:
        return partial(self._sum, self.reader.block(frame, where, offset))

    def _sum(self, block: Block) -> _Part:
        if not block.tally.used:
            return _Part(block.tally, None)
        predictors = len(self.reader.screen.predictors)
        with np.errstate(over="ignore", invalid="ignore"):
            sums = sum_rows(
                self.projection, predictors, block.values, block.weights, block.clusters
            )
        return _Part(block.tally, sums)


def read_unlabeled(
    source: Any,
    reader: Reader,
    labeled: LabeledFit,
    cluster_ids: NDArray[Any] | None,
    progress: bool | None,
) -> tuple[UnlabeledMoments, Tally]:
    projection = labeled.projection(len(reader.encoder.names))
    job = Pass(
        visit=_Summer(reader, projection),
        nothing=_Part(Tally(), None),
        rows=max(_CHUNK_CELLS // projection.shape[1], _SMALLEST_CHUNK),
        columns=reader.screen.needed_columns(),
        threaded=labeled.columns * labeled.predictors <= _WIDEST_THREADED,
    )
    total: _Part = reduce_source(source, job, reader.screen, progress)
    total.tally.check("unlabeled")
    assert total.sums
    _check(total.sums, cluster_ids)
    return finish(labeled, total.sums, cluster_ids), total.tally


def _check(sums: Sums, cluster_ids: NDArray[Any] | None) -> None:
    if sums.rows < 2:
        raise PumaError(
            "unlabeled has only one usable row, which leaves nothing to estimate a variance from. "
            "Add unlabeled rows, or leave preds out for classical model averaging."
        )
    if not np.isfinite(sums.gram).all():
        raise PumaError(
            "unlabeled holds values so much larger than labeled's that their sums overflow. "
            "Check that both samples use the same units and missing-value codes."
        )
    if isinstance(sums.spread, ClusterSums):
        check_unlabeled(sums.spread.ids, cluster_ids)
