"""Dates and times, put on the labeled frame's clock."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, explained

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+]\d\d(:?\d\d)?)?)?")
INSTANTS = (datetime.date, np.datetime64)


@dataclass(frozen=True)
class Clock:
    """What a labeled column of dates, durations or periods is."""

    meaning: str  # in words; another frame's column must have the same
    zone: Any
    example: str

    @classmethod
    def learn(cls, series: pd.Series, what: str) -> "Clock":
        dates = _native(series, what, None)
        return cls(_meaning(dates), getattr(dates.dtype, "tz", None), _example(series))

    def read(self, series: pd.Series, what: str) -> pd.Series:
        dates = _native(series, what, self.zone)
        if _meaning(dates) != self.meaning:
            raise PumaError(
                f"{what} holds {_meaning(dates)}, such as {_example(series)}, but labeled has "
                f"{self.meaning}, such as {self.example}. Store it the same way in both samples. "
                "To add a time zone, use .dt.tz_localize(...)."
            )
        return dates if self.zone is None else dates.dt.tz_convert(self.zone)


def from_iso(text: object) -> datetime.datetime | None:
    """Only year-month-day is read, since 01/02/2024 is two different days."""
    if isinstance(text, str) and _ISO.fullmatch(text := text.strip()):
        with contextlib.suppress(ValueError):
            return datetime.datetime.fromisoformat(text)
    return None


def alike(found: Iterable[Any], levels: Sequence[Any], what: str) -> list[Any]:
    """Categories as labeled's `levels` hold them: as days or timestamps, and in their zone."""
    known = {pd.Timestamp(level): level for level in levels if isinstance(level, INSTANTS)}
    zone, matched = getattr(levels[0], "tzinfo", None), []
    for level in found:
        if date := level if isinstance(level, INSTANTS) else from_iso(level):
            time = pd.Timestamp(date)
            if (time.tz is None) != (zone is None):
                raise PumaError(
                    f"{what} has {str(level)!r} and labeled has {str(levels[0])!r}, but only one "
                    "has a time zone. Add a time zone to the other, with .dt.tz_localize(...)."
                )
            level = known.get(time, time.tz_convert(zone) if zone else time)
        matched.append(level)
    return matched


def _native(series: pd.Series, what: str, zone: Any) -> pd.Series:
    """In pandas' own dtypes, whose methods differ from those of Arrow's."""
    dtype = series.dtype
    if isinstance(dtype, pd.DatetimeTZDtype) or (
        isinstance(dtype, np.dtype) and dtype.kind in "mM"
    ):
        return series
    with explained(f"{what} cannot be read as dates", "Convert it with pd.to_datetime."):
        if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "mM":
            stored = series.array.__arrow_array__()
            return pd.Series(stored.to_pandas(date_as_object=False).array, series.index)
        present = series.dropna().astype(object)
        first = next(iter(present), None)
        if isinstance(first, datetime.timedelta):
            return pd.to_timedelta(series.astype(object))
        if isinstance(first, INSTANTS):
            # Offsets change in summer, and pandas reads mixed ones only as UTC.
            zoned = zone is not None and all(getattr(time, "tzinfo", None) for time in present)
            return pd.to_datetime(series.astype(object), utc=zoned)
        return series.astype(object).infer_objects() if isinstance(first, pd.Period) else series


def _meaning(dates: pd.Series) -> str:
    if dates.dtype.kind == "M":
        return f"dates {'with' if getattr(dates.dtype, 'tz', None) else 'without'} a time zone"
    if isinstance(dates.dtype, pd.PeriodDtype):
        return str(dates.dtype)
    return "durations" if dates.dtype.kind == "m" else "times of day"


def _example(series: pd.Series) -> str:
    return repr(str(next(iter(series.dropna()), None)))
