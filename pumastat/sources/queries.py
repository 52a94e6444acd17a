"""Sources that another engine computes, afresh for each pass."""

import re
import sys
import tempfile
from abc import abstractmethod
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Any, ClassVar

from pumastat.errors import AbsentColumnError, PumaError, explained, require, suggest
from pumastat.frames import tables
from pumastat.sources.passes import Chunks, InOrder, Pass

Batches = Generator[Any, None, None]  # of frames


@dataclass(frozen=True)
class Query(InOrder):
    trial: ClassVar[str]  # code that runs it without us
    fold: ClassVar[Callable[[str], str]] = str  # the engine confuses names that fold alike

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
                raise AbsentColumnError.of(name, "unlabeled", suggest(name, names))
            if folded.count(fold(name)) > 1:
                raise PumaError(
                    f"unlabeled has several columns that {self.kind} knows as {name!r}. Rename or "
                    "drop all but one."
                )
        return chosen

    def _slices(self, batches: Batches, rows: int) -> Chunks:
        start = 0
        while True:
            with self._reading():
                batch = next(batches, None)
            if batch is None:
                break
            for frame, _ in tables.slices(batch, rows, "unlabeled", None):
                yield frame, f"unlabeled, rows {start + 1:,} to {start + len(frame):,}"
                start += len(frame)

    def _reading(self) -> AbstractContextManager[None]:
        return explained(
            f"unlabeled, {self.kind}, cannot be read",
            f"Check that it runs by itself, for example with {self.trial}.",
        )


# Before 1.34 polars cannot stream to Python. Until 1.37, a failed query just ended its stream.
OLDEST = (1, 37)


def can_stream(version: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", version)[:2])) >= OLDEST


class LazyFrame(Query):
    """A polars LazyFrame, run on its streaming engine."""

    kind = "a polars LazyFrame"
    trial = ".head().collect()"
    keep = ".collect() or .sink_parquet(path)"

    def names(self) -> list[str]:
        return list(self.data.collect_schema().names())

    def batches(self, columns: list[str], rows: int) -> Batches:
        polars = sys.modules["polars"]
        if not can_stream(polars.__version__):
            raise PumaError(
                f"Streaming a LazyFrame needs polars {OLDEST[0]}.{OLDEST[1]} or later, not "
                f"{polars.__version__}. Upgrade it, or pass the frame's .collect()."
            )
        # By position, since polars takes the names "*" and "^...$" for patterns.
        chosen = polars.nth(list(map(self.names().index, columns)))
        # Frames and not an Arrow stream, which one column of a type that Arrow lacks would stop.
        yield from self.data.select(chosen).collect_batches(chunk_size=rows)


class Relation(Query):
    """A DuckDB relation, as Arrow batches. Its connection can run one query at a time."""

    kind = "a DuckDB relation"
    trial = ".limit(5).fetchall()"
    keep = ".to_table(name) or .to_parquet(path)"
    fold = str.lower

    def run(self, job: Pass, progress: bool | None) -> Any:
        try:
            return super().run(job, progress)
        except PumaError as error:
            if type(error.__cause__).__name__ != "ResourceInUseException":
                raise
            raise PumaError(
                "unlabeled's DuckDB connection was asked for two results at once. Give a predictor "
                "that runs queries a connection of its own, such as connection.cursor(), and "
                "close any reader that is still open."
            ) from error

    def names(self) -> list[str]:
        return list(self.data.columns)

    def batches(self, columns: list[str], rows: int) -> Batches:
        arrow = require("pyarrow", "arrow", "Reading a DuckDB relation")
        chosen = self.data.project(", ".join(map(_quoted, columns)))
        # __arrow_c_stream__ would fix a batch at a million rows.
        renamed = hasattr(type(chosen), "to_arrow_reader")
        with (chosen.to_arrow_reader if renamed else chosen.fetch_arrow_reader)(rows) as reader:
            fragile = sys.modules["duckdb"].__version__.startswith(("0.", "1."))
            yield from _through_a_file(reader, arrow) if fragile else reader


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _through_a_file(reader: Any, arrow: Any) -> Batches:
    """Before DuckDB 2, any other query on the connection ends the stream, as if it were complete.

    So the stream is drained before a predictor can run.
    """
    full = (
        "unlabeled cannot be kept in a temporary file",
        "Set the environment variable TMPDIR to a folder with free space.",
    )
    with tempfile.TemporaryFile() as file:
        with arrow.ipc.new_stream(file, reader.schema) as writer:
            for batch in reader:
                with explained(*full):
                    writer.write_batch(batch)
        file.seek(0)
        yield from arrow.ipc.open_stream(file)
