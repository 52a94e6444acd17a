"""A DuckDB relation, streamed as Arrow batches. Its connection can run one query at a time."""

import sys
import tempfile
from typing import Any

from pumastat.errors import PumaError, explained
from pumastat.sources.passes import Pass
from pumastat.sources.queries import Batches, Query
from pumastat.tools.extras import require


class Relation(Query):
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
    full = "unlabeled cannot be kept in a temporary file", "Point TMPDIR at a disk with room."
    with tempfile.TemporaryFile() as file:
        with arrow.ipc.new_stream(file, reader.schema) as writer:
            for batch in reader:
                with explained(*full):
                    writer.write_batch(batch)
        file.seek(0)
        yield from arrow.ipc.open_stream(file)
