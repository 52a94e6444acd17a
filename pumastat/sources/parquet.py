"""Stream Parquet files, reading only the columns that are needed."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pumastat.errors import AbsentColumnError, explained, require, suggest
from pumastat.frames.tables import from_arrow, gathered
from pumastat.sources.folders import read_keys
from pumastat.sources.paths import Name, find_files


@dataclass(frozen=True)
class Parquet:
    names: Name | Sequence[Name]
    labeled: pd.DataFrame  # which shows the types of the columns that a folder keeps in its paths

    def read(
        self, rows: int, columns: list[str] | None
    ) -> tuple[Iterator[tuple[pd.DataFrame, str]], int]:
        """The chunks and the row count. All footers are read first, so a cut file fails at once."""
        require("pyarrow.dataset", "arrow", "Reading Parquet")
        with _reading("unlabeled" if isinstance(self.names, list | tuple) else str(self.names)):
            files = find_files(self.names)
            keys = read_keys(list(files.values()), self.labeled)
        size = 0
        for path in files:
            with _reading(path), _open(path) as file:
                size += file.metadata.num_rows
        each = zip(files, keys, strict=True)
        return (chunk for path, own in each for chunk in _chunks(path, own, rows, columns)), size


def _chunks(
    path: str, keys: dict[str, Any], rows: int, columns: list[str] | None
) -> Iterator[tuple[pd.DataFrame, str]]:
    with _reading(path), _open(path) as file:
        stored = file.schema_arrow.names
        for name in columns or ():
            if name not in stored and name not in keys:
                raise AbsentColumnError.of(name, repr(path), suggest(name, stored))
        wanted = None if columns is None else [name for name in columns if name in stored]
        keys = {name: value for name, value in keys.items() if name not in stored}
        start = 0
        # One row group at a time: a reader of the whole file keeps every page that it has read.
        groups = (
            file.iter_batches(rows, [group], wanted, use_threads=False)
            for group in range(file.num_row_groups)
        )
        for table in gathered(itertools.chain.from_iterable(groups), rows):
            frame, stop = from_arrow(table, chunk=True), start + table.num_rows
            for name, value in keys.items():
                frame[name] = value
            yield frame, f"unlabeled file {path!r}, rows {start + 1:,} to {stop:,}"
            start = stop


def _open(path: str) -> Any:
    parquet = require("pyarrow.parquet", "arrow", "Reading Parquet")
    return parquet.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)


def _reading(path: str) -> contextlib.AbstractContextManager[None]:
    return explained(
        f"{path!r} cannot be read as Parquet",
        "If it is cut short, copy it again. For a CSV file, pass pd.read_csv(path, chunksize=...).",
    )
