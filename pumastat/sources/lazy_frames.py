"""A polars LazyFrame, run on its streaming engine."""

import re
import sys

from pumastat.errors import PumaError
from pumastat.sources.queries import Batches, Query

# Before 1.34 polars cannot stream to Python. Until 1.37, a failed query just ended its stream.
OLDEST = (1, 37)


def can_stream(version: str) -> bool:
    return tuple(map(int, re.findall(r"\d+", version)[:2])) >= OLDEST


class LazyFrame(Query):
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
