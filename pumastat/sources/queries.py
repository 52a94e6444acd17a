"""Sources that another engine computes, afresh for each pass."""

from abc import abstractmethod
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pumastat.errors import PumaError, explained, suggest
from pumastat.frames import tables
from pumastat.sources.base import InOrder
from pumastat.sources.fingerprints import Fingerprint
from pumastat.sources.passes import Chunks, Pass

Batches = Generator[Any, None, None]  # of frames


@dataclass(frozen=True)
class Query(InOrder):
    kind: ClassVar[str]
    trial: ClassVar[str]  # code that runs it without us
    keep: ClassVar[str]  # code that fixes its rows
    fold: ClassVar[Callable[[str], str]] = str  # the engine confuses names that fold alike

    _passes: list[Fingerprint] = field(default_factory=list, init=False)
    _running: list[Batches] = field(default_factory=list, init=False)

    @abstractmethod
    def names(self) -> list[str]:
        """The columns, found without reading the rows."""

    @abstractmethod
    def batches(self, columns: list[str], rows: int) -> Batches:
        """These columns, about `rows` rows at a time."""

    def run(self, job: Pass, progress: bool | None) -> Any:
        try:
            return super().run(job, progress)
        finally:  # or an error's traceback would keep the query running, and its connection busy
            while self._running:
                self._running.pop().close()

    def chunks(self, job: Pass) -> tuple[Chunks, None]:
        batches = self.batches(self._choose(job.columns), job.rows)
        self._running.append(batches)
        return self._slices(batches, job.rows), None

    def _choose(self, columns: list[str] | None) -> list[str]:
        with self._reading():
            names = self.names()
        fold = type(self).fold
        folded = [fold(name) for name in names]
        chosen = names if columns is None else columns or names[:1]  # one, to count the rows
        for name in chosen:
            if name not in names:
                raise PumaError(f"Column {name!r} is not in unlabeled. {suggest(name, names)}")
            if folded.count(fold(name)) > 1:
                raise PumaError(
                    f"unlabeled has several columns that {self.kind} knows as {name!r}. Rename or "
                    "drop all but one."
                )
        return chosen

    def _slices(self, batches: Batches, rows: int) -> Chunks:
        seen = Fingerprint()
        while True:
            with self._reading():
                batch = next(batches, None)
            if batch is None:
                break
            for frame, _ in tables.slices(batch, rows, "unlabeled", None):
                where = f"unlabeled, rows {seen.rows + 1:,} to {seen.rows + len(frame):,}"
                seen = seen.extended(frame)
                yield frame, where
        self._passes.append(seen)
        if not seen.matches(self._passes[0]):
            raise PumaError(
                f"unlabeled gave other rows on a second reading, as {self.kind} can if it samples, "
                "takes a limit without a sort, or reads a one-shot stream or data that is being "
                f"changed. Fix its rows first, with {self.keep}."
            )

    def _reading(self) -> AbstractContextManager[None]:
        return explained(
            f"unlabeled, {self.kind}, cannot be read",
            f"Check that it runs by itself, for example with {self.trial}.",
        )
