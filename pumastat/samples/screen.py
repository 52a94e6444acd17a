"""Read a frame's values, and drop the rows that cannot be used, keeping everything in line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import Categorical, split
from pumastat.frames import tables, values
from pumastat.frames.columns import Column, Table, take
from pumastat.samples.counts import MissingRows, RowCounts
from pumastat.samples.crossfit import ByFold
from pumastat.samples.features import Features
from pumastat.samples.groupings import Grouping, IdColumns, all_ways, keys_of
from pumastat.samples.label_prob import LabelProbability
from pumastat.samples.predictors import Slot, Supplier
from pumastat.samples.supplied import Computed, Given, Named, Supplied
from pumastat.tools.arrays import Bools, Floats, Keys


@dataclass(frozen=True)
class Complete:
    """The usable rows of a frame."""

    kept: Bools
    table: Table
    predictions: dict[Slot, Any]  # each as a `Table` holds a column
    offset: Floats | None
    weights: Floats | None
    label_prob: Floats | None
    ids: IdColumns
    counts: RowCounts


@dataclass(frozen=True)
class Screen:
    """What to read from one sample."""

    columns: Mapping[str, Column]
    expressions: Sequence[Expression]
    predictors: Mapping[Slot, Supplier]
    weights: Supplied | None = None
    label_prob: LabelProbability | None = None
    groupings: Sequence[Grouping] = ()  # the ways of clustering, the factors to absorb, the units
    drop_missing: bool = True
    features: Features = field(default_factory=lambda: Features({}))
    factors: Sequence[Categorical] = ()  # whose unseen categories need no prediction
    exposure: Named | None = None
    categories: Mapping[str, Column] = field(default_factory=dict)  # costly, and not numbers

    def sources(self) -> Iterator[Supplier]:
        yield from self.predictors.values()
        yield from filter(
            None, (self.weights, self.exposure, self.label_prob and self.label_prob.source)
        )
        for grouping in self.groupings:
            yield from grouping.sources

    def keys(self, ids: IdColumns) -> tuple[tuple[Keys, ...], tuple[Keys, ...]]:
        """Each row's cluster in every way, and its level of every factor to absorb."""
        keys = keys_of(self.groupings, ids)
        ways = sum(grouping.argument == "cluster" for grouping in self.groupings)
        return all_ways(keys[:ways]), keys[ways:]

    def arrays(self) -> list[Given]:
        return [source for source in self.sources() if isinstance(source, Given)]

    def needed_columns(self) -> list[str] | None:
        """None when a predictor may read any column."""
        names = list(self.columns)
        for source in self.sources():
            if isinstance(source, Named):
                names.append(source.column)
            elif isinstance(source, Computed):
                if source.features is None:
                    return None
                names += source.features
        return list(dict.fromkeys(names))

    def read(
        self, frame: pd.DataFrame, where: str, start: int = 0, plain: Table | None = None
    ) -> Complete:
        """`plain` has the frame's `plain_numbers`, if they are at hand."""
        gaps = MissingRows(len(frame), where, self.drop_missing)
        required = {c for e in self.expressions for c in e.columns if c not in e.fills}
        table, plain = {}, tables.plain_numbers(frame) if plain is None else plain
        for name, column in self.columns.items():
            if name in plain and column.kind == "number":
                table[name] = plain[name]
                continue
            table[name], missing = column.read(frame, where)
            gaps.add(name, missing if name in required else None)
        for expression in self.expressions:
            if expression.fills and expression.columns.keys() <= table.keys():
                gaps.add(expression.name, self._unfilled(expression, table, ~gaps.rows, where))

        ids = [ids for grouping in self.groupings for ids in grouping.read(frame, start, gaps)]
        weights, label_prob = None, self.label_prob.read(frame, gaps) if self.label_prob else None
        if self.weights:
            series, what = self.weights.read(frame, where, start)
            weights = values.true_zeros(gaps.numbers(self.weights.name, series, what))
            if (negative := weights < 0).any():
                raise PumaError(
                    f"{what} has negative weights in {count(negative.sum(), 'row')}, such as "
                    f"{examples(weights[negative].tolist())}. Correct them, or drop those rows."
                )
        exposure = None
        if self.exposure:
            series, what = self.exposure.read(frame, where, start)
            exposure = values.true_zeros(gaps.numbers(self.exposure.name, series, what))
        predictions = {}
        for slot, source in self.predictors.items():
            named = (
                isinstance(source, Named) and slot.column not in self.categories and source.column
            )
            if named and named in plain:
                predictions[slot] = plain[named]
            elif not isinstance(source, Computed):
                predictions[slot] = self._prediction(slot, *source.read(frame, where, start), gaps)
        # Functions come last, and see only the rows that are still in use.
        functions = {slot: s for slot, s in self.predictors.items() if isinstance(s, Computed)}
        seen = self._seen(table, ~gaps.rows, where) if functions else ~gaps.rows
        for slot, source in functions.items():
            found = np.full(len(frame), None) if source.labels else np.zeros(len(frame))
            if (wanted := seen & ~gaps.rows).any():
                part = frame if wanted.all() else frame[wanted]
                if isinstance(source, ByFold):
                    keys = keys_of(self.groupings, tuple(column[wanted] for column in ids))
                    found[wanted] = self._by_fold(source, part, take(table, wanted), keys, where)
                else:
                    found[wanted] = self.features.predict(source, part, where)
            series, what = pd.Series(found, copy=False), f"{source.what} for {where}"
            predictions[slot] = self._prediction(slot, series, what, gaps, wanted)

        kept = ~gaps.rows if weights is None else ~gaps.rows & (weights > 0)
        if exposure is not None and (bad := kept & (exposure <= 0)).any():
            raise PumaError(
                f"exposure is zero or negative in {count(bad.sum(), 'row')} of {where}. Drop those "
                "rows, and give the exposure itself, not its logarithm."
            )
        missing_rows, used = np.count_nonzero(gaps.rows), np.count_nonzero(kept)
        weightless = len(frame) - missing_rows - used
        counts = RowCounts(len(frame), int(missing_rows), int(weightless), 0, gaps.by_source)
        rows = slice(None) if used == len(frame) else kept
        return Complete(
            kept,
            take(table, rows),
            {slot: predictions[slot][rows] for slot in self.predictors},
            None if exposure is None else np.log(exposure[rows]),
            None if weights is None else weights[rows],
            None if label_prob is None else label_prob[rows],
            tuple(column[rows] for column in ids),
            counts,
        )

    def _by_fold(
        self, source: ByFold, frame: pd.DataFrame, table: Table, ids: Sequence[Keys], where: str
    ) -> Any:
        folds = source.folds.of(frame, table, ids, where)
        found = np.empty(len(frame), object if source.labels else float)
        for fold in np.unique(folds):
            rows = folds == fold
            found[rows] = self.features.predict(source.of_fold(fold), frame[rows], where)
        return found

    def _prediction(
        self,
        slot: Slot,
        series: pd.Series,
        what: str,
        gaps: MissingRows,
        asked: Bools | bool = True,
    ) -> Any:
        if slot.column is not None and slot.what not in what:
            what = f"{what}, which predicts {slot.column!r},"
        if slot.column is None or slot.column not in self.categories:
            return gaps.numbers(str(slot), series, what)
        column = self.categories[slot.column]
        labels = column.categories(series, what)
        gaps.add(str(slot), (labels.codes < 0) & asked)
        if (skipped := (labels.codes < 0) & ~np.asarray(asked)).any() and len(labels.categories):
            labels[skipped] = labels.categories[0]  # such a row is dropped for another reason
        return labels

    def _unfilled(self, expression: Expression, table: Table, rows: Bools, where: str) -> Bools:
        """The rows whose gaps a term such as np.where(works, hours, 0) leaves as gaps."""
        gaps = np.any([pd.isna(table[column]) for column in expression.fills], axis=0)
        if not (rows & gaps).any():
            return np.zeros_like(rows)
        # In labeled a transform such as center has yet to learn, and needs the other rows.
        rows = rows.copy() if expression.states else rows & gaps
        part = take(table, rows)
        result = split(expression.evaluate(part, self.columns, where), part, expression.name)
        rows[rows] = np.any([series.isna() for series in result.values()], axis=0) & gaps[rows]
        return rows

    def _seen(self, table: Table, rows: Bools, where: str) -> Bools:
        """Some rows, less those that will be dropped for a category that labeled lacks."""
        for factor in self.factors:
            if rows.any():
                part = take({name: table[name] for name in factor.expression.columns}, rows)
                rows[rows] = factor.evaluate(part, self.columns, where)[0] >= 0
        return rows
