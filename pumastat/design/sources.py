"""Apply one function to every chunk of the unlabeled sample, and add up the results."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import pandas as pd

from pumastat.design import frames
from pumastat.design.dask_frames import is_dask_frame, reduce_partitions
from pumastat.design.parquet import Parquet
from pumastat.design.screen import Screen
from pumastat.design.supplied import Given
from pumastat.errors import PumaError, PumaTypeError, explained
from pumastat.progress import progress_bar
from pumastat.threads import overlapped

Chunks = Iterator[tuple[pd.DataFrame, str]]  # each with its place, for error messages


class Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Addable)


@dataclass(frozen=True)
class Pass:
    """One pass over a source.

    `visit` reads a chunk, given its place and the number of rows before it. It returns the
    arithmetic that is left to do, as a function.
    """

    visit: Callable[[pd.DataFrame, str, int], Callable[[], Any]]
    nothing: Any  # the sum of no chunks
    rows: int  # the most in one chunk
    columns: list[str] | None
    threaded: bool

    def __call__(self, frame: Any, where: str) -> Any:
        """Sum one partition. Dask brings its own threads."""
        chunks = frames.slices(frame, self.rows, where, self.columns)
        return _add_pairwise((self.visit(*chunk, 0)() for chunk in chunks), self.nothing)

    def over(self, chunks: Chunks, advance: Callable[[int], object]) -> tuple[Any, int]:
        offset = 0

        def tasks() -> Iterator[Callable[[], Any]]:
            nonlocal offset
            for chunk, where in chunks:
                yield self.visit(chunk, where, offset)
                offset += len(chunk)
                advance(len(chunk))

        results = overlapped(tasks()) if self.threaded else (task() for task in tasks())
        with closing(results):
            return _add_pairwise(results, self.nothing), offset


def reduce_source(source: Any, job: Pass, screen: Screen, progress: bool | None) -> Any:
    if is_dask_frame(source):
        if arrays := screen.arrays():
            raise PumaError(
                f"{arrays[0].what} cannot be an array when unlabeled is a Dask frame, whose rows "
                "have no positions. Put it in a column, and pass the column's name."
            )
        return reduce_partitions(source, job, job.columns, progress)

    size: int | None = None
    if frames.is_frame(source):
        for array in screen.arrays():
            array.check_against(source, "unlabeled")
        chunks, size = frames.slices(source, job.rows, "unlabeled", job.columns), len(source)
    elif isinstance(source, Parquet):
        chunks, size = source.read(job.rows, job.columns)
    elif isinstance(source, Iterable) and not isinstance(source, Mapping):
        chunks = _stream(source, job, screen.arrays())
    else:
        raise PumaTypeError(
            "unlabeled must be a frame, a Parquet path, an iterable of frames or a Dask frame, "
            f"not {type(source).__name__}. For a polars LazyFrame, pass its .collect_batches()."
        )
    with progress_bar(progress, "Reading unlabeled", "rows", size) as advance:
        total, rows = job.over(chunks, advance)
    for array in screen.arrays() if rows else ():
        array.check_length(rows, "unlabeled")
    return total


def can_reread(source: Any) -> bool:
    return not isinstance(source, Iterator) and not hasattr(source, "read_next_batch")


def _stream(source: Iterable[Any], job: Pass, arrays: list[Given]) -> Chunks:
    iterator, number, indexes = iter(source), 0, list[pd.Index]()
    while True:
        number += 1
        where = f"unlabeled chunk {number}"
        with explained(f"{where} cannot be read", "Check the source, and open it afresh."):
            item = next(iterator, iterator)
        if item is iterator:
            break
        if not frames.is_frame(item):
            raise PumaTypeError(
                f"{where} must be a pandas, polars or pyarrow frame, not {type(item).__name__}. "
                "Pass a frame with named columns, or an iterable of them."
            )
        if arrays and isinstance(item, pd.DataFrame) and len(item):
            indexes.append(item.index)
        yield from frames.slices(item, job.rows, where, job.columns)
    for array in arrays if indexes else ():
        array.check_order(indexes[0].append(indexes[1:]), "unlabeled")


def _add_pairwise(items: Iterable[T], nothing: T) -> T:
    """Add like with like, as a binary counter carries.

    Rounding then grows with the logarithm of the chunk count, and so does the number of times
    that a cluster's sums are copied.
    """
    stack: list[T] = []
    for number, item in enumerate(items, 1):
        while number % 2 == 0:
            item, number = stack.pop() + item, number // 2
        stack.append(item)
    return sum(reversed(stack), nothing)
