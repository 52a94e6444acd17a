"""An Arrow table as a pandas frame."""

import sys
from typing import Any

import pandas as pd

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
