"""The unlabeled sample as `Rows`, which can be transformed, and summed by any job."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from pumastat.errors import AbsentColumnError, examples
from pumastat.rows import Rows, Transform
from pumastat.samples.counts import RowCounts
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.predictors import as_stand_ins
from pumastat.samples.reader import Reader
from pumastat.samples.spellings import Spellings
from pumastat.samples.supplied import Computed
from pumastat.sources.opening import open_source
from pumastat.sources.passes import Pass, Source, add_results
from pumastat.sources.rereading import Fingerprint, Spool
from pumastat.tools.progress import progress_bar
from pumastat.tools.totals import Addable

T = TypeVar("T", bound=Addable)
V = TypeVar("V")

_CHUNK_CELLS = 2_500_000  # 20 MB encoded: large enough that pandas' cost per chunk is small
# Of that, since sums by group copy the rows at several times their width. With less, a predictor
# would be called more often than in release 0.2.0.
_GROUPED_SHARE = 0.6
_SMALLEST_CHUNK = 2_000
_HELD_CELLS = 20_000_000  # 160 MB

# The transforms that come before a job, and the job: a chunk's rows → a value that can be added.
_Job = tuple[tuple[Transform, ...], Callable[[Rows], Any]]


class Deferred(Generic[V]):
    """A job's total, which is there once the next pass has run."""

    total: V


@dataclass(frozen=True)
class UnlabeledRows:
    """The unlabeled rows after some transforms. Nothing is read until a total is asked for.

    Transforms and jobs may be sent to Dask workers, so they must pickle.
    """

    reading: "Reading"
    transforms: tuple[Transform, ...] = ()
    held: Rows | None = None  # rows in memory that have taken the source's place

    @classmethod
    def open(cls, given: Any, sample: LabeledSample, reader: Reader, progress: bool | None) -> Self:
        source = open_source(given, sample.frame, reader.screen.arrays())
        return cls(Reading(source, reader, sample.spellings, progress))

    def transformed(self, transform: Transform) -> Self:
        if self.held is not None:
            return replace(self, held=transform(self.held))
        return replace(self, transforms=(*self.transforms, transform))

    def holding(self, rows: Rows) -> Self:
        return replace(self, transforms=(), held=rows)

    def sorted_in_memory(self, factor: int) -> Self:
        """For many passes by group: the rows are held in that order, if they are few enough."""
        reading = self.reading
        cells = reading.counts.used * (reading.reader.width + len(reading.reader.screen.groupings))
        if cells > _HELD_CELLS or not reading.source.local:
            return self
        rows = Rows.joined(self.total(_alone))
        return self.holding(rows.take(np.argsort(rows.groups[factor], kind="stable")))

    def total(self, job: Callable[[Rows], T], threaded: bool = True) -> T:
        """One pass: the sum of `job` over the chunks."""
        deferred = self.total_later(job)
        self.finish(threaded)
        return deferred.total

    def finish(self, threaded: bool = True) -> None:
        """One pass, if any job is waiting for it."""
        if self.reading.waiting:
            self.reading.run(threaded)

    def total_later(self, job: Callable[[Rows], T]) -> Deferred[T]:
        """The same, at no pass of its own: it joins the next one that any later stage runs."""
        deferred = Deferred[T]()
        if self.held is None:
            self.reading.waiting.append((deferred, (self.transforms, job)))
        else:
            deferred.total = job(self.held)
        return deferred


def _alone(rows: Rows) -> Any:
    return (rows,)


