"""Learn the design from the labeled sample, and prepare to read the unlabeled one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count
from pumastat.formula.encoder import Encoder, build_encoder
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import Categorical, Numeric, learn_factor
from pumastat.formula.rowwise import check_rowwise
from pumastat.frames import tables, values
from pumastat.frames.columns import Column, Table
from pumastat.samples.binding import Bound
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.family import check_range
from pumastat.samples.features import Features
from pumastat.samples.groupings import for_unlabeled, whole_units
from pumastat.samples.predicting import bind_predictors, predict_labeled
from pumastat.samples.predictors import Predictor, Slot, Supplier
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.sample import LabeledSample, Predicted
from pumastat.samples.screen import Complete, Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.stand_ins import StandIns, discrete_levels, is_category
from pumastat.samples.supplied import Computed
from pumastat.tools import limits
from pumastat.tools.arrays import Floats


def read_labeled(
    request: Request, labeled: Any, unlabeled: Any
) -> tuple[LabeledSample, Reader, Any]:
    """The labeled rows as arrays, a reader for all others, and the unlabeled sample to read."""
    if unlabeled is not None and not request.predictors:
        raise PumaError(
            "unlabeled is of no use without predictions. Name them with preds=, or leave "
            "unlabeled out for classical model averaging."
        )
    frame, partly = tables.as_pandas(labeled, "labeled"), 0
    bound = Bound.of(request, frame)
    if unlabeled is None and request.predictors:
        known, partly = bound.labeled_rows(frame)
        chances = request.chances and request.chances.of_labeled(frame, known)
        request, frame, unlabeled = replace(request, chances=chances), frame[known], frame[~known]

    columns = _learn_columns(bound, frame)
    predictors = bind_predictors(request, bound, frame, columns)
    screen = _screen(request, bound, frame, columns, predictors)
    rows = screen.read(frame, "labeled")
    rows.tally.check("labeled")
    encoder, design = _learn_design(bound, rows, columns, len(request.names))
    left, outcome = _outcome(bound.outcome, rows.table, columns)
    if request.family:
        check_range(request.family, outcome, f"The outcome {left.expression.name!r}", False)

    units, stand_ins = whole_units(screen.groupings, rows.ids), None
    if any(slot.column for slot in predictors):
        levels = discrete_levels(bound.costly, encoder, rows.table)
        blocks = len(request.names) if bound.predicted else 1
        stand_ins = StandIns(request.names, bound.costly, columns, levels, left, blocks)
    given, sources = predict_labeled(request, predictors, frame, rows, outcome, units, stand_ins)
    reader = Reader(encoder, _others(request, bound, screen, frame, encoder, sources), stand_ins)
    predictions, predicted = _predictions(bound, reader, rows, given)

    weights = np.ones(len(outcome)) if rows.weights is None else rows.weights.copy()
    clusters, groups = screen.keys(rows.ids)
    rounding = encoder.rounding(rows.table, design)
    sample = LabeledSample(
        formula=bound.formula,
        outcome_name=bound.outcome.name,
        frame=frame,
        positions=np.flatnonzero(rows.kept),
        index=frame.index[rows.kept].copy(deep=True),
        outcome=outcome,
        design=design.T,
        predictions=predictions,
        weights=weights if rows.chances is None else weights / rows.chances,
        chances=None if rows.chances is None else rows.chances.copy(),
        pool_weights=weights / request.chances.share if request.chances else None,
        clusters=clusters,
        groups=groups,
        units=units,
        groupings=screen.groupings,
        spellings=Spellings.by_argument(screen.groupings, rows.ids),
        tally=rows.tally,
        family=request.family,
        offset=rows.offset,
        table={name: rows.table[name].copy() for name in encoder.columns},
        predictors=predictors,
        costly=bound.costly,
        partly_labeled=partly,
        predicted=predicted,
        rounding=None if rounding is None else rounding.T,
    )
    return sample, reader, unlabeled


def _learn_columns(bound: Bound, frame: pd.DataFrame) -> dict[str, Column]:
    expressions = [bound.outcome, *bound.regressors.values()]
    edited = {name for e in expressions if e.usage.edits_text for name in e.columns}
    names = dict.fromkeys(name for expression in expressions for name in expression.columns)
    return {name: Column.learn(frame, name, name in edited) for name in names}


def _screen(
    request: Request,
    bound: Bound,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    predictors: Mapping[Slot, Predictor],
) -> Screen:
    screen = Screen(
        columns=columns,
        expressions=[bound.outcome, *bound.regressors.values()],
        predictors={slot: p[0] for slot, p in predictors.items() if not isinstance(p, CrossFit)},
        weights=request.weights[0],
        chances=request.chances,
        groupings=bound.groupings,
        drop_missing=request.drop_missing,
        exposure=request.exposure,
        categories={name: columns[name] for name in bound.costly if is_category(columns[name])},
    )
    for array in screen.arrays():
        array.check_against(frame, "labeled")
    return replace(screen, groupings=[grouping.learn(frame) for grouping in bound.groupings])


def _others(
    request: Request,
    bound: Bound,
    labeled: Screen,
    frame: pd.DataFrame,
    encoder: Encoder,
    sources: Mapping[Slot, Supplier],
) -> Screen:
    """What to read from the unlabeled rows."""
    expressions = list(bound.regressors.values())
    if not all(Slot(name) in sources for name in request.names):
        expressions.append(bound.outcome)
    cheap = {name for e in expressions for name in e.columns}.difference(bound.costly)
    factors = (f for f in encoder.factors.values() if isinstance(f, Categorical))
    return replace(
        labeled,
        columns={name: column for name, column in labeled.columns.items() if name in cheap},
        expressions=expressions,
        predictors=sources,
        weights=request.weights[1],
        chances=None,
        groupings=for_unlabeled(request.cluster[1], labeled.groupings, frame.columns),
        features=Features.learn(frame, [s for s in sources.values() if isinstance(s, Computed)]),
        factors=[factor for factor in factors if cheap.issuperset(factor.expression.columns)],
    )


def _learn_design(
    bound: Bound, rows: Complete, columns: Mapping[str, Column], predictors: int
) -> tuple[Encoder, Floats]:
    factors = {code: learn_factor(e, rows.table, columns) for code, e in bound.regressors.items()}
    used = {name for expression in bound.regressors.values() for name in expression.columns}
    encoder = build_encoder(bound.formula, factors, {c: columns[c] for c in columns if c in used})
    n, q = rows.tally.used, len(encoder.names)
    limits.check_predictors(predictors, q)
    if n <= q:
        dropped = f" ({rows.tally.reasons()} were dropped)" if n < rows.tally.read else ""
        raise PumaError(
            f"labeled has {count(n, 'usable row')}{dropped} for {count(q, 'design column')}. "
            "It needs more rows than columns: use fewer terms, group rare categories, or give "
            "fixed effects as absorb=."
        )
    for expression in bound.regressors.values():
        check_rowwise(expression, rows.table, columns)
    encoder.encode(rows.table, "labeled", design := np.empty((q, n)))
    values.missing_numbers(design, "A product of columns in labeled")
    return encoder, design


def _outcome(
    expression: Expression, table: Table, columns: Mapping[str, Column]
) -> tuple[Numeric, Floats]:
    if expression.source is None:
        series = columns[expression.name].as_series(table[expression.name], expression.usage)
        what = f"The outcome {expression.name!r} in labeled"
        return Numeric(expression, (expression.name,)), values.to_numbers(series, what)
    factor = learn_factor(expression, table, columns)
    if not isinstance(factor, Numeric) or len(factor.names) > 1:
        raise PumaError(
            f"The outcome {expression.name} must be one column of numbers. Code a category as "
            "0 and 1, as in I(y == 'yes'), and fit several outcomes one at a time."
        )
    outcome = factor.evaluate(table, columns, "labeled")[0].copy()
    check_rowwise(expression, table, columns)
    return factor, outcome


def _predictions(
    bound: Bound, reader: Reader, rows: Complete, given: Mapping[Slot, Any]
) -> tuple[Floats, Predicted | None]:
    stand_ins, n = reader.stand_ins, rows.tally.used
    if stand_ins is None:
        return np.column_stack([np.empty((n, 0)), *given.values()]), None
    stand_ins.encode(
        reader.encoder, rows.table, given, "labeled", found := np.empty((reader.width, n))
    )
    values.missing_numbers(found, "A product of stand-ins in labeled")
    designs, predictions = np.split(found, [-len(stand_ins.names)])
    if not bound.predicted:
        return predictions.T, None
    return predictions.T, Predicted(
        designs.reshape(stand_ins.blocks, -1, n).swapaxes(1, 2),
        list(stand_ins.flipped(reader.encoder, rows.table)),
        not set(bound.outcome.columns) & set(bound.costly),
        tuple(s for s in given if s.column and np.array_equal(given[s], rows.table[s.column])),
    )
