"""Errors, warnings, and the phrases their messages share."""

import difflib
import importlib
import itertools
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_MOST_QUOTED = 240  # characters


class PumaError(ValueError):
    """The input cannot be used. The message names the cause and the remedy.

    It is a kind of ``ValueError``, so code that catches those catches it too.
    """


class PumaTypeError(PumaError, TypeError):
    """An argument is the wrong kind of object."""


class MissingExtraError(PumaError, ImportError):
    """A feature needs a package that is not installed."""


class NoStrategyError(PumaError):
    """Every strategy that was asked for is singular."""


class CannotRereadError(PumaError):
    """A fit needs the unlabeled rows again, and they are gone."""


class AbsentColumnError(PumaError):
    """A frame lacks the `column`. Code that knows why it might can add to the message."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column

    @classmethod
    def of(cls, column: str, where: str, remedy: str) -> "AbsentColumnError":
        return cls(f"Column {column!r} is not in {where}. {remedy}", column)

    def add(self, remedy: str) -> None:
        self.args = (f"{self} {remedy}",)


class UnseenError(PumaError):
    """Some rows to predict are of a kind that the labeled rows lack."""

    rows: Any  # True for each of them


class PumaWarning(UserWarning):
    """The fit went ahead, but something about the input deserves a look.

    It is a kind of ``UserWarning``. Cautions about the intervals are in a result's ``notes``
    instead, so read those too.
    """


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and its distance from the calling function."""
    frame, depth = sys._getframe(1), 0
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "pumastat":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    """Issue a `PumaWarning` that points at the user's own line."""
    warnings.warn(message, PumaWarning, stacklevel=caller()[1] + 1)


@contextmanager
def explained(what: str, remedy: str) -> Iterator[None]:
    """Turn a failure in code that is not ours into a `PumaError` that says where it arose."""
    try:
        yield
    except (PumaError, MemoryError):
        raise
    except Exception as error:
        cause = clipped(str(error).strip().partition("\n")[0].rstrip("."))
        raise PumaError(f"{what} ({type(error).__name__}: {cause}). {remedy}") from error


def clipped(text: str) -> str:
    """Text that is not ours, without its middle if it is long: the point may be at either end."""
    half = _MOST_QUOTED // 2
    return text if len(text) <= _MOST_QUOTED else f"{text[:half]} … {text[-half:]}"


def quoted(value: object) -> str:
    """`repr`, of a value that may be a whole document or a whole column."""
    return clipped(repr(value))


def examples(values: Iterable[object], most: int = 3) -> str:
    """The first few values, quoted."""
    first = list(itertools.islice(values, most + 1))
    shown = ", ".join(map(quoted, first[:most]))
    return shown + ", …" if len(first) > most else shown


def suggest(name: object, choices: Iterable[object], most: int = 10) -> str:
    """A sentence with the nearest match, or failing that with the choices."""
    folded = {str(choice).casefold(): choice for choice in choices}
    wanted = str(name).casefold()
    close = difflib.get_close_matches(wanted, folded, n=1) or [
        key for key in folded if f"({wanted}" in key or key.startswith(f"{wanted}[")
    ]
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"Choose from {examples(folded.values(), most)}." if folded else "There are none."


def suggest_column(name: str, columns: Collection[str]) -> str:
    """Like `suggest`, but knows the look of a CSV file that was read with the wrong options."""
    unsplit = len(columns) == 1 and any(mark in c for c in columns for mark in ";\t|")
    headless = 2 * sum(c.startswith("Unnamed: ") for c in columns) >= len(columns) > 1
    hint = " Check the sep= and skiprows= that the file was read with."
    return suggest(name, columns) + hint * (unsplit or headless)


def count(number: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which comes with the '{extra}' extra. "
            f"In the pumastat folder, run: pip install '.[{extra}]'"
        ) from error
