"""Learn the design from the labeled sample, and prepare to read the unlabeled one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count
from pumastat.formula.encoder import build_encoder
from pumastat.formula.expressions import Expression, bind
from pumastat.formula.factors import Categorical, Numeric, learn_factor
from pumastat.formula.parser import Formula, parse_formula
from pumastat.formula.rowwise import check_rowwise
from pumastat.frames import tables, values
from pumastat.frames.columns import Column
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.features import Features
from pumastat.samples.groupings import Grouping, for_unlabeled, whole_units
from pumastat.samples.predictors import Supplier, describe, settle_features
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.screen import Complete, Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.supplied import Computed, Named
from pumastat.samples.tally import Tally
from pumastat.tools import limits
from pumastat.tools.arrays import Floats, Ints, Keys


@dataclass(frozen=True)
class LabeledSample:
    formula: Formula
    outcome_name: str
    frame: pd.DataFrame  # as given, less any unlabeled rows
    positions: Ints  # of the rows used, in `frame` and in the arrays given for labeled
    index: pd.Index
    outcome: Floats
    design: Floats
    predictions: Floats
    weights: Floats  # with 1 / label_prob in them
    chances: Floats | None
    pool_weights: Floats | None  # what each row counts for in the pool, with label_prob
    clusters: tuple[Keys, ...]  # in each way
    groups: tuple[Keys, ...]  # of each factor to absorb
    units: Ints | None  # what a fold or a split keeps whole, if not single rows
    groupings: Sequence[Grouping]
    spellings: Mapping[str, Spellings]  # by argument
    tally: Tally
    rounding: Floats | None = None  # the design's error, if a column is float32

    @property
    def values(self) -> Floats:
        """One column (x, f) for each row, as a `Block` has them."""
        return np.vstack([self.design.T, self.predictions.T])


def read_labeled(
    request: Request, labeled: Any, unlabeled: Any
) -> tuple[LabeledSample, Reader, Any]:
    """The labeled rows as arrays, a reader for all others, and the unlabeled sample to read."""
    if unlabeled is not None and not request.predictors:
        raise PumaError(
            "unlabeled is of no use without predictions. Name them with preds=, or leave "
            "unlabeled out for classical model averaging."
        )
    frame = tables.as_pandas(labeled, "labeled")
    formula, outcome, regressors = _bind(request, frame)
    costly = _costly_columns(outcome, regressors)
    if not costly:
        raise PumaError(f"The outcome {outcome.name} is also a regressor. Remove it on the right.")
    request = replace(
        request, predictors=settle_features(request.predictors, frame.columns, costly)
    )
    if unlabeled is None and request.predictors:
        known = _has_outcome(frame, outcome, costly)
        request = replace(
            request, chances=request.chances and request.chances.of_labeled(frame, known)
        )
        frame, unlabeled = frame[known], frame[~known]

    screen = _screen(request, frame, [outcome, *regressors.values()])
    rows = screen.read(frame, "labeled")
    rows.tally.check("labeled")
    table, columns = rows.table, screen.columns

    factors = {code: learn_factor(e, table, columns) for code, e in regressors.items()}
    used = {name for expression in regressors.values() for name in expression.columns}
    encoder = build_encoder(formula, factors, {c: columns[c] for c in columns if c in used})
    n, q = rows.tally.used, len(encoder.names)
    limits.check_predictors(len(request.predictors), q)
    if n <= q:
        dropped = f" ({rows.tally.reasons()} were dropped)" if n < len(frame) else ""
        raise PumaError(
            f"labeled has {count(n, 'usable row')}{dropped} for {count(q, 'design column')}. "
            "It needs more rows than columns: use fewer terms, group rare categories, or give "
            "fixed effects as absorb=."
        )
    for expression in regressors.values():
        check_rowwise(expression, table, columns)
    design = np.empty((q, n))
    encoder.encode(table, "labeled", design)
    values.missing_numbers(design, "A product of columns in labeled")
    y = _outcome(outcome, rows, columns)
    check_rowwise(outcome, table, columns)

    clusters, groups = screen.keys(rows.ids)
    units = whole_units(screen.groupings, rows.ids)
    predictions, sources = _predictions(request, rows, frame, y, units)
    weights = np.ones(n) if rows.weights is None else rows.weights.copy()
    rounding = encoder.rounding(table, design)
    sample = LabeledSample(
        formula=formula,
        outcome_name=outcome.name,
        frame=frame,
        positions=np.flatnonzero(rows.kept),
        index=frame.index[rows.kept].copy(deep=True),
        outcome=y,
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
        rounding=None if rounding is None else rounding.T,
    )
    other = Screen(
        encoder.columns,
        list(regressors.values()),
        sources,
        request.weights[1],
        None,
        for_unlabeled(request.cluster[1], screen.groupings, frame.columns),
        request.drop_missing,
        Features.learn(frame, [s for s in sources.values() if isinstance(s, Computed)]),
        [factor for factor in factors.values() if isinstance(factor, Categorical)],
    )
    return sample, Reader(encoder, other), unlabeled


def _bind(
    request: Request, frame: pd.DataFrame
) -> tuple[Formula, Expression, dict[str, Expression]]:
    pairs = [p for p in request.predictors.values() if not isinstance(p, CrossFit)]
    named = [pair[0] for pair in (*pairs, request.weights)]
    named += [s for grouping in _groupings(request, frame) for s in grouping.sources]
    named += [request.chances.source] if request.chances else []
    reserved = frozenset(source.column for source in named if isinstance(source, Named))
    if "." in request.formula:
        reserved |= tables.index_columns(frame)
    names = tuple(frame.columns.tolist())
    formula = parse_formula(request.formula, names, reserved)
    codes = dict.fromkeys(code for term in formula.core + formula.auxiliary for code in term)
    regressors = {code: bind(code, names, request.scope) for code in codes}
    return formula, bind(formula.outcome, names, request.scope), regressors


def _costly_columns(outcome: Expression, regressors: Mapping[str, Expression]) -> list[str]:
    """The outcome's columns that no regressor uses: y, in I(y - x) ~ x."""
    return [c for c in outcome.columns if not any(c in e.columns for e in regressors.values())]


