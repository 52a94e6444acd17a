"""pandas, polars and pyarrow frames, all read as pandas."""

import contextlib
import re
import sys
from collections.abc import Collection, Iterator
from typing import Any, NoReturn

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, PumaTypeError, explained, require, suggest_column


class Unreadable:
    """A value that cannot be read, which is an error only if something uses it."""

    def __init__(self, why: str) -> None:
        self.why = why

    @classmethod
    def column(cls, why: str, rows: int) -> NDArray[Any]:
        return np.full(rows, cls(why), dtype=object)

    def _refuse(self, *_: object) -> NoReturn:
        raise PumaError(self.why)

    __hash__ = __eq__ = __ne__ = __bool__ = __float__ = __str__ = _refuse


INDEX = "pumastat.index"  # in a frame's attrs: the columns that were an index when it was saved


def from_arrow(table: Any) -> pd.DataFrame:
    arrow = sys.modules["pyarrow"]
    saved = table.schema.pandas_metadata or {}
    declared = {c["name"] for c in saved.get("columns", ()) if c["pandas_type"] == "categorical"}
    for i, field in enumerate(table.schema):
        if not arrow.types.is_dictionary(kind := field.type):
            continue
        # polars numbers its categories with unsigned integers, which older pyarrow cannot convert.
        if str(kind.index_type).startswith("u"):
            signed = arrow.dictionary(arrow.int64(), kind.value_type, kind.ordered)
            table = table.set_column(i, field.name, table.column(i).cast(signed))
        elif kind.index_type != arrow.int32():  # Arrow's own encoders use int32
            declared.add(field.name)
    frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    for name, dtype in frame.dtypes.items():
        # Undeclared categories are listed as they first appear, which would let the order of the
        # rows choose the reference level.
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered and name not in declared:
            frame[name] = frame[name].cat.reorder_categories(dtype.categories.sort_values())
        elif dtype.kind == "f" and _rounded_integers(table[name], frame[name]):
            frame[name] = table[name].to_pandas(types_mapper=pd.ArrowDtype)
    if index := [name for name in saved.get("index_columns", ()) if isinstance(name, str)]:
        frame.attrs[INDEX] = index
    return frame


def _rounded_integers(stored: Any, read: pd.Series) -> bool:
    """Whether a gap made pandas read long ids as floats, which cannot hold them."""
    return str(stored.type).endswith("int64") and bool(read.abs().max() >= 2**53)


_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0")


def is_frame(value: object) -> bool:
    return isinstance(value, pd.DataFrame) or isinstance(_wrap(value), nw.DataFrame)


def as_pandas(value: Any, where: str, columns: Collection[str] | None = None) -> pd.DataFrame:
    """The frame with text labels on its columns. It may share memory: never write to it."""
    if isinstance(value, pd.DataFrame):
        plain = value.columns.inferred_type in ("string", "empty")
        return value if plain else value.set_axis([str(c) for c in value.columns], axis=1)
    frame = _wrap(value)
    if not isinstance(frame, nw.DataFrame):
        raise PumaTypeError(
            f"{where} must be a pandas, polars or pyarrow frame, not {_type_name(value)}. "
            "Convert it first, with pd.DataFrame(...), or a lazy frame's .collect() or .compute()."
        )
    require("pyarrow", "arrow", "Reading a polars frame")
    if columns and all(name in frame.columns for name in columns):
        frame = frame.select(list(columns))
    with contextlib.suppress(ValueError, TypeError, NotImplementedError):
        return from_arrow(frame.to_arrow())
    return pd.DataFrame({name: _one_column(frame, name, where) for name in frame.columns})


def index_columns(frame: pd.DataFrame) -> set[str]:
    """The columns that were a frame's index, until it was saved."""
    return {*frame.attrs.get(INDEX, ()), *filter(_UNNAMED_INDEX.fullmatch, frame.columns.tolist())}


def slices(
    value: Any, rows: int, where: str, columns: Collection[str] | None
) -> Iterator[tuple[pd.DataFrame, str]]:
    """Pieces of at most `rows` rows, each with its place in words."""
    frame = value if isinstance(value, pd.DataFrame) else _wrap(value)
    for start in range(0, len(frame), rows):
        stop = min(start + rows, len(frame))
        piece = frame.iloc[start:stop] if frame is value else frame[start:stop].to_native()
        place = where if len(frame) <= rows else f"{where}, rows {start + 1:,} to {stop:,}"
        yield as_pandas(piece, where, columns), place


def column(frame: pd.DataFrame, name: str, where: str, hint: str = "") -> pd.Series:
    try:
        series = frame[name]
    except KeyError:
        nearest = suggest_column(name, frame.columns)
        raise PumaError(f"Column {name!r} is not in {where}. {nearest}{hint}") from None
    if series.ndim > 1:
        raise PumaError(f"{where} has several columns named {name!r}. Rename or drop all but one.")
    if isinstance(series.dtype, pd.ArrowDtype) and str(series.dtype).startswith("dictionary"):
        table = sys.modules["pyarrow"].table({name: series.array.__arrow_array__()})
        return from_arrow(table)[name].set_axis(series.index)
    return series


def _wrap(value: Any) -> Any:
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(value, arrow.RecordBatch):
        value = arrow.Table.from_batches([value])
    with explained("The frame cannot be read", "Give each column a name of its own."):
        return nw.from_native(value, eager_only=True, pass_through=True)


def _type_name(value: Any) -> str:
    package = type(value).__module__.partition(".")[0]
    return f"{package}'s {type(value).__name__}".removeprefix("builtins's ")


def _one_column(frame: Any, name: str, where: str) -> Any:
    """A type that pandas lacks is an error only where the column is used."""
    part = frame.select(name)
    try:
        if part.schema[name] in (nw.Int128, nw.UInt128):
            return pd.Series(part[name].to_list(), dtype=object)
        return from_arrow(part.to_arrow())[name]
    except (ValueError, TypeError, NotImplementedError) as error:
        why = f"Column {name!r} in {where} cannot be read ({error}). Cast it to a usual type."
        return Unreadable.column(why, len(frame))
