"""A pass as Dask holds it. No two threads may be inside the same copy of the user's code.

A predictor may write to itself as it runs. Shared between threads, it would mix up their rows.
Pickled for another worker meanwhile, it fails to pickle, and Dask retries for ever.
"""

import threading
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Self

import cloudpickle

from pumastat.errors import explained
from pumastat.sources.passes import Pass


@dataclass(frozen=True, eq=False)
class Sealed:
    """For other processes: only bytes travel, and each running task has a copy to itself."""

    data: bytes = field(repr=False)
    idle: SimpleQueue[Pass] = field(default_factory=SimpleQueue)  # freed when Dask frees the parcel

    @classmethod
    def of(cls, job: Pass) -> Self:
        with explained(
            "A predictor, or an object in the formula, cannot be sent to Dask's workers",
            "Open any connection or lock inside the function, or put its values in a column.",
        ):
            return cls(cloudpickle.dumps(job))

    def __reduce__(self) -> tuple[Any, ...]:
        return Sealed, (self.data,)

    def run(self, partition: Any, where: str) -> Any:
        job = self._borrow()
        total = job.partition(partition, where)
        self.idle.put(job)
        return total

    def _borrow(self) -> Pass:
        try:
            return self.idle.get_nowait()
        except Empty:
            pass
        with explained(
            "A Dask worker cannot load a predictor, or an object in the formula",
            "Install the same packages and modules on the workers as here.",
        ):
            job: Pass = cloudpickle.loads(self.data)
        return job


class Shared:
    """For this process's threads, which take turns at the user's own objects.

    Those need not be picklable, and a large model is held once.
    """

    def __init__(self, job: Pass) -> None:
        self._job, self._turn = job, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:  # for scheduler="processes"
        with self._turn:
            return Sealed.of(self._job).__reduce__()

    def run(self, partition: Any, where: str) -> Any:
        return self._job.partition(partition, where, self._turn)
