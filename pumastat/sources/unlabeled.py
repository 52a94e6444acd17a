"""The unlabeled sample as blocks of numbers, which any job can be run over."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.samples.reader import Block, Reader
from pumastat.samples.sample import LabeledSample
from pumastat.samples.spellings import Spellings
from pumastat.samples.supplied import Computed
from pumastat.samples.tally import Tally
from pumastat.sources.opening import open_source
from pumastat.sources.passes import Pass, Source, add_results
from pumastat.sources.spool import Spool
from pumastat.tools.progress import progress_bar
from pumastat.tools.totals import Addable

T = TypeVar("T", bound=Addable)

_CHUNK_CELLS = 1_500_000  # 12 MB encoded: large enough that pandas' cost per chunk is small
_SMALLEST_CHUNK = 2_000


@dataclass
class UnlabeledSample:
    source: Source
    reader: Reader
    spellings: Mapping[str, Spellings]  # of labeled's ids
    progress: bool | None
    tally: Tally = field(default_factory=Tally)  # as the first pass found it
    passes: int = 0
    _spool: Spool | None = None

    @contextmanager
    def several_passes(self) -> Iterator[None]:
        """Keep the first pass's blocks if the source cannot give them again, or only at a cost."""
        costly = any(isinstance(p, Computed) for p in self.reader.screen.predictors.values())
        if self.source.rereadable and not (costly and self.source.local):
            yield
            return
        with closing(Spool()) as self._spool:
            yield

    def total(self, job: Callable[[Block], T], threaded: bool = True) -> T:
        """One pass: the sum of `job` over the blocks. On Dask, `job` is sent to the workers."""
        self.passes += 1
        run = self._replay if self._spool and self.tally.read else self._read
        total: T = run(job, threaded).total
        return total

    @property
    def _label(self) -> str:
        return "Reading unlabeled" + f", pass {self.passes}" * (self.passes > 1)

    def _read(self, job: Callable[[Block], Any], threaded: bool) -> "_Part":
        screen = self.reader.screen
        one_pass = Pass(
            visit=_Visit(self.reader, job, self._spool),
            nothing=_Part(None),
            rows=max(_CHUNK_CELLS // self.reader.width, _SMALLEST_CHUNK),
            columns=screen.needed_columns(),
            threaded=threaded,
            label=self._label,
        )
        try:
            part: _Part = self.source.run(one_pass, self.progress)
        except PumaError as error:
            for name in self.reader.encoder.columns:
                if str(error).startswith(f"Column {name!r} is not in"):
                    error.args = (f"{error} {_stand_in_hint(name)}",)
            raise
        if not self.tally.read:
            empty = (
                c for c in screen.columns if part.tally.missing_by_source[c] == part.tally.read
            )
            part.tally.check("unlabeled", " ".join(map(_stand_in_hint, empty)))
            part.spellings.check(screen.groupings, self.spellings)
            self.tally = part.tally
        elif part.tally.used != self.tally.used:
            raise changed_between_passes()
        return part

    def _replay(self, job: Callable[[Block], Any], threaded: bool) -> "_Part":
        def tasks(spool: Spool, advance: Callable[[int], object]) -> Iterator[Callable[[], _Part]]:
            for block in spool:
                yield partial(_work, job, block, Tally(), Spellings(()))
                advance(block.values.shape[1])

        assert self._spool
        with progress_bar(self.progress, self._label, "rows", self.tally.used) as advance:
            return add_results(tasks(self._spool, advance), _Part(None), threaded)


def open_unlabeled(
    given: Any, sample: LabeledSample, reader: Reader, progress: bool | None
) -> UnlabeledSample:
    source = open_source(given, sample.frame, reader.screen.arrays())
    return UnlabeledSample(source, reader, sample.spellings, progress)


def _stand_in_hint(name: str) -> str:
    form = {"model": {name: f"{name}_predicted"}}
    return f"If only labeled rows have {name!r}, give it a stand-in: preds={form}."


def changed_between_passes() -> PumaError:
    return PumaError(
        "unlabeled gave other rows on a second reading. Pass a source that stays the same, or "
        "iter(source), which is read once."
    )


@dataclass(frozen=True)
class _Part:
    total: Any  # None if no row was usable
    tally: Tally = field(default_factory=Tally)
    spellings: Spellings = field(default_factory=lambda: Spellings(()))

    def __add__(self, other: Self) -> "_Part":
        if self.total is None or other.total is None:
            total = other.total if self.total is None else self.total
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                total = self.total + other.total
        return _Part(total, self.tally + other.tally, self.spellings + other.spellings)


@dataclass(frozen=True)
class _Visit:
    reader: Reader
    job: Callable[[Block], Any]
    spool: Spool | None

    def __call__(self, frame: pd.DataFrame, where: str, start: int) -> Callable[[], _Part]:
        block, tally, spellings = self.reader.block(frame, where, start)
        if self.spool:
            self.spool.keep(block)
        return partial(_work, self.job, block, tally, spellings)


def _work(job: Callable[[Block], Any], block: Block, tally: Tally, spellings: Spellings) -> _Part:
    with np.errstate(over="ignore", invalid="ignore"):
        return _Part(job(block) if block.values.shape[1] else None, tally, spellings)
