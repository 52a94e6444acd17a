"""A column as the labeled sample defines it, read the same way from every other frame."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples, explained, warn
from pumastat.frames import tables, values
from pumastat.frames.usage import Usage
from pumastat.frames.values import Kind
from pumastat.tools.arrays import Bools

Table = dict[str, Any]  # a column's name → floats, a Categorical, or an array of dates


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    levels: tuple[Any, ...] = ()  # in the declared order if there is one, otherwise sorted
    spellings: dict[str, Any] = field(default_factory=dict)  # a folded level → the level
    ordered: bool = False
    single_precision: bool = False

    @classmethod
    def learn(cls, frame: pd.DataFrame, name: str, free_text: bool) -> "Column":
        """With `free_text` the formula edits the strings, so their spelling is its business."""
        series, what = tables.column(frame, name, "labeled"), f"Column {name!r} in labeled"
        kind = values.kind_of(series, what)
        if kind == "number":
            return cls(name, kind, single_precision=_check_precision(series, what))
        if kind in ("bool", "date") or (free_text and kind == "text"):
            return cls(name, kind)
        if kind == "category":
            levels = [values.canonical(level) for level in series.dtype.categories]
        present = values.in_order(values.to_categories(series, what).categories)
        spellings: dict[str, Any] = {}
        for level in [] if free_text else present:
            if (twin := spellings.setdefault(values.folded(level), level)) is not level:
                warn(
                    f"{what} has both {twin!r} and {level!r}, which count as two categories. If "
                    "they are one, clean the column, for example with .str.strip().str.lower()."
                )
        if kind == "category":
            return cls(name, kind, tuple(levels), spellings, bool(series.dtype.ordered))
        return cls(name, kind, tuple(present), spellings)

    def read(self, frame: pd.DataFrame, where: str) -> tuple[Any, Bools | None]:
        """The column's values, and which are missing (None if none is)."""
        series, what = tables.column(frame, self.name, where), f"Column {self.name!r} in {where}"
        if self.kind == "date":
            return self._dates(series, what), series.isna().to_numpy()
        if self.kind in ("text", "category"):
            categories = values.to_categories(series, what)
            self._check_spelling(categories.categories, what)
            return categories, categories.codes < 0
        numbers = values.to_numbers(series, what, "but is numeric in labeled")
        if self.kind == "bool" and (odd := (numbers * (1 - numbers) ** 2) ** 2 > 0).any():
            raise PumaError(
                f"{what} holds {examples(np.unique(numbers[odd]).tolist())} in "
                f"{count(odd.sum(), 'row')}, but is True or False in labeled. Code both alike."
            )
        return numbers, values.missing_numbers(numbers, what)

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
        if self.kind == "number" and usage.jumps:
            data = values.as_decimals(data)
        if self.kind == "number" and identifier in usage.integers:
            if ((data % 1 == 0) & (np.abs(data) < 2**53)).all():
                return pd.Series(data.astype(np.int64))
            return pd.Series([values.canonical(value) for value in data], dtype=object)
        return pd.Series(data, copy=True)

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

    def _dates(self, series: pd.Series, what: str) -> Any:
        if series.isna().all():
            return pd.array(np.full(len(series), np.datetime64("NaT", "ns")))
        if values.kind_of(series, what) != "date":
            raise PumaError(f"{what} is not a date, as it is in labeled. Use pd.to_datetime.")
        with explained(f"{what} cannot be read as dates", "Convert it with pd.to_datetime."):
            by_day = series.dtype == object or str(series.dtype).startswith(("date32", "date64"))
            dates = pd.to_datetime(series.astype(object)) if by_day else series
            # One unit everywhere, or .astype("int64") would differ from frame to frame.
            return (dates.dt.as_unit("us") if dates.dtype.kind in "mM" else dates).array

    def _check_spelling(self, found: pd.Index, what: str) -> None:
        if not self.spellings:
            return
        known = set(self.levels)
        new = [level for level in found if level not in known]
        for level in new:
            if (twin := self.spellings.get(values.folded(level))) is not None:
                raise PumaError(
                    f"{what} has {level!r} where labeled has {twin!r}. Spell and type them "
                    "alike in both, for example with .astype(str).str.strip().str.lower()."
                )
        numbers = [level for level in new if values.is_number(level)]
        if numbers and not any(map(values.is_number, self.levels)):
            raise PumaError(
                f"{what} holds numbers such as {examples(numbers)} but is text in labeled, such "
                f"as {examples(self.levels)}. Read both alike, for example with dtype=str."
            )


def _check_precision(series: pd.Series, what: str) -> bool:
    """Whether the column holds fractions rounded to single precision."""
    if series.dtype.kind in "iu" and (np.abs(values.to_numbers(series, what)) > 2**53).any():
        raise PumaError(
            f"{what} holds whole numbers too long to compute with exactly. Convert ids with "
            ".astype(str), and quantities with .astype(float)."
        )
    if series.dtype.kind != "f" or getattr(series.dtype, "itemsize", 8) == 8:
        return False
    return bool((np.modf(values.to_numbers(series, what))[0] ** 2 > 0).any())


def take(table: Table, rows: Any) -> Table:
    return {name: data[rows] for name, data in table.items()}
