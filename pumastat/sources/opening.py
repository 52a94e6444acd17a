"""Whatever was given as `unlabeled` → a `Source`, over which any number of passes can be run."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, explained, require
from pumastat.frames import tables
from pumastat.samples.supplied import Given
from pumastat.sources.arrow_datasets import ArrowDataset
from pumastat.sources.dask_frames import reduce_partitions
from pumastat.sources.parquet import Parquet
from pumastat.sources.passes import Chunks, InOrder, Pass, Source
from pumastat.sources.queries import LazyFrame, Relation


def open_source(given: Any, labeled: pd.DataFrame, arrays: Sequence[Given]) -> Source:
    """Reads no row. `arrays` hold a value for each row, and `labeled` shows the columns' types."""
    if _is(given, "dask.dataframe", "DataFrame"):
        _refuse_arrays(arrays, "a Dask frame, whose rows have no positions")
        return _Partitions(given)
    if _is(given, "polars", "LazyFrame"):
        _refuse_arrays(arrays, "a polars LazyFrame, whose rows may come in any order")
        return LazyFrame(given, arrays)
    if _is(given, "duckdb", "DuckDBPyRelation"):
        _refuse_arrays(arrays, "a DuckDB relation, whose rows may come in any order")
        return Relation(given, arrays)
    if _is(given, "pyarrow.dataset", "Dataset"):
        return ArrowDataset(given, arrays)
    if tables.is_frame(given):
        for array in arrays:
            array.check_against(given, "unlabeled")
        return _Frame(given.copy(deep=False) if isinstance(given, pd.DataFrame) else given, arrays)
    if _is_path(given) or (isinstance(given, list | tuple) and given and all(map(_is_path, given))):
        return _Files(Parquet(given, labeled), arrays)
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        return Stream(given, arrays)
    if hasattr(type(given), "__arrow_c_stream__"):
        return Stream(arrow_batches(given), arrays)
    raise PumaTypeError(
        "unlabeled must be a frame, an iterable of frames, a Parquet path, glob or list of paths, "
        "a pyarrow Dataset, a polars LazyFrame, a DuckDB relation or a Dask frame, not "
        f"{type(given).__name__}. Pass a pyarrow Scanner's .to_reader(), or a DuckDB "
        "connection's .sql(query)."
    )


def _is(value: object, module: str, name: str) -> bool:
    """Imports nothing: whoever holds such an object has imported its module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _refuse_arrays(arrays: Sequence[Given], source: str) -> None:
    if arrays:
        raise PumaError(
            f"{arrays[0].what} cannot be an array when unlabeled is {source}. Put it in a column, "
            "and pass the column's name."
        )


@dataclass(frozen=True)
class _Partitions(Source):
    kind, keep, local = "a Dask frame", ".persist() or .to_parquet(path)", False
    frame: Any

    def run(self, job: Pass, progress: bool | None) -> Any:
        return reduce_partitions(self.frame, job, progress)


class _Frame(InOrder):
    kind, keep = "a frame", "a copy that nothing writes to"
    in_memory = lasting = True

    def chunks(self, job: Pass) -> tuple[Chunks, int]:
        return tables.slices(self.data, job.rows, "unlabeled", job.columns), len(self.data)


class _Files(InOrder):
    kind, keep, lasting = "a set of files", "a copy that nothing writes to", True
    data: Parquet

    def chunks(self, job: Pass) -> tuple[Chunks, int]:
        return self.data.read(job.rows, job.columns)


class Stream(InOrder):
    """Frames that an iterable hands over one by one."""

    @property
    def rereadable(self) -> bool:
        return not isinstance(self.data, Iterator) and not hasattr(self.data, "read_next_batch")

    def chunks(self, job: Pass) -> tuple[Chunks, None]:
        return self._slices(job), None

    def _slices(self, job: Pass) -> Chunks:
        iterator, number, indexes = iter(self.data), 0, list[pd.Index]()
        while True:
            number += 1
            where = f"unlabeled chunk {number}"
            with explained(f"{where} cannot be read", "Check the source, and open it afresh."):
                item = next(iterator, iterator)
            if item is iterator:
                break
            if not tables.is_frame(item):
                raise _not_a_frame(item, where)
            if self.arrays and isinstance(item, pd.DataFrame) and len(item):
                indexes.append(item.index)
            yield from tables.slices(item, job.rows, where, job.columns)
        for array in self.arrays if indexes else ():
            array.check_order(indexes[0].append(indexes[1:]), "unlabeled")


def arrow_batches(exporter: Any) -> Iterator[Any]:
    """Through Arrow's stream interface, which does not promise a second reading."""
    arrow = require("pyarrow", "arrow", "Reading an Arrow stream")
    with arrow.RecordBatchReader.from_stream(exporter) as reader:
        yield from reader


def _not_a_frame(item: object, where: str) -> PumaTypeError:
    remedy = "Pass a frame with named columns, or an iterable of them."
    if isinstance(item, str | os.PathLike):
        remedy = "For Parquet files, pass a list of paths alone, such as sorted(paths)."
    return PumaTypeError(
        f"{where} must be a pandas, polars or pyarrow frame, not {type(item).__name__}. {remedy}"
    )
