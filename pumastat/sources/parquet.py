"""Stream a Parquet file or folder, reading only the columns that are needed."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, explained, suggest
from pumastat.frames import values
from pumastat.frames.tables import from_arrow
from pumastat.tools.extras import require


@dataclass(frozen=True)
class Parquet:
    path: Path
    labeled: pd.DataFrame  # which shows the types of the columns that a folder keeps in its paths

    def read(
        self, rows: int, columns: list[str] | None
    ) -> tuple[Iterator[tuple[pd.DataFrame, str]], int]:
        """The chunks and the row count. All footers are read first, so a cut file fails at once."""
        arrow = require("pyarrow.dataset", "arrow", "Reading Parquet")
        root = self.path.expanduser().absolute()
        if not root.exists():
            raise PumaError(
                f"unlabeled names {str(self.path)!r}, which does not exist. Give the path of a "
                "local Parquet file or folder; read remote ones with dask.dataframe.read_parquet."
            )
        with _reading(str(root)):
            files = arrow.dataset(root, format="parquet").files
        size = 0
        for path in files:
            with _reading(path), _open(path) as file:
                size += file.metadata.num_rows
        keys = {path: self._keys(Path(path).parts[len(root.parts) : -1]) for path in files}
        return (chunk for path in files for chunk in _chunks(path, keys[path], rows, columns)), size

    def _keys(self, folders: tuple[str, ...]) -> dict[str, Any]:
        """The columns in folder names such as year=2020."""
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        return {name: self._typed(name, text) for name, text in pairs}

    def _typed(self, name: str, text: str) -> Any:
        if text == "__HIVE_DEFAULT_PARTITION__":
            return np.nan
        known = self.labeled[name].dropna().to_numpy(dtype=object) if name in self.labeled else []
        example = known[0] if len(known) else 0
        if isinstance(example, bool | np.bool_):
            return {"true": True, "false": False}.get(text.lower(), text)
        with contextlib.suppress(ValueError):  # left as text, it is refused where it is used
            if isinstance(example, values.DATES):
                return pd.Timestamp(text)
            if not isinstance(example, str):
                return pd.to_numeric(text)
        return text


def _chunks(
    path: str, keys: dict[str, Any], rows: int, columns: list[str] | None
) -> Iterator[tuple[pd.DataFrame, str]]:
    with _reading(path), _open(path) as file:
        stored = file.schema_arrow.names
        for name in columns or ():
            if name not in stored and name not in keys:
                raise PumaError(f"Column {name!r} is not in {path!r}. {suggest(name, stored)}")
        wanted = None if columns is None else [name for name in columns if name in stored]
        keys = {name: value for name, value in keys.items() if name not in stored}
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


def _reading(path: str) -> contextlib.AbstractContextManager[None]:
    return explained(
        f"{path!r} cannot be read as Parquet",
        "If it is cut short, copy it again. For a CSV file, pass pd.read_csv(path, chunksize=...).",
    )
