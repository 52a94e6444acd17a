"""The pass that sums the unlabeled rows. Every kind of model ends with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pumastat.errors import PumaError
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.moments import UnlabeledMoments, finish
from pumastat.estimation.sums import ClusterSums, Sums, sum_rows
from pumastat.samples.clusters import check_unlabeled
from pumastat.samples.reader import Block
from pumastat.samples.tally import Tally
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats

_WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself

# A model's own step: a block → the rows (x, f) of its least-squares problem.
Prepare = Callable[[Block], Floats]


@dataclass(frozen=True)
class _Summer:
    """It may be sent to a Dask worker, so it holds no labeled row."""

    prepare: Prepare
    projection: Floats
    predictors: int

    def __call__(self, block: Block) -> Sums:
        values = self.prepare(block)
        return sum_rows(self.projection, self.predictors, values, block.weights, block.clusters)


def sum_unlabeled(
    unlabeled: UnlabeledSample,
    prepare: Prepare,
    labeled: LabeledFit,
    cluster_ids: NDArray[Any] | None,
) -> tuple[UnlabeledMoments, Tally]:
    projection = labeled.projection(len(unlabeled.reader.encoder.names))
    threaded = labeled.columns * labeled.predictors <= _WIDEST_THREADED
    sums, tally = unlabeled.total(_Summer(prepare, projection, labeled.predictors), threaded)
    _check(sums, cluster_ids)
    return finish(labeled, sums, cluster_ids), tally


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
