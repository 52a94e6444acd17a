"""The unlabeled sample as blocks of numbers, which any job can be run over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from pumastat.samples.reader import Block, Reader
from pumastat.samples.tally import Tally
from pumastat.sources.chunks import Source
from pumastat.sources.passes import Addable, Pass

T = TypeVar("T", bound=Addable)

_CHUNK_CELLS = 1_500_000  # 12 MB encoded: large enough that pandas' cost per chunk is small
_SMALLEST_CHUNK = 2_000


@dataclass(frozen=True)
class UnlabeledSample:
    source: Source
    reader: Reader
    progress: bool | None

    def total(self, job: Callable[[Block], T], threaded: bool = True) -> tuple[T, Tally]:
        """One pass: the sum of `job` over the blocks. On Dask, `job` is sent to the workers."""
        screen = self.reader.screen
        width = len(self.reader.encoder.names) + len(screen.predictors)
        one_pass = Pass(
            visit=_Visit(self.reader, job),
            nothing=_Part(Tally(), None),
            rows=max(_CHUNK_CELLS // width, _SMALLEST_CHUNK),
            columns=screen.needed_columns(),
            threaded=threaded,
        )
        part: _Part = self.source.run(one_pass, self.progress)
        part.tally.check("unlabeled")
        return part.total, part.tally


@dataclass(frozen=True)
class _Part:
    tally: Tally
    total: Any  # None if no row was usable

    def __add__(self, other: Self) -> "_Part":
        if self.total is None or other.total is None:
            total = other.total if self.total is None else self.total
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                total = self.total + other.total
        return _Part(self.tally + other.tally, total)


@dataclass(frozen=True)
class _Visit:
    reader: Reader
    job: Callable[[Block], Any]

    def __call__(self, frame: pd.DataFrame, where: str, offset: int) -> Callable[[], _Part]:
        return partial(self._work, self.reader.block(frame, where, offset))

    def _work(self, block: Block) -> _Part:
        with np.errstate(over="ignore", invalid="ignore"):
            return _Part(block.tally, self.job(block) if block.tally.used else None)