@dataclass
class Reading:
    """The passes over one source, and what they have found."""

    source: Source
    reader: Reader
    spellings: Mapping[str, Spellings]  # of labeled's ids
    progress: bool | None
    counts: RowCounts = field(default_factory=RowCounts)  # as the first pass found them
    fingerprint: Fingerprint | None = None  # likewise
    waiting: list[tuple[Deferred[Any], _Job]] = field(default_factory=list, init=False)
    _passes: int = field(default=0, init=False)
    _several: bool = field(default=False, init=False)
    _spool: Spool | None = field(default=None, init=False)

    @contextmanager
    def several_passes(self) -> Iterator[None]:
        """Keep the first pass's rows if the source cannot give them again, or only at a cost."""
        self._several = True
        costly = any(isinstance(p, Computed) for p in self.reader.screen.predictors.values())
        if self.source.rereadable and not (costly and self.source.local):
            yield
            return
        with closing(Spool()) as self._spool:
            yield

    def run(self, threaded: bool) -> None:
        """One pass, for every job that is waiting."""
        waiting, self.waiting = self.waiting, []
        work, self._passes = _Work([job for _, job in waiting]), self._passes + 1
        label = "Reading unlabeled" + f", pass {self._passes}" * (self._passes > 1)
        run = self._replay if self._spool and self._spool.chunks else self._read
        for (deferred, _), total in zip(waiting, run(work, threaded, label), strict=True):
            deferred.total = total

    def _read(self, work: "_Work", threaded: bool, label: str) -> Sequence[Any]:
        checked = self._several and (self._passes == 1 or not self.source.in_memory)
        work = _Work([((), Fingerprint.of), *work.jobs]) if checked else work
        cells = _CHUNK_CELLS * (_GROUPED_SHARE if self.reader.screen.groupings else 1)
        one_pass = Pass(
            visit=_Visit(self.reader, work, self._spool),
            nothing=_Totals(),
            rows=max(int(cells // self.reader.width), _SMALLEST_CHUNK),
            columns=self.reader.screen.needed_columns(),
            threaded=threaded,
            thread_safe=not (self.reader.runs_code or self._spool),
            label=label,
        )
        try:
            found: _Totals = self.source.run(one_pass, self.progress)
        except AbsentColumnError as error:
            if error.column in self.reader.encoder.columns:
                error.add(self._stand_in_hint([error.column]))
            raise
        if not self.counts.read:
            self._check_first(found)
        self.fingerprint = self.fingerprint or (found.totals[0] if checked else None)
        if found.counts.used != self.counts.used or (
            checked and not found.totals[0].matches(self.fingerprint)
        ):
            raise self.source.changed()
        return found.totals[checked:]

    def _check_first(self, found: "_Totals") -> None:
        screen, counts = self.reader.screen, found.counts
        empty = [name for name in screen.columns if counts.missing_by_source[name] == counts.read]
        counts.check("unlabeled", self._stand_in_hint(empty))
        found.spellings.check(screen.groupings, self.spellings)
        self.counts = counts

    def _replay(self, work: "_Work", threaded: bool, label: str) -> Sequence[Any]:
        def tasks(advance: Callable[[int], object]) -> Iterator[Callable[[], _Totals]]:
            for rows in self._spool or ():
                yield partial(work, rows, RowCounts(), Spellings(()))
                advance(rows.nobs)

        with progress_bar(self.progress, label, "rows", self.counts.used) as advance:
            return add_results(tasks(advance), _Totals(), threaded).totals

    def _stand_in_hint(self, names: Sequence[str]) -> str:
        form = {"model": {name: f"{name}_predicted" for name in names}}
        hint = (
            f"If only labeled rows have {examples(names)}, name the column of predictions that "
            f"takes its place, as in preds={form}."
        )
        return f"{hint} {as_stand_ins(self.reader.screen.predictors, names)}".rstrip() * bool(names)


@dataclass(frozen=True)
class _Totals:
    totals: Sequence[Any] = ()  # of each job; none if no row was usable
    counts: RowCounts = field(default_factory=RowCounts)
    spellings: Spellings = field(default_factory=lambda: Spellings(()))

    def __add__(self, other: Self) -> "_Totals":
        with np.errstate(over="ignore", invalid="ignore"):
            totals = [*map(operator.add, self.totals, other.totals)] or self.totals or other.totals
        return _Totals(totals, self.counts + other.counts, self.spellings + other.spellings)


@dataclass(frozen=True)
class _Work:
    """The arithmetic of one chunk: each job, on the rows as its transforms leave them."""

    jobs: list[_Job]

    def __call__(self, rows: Rows | None, counts: RowCounts, spellings: Spellings) -> _Totals:
        if rows is None:
            return _Totals((), counts, spellings)
        totals, done = [], dict[tuple[int, int], Rows]()  # jobs share the transforms that they can
        with np.errstate(over="ignore", invalid="ignore"):
            for transforms, job in self.jobs:
                own = rows
                for transform in transforms:
                    if (key := (id(own), id(transform))) not in done:
                        done[key] = transform(own)
                    own = done[key]
                totals.append(job(own))
        return _Totals(totals, counts, spellings)


@dataclass(frozen=True)
class _Visit:
    reader: Reader
    work: _Work
    spool: Spool | None

    def __call__(self, frame: pd.DataFrame, where: str, start: int) -> Callable[[], _Totals]:
        rows, counts, spellings = self.reader.rows(frame, where, start)
        if self.spool and rows:
            self.spool.keep(rows)
        return partial(self.work, rows, counts, spellings)
