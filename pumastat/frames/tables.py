"""pandas, polars and pyarrow frames, all read as pandas."""

import re
import sys
from collections.abc import Collection, Iterable, Iterator
from itertools import compress
from typing import Any, NoReturn

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import (
    AbsentColumnError,
    PumaError,
    PumaTypeError,
    explained,
    require,
    suggest_column,
)
from pumastat.frames import dictionaries
from pumastat.tools.arrays import Floats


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


def from_arrow(table: Any, chunk: bool = False) -> pd.DataFrame:
    """A `chunk` is read as labeled has its columns, so it need not get its own categories back."""
    arrow = sys.modules["pyarrow"]
    if isinstance(table, arrow.RecordBatch):
        table = arrow.Table.from_batches([table])
    saved, coded = dictionaries.saved_categories(table), {}
    for i, field in enumerate(table.schema):
        if not arrow.types.is_dictionary(kind := field.type):
            continue
        coded[field.name] = dictionaries.is_declared(field, saved)
        # polars numbers its categories with unsigned integers, which older pyarrow cannot convert.
        if str(kind.index_type).startswith("u"):
            signed = arrow.dictionary(arrow.int64(), kind.value_type, kind.ordered)
            table = table.set_column(i, field.name, table.column(i).cast(signed))
    try:
        frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    except (ValueError, NotImplementedError):
        frame = dictionaries.tidied(table).to_pandas(ignore_metadata=True, date_as_object=False)
    for name, dtype in frame.dtypes.items():
        if name in coded:
            # Undeclared categories are listed as they first appear, which would let the order of
            # the rows choose the reference level.
            if not coded[name]:
                frame[name] = frame[name].cat.reorder_categories(dtype.categories.sort_values())
        elif name in saved and not chunk:
            frame[name] = dictionaries.as_category(table[name], saved[name])
        elif dtype.kind == "f" and _rounded_integers(table[name], frame[name]):
            frame[name] = table[name].to_pandas(types_mapper=pd.ArrowDtype)
    indexes = (table.schema.pandas_metadata or {}).get("index_columns", ())
    if index := [name for name in indexes if isinstance(name, str)]:
        frame.attrs[INDEX] = index
    return frame


def _rounded_integers(stored: Any, read: pd.Series) -> bool:
    """Whether a gap made pandas read long ids as floats, which cannot hold them."""
    return str(stored.type).endswith("int64") and bool(read.abs().max() >= 2**53)


_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__|Unnamed: 0")


_SMALL = 20_000  # cells
_TINY = -250  # a power of 2 just above what SAS writes for 0


def is_frame(value: object) -> bool:
    return isinstance(value, pd.DataFrame) or isinstance(_wrap(value), nw.DataFrame)


def as_pandas(
    value: Any, where: str, columns: Collection[str] | None = None, chunk: bool = False
) -> pd.DataFrame:
    """The frame with text labels on its columns. It may share memory: never write to it."""
    if isinstance(value, pd.DataFrame):
        plain = value.columns.inferred_type in ("string", "empty")
        named = value if plain else value.set_axis([str(c) for c in value.columns], axis=1)
        return dictionaries.with_tidied_columns(named)
    frame = _wrap(value)
    if not isinstance(frame, nw.DataFrame):
        raise PumaTypeError(
            f"{where} must be a pandas, polars or pyarrow frame, not {_type_name(value)}. "
            "Convert it first, with pd.DataFrame(...), pd.read_parquet(...), or a lazy frame's "
            ".collect() or .compute(). If it is too large for memory, take a random sample."
        )
    require("pyarrow", "arrow", "Reading a polars frame")
    if columns and all(name in frame.columns for name in columns):
        frame = _select(frame, columns)
    try:
        converted = from_arrow(frame.to_arrow(), chunk)
    except (ValueError, TypeError, NotImplementedError):
        converted = pd.DataFrame({name: _one_column(frame, name, where) for name in frame.columns})
    if frame.implementation.is_polars():  # whose older versions do not tell Arrow of the order
        for name, dtype in frame.schema.items():
            if isinstance(dtype, nw.Enum):
                converted[name] = converted[name].cat.set_categories(dtype.categories, ordered=True)
    return converted


def index_columns(frame: pd.DataFrame) -> set[str]:
    """The columns that were a frame's index, until it was saved."""
    return {*frame.attrs.get(INDEX, ()), *filter(_UNNAMED_INDEX.fullmatch, frame.columns.tolist())}


