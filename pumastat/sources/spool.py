"""Encoded blocks in a temporary file, for a source that can be read only once."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager

from pumastat.errors import explained
from pumastat.samples.reader import Block

_IN_MEMORY = 64 << 20  # bytes


class Spool:
    """The file has no name, so the system removes it even if the process is killed."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._blocks = 0

    def keep(self, block: Block) -> None:
        with _on_disk():
            pickle.dump(block, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        self._blocks += 1

    def __iter__(self) -> Iterator[Block]:
        self._file.seek(0)
        return (pickle.load(self._file) for _ in range(self._blocks))

    def close(self) -> None:
        with _on_disk():
            self._file.close()


def _on_disk() -> AbstractContextManager[None]:
    return explained(
        "unlabeled cannot be kept in a temporary file for its next pass",
        "Point TMPDIR at a disk with room, or pass a Parquet path with predictions as columns.",
    )
