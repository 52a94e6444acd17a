"""A column as the labeled sample defines it, read the same way from every other frame."""

import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples, warn
from pumastat.frames import dates, tables, values
from pumastat.frames.dates import Clock
from pumastat.frames.usage import Usage
from pumastat.frames.values import Kind
from pumastat.tools.arrays import Bools, Floats

Table = dict[str, Any]  # a column's name → floats, a Categorical, or an array of dates


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    levels: tuple[Any, ...] = ()  # in the declared order if there is one, otherwise sorted
    spellings: dict[str, Any] = field(default_factory=dict)  # a folded level → the level
    ordered: bool = False
    single_precision: bool = False
    single_levels: bool = False  # whether its categories are floats in single precision
    sas_zeros: bool = False
    clock: Clock | None = None

    @classmethod
    def learn(cls, frame: pd.DataFrame, name: str, free_text: bool) -> "Column":
        """With `free_text` the formula edits the strings, so their spelling is its business."""
        series, what = tables.column(frame, name, "labeled"), f"Column {name!r} in labeled"
        kind = values.kind_of(series, what)
        if kind == "number":
            numbers = values.to_numbers(series, what)
            single = _check_precision(series, numbers, what)
            sas_zeros = values.true_zeros(numbers) is not numbers
            return cls(name, kind, single_precision=single, sas_zeros=sas_zeros)
        if kind == "date":
            return cls(name, kind, clock=Clock.learn(series, what))
        if kind == "bool" or (free_text and kind == "text"):
            return cls(name, kind)
        present = values.in_order(values.to_categories(series, what).categories)
        spellings: dict[str, Any] = {}
        for level in [] if free_text else present:
            if (twin := spellings.setdefault(values.folded(level), level)) is not level:
                pair = " and ".join(values.both(twin, level))
                warn(
                    f"{what} has both {pair}, which count as two categories. If "
                    f"they are one, clean the column, for example with {_cleaning(twin, level)}."
                )
        if kind == "category":
            levels = tuple(dict.fromkeys(map(values.canonical, series.dtype.categories)))
            return replace(cls.declared(series), levels=levels, spellings=spellings)
        return cls(name, kind, tuple(present), spellings)

    @classmethod
    def learn_all(
        cls, frame: pd.DataFrame, names: Iterable[str], edited: Collection[str], plain: Table
    ) -> dict[str, "Column"]:
        """`edited` are those with `free_text`, and `plain` has the frame's `plain_numbers`."""
        found = {}
        for name in names:
            double = name in plain and np.bitwise_or.reduce(plain[name].view(np.int64)) % 2**29
            found[name] = cls(name, "number") if double else cls.learn(frame, name, name in edited)
        return found

    @classmethod
    def declared(cls, series: pd.Series) -> "Column":
        """A categorical series, from its dtype alone."""
        levels = tuple(map(values.canonical, series.dtype.categories))
        spellings = {values.folded(level): level for level in levels}
        ordered, single = bool(series.dtype.ordered), values.is_single(series)
        return cls(str(series.name), "category", levels, spellings, ordered, single_levels=single)

    def read(self, frame: pd.DataFrame, where: str) -> tuple[Any, Bools | None]:
        """The column's values, and which are missing (None if none is)."""
        series, what = tables.column(frame, self.name, where), f"Column {self.name!r} in {where}"
        if self.clock:
            return _dates(self.clock, series, what), series.isna().to_numpy()
        if self.kind in ("text", "category"):
            categories = self.categories(series, what)
            return categories, categories.codes < 0
        numbers = values.to_numbers(series, what, "but is numeric in labeled")
        if self.sas_zeros or self.kind == "bool":  # elsewhere 5.4e-79 matters only to code
            numbers = values.true_zeros(numbers)
        if self.kind == "bool" and (odd := (numbers * (1 - numbers) ** 2) ** 2 > 0).any():
            raise PumaError(
                f"{what} holds {examples(np.unique(numbers[odd]).tolist())} in "
                f"{count(odd.sum(), 'row')}, but is True or False in labeled. Code it the same "
                "way in both samples."
            )
        return numbers, values.missing_numbers(numbers, what)

    def categories(self, series: pd.Series, what: str) -> pd.Categorical:
        """The series' categories, spelled as labeled's are."""
        found = values.to_categories(series, what)
        if self.levels and isinstance(self.levels[0], dates.INSTANTS):
            found = values.as_levels(found.codes, dates.alike(found.categories, self.levels, what))
        elif self.single_levels or values.is_single(series):
            found = values.as_levels(found.codes, self._in_single_precision(found.categories))
        self._check_spelling(found.categories, what)
        return found

    def as_series(self, data: Any, usage: Usage, identifier: str = "") -> pd.Series:
        """What formula code sees: the same dtype from every frame.

        Integers are floats, which cannot overflow, unless the code needs them as integers.
        """
        if self.kind == "category":
            return self._as_categories(data, usage)
        if self.kind == "text":
            return pd.Series(np.asarray(data, dtype=object), dtype=object)
        if self.kind == "bool":
            gaps = np.isnan(data)
            return pd.Series(pd.arrays.BooleanArray(data == 1, gaps) if gaps.any() else data == 1)
        if self.kind == "number":
            data = values.true_zeros(data)
        if self.kind == "number" and usage.jumps:
            data = values.as_decimals(data)
        if self.kind == "number" and identifier in usage.integers:
            if ((data % 1 == 0) & (np.abs(data) < 2**53)).all():
                return pd.Series(data.astype(np.int64))
            return pd.Series([values.canonical(value) for value in data], dtype=object)
        return pd.Series(data, copy=True)

    def _in_single_precision(self, found: pd.Index) -> list[Any]:
        """Each float as the level of labeled that single precision cannot tell it from."""
        known = set(self.levels)
        with np.errstate(over="ignore"):
            twins = {np.float32(v): v for v in self.levels if isinstance(v, float)}
            return [
                twins.get(np.float32(v), v) if isinstance(v, float) and v not in known else v
                for v in found
            ]

    def _as_categories(self, data: pd.Categorical, usage: Usage) -> pd.Series:
        known = set(self.levels)
        new = [level for level in data.remove_unused_categories().categories if level not in known]
        if new and usage.orders:
            raise PumaError(
                f"The formula uses the order of {self.name!r}, but labeled's categories lack "
                f"{examples(new)}. Declare them all in labeled, with .cat.set_categories."
            )
        order = pd.Index([*self.levels, *new], dtype=object, tupleize_cols=False)
        return pd.Series(data.set_categories(order, ordered=self.ordered))

    def _check_spelling(self, found: pd.Index, what: str) -> None:
        if not self.spellings:
            return
        known = set(self.levels)
        new = [level for level in found if level not in known]
        for level in new:
            if (twin := self.spellings.get(values.folded(level))) is not None:
                here, there = values.both(level, twin)
                raise PumaError(
                    f"{what} has {here} where labeled has {there}. Give them the same spelling "
                    "and type in both samples, for example with "
                    f".astype(str){_cleaning(twin, level)}."
                )
        numbers = [level for level in new if values.is_number(level)]
        if numbers and not any(map(values.is_number, self.levels)):
            raise PumaError(
                f"{what} holds numbers such as {examples(numbers)} but is text in labeled, such "
                f"as {examples(self.levels)}. Read both samples the same way, for example with "
                "dtype=str. If the numbers are predicted probabilities of a category, code the "
                "true column as 0 and 1."
            )


