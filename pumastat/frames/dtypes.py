"""Another frame's columns in labeled's dtypes, so that a predictor treats both samples alike."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples
from pumastat.frames import dates, values
from pumastat.frames.columns import Column
from pumastat.frames.dates import Clock

# What pandas infers of an object column → its kind here.
_KINDS = {"string": "text", "bytes": "bytes", "boolean": "bool", "date": "day"}
_KINDS |= dict.fromkeys(["datetime", "timedelta", "period"], "date")


@dataclass(frozen=True)
class Dtype:
    """How a labeled column is stored. It holds no pandas Index, whose caches fill with use."""

    kind: str
    dtype: Any  # of the categories, if it has them
    example: str
    clock: Clock | None = None
    column: Column | None = None
    categories: tuple[Any, ...] = ()
    blanks: bool = False  # whether labeled has empty text

    @classmethod
    def learn(cls, series: pd.Series, what: str) -> "Dtype | None":
        """None if the column shows no type: it is empty, or holds lists or mixed values."""
        if (kind := _kind(series)) is None:
            return None
        example = repr(values.canonical(series.iloc[series.notna().argmax()]))
        if kind == "category":
            categories, column = series.dtype.categories, Column.declared(series)
            return cls(kind, categories.dtype, example, None, column, tuple(categories))
        clock = Clock.learn(series, what) if kind in ("date", "day") else None
        blanks = kind in ("text", "bytes") and bool(
            (series == ("" if kind == "text" else b"")).any()
        )
        return cls(kind, series.dtype, example, clock, blanks=blanks)

    def conform(self, series: pd.Series, what: str) -> pd.Series:
        """The same values in this dtype, or in a wider one if this would lose some."""
        if self.column:
            return self._categories(self.column, series, what)
        if isinstance(series.dtype, pd.CategoricalDtype):
            stored = series.dtype.categories.dtype
            series = series.astype(stored if stored.kind == "f" else object)
        elif series.dtype == self.dtype and self.dtype != object:
            return series
        if series.isna().all():
            if self.clock and self.dtype != object:
                return pd.Series(pd.NaT, series.index, dtype=self.dtype)
            return _lossless(pd.Series(np.nan, series.index), self.dtype)
        if self.kind in ("number", "bool"):
            return self._numbers(series, what)
        return self._dates(self.clock, series, what) if self.clock else self._text(series, what)

    def _categories(self, column: Column, series: pd.Series, what: str) -> pd.Series:
        """Categories that labeled lacks come after its own."""
        found = column.categories(series, what)
        position = {level: i for i, level in enumerate(column.levels)}
        new = values.in_order(level for level in found.categories if level not in position)
        position |= {level: i for i, level in enumerate(new, len(self.categories))}
        codes = np.array([*(position[level] for level in found.categories), -1])[found.codes]
        if blank := {k: i for k, i in position.items() if isinstance(k, str) and not k.strip()}:
            # To a predictor a declared blank is a category like any other.
            stored = series[codes < 0].astype(object)
            codes[codes < 0] = [blank.get(values.canonical(value), -1) for value in stored]
        known = pd.Index(self.categories, dtype=self.dtype, tupleize_cols=False)
        categories = known.append(pd.Index(new)) if new else known
        return pd.Series(pd.Categorical.from_codes(codes, categories, column.ordered), series.index)

    def _numbers(self, series: pd.Series, what: str) -> pd.Series:
        if series.dtype.kind not in "iufb":
            try:
                series = pd.to_numeric(_levels(series, what))
            except (ValueError, TypeError):
                bad = values.bad_cells(values.to_categories(series, what).categories)
                raise self._clash(pd.Series(bad) if bad else series, what) from None
        gappy = series.dtype.kind in "iu" and isinstance(self.dtype, np.dtype) and series.hasnans
        if gappy:  # pd.NA and NaN compare differently
            series = _lossless(series, np.dtype(float))
        if series.dtype.kind == "f":
            floats = values.true_zeros(values.to_numbers(series, what))
            if getattr(series.dtype, "itemsize", 8) == 4:
                floats = values.as_decimals(floats)
            series = pd.Series(floats, series.index)
            if self.dtype.kind == "f" and not (np.abs(floats) > 2**24).any():
                return series.astype(self.dtype)
        if self.dtype == object:  # True and False, with gaps
            return _lossless(series, "boolean").astype(object).mask(series.isna(), np.nan)
        return _lossless(series, self.dtype)

    def _dates(self, clock: Clock, series: pd.Series, what: str) -> pd.Series:
        if values.kind_of(series, what) != "date":
            levels = _levels(series, what)
            series = pd.Series(map(dates.from_iso, levels), series.index, dtype=object)
            if not series.isna().equals(levels.isna()):
                raise self._clash(levels[series.isna()], what)
        series = clock.read(series, what)
        if self.kind == "day" and series.equals(series.dt.normalize()):
            series = series.dt.date
        return _lossless(series, self.dtype)

    def _text(self, series: pd.Series, what: str) -> pd.Series:
        kind = _kind(series)
        if kind not in ("text", "bytes", None):
            raise self._clash(series, what)
        if kind == "bytes" != self.kind:
            series = series.map(values.canonical, na_action="ignore")
            series = series if self.blanks else series.mask(series == "")
        elif kind == "text" != self.kind:
            series = series.astype(object).map(str.encode, na_action="ignore")
            series = series.fillna(b"") if self.blanks else series
        return series.astype(self.dtype)

    def _clash(self, series: pd.Series, what: str) -> PumaError:
        shown = examples(map(values.canonical, series.dropna().iloc[:3]))
        return PumaError(
            f"{what} holds values such as {shown}, where labeled has {self.example}, so a "
            "predictor would treat the samples differently. Convert the column to the same type "
            "in both samples."
        )


def learn_dtypes(frame: pd.DataFrame, names: list[str] | None) -> dict[str, Dtype]:
    """Of the columns named, or of all. One that cannot be read is handed over as it is."""
    found = {}
    for name in frame.columns if names is None else names:
        if name in frame.columns and (series := frame[name]).ndim == 1:
            with contextlib.suppress(PumaError):
                found[name] = Dtype.learn(series, f"Column {name!r} in labeled")
    return {name: dtype for name, dtype in found.items() if dtype}


def _kind(series: pd.Series) -> str | None:
    if series.isna().all():
        return None
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "category"
    if series.dtype.kind in "iufbmM":
        return {"b": "bool", "m": "date", "M": "date"}.get(series.dtype.kind, "number")
    return _KINDS.get(pd.api.types.infer_dtype(series.dropna().to_numpy(dtype=object)))


def _levels(series: pd.Series, what: str) -> pd.Series:
    return pd.Series(np.asarray(values.to_categories(series, what), dtype=object), series.index)


def _lossless(series: pd.Series, dtype: Any) -> pd.Series:
    missing = series.isna().to_numpy()
    with contextlib.suppress(ValueError, TypeError, OverflowError), np.errstate(all="ignore"):
        cast = series.astype(dtype)
        same = (cast.isna().to_numpy() == missing).all()
        there, back = cast[~missing], cast[~missing].astype(series.dtype)
        # A cast between signed and unsigned wraps round, and wraps back.
        signs = series.dtype.kind not in "iu" or ((there < 0) == (back < 0)).all()
        if same and signs and (back == series[~missing]).all():
            return cast
    return series
