"""Learn the design from the labeled sample, and prepare to read the unlabeled one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count
from pumastat.formula.encoder import Encoder, build_encoder
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import Categorical, Numeric, learn_factor
from pumastat.formula.rowwise import check_rowwise
from pumastat.frames import tables, values
from pumastat.frames.bad_cells import summable, warn_of_totals
from pumastat.frames.columns import Column, Table, take
from pumastat.rows import Rows
from pumastat.samples.binding import Bound
from pumastat.samples.counts import RowCounts
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.features import Features
from pumastat.samples.groupings import Grouping, for_unlabeled, resampling_units
from pumastat.samples.predicting import bind_predictors, predict_labeled
from pumastat.samples.predictors import Predictor, Slot, Supplier
from pumastat.samples.ratings import two_valued_gap
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.screen import Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.stand_ins import Misclassified, StandIns, discrete_levels, is_category
from pumastat.samples.supplied import Computed, Named
from pumastat.tools import limits
from pumastat.tools.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class LabeledSample:
    """The labeled rows as they were read, with every column of the formula."""

    request: Request
    bound: Bound
    frame: pd.DataFrame  # as given, less any unlabeled rows
    positions: Ints  # of the rows used, in `frame` and in the arrays given for labeled
    index: pd.Index  # of those rows
    table: Table  # the columns that the regressors use
    observed: Rows  # the true values. The weights hold 1 / label_prob, and have mean 1
    predicted: Rows  # as each predictor gives them. In one pool, the weights are the pool's
    misclassified: list[Misclassified]
    rounding: Floats | None  # the design's error, as rows × columns, if a column is float32
    label_prob: Floats | None
    resampling_units: Ints | None  # what a fold or a split keeps whole, if not single rows
    groupings: Sequence[Grouping]
    spellings: Mapping[str, Spellings]  # by argument
    predictors: Mapping[Slot, Predictor]
    flawless: list[Slot]  # the predictions that equal their column in every row
    counts: RowCounts
    partly_labeled: int  # rows of one frame with only some of the costly columns

    @property
    def outcome_is_costly(self) -> bool:
        return bool(set(self.bound.outcome.columns) & set(self.bound.costly))

    def take(self, rows: Bools, lost: RowCounts) -> "LabeledSample":
        """Only these rows, but with `misclassified` as it was."""
        observed = self.observed.take(rows)
        return replace(
            self,
            positions=self.positions[rows],
            index=self.index[rows],
            table=take(self.table, rows),
            observed=replace(observed, weights=observed.row_weights / observed.row_weights.mean()),
            predicted=self.predicted.take(rows),
            rounding=None if self.rounding is None else self.rounding[rows],
            label_prob=None if self.label_prob is None else self.label_prob[rows],
            counts=self.counts + lost,
        )


def read_labeled(
    request: Request, labeled: Any, unlabeled: Any
) -> tuple[LabeledSample, Reader, Any]:
    """The labeled rows as arrays, a reader for all others, and the unlabeled sample to read."""
    if unlabeled is not None and not request.predictors:
        raise PumaError(
            "unlabeled is of no use without predictions. Name them with preds=, or leave "
            "unlabeled out to fit the labels alone."
        )
    frame, partly = tables.as_pandas(labeled, "labeled"), 0
    bound = Bound.of(request, frame)
    whole, census = frame, unlabeled
    if unlabeled is None and request.predictors:
        known, partly = bound.labeled_rows(frame)
        label_prob = request.label_prob and request.label_prob.of_labeled(frame, known)
        request, frame, unlabeled = (
            replace(request, label_prob=label_prob),
            frame[known],
            frame[~known],
        )

    plain = tables.plain_numbers(frame)
    columns = _learn_columns(bound, frame, plain)
    predictors = bind_predictors(request, bound, frame, columns)
    screen = _screen(request, bound, frame, columns, predictors)
    rows = screen.read(frame, "labeled", plain=plain)
    rows.counts.check("labeled")
    encoder, design = learn_design(request, bound, rows.table, columns, rows.counts)
    left, outcome = learn_outcome(bound.outcome, rows.table, columns)
    request.family.check_support(outcome, f"The outcome {left.expression.name!r}", False)
    units = resampling_units(screen.groupings, rows.ids)
    levels = discrete_levels(bound.costly * any(s.column for s in predictors), encoder, rows.table)
    stand_ins = StandIns(request.names, bound.costly, columns, levels, left, not bound.predicted)
    given, sources = predict_labeled(
        request, bound, predictors, frame, rows, outcome, units, stand_ins
    )
    others = _others(request, bound, screen, frame, encoder, sources)
    constants = {name: rows.table[name] for name in bound.units.constants} if bound.units else {}
    reader = Reader(
        encoder, others, stand_ins, None, tuple(c for c in constants if c in others.columns)
    )

    own = np.ones(len(outcome)) if rows.weights is None else rows.weights
    weights = own if rows.label_prob is None else own / rows.label_prob
    ids = screen.keys(rows.ids)
    weights = weights / weights.mean()
    observed = Rows(design[None], np.array([outcome]), weights, rows.offset, *ids, constants)
    pool_weights = own if bound.is_imputed else None
    pool_weights = own / request.label_prob.share if request.label_prob else pool_weights
    rounding = encoder.rounding(rows.table, design)
    true = {slot: rows.table[slot.column] for slot in given if slot.column and bound.predicted}
    if not two_valued_gap(outcome):  # a classifier may well make no error
        true |= {slot: outcome for slot in given if slot.column is None}
    sample = LabeledSample(
        request=replace(request, scope={}),
        bound=bound,
        frame=frame,
        positions=np.flatnonzero(rows.kept),
        index=(frame.index if rows.kept.all() else frame.index[rows.kept]).copy(deep=True),
        table={name: rows.table[name].copy() for name in encoder.columns},
        observed=observed,
        predicted=_predicted(reader, rows.table, given, replace(observed, weights=pool_weights)),
        misclassified=list(stand_ins.misclassified(encoder, rows.table, given)),
        rounding=None if rounding is None else rounding.T,
        label_prob=None if rows.label_prob is None else rows.label_prob.copy(),
        resampling_units=units,
        groupings=screen.groupings,
        spellings=Spellings.by_argument(screen.groupings, rows.ids),
        predictors=predictors,
        flawless=[slot for slot, values in true.items() if np.array_equal(given[slot], values)],
        counts=rows.counts,
        partly_labeled=partly,
    )
    named = ((source, rows.predictions[slot]) for slot, source in screen.predictors.items())
    names, suspect = summable(rows.table | {s.column: v for s, v in named if isinstance(s, Named)})
    if suspect or len(whole) > rows.counts.used:
        warn_of_totals(whole, "labeled", names)
    warn_of_totals(census, "unlabeled", names)
    return sample, reader, unlabeled


def _learn_columns(bound: Bound, frame: pd.DataFrame, plain: Table) -> dict[str, Column]:
    expressions = [bound.outcome, *bound.regressors.values(), *bound.constants]
    edited = {name for e in expressions if e.usage.edits_text for name in e.columns}
    names = dict.fromkeys(name for expression in expressions for name in expression.columns)
    return Column.learn_all(frame, names, edited, plain)


def _screen(
    request: Request,
    bound: Bound,
    frame: pd.DataFrame,
    columns: Mapping[str, Column],
    predictors: Mapping[Slot, Predictor],
) -> Screen:
    screen = Screen(
        columns=columns,
        expressions=[bound.outcome, *bound.regressors.values(), *bound.constants],
        predictors={slot: p[0] for slot, p in predictors.items() if not isinstance(p, CrossFit)},
        weights=request.weights[0],
        label_prob=request.label_prob,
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
    expressions += [e for e in bound.constants if e.columns.keys().isdisjoint(bound.costly)]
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
        label_prob=None,
        groupings=for_unlabeled(request.cluster[1], labeled.groupings, frame.columns),
        features=Features.learn(frame, [s for s in sources.values() if isinstance(s, Computed)]),
        factors=[factor for factor in factors if cheap.issuperset(factor.expression.columns)],
    )


def learn_design(
    request: Request,
    bound: Bound,
    table: Table,
    columns: Mapping[str, Column],
    counts: RowCounts,
    row: str = "usable row",
) -> tuple[Encoder, Floats]:
    factors = {code: learn_factor(e, table, columns) for code, e in bound.regressors.items()}
    for name, code in bound.units.means.items() if bound.units else ():
        if code in factors and len(getattr(factors[code], "names", ())) != 1:
            raise PumaError(
                f"With collapse, {name} must average one number for each item. For a category, "
                "write the share of each level but one, as in mean(tone == 'hawkish')."
            )
    used = {name for expression in bound.regressors.values() for name in expression.columns}
    encoder = build_encoder(bound.formula, factors, {c: columns[c] for c in columns if c in used})
    n, q = counts.used, len(encoder.names)
    limits.check_predictors(len(request.names), q)
    ways = max(*map(len, request.cluster), bool(request.absorb))  # absorb clusters by default
    limits.check_labeled(n, q, len(request.names), ways)
    if n <= q:
        dropped = f" ({counts.reasons()} were dropped)" if n < counts.read else ""
        raise PumaError(
            f"labeled has {count(n, row)}{dropped} for {count(q, 'coefficient')}. It needs more "
            "rows than coefficients: use fewer terms, merge rare categories, or give fixed "
            "effects as absorb=."
        )
    for expression in bound.regressors.values():
        check_rowwise(expression, table, columns)
    encoder.encode(table, "labeled", design := np.empty((q, n)))
    values.missing_numbers(design, "A product of columns in labeled")
    return encoder, design


def learn_outcome(
    expression: Expression, table: Table, columns: Mapping[str, Column]
) -> tuple[Numeric, Floats]:
    if expression.source is None:
        if columns[expression.name].kind == "number":
            return Numeric(expression, (expression.name,)), values.true_zeros(
                table[expression.name]
            ).copy()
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


def _predicted(reader: Reader, table: Table, given: Mapping[Slot, Any], true: Rows) -> Rows:
    """The labeled rows, as each predictor gives them."""
    stand_ins, designs = reader.stand_ins, true.designs
    outcomes = np.empty((len(stand_ins.names), true.nobs))
    stand_ins.outcomes(table, given, "labeled", outcomes)
    if not stand_ins.shared_design:
        designs = np.empty((stand_ins.design_count, *designs.shape[1:]))
        stand_ins.designs(reader.encoder, table, given, "labeled", designs)
        values.missing_numbers(designs, "A product of predicted regressors in labeled")
    return replace(true, designs=designs, outcomes=outcomes)
