"""What `balance` compares: the regressors that every row has, and all that is predicted."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments
from pumastat.families import GAUSSIAN
from pumastat.fitting.expansion import Expansion
from pumastat.rows import KeepColumns, Rows
from pumastat.samples.crossfit import CrossFit
from pumastat.steps.step import ModelData
from pumastat.tools.arrays import Bools, Ints


@dataclass(frozen=True)
class Profiles:
    moments: Moments  # of a linear fit of the predictions on those regressors
    regressors: list[str | None]  # None for a constant
    predictions: list[str]
    cross_fitted: list[bool]  # for each of those


def plan_profiles(given: ModelData, fitted: ModelData) -> Callable[[Moments], Profiles]:
    """A function of the model's own moments, to be called after its pass.

    `given` has the predictions as the user gave them. If those are the rows of a linear fit, its
    moments serve. Otherwise the profiles are summed in the same pass.
    """
    sample, layout, names = given.sample, given.layout, given.sample.request.names
    regressors = [n if term else None for n, term in zip(layout.names, layout.terms, strict=True)]
    predictions, owners = list(names), list(names)
    as_they_are = given.unlabeled is None or (given.family.is_linear and given.shared_design)
    if given.unlabeled and not as_they_are:
        costly = layout.costly
        known = np.flatnonzero(~costly & np.array([bool(term) for term in layout.terms]))
        given = given.with_predictions(_Regrouped(known, costly, sample.outcome_is_costly))
        kept = independent_columns(given.predicted.design, given.observed.row_weights, None)
        given = given.with_predictions(KeepColumns(kept))
        regressors = [[None, *(layout.names[i] for i in known)][i] for i in kept]
        endings = [f": {layout.names[i]}" for i in np.flatnonzero(costly)]
        endings += [""] * sample.outcome_is_costly
        predictions = [name + ending for name in names for ending in endings]
        owners = [name for name in names for _ in endings]
    trained = {
        slot.name for slot, value in sample.predictors.items() if isinstance(value, CrossFit)
    }
    labels = regressors, predictions, [name in trained for name in owners]
    if given.unlabeled is None or (as_they_are and given is fitted):
        return lambda moments: Profiles(moments, *labels)

    observed = replace(given.observed, designs=given.predicted.designs, offset=None)
    linear = replace(given, family=GAUSSIAN, observed=observed, shared_design=True, steps=())
    linear = replace(linear, sample=replace(sample, misclassified=[]))
    expansion = Expansion.at(linear, Likelihood(GAUSSIAN, observed), np.empty(0), scored=False)
    if as_they_are and all(step.only_rescales for step in fitted.steps[len(given.steps) :]):
        return lambda moments: Profiles(_rescaled(expansion.labeled_only, moments), *labels)
    plan = expansion.plan(given)
    return lambda _: Profiles(plan(), *labels)


def _rescaled(given: Moments, fitted: Moments) -> Moments:
    """With the unlabeled profiles of a fit whose partialled predictions are multiples of these."""
    assert fitted.unlabeled
    own, other = given.labeled.partialled, fitted.labeled.partialled
    ratios = (own * other).sum(axis=0) / ((other**2).sum(axis=0) + 1e-300)
    scales = np.concatenate([np.ones(1 + given.labeled.columns), ratios, ratios**2])
    ways = tuple(
        replace(way, profile=way.profile.times(np.diag(scales[1:])))
        for way in fitted.unlabeled.ways
    )
    moments = fitted.unlabeled.profile_moments * np.outer(scales, scales)
    return replace(given, unlabeled=replace(fitted.unlabeled, profile_moments=moments, ways=ways))


@dataclass(frozen=True)
class _Regrouped:
    """A constant and the known columns as the design, and each stand-in as one more prediction."""

    known: Ints
    costly: Bools
    outcome_is_costly: bool

    def __call__(self, rows: Rows) -> Rows:
        design = rows.designs[:1, np.append(0, self.known)]
        design[0, 0] = 1
        parts = [rows.designs[:, self.costly]] * bool(self.costly.any())
        parts += [rows.outcomes[:, None]] * self.outcome_is_costly
        predictions = np.concatenate(parts, axis=1).reshape(-1, rows.nobs)
        return replace(rows, designs=design, outcomes=predictions)