def slices(
    value: Any, rows: int, where: str, columns: Collection[str] | None
) -> Iterator[tuple[pd.DataFrame, str]]:
    """Pieces of at most `rows` rows, each with its place in words."""
    native = isinstance(value, pd.DataFrame)
    frame = as_pandas(value, where) if native else _wrap(value)
    size = len(frame)
    if native and size > rows:  # pandas finds a name several times faster among Python's strings
        frame = frame.copy(deep=False)
        frame.columns = frame.columns.astype(object)
    for start in range(0, size, rows):
        stop = min(start + rows, size)
        place = where if size <= rows else f"{where}, rows {start + 1:,} to {stop:,}"
        if native:
            yield frame if size <= rows else frame.iloc[start:stop], place
        else:
            yield as_pandas(frame[start:stop].to_native(), where, columns, chunk=True), place


def gathered(batches: Iterable[Any], rows: int) -> Iterator[Any]:
    """Arrow's batches as tables of about `rows`. Batches can be tiny, and each chunk has a cost."""
    table = sys.modules["pyarrow"].Table.from_batches
    held, size = [], 0
    for batch in filter(len, batches):
        held.append(batch)
        size += len(batch)
        if 2 * size >= rows:
            yield table(held)
            held, size = [], 0
    if held:
        yield table(held)


def column(frame: pd.DataFrame, name: str, where: str, hint: str = "") -> pd.Series:
    try:
        series = frame[name]
    except KeyError:
        nearest = suggest_column(name, frame.columns)
        raise AbsentColumnError.of(name, where, nearest + hint) from None
    if series.ndim > 1:
        raise PumaError(f"{where} has several columns named {name!r}. Rename or drop all but one.")
    if dictionaries.is_dictionary(series.dtype):
        table = sys.modules["pyarrow"].table({name: series.array.__arrow_array__()})
        return from_arrow(table)[name].set_axis(series.index)
    return series


def plain_numbers(frame: pd.DataFrame) -> dict[str, Floats]:
    """The columns of a small frame of numbers that have no gap and need no check; or else none.

    Simulations fit such frames by the thousand, and pandas is slow to hand over a single column.
    """
    if not 0 < frame.size <= _SMALL or not all(
        isinstance(dtype, np.dtype) and dtype.kind in "if" for dtype in frame.dtypes.values
    ):
        return {}
    names, values = frame.columns.tolist(), np.ascontiguousarray(frame.to_numpy(float).T)
    exponents = np.frexp(values)[1]  # 0 for a zero
    plain = (exponents.max(axis=1) <= 53) & (exponents.min(axis=1) > _TINY)
    plain &= np.isfinite(values).all(axis=1)
    found = dict(compress(zip(names, values, strict=True), plain))
    return found if len(set(names)) == len(names) else {}


def _wrap(value: Any) -> Any:
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(value, arrow.RecordBatch):
        value = arrow.Table.from_batches([value])
    with explained("The frame cannot be read", "Give each column a name of its own."):
        return nw.from_native(value, eager_only=True, pass_through=True)


def _select(frame: Any, names: Collection[str]) -> Any:
    """Not narwhals' select, which drops Arrow's metadata and lets polars read "*" as a pattern."""
    native = frame.to_native()
    if frame.implementation.is_polars():
        return _wrap(type(native)([native.get_column(name) for name in names]))
    if frame.implementation.is_pyarrow():
        return _wrap(native.select(list(names)))
    return frame.select(list(names))


def _type_name(value: Any) -> str:
    package = type(value).__module__.partition(".")[0]
    return f"{package}'s {type(value).__name__}".removeprefix("builtins's ")


def _one_column(frame: Any, name: str, where: str) -> Any:
    """A type that pandas lacks is an error only where the column is used."""
    part = _select(frame, [name])
    try:
        if part.schema[name] in (nw.Int128, nw.UInt128):
            return pd.Series(part[name].to_list(), dtype=object)
        return from_arrow(part.to_arrow())[name]
    except (ValueError, TypeError, NotImplementedError) as error:
        why = (
            f"Column {name!r} in {where} cannot be read ({error}). Convert it to numbers, text or "
            "dates."
        )
        return Unreadable.column(why, len(frame))
