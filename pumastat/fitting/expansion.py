"""The family's loss, expanded at a point: a least-squares problem, summed over both samples."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.clusters import Clustering
from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments, RareError
from pumastat.estimation.sums import Summation, Sums
from pumastat.estimation.unlabeled_moments import UnlabeledMoments
from pumastat.families import Family
from pumastat.rows import KeepColumns, Rows
from pumastat.samples.groupings import check_count
from pumastat.samples.predictors import Slot
from pumastat.samples.ratings import two_valued_gap
from pumastat.steps.step import ModelData
from pumastat.tools.arrays import Floats

WIDEST_THREADED = 500  # scores; BLAS shares out wider products well by itself


@dataclass(frozen=True)
class SumWorkingRows:
    """The job for a pass."""

    family: Family
    params: Floats
    names: Sequence[str]  # of the predictors, if their values are to be checked
    summation: Summation
    clustered: bool

    def __call__(self, rows: Rows) -> Sums:
        check_predictions(self.family, rows, self.names, "unlabeled")
        rows = rows if self.clustered else replace(rows, clusters=())
        if self.family.is_linear:
            return self.summation(rows)
        roots, outcomes = self.family.working_values(rows, self.params)
        return self.summation(replace(rows, outcomes=outcomes), roots)


@dataclass(frozen=True)
class Expansion:
    """The labeled half of the problem, and the job that sums the unlabeled half."""

    labeled_only: Moments
    job: SumWorkingRows
    pooled: Rows | None  # the labeled rows as predicted, if the two samples are one pool

    @classmethod
    def at(
        cls,
        data: ModelData,
        likelihood: Likelihood,
        params: Floats,
        firth: bool = False,
        scored: bool = True,
        clustered: bool = True,
        solved: bool = False,
    ) -> "Expansion":
        """Unless it is `scored` and `clustered`, it serves an estimate but no covariance.

        If `params` have `solved` an equation, the scores are taken there, not at the labeled fit.
        """
        family = data.family
        observed = likelihood.with_firths_outcome(params) if firth else data.observed
        observed, predicted = (family.working_rows(r, params) for r in (observed, data.predicted))
        # Where only the unlabeled rows have clusters, each labeled row is one of its own.
        ids = observed.clusters or (None,) * (0, 1, 3)[len(data.cluster_names)]
        clusters = tuple(Clustering.of(way, observed.nobs) for way in ids)
        earlier = sum(step.parameters for step in data.steps)
        labeled = LabeledFit.of(observed, predicted, data.shared_design, clusters, earlier)
        labeled, point = labeled.at(params) if solved else labeled, labeled.params
        changes = (
            []
            if solved
            else _misclassified(data, likelihood, point if family.is_linear else params)
        )
        names = () if family.is_linear else data.sample.request.names
        return cls(
            Moments(labeled, None, likelihood, data.steps, changes, data.predictors),
            SumWorkingRows(family, params, names, Summation.of(labeled, scored), clustered),
            None if predicted.weights is None else predicted,
        )

    def run(self, data: ModelData) -> Moments:
        """With a pass over any unlabeled rows."""
        if data.unlabeled is None:
            return self.labeled_only
        labeled = self.labeled_only.labeled
        threaded = labeled.columns * labeled.predictors <= WIDEST_THREADED
        return self.moments(data.unlabeled.total(self.job, threaded))

    def plan(self, data: ModelData) -> Callable[[], Moments]:
        """The same, in the next pass that anything runs."""
        if data.unlabeled is None:
            return lambda: self.labeled_only
        sums = data.unlabeled.total_later(self.job)
        return lambda: self.moments(sums.total)

    def moments(self, sums: Sums) -> Moments:
        _check(sums)
        labeled = self.labeled_only.labeled
        unlabeled = UnlabeledMoments.of(labeled, self.job.summation, sums, self.pooled)
        check_count(min(way.count for way in unlabeled.ways), "unlabeled")
        return replace(self.labeled_only, unlabeled=unlabeled)


def check_predictions(family: Family, rows: Rows, names: Sequence[str], where: str) -> None:
    for name, values in zip(names, rows.outcomes, strict=False):
        family.check_support(values, f"{Slot(name).what} in {where}", predicted=True)


def _misclassified(data: ModelData, likelihood: Likelihood, params: Floats) -> list[RareError]:
    """For the floor on rare errors: how each row's score moves if a discrete value is wrong."""
    sample, family, changes = data.sample, data.family, []
    for wrong in sample.misclassified:
        rows = replace(KeepColumns(data.layout.kept)(wrong.rows), offset=data.observed.offset)
        moved = Likelihood(family, rows).score_obs(params) - likelihood.score_obs(params)
        changes.append(RareError(np.sqrt(wrong.share) * moved, wrong.predictors))
    # Where counts are separated, their zeros are rare events too.
    outcome = sample.observed.outcome
    size = two_valued_gap(outcome) or likelihood.is_separated * family.event_size(outcome)
    if size and sample.outcome_is_costly:
        changes.append(RareError(size * data.observed.design))
    return changes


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
