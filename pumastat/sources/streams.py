"""Frames that an iterable hands over one by one."""

import os
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pumastat.errors import PumaTypeError, explained
from pumastat.frames import tables
from pumastat.sources.base import InOrder
from pumastat.sources.passes import Chunks, Pass
from pumastat.tools.extras import require


class Stream(InOrder):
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