def _has_outcome(frame: pd.DataFrame, outcome: Expression, costly: list[str]) -> Any:
    known = np.ones(len(frame), dtype=bool)
    for name in costly:
        missing = Column.learn(frame, name, free_text=True).read(frame, "labeled")[1]
        known &= True if missing is None else ~missing
    if known.all() and len(frame):
        raise PumaError(
            f"preds needs unlabeled rows, but every row of labeled has {outcome.name}. Pass "
            "unlabeled=, or leave preds out for classical model averaging."
        )
    if not known.any() and len(frame):
        raise PumaError(f"No row of labeled has {outcome.name}. Check the frame and the column.")
    return known


def _screen(request: Request, frame: pd.DataFrame, expressions: list[Expression]) -> Screen:
    edited = {name for e in expressions if e.usage.edits_text for name in e.columns}
    names = dict.fromkeys(name for expression in expressions for name in expression.columns)
    columns = {name: Column.learn(frame, name, name in edited) for name in names}
    sources = {n: p[0] for n, p in request.predictors.items() if not isinstance(p, CrossFit)}
    groupings = _groupings(request, frame)
    screen = Screen(
        columns,
        expressions,
        sources,
        request.weights[0],
        request.chances,
        groupings,
        request.drop_missing,
    )
    for array in screen.arrays():
        array.check_against(frame, "labeled")
    return replace(screen, groupings=[grouping.learn(frame) for grouping in groupings])


def _groupings(request: Request, frame: pd.DataFrame) -> list[Grouping]:
    return [Grouping.of(source, frame.columns) for source in (*request.cluster[0], *request.absorb)]


def _outcome(expression: Expression, rows: Complete, columns: Mapping[str, Column]) -> Floats:
    if expression.source is None:
        series = columns[expression.name].as_series(rows.table[expression.name], expression.usage)
        what = f"The outcome {expression.name!r} in labeled"
        return values.to_numbers(series, what)
    factor = learn_factor(expression, rows.table, columns)
    if not isinstance(factor, Numeric) or len(factor.names) > 1:
        raise PumaError(
            f"The outcome {expression.name} must be one column of numbers. Code a category as "
            "0 and 1, as in I(y == 'yes'), and fit several outcomes one at a time."
        )
    return factor.evaluate(rows.table, columns, "labeled")[0].copy()


def _predictions(
    request: Request, rows: Complete, frame: pd.DataFrame, outcome: Floats, clusters: Ints | None
) -> tuple[Floats, dict[str, Supplier]]:
    """The labeled predictions, and where the unlabeled ones will come from."""
    predictions = np.empty((len(outcome), len(request.predictors)))
    sources: dict[str, Supplier] = {}
    for j, (name, predictor) in enumerate(request.predictors.items()):
        if isinstance(predictor, CrossFit):
            trained = predictor.train(describe(name), frame[rows.kept], outcome, clusters)
            predictions[:, j], sources[name] = trained
        else:
            predictions[:, j], sources[name] = rows.predictions[name], predictor[1]
    return predictions, sources
