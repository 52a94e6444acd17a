"""Read a frame's values, and drop the rows that cannot be used, keeping everything in line."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, count, examples
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import Categorical, split
from pumastat.frames import values
from pumastat.frames.columns import Column, Table, take
from pumastat.frames.ids import Ids
from pumastat.samples.features import Features
from pumastat.samples.gaps import Gaps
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
    ids: Ids = field(default_factory=lambda: Ids("cluster"))
    features: Features = field(default_factory=lambda: Features({}))
    factors: Sequence[Categorical] = ()  # whose unseen categories need no prediction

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
        gaps = Gaps(len(frame), where, self.drop_missing)
        required = {c for e in self.expressions for c in e.columns if c not in e.fills}
        table = {}
        for name, column in self.columns.items():
            table[name], missing = column.read(frame, where)
            gaps.add(name, missing if name in required else None)
        for expression in self.expressions:
            if expression.fills:
                gaps.add(expression.name, self._unfilled(expression, table, ~gaps.rows, where))

        weights = clusters = None
        if self.cluster:
            clusters, missing = self.ids.read(*self.cluster.read(frame, where, offset))
            gaps.add("cluster", missing)
        if self.weights:
            series, what = self.weights.read(frame, where, offset)
            weights = values.true_zeros(gaps.numbers("sample_weights", series, what))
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
        functions = {name: s for name, s in self.predictors.items() if isinstance(s, Computed)}
        seen = self._seen(table, ~gaps.rows, where) if functions else ~gaps.rows
        for name, source in functions.items():
            numbers = predictions[name] = np.zeros(len(frame))
            if (wanted := seen & ~gaps.rows).any():
                part = frame if wanted.all() else frame[wanted]
                numbers[wanted] = self.features.predict(source, part, where)
                gaps.add(name, values.missing_numbers(numbers, f"{source.what} for {where}"))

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
