"""Sum each partition of a Dask frame where it lives, and add the sums in a tree."""

import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, Self

import cloudpickle

from pumastat.errors import explained, require
from pumastat.sources.passes import Pass
from pumastat.tools.progress import Advance, progress_bar, shows_progress
from pumastat.tools.totals import add_up


@dataclass(frozen=True, eq=False)
class PickledPass:
    """A pass for other processes: only bytes travel, and each running task has a copy to itself.

    A predictor may write to itself as it runs. Shared between threads, it would mix up their rows.
    Pickled for another worker meanwhile, it fails to pickle, and Dask retries for ever.
    """

    data: bytes = field(repr=False)
    idle: SimpleQueue[Pass] = field(default_factory=SimpleQueue)  # freed with this object

    @classmethod
    def of(cls, job: Pass) -> Self:
        with explained(
            "A predictor, or an object in the formula, cannot be sent to Dask's workers",
            "Open any connection or lock inside the function, or put its values in a column.",
        ):
            return cls(cloudpickle.dumps(job))

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledPass, (self.data,)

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


class SharedPass:
    """A pass for this process's threads, which take turns at the user's own objects.

    Those need not be picklable, and a large model is held once.
    """

    def __init__(self, job: Pass) -> None:
        self._job, self._turn = job, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:  # for scheduler="processes"
        with self._turn:
            return PickledPass.of(self._job).__reduce__()

    def run(self, partition: Any, where: str) -> Any:
        return self._job.partition(partition, where, self._turn)


_FAN_IN = 8


def reduce_partitions(frame: Any, job: Pass, progress: bool | None) -> Any:
    """Only the total is asked for, so Dask frees each sum once it is added.

    The waiting is left to `compute`, which gives up its thread inside a task, and cancels the
    work on Ctrl-C.
    """
    if job.columns and all(name in frame.columns for name in job.columns):
        frame = frame[job.columns]
    remedy = "Check that the frame can be computed, for example with len(frame)."
    with explained("The Dask frame unlabeled cannot be read", remedy):
        parts, client = frame.to_delayed(), _client(frame)
        runner = SharedPass(job) if client is None else PickledPass.of(job)
        topic = f"pumastat-{uuid.uuid4().hex}" if client and shows_progress(progress) else None
        root, leaves = _tree(runner, parts, topic)
        with progress_bar(progress, job.label, "partitions", len(parts)) as advance:
            if client is None:
                return root.compute(optimize_graph=False, callbacks=_callbacks(leaves, advance))
            with _listening(client, topic, len(parts), advance):
                return root.compute(optimize_graph=False)


def _dask(module: str = "dask") -> Any:
    return require(module, "dask", "Reading a Dask frame")


def _client(frame: Any) -> Any:
    """The cluster's client that `compute` will use, or None for a local scheduler."""
    owner = getattr(_dask().base.get_scheduler(collections=[frame]), "__self__", None)
    return owner if hasattr(owner, "subscribe_topic") else None


def _tree(
    runner: SharedPass | PickledPass, parts: list[Any], topic: str | None
) -> tuple[Any, set[str]]:
    """The total, and the keys of the tasks that read a partition."""
    delayed = _dask().delayed
    # As one node of the graph, the job and its estimators travel once to each worker.
    node = delayed(runner, traverse=False)
    level = [delayed(_read)(node, part, number, topic) for number, part in enumerate(parts)]
    leaves = {leaf.key for leaf in level}
    while len(level) > 1:
        groups = (level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN))
        level = [delayed(_add)(*group) for group in groups]
    return level[0], leaves


def _read(runner: SharedPass | PickledPass, partition: Any, number: int, topic: str | None) -> Any:
    total = runner.run(partition, f"unlabeled partition {number}")
    if topic:
        _dask("distributed").get_worker().log_event(topic, number)
    return total


def _add(*parts: Any) -> Any:
    return add_up(parts[0], parts[1:])


def _callbacks(leaves: set[str], advance: Advance) -> list[tuple[Callable[..., Any] | None, ...]]:
    """The user's callbacks and ours. `with Callback` would hand ours to other threads' work too."""
    # They are (start, start_state, pretask, posttask, finish).
    ours = None, None, None, lambda key, *_: advance(int(key in leaves)), None
    return [*_dask("dask.callbacks").Callback.active, ours]


@contextmanager
def _listening(client: Any, topic: str | None, total: int, advance: Advance) -> Iterator[None]:
    """Advance the bar as the workers report. A future for each partition would pin its sums."""
    if topic is None:
        yield
        return
    reports: SimpleQueue[int | None] = SimpleQueue()
    done: set[int] = set()  # a lost worker's partitions are reported twice

    def draw() -> None:
        for number in iter(reports.get, None):
            advance(int(number not in done))
            done.add(number)

    client.subscribe_topic(topic, lambda event: reports.put(event[1]))
    # Not on the client's own thread, whose output a notebook puts under the cell that started it.
    drawing = threading.Thread(target=draw, daemon=True)
    drawing.start()
    try:
        yield
    finally:
        reports.put(None)
        drawing.join()
        client.unsubscribe_topic(topic)
    advance(total - len(done))  # the total can overtake the last reports
