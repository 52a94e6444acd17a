"""pandas, polars and pyarrow frames, all read as pandas."""

import sys
from collections.abc import Collection, Iterator
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, explained, suggest_column
from pumastat.tools.extras import require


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
    if columns is not None and all(name in frame.columns for name in columns):
        frame = frame.select(list(columns)) if columns else frame
    with explained(f"{where} cannot be read", "Drop or cast its columns of unusual types."):
        return from_arrow(frame.to_arrow())


def from_arrow(table: Any) -> pd.DataFrame:
    arrow = sys.modules["pyarrow"]
    for i, field in enumerate(table.schema):
        # polars numbers its categories with unsigned integers, which older pyarrow cannot convert.
        if arrow.types.is_dictionary(kind := field.type) and str(kind.index_type).startswith("u"):
            signed = arrow.dictionary(arrow.int64(), kind.value_type, kind.ordered)
            table = table.set_column(i, field.name, table.column(i).cast(signed))
    frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    for name, dtype in frame.dtypes.items():
        # Arrow lists unordered categories as they first appear, which would let the order of the
        # rows choose the reference level.
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            frame[name] = frame[name].cat.reorder_categories(dtype.categories.sort_values())
        elif dtype.kind == "f" and _rounded_integers(table[name], frame[name]):
            frame[name] = table[name].to_pandas(types_mapper=pd.ArrowDtype)
    return frame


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
    if name not in frame.columns:
        nearest = suggest_column(name, frame.columns)
        raise PumaError(f"Column {name!r} is not in {where}. {nearest}{hint}")
    series = frame[name]
    if series.ndim > 1:
        raise PumaError(f"{where} has several columns named {name!r}. Rename or drop all but one.")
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


def _rounded_integers(stored: Any, read: pd.Series) -> bool:
    """Whether a gap made pandas read long ids as floats, which cannot hold them."""
    return str(stored.type).endswith("int64") and bool(read.abs().max() >= 2**53)
