"""Whatever was given as `unlabeled` → a `Source`, over which any number of passes can be run."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, explained
from pumastat.frames import tables
from pumastat.samples.supplied import Given
from pumastat.sources.dask_frames import is_dask_frame, reduce_partitions
from pumastat.sources.parquet import Parquet
from pumastat.sources.passes import Chunks, Pass
from pumastat.tools.progress import progress_bar


class Source(ABC):
    local: ClassVar[bool] = True  # whether its chunks come to this process

    @property
    def rereadable(self) -> bool:
        return True

    @abstractmethod
    def run(self, job: Pass, progress: bool | None) -> Any:
        """The sum of the job's results over all the chunks."""


def open_source(given: Any, labeled: pd.DataFrame, arrays: Sequence[Given]) -> Source:
    """Reads no row. `arrays` hold a value for each row, and `labeled` shows the columns' types."""
    if is_dask_frame(given):
        if arrays:
            raise PumaError(
                f"{arrays[0].what} cannot be an array when unlabeled is a Dask frame, whose rows "
                "have no positions. Put it in a column, and pass the column's name."
            )
        return _Partitions(given)
    if tables.is_frame(given):
        for array in arrays:
            array.check_against(given, "unlabeled")
        return _Frame(given, arrays)
    if isinstance(given, str | os.PathLike):
        return _Files(Parquet(Path(given), labeled), arrays)
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        return _Stream(given, arrays)
    raise PumaTypeError(
        "unlabeled must be a frame, a Parquet path, an iterable of frames or a Dask frame, "
        f"not {type(given).__name__}. For a polars LazyFrame, pass its .collect_batches()."
    )


@dataclass(frozen=True)
class _Partitions(Source):
    local = False
    frame: Any

    def run(self, job: Pass, progress: bool | None) -> Any:
        return reduce_partitions(self.frame, job, progress)


@dataclass(frozen=True)
class _InOrder(Source):
    """A source whose chunks come to this process one after another."""

    data: Any
    arrays: Sequence[Given]

    @abstractmethod
    def chunks(self, job: Pass) -> tuple[Chunks, int | None]:
        """The chunks, and the number of rows if it is known."""

    def run(self, job: Pass, progress: bool | None) -> Any:
        chunks, size = self.chunks(job)
        with progress_bar(progress, job.label, "rows", size) as advance:
            total, rows = job.over(chunks, advance)
        for array in self.arrays if rows else ():
            array.check_length(rows, "unlabeled")
        return total


class _Frame(_InOrder):
    def chunks(self, job: Pass) -> tuple[Chunks, int]:
        return tables.slices(self.data, job.rows, "unlabeled", job.columns), len(self.data)


class _Files(_InOrder):
    data: Parquet

    def chunks(self, job: Pass) -> tuple[Chunks, int]:
        return self.data.read(job.rows, job.columns)


class _Stream(_InOrder):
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
                raise PumaTypeError(
                    f"{where} must be a pandas, polars or pyarrow frame, not "
                    f"{type(item).__name__}. Pass a frame with named columns, or an iterable of "
                    "them."
                )
            if self.arrays and isinstance(item, pd.DataFrame) and len(item):
                indexes.append(item.index)
            yield from tables.slices(item, job.rows, where, job.columns)
        for array in self.arrays if indexes else ():
            array.check_order(indexes[0].append(indexes[1:]), "unlabeled")
