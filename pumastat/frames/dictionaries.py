"""Arrow's dictionaries, and what pandas' metadata says of them → pandas categories."""

import sys
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pumastat.errors import require

Saved = Mapping[str, Mapping[str, Any]]  # a category's name → its entry in pandas' metadata


def saved_categories(table: Any) -> Saved:
    """The columns that were categories in the pandas frame that the table came from."""
    columns = (table.schema.pandas_metadata or {}).get("columns", ())
    return {c.get("field_name", c["name"]): c for c in columns if c["pandas_type"] == "categorical"}


def is_declared(field: Any, saved: Saved) -> bool:
    """Whether a dictionary's order was chosen, rather than left to the order of the rows."""
    if field.type.ordered or field.name not in saved:
        return bool(field.type.ordered)
    # Parquet keeps only dictionaries of text. Others are rebuilt from folder names, with new codes.
    text = str(field.type.value_type).endswith(("string", "binary"))
    return text or str(field.type.index_type) == saved[field.name]["numpy_type"]


def as_category(column: Any, saved: Mapping[str, Any]) -> pd.Series:
    """A category that Parquet stored as plain values. It kept no order, so they are sorted."""
    plain = column.to_pandas(integer_object_nulls=True, date_as_object=True)
    ordered = bool((saved.get("metadata") or {}).get("ordered"))
    return pd.Series(pd.Categorical(plain, ordered=ordered))


def tidied(table: Any) -> Any:
    """With dictionaries that pandas can take: no null, NaN or repeat, and room for every code."""
    arrow = sys.modules["pyarrow"]
    for i, field in enumerate(table.schema):
        if arrow.types.is_dictionary(field.type) and table.column(i).num_chunks:
            table = table.set_column(i, field.name, _tidied(table.column(i)))
    return table


def is_dictionary(dtype: object) -> bool:
    return isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary")


def with_tidied_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas cannot select rows from several dictionaries if one of them holds a null."""
    for i, dtype in enumerate(frame.dtypes.values):
        column = frame.iloc[:, i].array.__arrow_array__() if is_dictionary(dtype) else None
        if column is not None and any(chunk.dictionary.null_count for chunk in column.chunks):
            frame = frame.copy(deep=False)
            frame.isetitem(i, pd.arrays.ArrowExtensionArray(_tidied(column)))
    return frame


def _tidied(column: Any) -> Any:
    arrow, compute = sys.modules["pyarrow"], require("pyarrow.compute", "arrow", "Reading Arrow")
    levels = arrow.concat_arrays([chunk.dictionary for chunk in column.chunks]).unique()
    levels = levels.filter(compute.invert(levels.is_null(nan_is_null=True)))
    codes = (compute.index_in(c.dictionary, levels).take(c.indices) for c in column.chunks)
    return arrow.chunked_array(
        [arrow.DictionaryArray.from_arrays(c, levels, ordered=column.type.ordered) for c in codes]
    )
