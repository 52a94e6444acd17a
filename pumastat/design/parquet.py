"""Stream a Parquet file or folder, reading only the columns that are needed."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

import pandas as pd

from pumastat.design.frames import from_arrow
from pumastat.errors import PumaError, explained, suggest
from pumastat.extras import require


def read_parquet(
    path: str, rows: int, columns: list[str] | None
) -> tuple[Iterator[tuple[pd.DataFrame, str]], int]:
    """The chunks and the row count. Every footer is read first, so a cut file fails at once."""
    arrow = require("pyarrow.dataset", "arrow", "Reading Parquet")
    path = os.path.expanduser(path)
    if not os.path.exists(path):
        raise PumaError(
            f"unlabeled names {path!r}, which does not exist. Give the path of a local Parquet "
            "file or folder; read remote ones with dask.dataframe.read_parquet."
        )
    with _reading(path):
        files = list(arrow.dataset(path, format="parquet", partitioning="hive").get_fragments())
    size = 0
    for file in files:
        with _reading(file.path):
            size += _open(file.path).metadata.num_rows
    places = [(file.path, arrow.get_partition_keys(file.partition_expression)) for file in files]
    return (chunk for place in places for chunk in _chunks(*place, rows, columns)), size


def _chunks(
    path: str, keys: dict[str, Any], rows: int, columns: list[str] | None
) -> Iterator[tuple[pd.DataFrame, str]]:
    """`keys` are the columns that a partitioned folder keeps in its path, as in year=2020/."""
    with _reading(path), _open(path) as file:
        stored = file.schema_arrow.names
        for name in columns or ():
            if name not in stored and name not in keys:
                raise PumaError(f"Column {name!r} is not in {path!r}. {suggest(name, stored)}")
        wanted = None if columns is None else [name for name in columns if name in stored]
        start = 0
        # One row group at a time: a reader of the whole file keeps every page that it has read.
        for group in range(file.num_row_groups):
            for batch in file.iter_batches(rows, [group], wanted, use_threads=False):
                frame, stop = from_arrow(batch).assign(**keys), start + batch.num_rows
                yield frame, f"unlabeled file {path!r}, rows {start + 1:,} to {stop:,}"
                start = stop


def _open(path: str) -> Any:
    parquet = require("pyarrow.parquet", "arrow", "Reading Parquet")
    return parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)


def _reading(path: str) -> AbstractContextManager[None]:
    return explained(
        f"{path!r} cannot be read as Parquet",
        "If it is cut short, copy it again. For a CSV file, pass pd.read_csv(path, chunksize=...).",
    )
