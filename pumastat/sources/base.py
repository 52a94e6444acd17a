"""What every source of unlabeled rows can do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pumastat.samples.supplied import Given
from pumastat.sources.passes import Chunks, Pass
from pumastat.tools.progress import progress_bar


class Source(ABC):
    local: ClassVar[bool] = True  # whether its chunks come to this process

    @property
    def rereadable(self) -> bool:
        return True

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
            total, rows = job.over(chunks, advance)
        for array in self.arrays if rows else ():
            array.check_length(rows, "unlabeled")
        return total
