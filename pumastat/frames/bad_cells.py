"""One cell such as #DIV/0! makes a whole column text. Find it, to quote it in the error.

The error arises in the rows that are read first, which need not hold that cell.
"""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from pumastat.errors import PumaError, examples
from pumastat.frames import tables, values

Places = Iterable[tuple[pd.DataFrame, str]]

_SEARCHED = 10_000_000  # rows, after which the error is better given without the cell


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
                    if as_text or repr(bad[0]) not in str(error):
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