def _cleaning(*spellings: Any) -> str:
    """Code that makes them alike."""
    texts = [str(spelling) for spelling in spellings]
    code = ".str.normalize('NFKC')" * (not all(map(str.isascii, texts)))
    code += ".str.strip().str.lower()"
    if len({text.strip().endswith(".") for text in texts}) > 1:
        code += ".str.rstrip('.')"
    first, second = (unicodedata.normalize("NFKC", t).strip().lower().rstrip(".") for t in texts)
    return code if first == second else ".replace({}, {})".format(*values.both(*texts[::-1]))


def _dates(clock: Clock, series: pd.Series, what: str) -> Any:
    if series.isna().all():
        gaps = pd.Series(np.full(len(series), np.datetime64("NaT", "us")))
        return gaps.dt.tz_localize(clock.zone).array
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    if values.kind_of(series, what) != "date":
        raise PumaError(
            f"{what} is not a date, as it is in labeled: it has {series.dropna().iloc[0]!r} where "
            f"labeled has {clock.example}. Convert it with pd.to_datetime."
        )
    times = clock.read(series, what)
    # One unit everywhere, or .astype("int64") would differ from frame to frame.
    return (times.dt.as_unit("us") if times.dtype.kind in "mM" else times).array


def _check_precision(series: pd.Series, numbers: Floats, what: str) -> bool:
    """Whether the column was rounded to single precision, even if it has been widened since."""
    if series.dtype.kind != "f":
        long = np.abs(numbers) >= 2**53
        if series.dtype.kind in "iu":
            inexact = (np.abs(numbers) > 2**53).any()
        else:  # a long decimal is a quantity, unless rounding merges two
            inexact = long.any() and series[long].nunique() > len(np.unique(numbers[long]))
        if inexact:
            raise PumaError(
                f"{what} holds whole numbers too long to compute with exactly. Convert ids with "
                ".astype(str), and quantities with .astype(float)."
            )
        return False
    if getattr(series.dtype, "itemsize", 8) < 8:
        return bool(values.may_be_rounded(numbers).any())
    return values.is_single(series)


def take(table: Table, rows: Any) -> Table:
    return {name: data[rows] for name, data in table.items()}
