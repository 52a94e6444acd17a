"""Both samples → the moments of one least-squares problem. Every model takes this way."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pumastat.diagnostics.cautions import off_scale
from pumastat.errors import PumaError, examples, warn
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments
from pumastat.estimation.scores import Scores
from pumastat.families import Poisson
from pumastat.fitting.expansion import WIDEST_THREADED, Expansion, check_predictions
from pumastat.fitting.imputed import plan_fit
from pumastat.fitting.outcome_shape import plan_floors
from pumastat.fitting.profiles import Profiles, plan_profiles
from pumastat.fitting.search import search
from pumastat.formula.layout import Layout
from pumastat.frames import tables
from pumastat.rows import KeepColumns
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.sources.threads import reserving_workers
from pumastat.sources.unlabeled import UnlabeledRows
from pumastat.steps import STEPS
from pumastat.steps.identification import choose_columns
from pumastat.steps.pool import Pool
from pumastat.steps.step import ModelData, Report, Step

_NO_PREDICTION = "The coefficients are for transformed rows, so new rows cannot be predicted."
_MANY_ROWS = 100_000  # in a frame, for which it pays to look up the threads of BLAS
_LITTLE_WORK = 1e8  # n q², up to which the labeled fit gains nothing from those threads


@dataclass(frozen=True)
class Problem:
    data: ModelData  # as the last step left it
    moments: Moments
    profiles: Profiles
    report: Report
    separable: bool  # whether its moments also serve any subset of the predictors


def threads_for(
    sample: LabeledSample, reader: Reader, unlabeled: Any
) -> AbstractContextManager[None]:
    """The passes get every core, if a fit is little else and is short enough for that to show."""
    columns, predictors = len(reader.encoder.names), len(sample.request.names)
    is_large = tables.is_frame(unlabeled) and len(unlabeled) >= _MANY_ROWS
    is_light = sample.observed.nobs * columns**2 <= _LITTLE_WORK
    wanted = is_large and is_light and 0 < columns * predictors <= WIDEST_THREADED
    return reserving_workers() if wanted else nullcontext()


def model_data(
    sample: LabeledSample, reader: Reader, unlabeled: Any, progress: bool | None
) -> ModelData:
    """The rows before any step, in the columns that can be told apart."""
    units, names, n = sample.bound.units, sample.request.names, sample.observed.nobs
    layout, reader = (
        (Layout.of_terms(units.formula), reader) if units else choose_columns(sample, reader)
    )
    groupings = sample.groupings if sample.observed.clusters else reader.screen.groupings
    single_rows = sample.predicted.row_weights, np.ones(n), np.arange(n)
    data = ModelData(
        sample=sample,
        reader=reader,
        layout=layout,
        family=sample.request.family,
        observed=sample.observed,
        predicted=sample.predicted,
        unlabeled=UnlabeledRows.open(unlabeled, sample, reader, progress) if names else None,
        shared_design=reader.stand_ins.shared_design,
        predictors=range(len(names)),
        cluster_names=tuple(g.name for g in groupings if g.argument == "cluster"),
        pool=Pool(*single_rows) if sample.bound.is_imputed else None,
    )
    # With collapse, the rows are still the items', and the columns are chosen from the units.
    is_whole = units or len(layout.kept) == len(reader.encoder.names)
    return data if is_whole else data.with_rows(KeepColumns(layout.kept))


def build_problem(data: ModelData) -> Problem:
    steps = [step for step in STEPS if step.is_wanted(data.sample)]
    iterated = not data.family.is_linear
    separable = not (iterated or any(step.mixes_predictors for step in steps))
    several = not separable or any(step.own_passes for step in steps)
    several = several and not any(step.holds_rows for step in steps[:1])
    with data.unlabeled.reading.several_passes() if data.unlabeled and several else nullcontext():
        as_given, refusals = data, {}
        for step in steps:
            before, data = data, _run(step, data)
            as_given = data if step.shown_to_balance else as_given
            if step.changes_meaning and data.observed is not before.observed:
                refusals["predict"] = _NO_PREDICTION
        _check_costly(as_given)
        _check_values(data)
        profiles = plan_profiles(as_given, data)
        sides = [(plan_fit(other), deferred) for other, deferred in data.side_fits]
        moments, notes = _fit_family(data)
    for fitted in data.steps:
        fitted.take_moments(moments)
    for plan, deferred in sides:
        deferred.total = FullModels(Scores(plan())).powered
    report = Report(notes=tuple(notes), refusals=refusals)
    report = sum((step.report() for step in data.steps), report)
    return Problem(data, moments, profiles(moments), report, separable)


def _run(step: type[Step], data: ModelData) -> ModelData:
    fitted, after = step.apply(data)
    if after.observed.designs is not data.observed.designs:
        late = [one for one in data.steps if type(one).influence is not Step.influence]
        assert not late, f"{step.__name__} changes the columns that an earlier influence is in."
    return replace(after, steps=(*data.steps, fitted))


def _fit_family(data: ModelData) -> tuple[Moments, list[str]]:
    """The moments of the loss, expanded at θ_p. A quadratic loss is the same around any point."""
    if data.imputation and data.unlabeled:
        plan = plan_fit(data)
        data.unlabeled.finish()
        return plan(), []
    likelihood, with_floors = Likelihood(data.family, data.observed), plan_floors(data)
    if not data.family.is_linear:
        moments, notes = search(data, likelihood)
        return with_floors(moments), notes
    expansion = Expansion.at(data, likelihood, np.zeros(len(data.layout.names)))
    return with_floors(expansion.run(data)), []


def _check_costly(data: ModelData) -> None:
    if data.unlabeled and not data.costly_columns.any():
        raise PumaError(
            f"Every term that uses {examples(data.sample.bound.predicted)} was dropped, so the "
            "predictions are of no use. Check how those terms are coded, or fit the others to all "
            "the rows, without preds."
        )


def _check_values(data: ModelData) -> None:
    if data.imputation:  # which puts the predictions on any scale that it needs
        return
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
