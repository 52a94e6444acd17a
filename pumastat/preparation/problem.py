"""What every kind of model comes down to: one least-squares problem over both samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.clusters import Clustering
from pumastat.estimation.labeled import LabeledFit, fit_labeled
from pumastat.estimation.moments import Moments
from pumastat.estimation.sums import Summer, Sums
from pumastat.estimation.unlabeled import finish
from pumastat.formula.layout import Layout
from pumastat.samples.groupings import check_count
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Block
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats

_WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself

# A model's own step: a block as it was read → the rows of its least-squares problem.
Prepare = Callable[[Block], Block]


@dataclass(frozen=True)
class Effects:
    """What results say of absorbed effects."""

    levels: dict[str, int]  # of each factor, over both samples
    removed: Floats  # from each labeled outcome
    total_squares: float  # of the outcome as it was


@dataclass(frozen=True)
class Problem:
    moments: Moments
    layout: Layout
    cluster_names: tuple[str, ...]
    effects: Effects | None = None


def fit_sample(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None, calibrate: bool
) -> LabeledFit:
    rows, ways = len(sample.outcome), len(cluster_names(sample, unlabeled))
    # Where only the unlabeled rows have clusters, each labeled row is one of its own.
    keys = sample.clusters or (None,) * (3 if ways == 2 else ways)
    return fit_labeled(
        sample.design,
        layout.kept,
        sample.outcome,
        sample.predictions,
        sample.weights,
        tuple(Clustering.of(way, rows) for way in keys),
        calibrate,
    )


def cluster_names(sample: LabeledSample, unlabeled: UnlabeledSample | None) -> tuple[str, ...]:
    groupings = (
        sample.groupings if sample.clusters or not unlabeled else unlabeled.reader.screen.groupings
    )
    return tuple(grouping.name for grouping in groupings if grouping.argument == "cluster")


def sum_unlabeled(
    unlabeled: UnlabeledSample, prepare: Prepare, sample: LabeledSample, labeled: LabeledFit
) -> Moments:
    """The pass that every model ends with. `sample` holds the labeled rows, prepared alike."""
    projection = labeled.projection(sample.design.shape[1])
    summer = Summer(projection, labeled.predictors, tuple(way.ids for way in labeled.clusters))
    threaded = labeled.columns * labeled.predictors <= _WIDEST_THREADED
    sums = unlabeled.total(_Job(prepare, summer), threaded)
    _check(sums)
    pool = None
    if sample.pool_weights is not None:
        pool = summer.expanded(sample.values), sample.pool_weights
    moments = finish(labeled, sums, pool)
    check_count(min(spread.units for spread in moments.spreads), "unlabeled")
    return Moments(labeled, moments)


@dataclass(frozen=True)
class _Job:
    prepare: Prepare
    summer: Summer

    def __call__(self, block: Block) -> Sums:
        block = self.prepare(block)
        return self.summer(block.values, block.weights, block.clusters)


def _check(sums: Sums) -> None:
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
