"""Refuse a term whose value in one row depends on the other rows.

Such a term would mean something else in each sample and each chunk. Code cannot be judged by
reading it, so it is run again on parts of the labeled rows, and must give the same values.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import split
from pumastat.frames import values
from pumastat.frames.columns import Column, Table, take
from pumastat.tools.arrays import Ints


def check_rowwise(expression: Expression, table: Table, columns: Mapping[str, Column]) -> None:
    if expression.source is None:
        return
    table = _with_gaps({name: table[name] for name in expression.columns}, expression)

    def evaluate(part: Table) -> list[Any]:
        result = expression.evaluate(part, columns, "labeled")
        return [_comparable(series) for series in split(result, part, expression.name).values()]

    whole = evaluate(table)
    for rows, other, may_fail in _probes(table, whole[0]):
        try:
            part = evaluate(other)
            same = len(part) == len(whole) and all(
                _same(ours[: len(rows)], theirs[rows])
                for ours, theirs in zip(part, whole, strict=True)
            )
        except PumaError:
            same = may_fail
        if not same:
            raise PumaError(
                f"{expression.name} depends on other rows, so it would differ between the "
                "samples. Use center(x) or scale(x), which take their mean and spread from the "
                "labeled rows. Otherwise write the number itself in the formula, as in I(x - "
                "3.2), or make the column in both frames first."
            )


def _with_gaps(table: Table, expression: Expression) -> Table:
    """x.fillna(x.mean()) only shows itself on a missing value, so add a row with one."""
    if not expression.fills:
        return table
    table = take(table, np.append(np.arange(len(next(iter(table.values())))), 0))
    for name in expression.fills:
        table[name][-1] = np.nan
    return table


def _probes(table: Table, whole: Any) -> Iterator[tuple[Ints, Table, bool]]:
    """Some rows, a table that starts with them, and whether honest code may fail on it."""
    order = np.argsort(whole.astype(str) if whole.dtype == object else whole, kind="stable")
    half, last = (len(order) + 1) // 2, len(order) - 1
    # The halves move any mean or quantile, and a crowd at the middle shrinks any spread.
    crowd = np.concatenate([order[[0, -1]], np.full(200, order[half - 1])])
    for rows in (order[:half][::-1], np.append(order[half:], last), crowd):
        yield rows, take(table, rows), False
    for rows in (order[:1], order[-1:]):  # np.squeeze stumbles on a single row
        yield rows, take(table, rows), True
    if len(table) > 1:  # made-up rows give company to groups of one
        mixed = [np.append(order, np.roll(order, shift)) for shift in range(len(table))]
        yield order, {c: table[c][rows] for c, rows in zip(table, mixed, strict=True)}, True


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
