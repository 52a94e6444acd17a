"""What every kind of model comes down to: one least-squares problem over both samples."""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.clusters import Clustering
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.least_squares import fit_labeled
from pumastat.estimation.moments import Moments
from pumastat.formula.layout import Layout
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats, Ints


@dataclass(frozen=True)
class Effects:
    """What results say of absorbed effects."""

    levels: dict[str, int]  # of each factor, over both samples
    removed: Floats  # from each labeled outcome
    total_squares: float  # of the outcome as it was


@dataclass(frozen=True)
class Profiles:
    """What `balance` compares: regressors that every row has, and the predictions."""

    moments: Moments
    regressors: list[str | None]  # None for the intercept
    predictions: list[str]
    cross_fitted: list[bool]


@dataclass(frozen=True)
class Problem:
    moments: Moments
    layout: Layout
    cluster_names: tuple[str, ...]
    profiles: Profiles | None = None  # None if the moments serve
    effects: Effects | None = None
    notes: tuple[str, ...] = ()


def fit_sample(
    sample: LabeledSample, kept: Ints, unlabeled: UnlabeledSample | None, calibrate: bool = False
) -> LabeledFit:
    rows, ways = len(sample.outcome), len(cluster_names(sample, unlabeled))
    # Where only the unlabeled rows have clusters, each labeled row is one of its own.
    keys = sample.clusters or (None,) * (3 if ways == 2 else ways)
    clusters = tuple(Clustering.of(way, rows) for way in keys)
    arrays = sample.design, kept, sample.outcome, sample.predictions, sample.weights
    fit = fit_labeled(*arrays, clusters, calibrate)
    return (
        fit.standing_in(sample.predicted.designs, sample.predictions) if sample.predicted else fit
    )


def with_flips(fit: LabeledFit, sample: LabeledSample, params: Floats) -> LabeledFit:
    """For the floor: how each score would move if a predicted regressor were wrong."""
    if sample.predicted is None:
        return fit

    def scores(design: Floats, outcome: Floats) -> Floats:
        index = design[:, fit.kept] @ params + (0 if sample.offset is None else sample.offset)
        misfit = outcome - (sample.family.mean(index) if sample.family else index)
        return np.asarray(misfit[:, None] * design[:, fit.kept] @ fit.to_raw)

    own = scores(sample.design, sample.outcome)
    flips = (share**0.5 * (scores(*wrong) - own) for share, *wrong in sample.predicted.flipped)
    return replace(
        fit, other_flips=tuple(flips), flip=0.0 if sample.predicted.outcome_known else fit.flip
    )


def cluster_names(sample: LabeledSample, unlabeled: UnlabeledSample | None) -> tuple[str, ...]:
    groupings = (
        sample.groupings if sample.clusters or not unlabeled else unlabeled.reader.screen.groupings
    )
    return tuple(grouping.name for grouping in groupings if grouping.argument == "cluster")
