"""The pass that sums the unlabeled rows. Every kind of model ends with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.clusters import ClusterSums
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.sums import Summer, Sums
from pumastat.estimation.unlabeled import UnlabeledMoments, finish
from pumastat.samples.clusters import check_unlabeled
from pumastat.samples.reader import Block
from pumastat.samples.tally import Tally
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats

_WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself

# A model's own step: a block → the rows (x, f) of its least-squares problem.
Prepare = Callable[[Block], Floats]


@dataclass(frozen=True)
class _Job:
    prepare: Prepare
    summer: Summer

    def __call__(self, block: Block) -> Sums:
        clusters = () if block.clusters is None else (block.clusters,)
        return self.summer(self.prepare(block), block.weights, clusters)


def sum_unlabeled(
    unlabeled: UnlabeledSample, prepare: Prepare, labeled: LabeledFit
) -> tuple[UnlabeledMoments, Tally]:
    projection = labeled.projection(len(unlabeled.reader.encoder.names))
    summer = Summer(projection, labeled.predictors, tuple(way.ids for way in labeled.clusters))
    threaded = labeled.columns * labeled.predictors <= _WIDEST_THREADED
    sums, tally = unlabeled.total(_Job(prepare, summer), threaded)
    _check(sums, labeled)
    return finish(labeled, sums, None), tally


def _check(sums: Sums, labeled: LabeledFit) -> None:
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
    for spread, way in zip(sums.spreads, labeled.clusters, strict=False):
        if isinstance(spread, ClusterSums):
            check_unlabeled(spread.totals.ids(), way.ids)
