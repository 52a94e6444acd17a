"""Refuse a term whose value in one row depends on the other rows.

Such a term would mean something else in each sample and each chunk. Code cannot be judged by
reading it, so it is run again on parts of the labeled rows, and must give the same values.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pumastat.arrays import Ints
from pumastat.design import values
from pumastat.design.columns import Column, Table, take
from pumastat.design.expressions import Expression
from pumastat.design.factors import split
from pumastat.errors import PumaError


def check_rowwise(expression: Expression, table: Table, columns: Mapping[str, Column]) -> None:
    if expression.source is None:
        return
    table = _with_gaps({name: table[name] for name in expression.columns}, expression)

    def evaluate(part: Table) -> list[Any]:
        result = expression.evaluate(part, columns, "labeled")
        return [_comparable(series) for series in split(result, part, expression.name).values()]

    whole = evaluate(table)
    for rows, may_fail in _probes(whole[0]):
        try:
            part = evaluate(take(table, rows))
            same = len(part) == len(whole) and all(
                _same(ours, theirs[rows]) for ours, theirs in zip(part, whole, strict=True)
            )
        except PumaError:
            same = may_fail
        if not same:
            raise PumaError(
                f"{expression.name} depends on other rows, so it would differ between the samples. "
                "Use center(x) or scale(x), which learn from the labeled rows; or write the number "
                "out; or make the column in both frames first."
            )


def _with_gaps(table: Table, expression: Expression) -> Table:
    """x.fillna(x.mean()) only shows itself on a missing value, so add a row with one."""
    if not expression.fills:
        return table
    table = take(table, np.append(np.arange(len(next(iter(table.values())))), 0))
    for name in expression.fills:
        table[name][-1] = np.nan
    return table


def _probes(whole: Any) -> Iterator[tuple[Ints, bool]]:
    """The low and the high half, which move any mean or quantile; then lone rows."""
    order = np.argsort(whole.astype(str) if whole.dtype == object else whole, kind="stable")
    half, last = (len(order) + 1) // 2, len(order) - 1
    yield order[:half][::-1], False
    yield np.append(order[half:], last), False
    # Honest code may stumble on a single row, as np.squeeze does.
    yield order[:1], True
    yield order[-1:], True


def _comparable(series: pd.Series) -> Any:
    if series.dtype.kind in "iufb":
        return values.to_numbers(series, "")
    categories = values.to_categories(series, "")
    return np.append(categories.categories.to_numpy(), np.array([None]))[categories.codes]


def _same(ours: Any, theirs: Any) -> bool:
    if object in (ours.dtype, theirs.dtype):
        return bool(np.array_equal(ours, theirs))
    scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
    return bool(np.allclose(ours, theirs, rtol=1e-12, atol=1e-13 * scale, equal_nan=True))
