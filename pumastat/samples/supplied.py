"""Values given beside the formula: a column's name, an array, or a function of the frame."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, explained
from pumastat.frames import tables
from pumastat.frames.values import true_zeros


@dataclass(frozen=True)
class Named:
    what: str
    column: str
    hint: str = ""

    @property
    def name(self) -> str:
        return self.column

    def read(self, frame: pd.DataFrame, where: str, start: int) -> tuple[pd.Series, str]:
        series = tables.column(frame, self.column, where, self.hint)
        return series, f"Column {self.column!r} in {where}"


@dataclass(frozen=True)
class Given:
    """One value for each row of a sample, by position."""

    what: str
    values: pd.Series
    index: pd.Index | None

    @property
    def name(self) -> str:
        return self.what

    def read(self, frame: pd.DataFrame, where: str, start: int) -> tuple[pd.Series, str]:
        if start + len(frame) > len(self.values):
            self.check_length(start + len(frame), where, "at least ")
        return self.values.iloc[start : start + len(frame)], f"{self.what} for {where}"

    def check_length(self, rows: int, where: str, about: str = "") -> None:
        if len(self.values) != rows:
            raise PumaError(
                f"{self.what} has {len(self.values):,} values for {where}, which has {about}"
                f"{rows:,} rows. Give one value for each row, those with missing values included."
            )

    def check_against(self, frame: Any, where: str) -> None:
        self.check_length(len(frame), where)
        if isinstance(frame, pd.DataFrame):
            self.check_order(frame.index, where)

    def check_order(self, index: pd.Index, where: str) -> None:
        if self.index is not None:
            _check_order(self.index, index, f"{self.what} for {where}")


@dataclass(frozen=True)
class Computed:
    what: str
    function: Callable[[pd.DataFrame], Any]
    features: tuple[str, ...] | None = None  # None hands over every column
    labels: bool = False  # whether it gives categories, not numbers

    def compute(self, frame: pd.DataFrame, where: str) -> tuple[pd.Series, str]:
        what = f"{self.what} for {where}"
        remedy = (
            "It is given a pandas frame: fill or drop any missing features that it refuses. An "
            "estimator must be fitted on other rows, or passed as crossfit(estimator, features)."
        )
        with explained(f"{what} failed", remedy):
            result = self.function(self.select(frame, where))
        values = to_series(result, what)
        if len(values) != len(frame):
            raise PumaError(
                f"{what} returned {len(values):,} values for {len(frame):,} rows. Return one "
                "for each row, with NaN where there is no prediction."
            )
        if isinstance(result, pd.Series | pd.DataFrame):
            _check_order(result.index, frame.index, what)
        return values, what

    def select(self, frame: pd.DataFrame, where: str) -> pd.DataFrame:
        """A copy, since the function may write to it."""
        for name in self.features or ():
            tables.column(frame, name, where, f" It is a feature of {self.what}.")
        selected = (frame if self.features is None else frame[list(self.features)]).copy()
        for i, (_, series) in enumerate(selected.items()):
            if series.dtype == np.float64:
                stored = series.to_numpy()
                if (cleaned := true_zeros(stored)) is not stored:
                    selected.isetitem(i, cleaned)
        return selected


Supplied = Named | Given


def for_each_sample(
    value: Any, what: str, optional: bool
) -> tuple[Supplied | None, Supplied | None]:
    """Read a column name, or a (labeled, unlabeled) pair of names, arrays or (if optional) None."""
    if value is None and optional:
        return None, None
    if isinstance(value, str):
        hint = f" If only labeled has it, pass {what}=({value!r}, None)." if optional else ""
        return Named(what, value), Named(what, value, hint)
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise PumaTypeError(
            f"{what} must be a column name or a (labeled, unlabeled) pair, not "
            f"{type(value).__name__}."
            + (" For values on the labeled rows alone, pass (values, None)." if optional else "")
        )
    if isinstance(value, list) and len({item for item in value if isinstance(item, str)}) == 2:
        raise _two_columns(what, value)
    first, second = (
        None if item is None and optional else for_one_sample(item, what) for item in value
    )
    return first, second


def _two_columns(what: str, names: Any) -> PumaError:
    return PumaError(
        f"{what} takes one column, not the two in {names!r}. If the samples name it differently, "
        "write a tuple: (name in labeled, name in unlabeled)."
    )


def to_series(value: Any, what: str) -> pd.Series:
    if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
        value = value.iloc[:, 0]
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(getattr(value, "array", value), copy=False)
    with explained(f"{what} is not a column of values", "Give one value for each row."):
        if np.ma.isMaskedArray(value):
            value = value.tolist()  # with None for each masked value
        array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if isinstance(value, Mapping) or array.ndim == 0 or array.size != len(array):
        raise PumaError(
            f"{what} must have one value for each row, not the shape {array.shape}. Take one "
            "column: for a classifier's probabilities, that is predict_proba(X)[:, 1]."
        )
    return pd.Series(array.reshape(-1), copy=False)


def for_one_sample(item: Any, what: str) -> Supplied:
    if isinstance(item, str):
        return Named(what, item)
    index = item.index if isinstance(item, pd.Series | pd.DataFrame) else None
    return Given(what, to_series(item, what), index)


def _check_order(own: pd.Index, frames_index: pd.Index, what: str) -> None:
    """Position and label would match rows differently, and either could be what was meant."""
    if not own.equals(frames_index) and own.nlevels == frames_index.nlevels:  # noqa: SIM102
        if own.isin(frames_index).all() and frames_index.isin(own).all():
            raise PumaError(
                f"{what} has the frame's index in another order. Use .reindex(frame.index) to "
                "match rows by index, or .to_numpy() to match them by position."
            )
