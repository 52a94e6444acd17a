"""Read a frame's values, and drop the rows that cannot be used, keeping everything in line."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, count, examples
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import split
from pumastat.frames import values
from pumastat.frames.columns import Column, Table, take
from pumastat.samples.clusters import to_ids
from pumastat.samples.predictors import Supplier
from pumastat.samples.supplied import Computed, Given, Named, Supplied
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Bools, Floats


@dataclass(frozen=True)
class Complete:
    """The usable rows of a frame."""

    kept: Bools
    table: Table
    predictions: dict[str, Floats]
    weights: Floats | None
    clusters: NDArray[Any] | None
    tally: Tally


@dataclass(frozen=True)
class Screen:
    """What to read from one sample."""

    columns: Mapping[str, Column]
    expressions: Sequence[Expression]
    predictors: Mapping[str, Supplier]
    weights: Supplied | None = None
    cluster: Supplied | None = None
    drop_missing: bool = True

    @cached_property
    def required(self) -> frozenset[str]:
        """The columns in which a missing value always drops the row."""
        return frozenset(c for e in self.expressions for c in e.columns if c not in e.fills)

    def sources(self) -> Iterator[Supplier]:
        return (s for s in (*self.predictors.values(), self.weights, self.cluster) if s)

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

    def read(self, frame: pd.DataFrame, where: str, offset: int = 0) -> Complete:
        gaps = _Gaps(len(frame), where, self.drop_missing)
        table = {}
        for name, column in self.columns.items():
            table[name], missing = column.read(frame, where)
            gaps.add(name, missing if name in self.required else None)
        for expression in self.expressions:
            if expression.fills and not expression.states:
                gaps.add(expression.name, self._unfilled(expression, table, ~gaps.rows, where))

        weights = clusters = None
        if self.cluster:
            clusters, missing = to_ids(*self.cluster.read(frame, where, offset))
            gaps.add("cluster", missing)
        if self.weights:
            series, what = self.weights.read(frame, where, offset)
            weights = gaps.numbers("sample_weights", series, what)
            if (negative := weights < 0).any():
                raise PumaError(
                    f"{what} has negative weights in {count(negative.sum(), 'row')}, such as "
                    f"{examples(weights[negative].tolist())}. Correct them, or drop those rows."
                )
        predictions = {
            name: gaps.numbers(name, *source.read(frame, where, offset))
            for name, source in self.predictors.items()
            if not isinstance(source, Computed)
        }
        # Functions come last, and see only the rows that are still in use.
        for name, source in self.predictors.items():
            if isinstance(source, Computed):
                predictions[name] = gaps.computed(name, source, frame)

        kept = ~gaps.rows if weights is None else ~gaps.rows & (weights > 0)
        missing_rows, used = np.count_nonzero(gaps.rows), np.count_nonzero(kept)
        weightless = len(frame) - missing_rows - used
        tally = Tally(len(frame), int(missing_rows), int(weightless), 0, gaps.by_source)
        rows = slice(None) if used == len(frame) else kept
        return Complete(
            kept,
            take(table, rows),
            {name: predictions[name][rows] for name in self.predictors},
            None if weights is None else weights[rows],
            None if clusters is None else clusters[rows],
            tally,
        )

    def _unfilled(self, expression: Expression, table: Table, rows: Bools, where: str) -> Bools:
        """The rows whose gaps a term such as np.where(works, hours, 0) leaves as gaps."""
        gaps = np.array([pd.isna(table[column]) for column in expression.fills], dtype=bool)
        rows = rows & np.asarray(gaps.any(axis=0))
        if rows.any():
            part = take(table, rows)
            result = split(expression.evaluate(part, self.columns, where), part, expression.name)
            rows[rows] = np.any([series.isna() for series in result.values()], axis=0)
        return rows


class _Gaps:
    """The rows found to have a missing value so far."""

    def __init__(self, rows: int, where: str, drop: bool) -> None:
        self.rows = np.zeros(rows, dtype=bool)
        self.by_source: Counter[str] = Counter()
        self.where, self.drop = where, drop

    def add(self, name: str, missing: Bools | None) -> None:
        if missing is None or not missing.any():
            return
        if not self.drop:
            raise PumaError(
                f"{name!r} is missing in {count(missing.sum(), 'row')} of {self.where}. "
                "Fill those values, or pass missing='drop'."
            )
        self.rows |= missing
        self.by_source[name] += int(missing.sum())

    def numbers(self, name: str, series: pd.Series, what: str) -> Floats:
        numbers = values.to_numbers(series, what)
        self.add(name, values.missing_numbers(numbers, what))
        return numbers

    def computed(self, name: str, source: Computed, frame: pd.DataFrame) -> Floats:
        numbers, rows = np.zeros(len(frame)), ~self.rows
        if rows.any():
            series, what = source.compute(frame if rows.all() else frame[rows], self.where)
            numbers[rows] = values.to_numbers(series, what)
            self.add(name, values.missing_numbers(numbers, what))
        return numbers
