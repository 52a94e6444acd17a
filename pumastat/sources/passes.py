"""A pass applies one function to every chunk of a source, and adds up the results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables
from pumastat.frames.bad_cells import quoting_later_cells
from pumastat.samples.supplied import Given
from pumastat.sources.threads import overlapped
from pumastat.tools.progress import Advance, progress_bar
from pumastat.tools.totals import Addable, add_up

Chunks = Iterator[tuple[pd.DataFrame, str]]  # each with its place, for error messages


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
    thread_safe: bool  # whether `visit` may run on any thread, and in any order
    label: str  # of its progress bar

    def partition(
        self, frame: Any, where: str, turn: AbstractContextManager[Any] | None = None
    ) -> Any:
        """Sum one partition, holding `turn` while user code may run. Dask brings the threads."""

        def result(chunk: pd.DataFrame, place: str) -> Any:
            with turn or nullcontext():
                task = self.visit(chunk, place, 0)
            return task()

        chunks = tables.slices(frame, self.rows, where, self.columns)
        return add_up(self.nothing, (result(*chunk) for chunk in chunks))

    def over(self, chunks: Chunks, advance: Advance, lasting: bool) -> tuple[Any, int]:
        """If chunks are `lasting`, those of plain numbers are read by the workers too."""
        start = 0

        def whole(chunk: pd.DataFrame, where: str, first: int) -> Any:
            return self.visit(chunk, where, first)()

        def tasks() -> Iterator[Callable[[], Any]]:
            nonlocal start
            for chunk, where in chunks:
                task: Callable[[], Any] = partial(whole, chunk, where, start)
                # The first is read here, as it may be the only one and the check takes time.
                if not (start and lasting and self.thread_safe and self._is_numeric(chunk)):
                    with quoting_later_cells(chunk, where, chunks):
                        task = self.visit(chunk, where, start)
                yield task
                start += len(chunk)
                advance(len(chunk))

        return add_results(tasks(), self.nothing, self.threaded), start

    def _is_numeric(self, chunk: pd.DataFrame) -> bool:
        """Text is read in Python, which threads cannot share, and an error in it reads ahead."""
        dtypes = dict(zip(chunk.columns.tolist(), chunk.dtypes.values, strict=True))
        used = [dtypes.get(name) for name in self.columns or dtypes]
        return all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in used)


def add_results(tasks: Iterator[Callable[[], T]], nothing: T, threaded: bool) -> T:
    with closing(overlapped(tasks) if threaded else (task() for task in tasks)) as results:
        return add_up(nothing, results)


class Source(ABC):
    kind: ClassVar[str] = "a source"
    keep: ClassVar[str] = "pd.concat(source), or pass iter(source), which is read once"  # its rows
    in_memory: ClassVar[bool] = False  # then its rows cannot change within one call
    lasting: ClassVar[bool] = False  # whether a chunk stays as it is once the next is made
    local: ClassVar[bool] = True  # whether its chunks come to this process

    @property
    def rereadable(self) -> bool:
        return True

    def changed(self) -> PumaError:
        return PumaError(
            "unlabeled gave other rows on a second reading, and this fit must read it more than "
            f"once. That can happen with {self.kind} if it draws a sample, takes a limit without "
            "a sort, or reads a one-shot stream or data that is being changed. Store its rows "
            f"first, with {self.keep}."
        )

    @abstractmethod
    def run(self, job: Pass, progress: bool | None) -> Any:
        """The sum of the job's results over all the chunks."""


@dataclass(frozen=True)
class InOrder(Source):
    """A source whose chunks come to this process one after another."""

    data: Any
    arrays: Sequence[Given]

    @abstractmethod
    def chunks(self, job: Pass) -> tuple[Chunks, int | None]:
        """The chunks, and the number of rows if it is known."""

    def run(self, job: Pass, progress: bool | None) -> Any:
        chunks, size = self.chunks(job)
        with progress_bar(progress, job.label, "rows", size) as advance:
            total, rows = job.over(chunks, advance, self.lasting)
        for array in self.arrays if rows else ():
            array.check_length(rows, "unlabeled")
        return total
