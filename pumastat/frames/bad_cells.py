"""Find the cells of a spreadsheet that are not data: a #DIV/0!, or a row of totals.

One error cell makes a whole column text. That is noticed in the rows that are read first, which
need not hold the cell.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples, warn
from pumastat.frames import tables, values

Places = Iterable[tuple[pd.DataFrame, str]]

_SEARCHED = 10_000_000  # rows, after which the error is better given without the cell
_SHEET = 2**20  # the most rows that a spreadsheet holds
_MOST_SEARCHED = 3  # columns, for a row of totals
_FEWEST = 10  # terms in a total, below which one value may well equal the sum of the others


@contextlib.contextmanager
def quoting_bad_cells(labeled: Any, unlabeled: Any) -> Iterator[None]:
    """Round the reading of labeled, which may be only some of the rows of its frame."""
    try:
        yield
    except PumaError as error:
        samples = {"labeled": labeled, "unlabeled": unlabeled}.items()
        frames = ((tables.as_pandas(f, where), where) for where, f in samples if tables.is_frame(f))
        _quote(error, frames)
        raise


@contextlib.contextmanager
def quoting_later_cells(chunk: pd.DataFrame, where: str, later: Places) -> Iterator[None]:
    """Round the reading of a chunk."""
    try:
        yield
    except values.NumbersAsTextError as error:
        _quote(error, itertools.chain([(chunk, where)], later))
        raise


def summable(labeled: Mapping[str, Any]) -> tuple[list[str], bool]:
    """The columns in which a total would stand out, since their values do not cancel; and whether
    any of these rows is large enough to be one."""
    numbers = {name: v for name, v in labeled.items() if getattr(v, "dtype", None) == np.float64}
    values = np.array([*numbers.values()], ndmin=2)
    sizes = np.abs(values).sum(axis=1)
    found = [*itertools.compress(numbers, 2 * values.sum(axis=1) > sizes)]
    return found, bool((3 * values.max(axis=1, initial=0) > sizes).any())


def warn_of_totals(given: Any, where: str, names: Sequence[str]) -> None:
    """A row of totals is read as an observation, and then outweighs all the others."""
    if not (names and tables.is_frame(given) and len(given) <= _SHEET):
        return
    found: dict[int, dict[str, bool]] = {}
    frame = given if isinstance(given, pd.DataFrame) else tables.as_pandas(given, where, names)
    for name in [name for name in names if name in frame.columns][:_MOST_SEARCHED]:
        series = frame[name]
        if series.ndim == 1 and series.dtype.kind in "iuf" and (total := _total(series)):
            found.setdefault(total[0], {})[name] = total[1]
    for row, columns in found.items():
        if len(columns) > 1 or any(columns.values()):
            warn(
                f"The row at index {frame.index[row]} of {where} equals the sum of the other rows "
                f"in {examples(columns)}. If it is a row of totals, drop it."
            )


def _total(series: pd.Series) -> tuple[int, bool] | None:
    """The row that is about the sum of the others, and whether chance can be ruled out."""
    numbers = values.to_numbers(series, "")
    with np.errstate(all="ignore"):
        if np.isnan(whole := numbers.sum()):
            whole = (numbers := np.where(np.isnan(numbers), 0, numbers)).sum()
        largest = numbers.max(initial=0)
        error = abs(whole / largest - 2)
    # The cells may have been rounded after they were added.
    if not error < 1e-3 or np.count_nonzero(numbers) <= _FEWEST:
        return None
    if np.abs(numbers).sum() > 2.5 * largest:  # values that cancel can add up to any of them
        return None
    return int(numbers.argmax()), bool(error < 1e-7 and (largest >= 1000 or largest % 0.5))


def _quote(error: PumaError, places: Places) -> None:
    """Put the bad cells of any column that the error is about into its message."""
    as_text = isinstance(error, values.NumbersAsTextError)
    subject = getattr(error, "what", str(error))
    if not (as_text or re.search(r" (cannot be computed )?in labeled\b", subject)):
        return
    subject, rows = re.split(r" (?:cannot be computed )?in (?:un)?labeled\b", subject)[0], 0
    with contextlib.suppress(PumaError):  # a fault in later rows must not hide this one
        for frame, where in places:
            for name, series in frame.items():
                if _mentions(subject, name) and (bad := _bad_cells(series)):
                    found = f"Column {name!r} in {where} holds text such as {examples(bad)}"
                    found += f" among numbers. {values.CONVERT}"
                    if as_text or not any(repr(cell) in str(error) for cell in bad):
                        error.args = (found if as_text else f"{error} {found}",)
                    return
            if (rows := rows + len(frame)) > _SEARCHED:
                return


def _mentions(subject: str, name: str) -> bool:
    """The subject is a column in quotes, or else a term's code."""
    if subject.startswith(("Column ", "The outcome ")):
        return repr(name) in subject.partition(", which")[0]
    return re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", subject) is not None


def _bad_cells(series: pd.Series) -> list[str]:
    """Of a column that is text, but not of one that has no number at all."""
    if series.dtype.kind in "iufbmM":
        return []
    levels = values.to_categories(series, "").categories
    bad = values.bad_cells(levels)
    return bad if len(bad) < len(levels) else []
