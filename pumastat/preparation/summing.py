"""The pass that sums the unlabeled rows. Every kind of model ends with it."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.moments import Moments
from pumastat.estimation.sums import Summer, Sums
from pumastat.estimation.unlabeled import finish
from pumastat.samples.groupings import check_count
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample

_WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself

# A model's own step: a block as it was read → the rows of its least-squares problem.
Prepare = Callable[[Block], Block]


def as_read(block: Block) -> Block:
    return block


@dataclass(frozen=True)
class Summing:
    prepare: Prepare
    sample: LabeledSample  # prepared alike
    labeled: LabeledFit
    scored: bool = True

    @cached_property
    def job(self) -> "_Job":
        labeled, ids = self.labeled, tuple(way.ids for way in self.labeled.clusters)
        projection = labeled.projection(self.sample.design.shape[1])
        return _Job(
            self.prepare, Summer(projection, labeled.columns, labeled.predictors, ids, self.scored)
        )

    def moments(self, sums: Sums) -> Moments:
        _check(sums)
        summer, weights = self.job.summer, self.sample.pool_weights
        pool = None if weights is None else (summer.expanded(self.sample.values), weights)
        moments = finish(self.labeled, sums, pool, summer.one)
        check_count(min(spread.units for spread in moments.spreads), "unlabeled")
        return Moments(self.labeled, moments)

    def run(
        self, unlabeled: UnlabeledSample, *others: Callable[[Block], Any]
    ) -> tuple[Moments, *tuple[Any, ...]]:
        """The moments, and the totals of any other jobs for the same pass."""
        threaded = self.labeled.columns * self.labeled.predictors <= _WIDEST_THREADED
        sums, *rest = unlabeled.total(_Together((self.job, *others)), threaded).parts
        return self.moments(sums), *rest


@dataclass(frozen=True)
class _Job:
    """It may be sent to a Dask worker, so it holds no labeled row."""

    prepare: Prepare
    summer: Summer

    def __call__(self, block: Block) -> Sums:
        block = self.prepare(block)
        return self.summer(block.values, block.weights, block.clusters)


@dataclass(frozen=True)
class _Together:
    """Several jobs, or their totals."""

    parts: tuple[Any, ...]

    def __call__(self, block: Block) -> "_Together":
        return _Together(tuple(job(block) for job in self.parts))

    def __add__(self, other: Self) -> "_Together":
        return _Together(tuple(map(operator.add, self.parts, other.parts)))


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
