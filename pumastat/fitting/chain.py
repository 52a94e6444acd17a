"""Both samples → the moments of one least-squares problem. Every model takes this way."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumastat.diagnostics.cautions import off_scale
from pumastat.errors import PumaError, warn
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments
from pumastat.families import Poisson
from pumastat.fitting.expansion import Expansion, check_predictions
from pumastat.fitting.identification import choose_columns
from pumastat.fitting.outcome_shape import plan_floors
from pumastat.fitting.profiles import Profiles, plan_profiles
from pumastat.fitting.search import search
from pumastat.formula.layout import Layout
from pumastat.rows import KeepColumns
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.sources.unlabeled import UnlabeledRows
from pumastat.steps import STEPS
from pumastat.steps.step import ModelData, Report, Step

_NO_PREDICTION = "The coefficients are for transformed rows, so new rows cannot be predicted."


@dataclass(frozen=True)
class Problem:
    moments: Moments
    layout: Layout
    cluster_names: tuple[str, ...]
    profiles: Profiles
    report: Report
    separable: bool  # whether its moments also serve any subset of the predictors


def model_data(
    sample: LabeledSample, reader: Reader, unlabeled: Any, progress: bool | None
) -> tuple[ModelData, Reader]:
    """The rows before any step, in the columns that can be told apart; and their reader."""
    layout, reader = choose_columns(sample, reader)
    names = sample.request.names
    groupings = sample.groupings if sample.observed.clusters else reader.screen.groupings
    data = ModelData(
        sample=sample,
        layout=layout,
        family=sample.request.family,
        observed=sample.observed,
        predicted=sample.predicted,
        unlabeled=UnlabeledRows.open(unlabeled, sample, reader, progress) if names else None,
        shared_design=reader.stand_ins.shared_design,
        predictors=range(len(names)),
        cluster_names=tuple(g.name for g in groupings if g.argument == "cluster"),
    )
    return data.with_rows(KeepColumns(layout.kept)), reader


def build_problem(data: ModelData) -> Problem:
    steps = [step for step in STEPS if step.is_wanted(data.sample.request)]
    iterated = not data.family.is_linear
    separable = not (iterated or any(step.mixes_predictors for step in steps))
    several = not separable or any(step.own_passes for step in steps)
    with data.unlabeled.reading.several_passes() if data.unlabeled and several else nullcontext():
        as_given, as_read = data, data.observed
        for step in steps:
            data = _run(step, data)
            as_given = data if step.shown_to_balance else as_given
        _check_values(data)
        profiles = plan_profiles(as_given, data)
        with_floors = plan_floors(data)
        moments, notes = _fit_family(data)
        moments = with_floors(moments)
    refusals = {} if data.observed is as_read else {"predict": _NO_PREDICTION}
    report = Report(notes=tuple(notes), refusals=refusals)
    report = sum((step.report() for step in data.steps), report)
    return Problem(moments, data.layout, data.cluster_names, profiles(moments), report, separable)


def _run(step: type[Step], data: ModelData) -> ModelData:
    fitted, after = step.apply(data)
    if after.observed.designs is not data.observed.designs:
        late = [one for one in data.steps if type(one).influence is not Step.influence]
        assert not late, f"{step.__name__} changes the columns that an earlier influence is in."
    return replace(after, steps=(*data.steps, fitted))


def _fit_family(data: ModelData) -> tuple[Moments, list[str]]:
    """The moments of the loss, expanded at θ_p. A quadratic loss is the same around any point."""
    likelihood = Likelihood(data.family, data.observed)
    if not data.family.is_linear:
        return search(data, likelihood)
    return Expansion.at(data, likelihood, np.zeros(len(data.layout.names))).run(data), []


def _check_values(data: ModelData) -> None:
    family, names, y = data.family, data.sample.request.names, data.observed.outcome
    if isinstance(family, Poisson) and not y.any():
        raise PumaError(
            "The outcome is 0 in every labeled row, so it has no rate. Label more rows."
        )
    check_predictions(family, data.predicted, names, "labeled")
    for j in np.flatnonzero(off_scale(y, data.predicted.outcomes.T)) if names else ():
        f = data.predicted.outcomes[j]
        warn(
            f"Predictor {names[j]!r} seems to be on another scale than "
            f"{data.sample.bound.outcome.name}: in labeled it runs from {f.min():.4g} to "
            f"{f.max():.4g}, and the outcome from {y.min():.4g} to {y.max():.4g}. "
            f"{family.rescaling}, or pass calibrate=True."
        )
