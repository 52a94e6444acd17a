"""Do the arithmetic of one chunk while the next is being read."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_MOST_THREADS = 4  # one reader cannot feed more
_LIMITING = threading.Lock()  # BLAS's thread count may be global, so one fit at a time sets it

# How many workers a pass may have, and what starts each.
_Workers = tuple[int, Callable[[], None]]
_RESERVED: ContextVar[_Workers | None] = ContextVar("reserved workers", default=None)


def overlapped(tasks: Iterator[Callable[[], T]]) -> Generator[T, None, None]:
    """Each task's result, in order. Tasks are made on this thread, as that may run user code."""
    first = list(itertools.islice(tasks, 2))
    alone = len(first) < 2
    # Hand the first tasks on one by one, so that their chunks can be freed.
    tasks = itertools.chain((first.pop(0) for _ in range(len(first))), tasks)
    with nullcontext() if alone else _workers() as workers:
        if workers is None:
            yield from (task() for task in tasks)
            return
        threads, start = workers
        with ThreadPoolExecutor(threads, initializer=start) as pool:
            running: deque[Future[T]] = deque()
            for task in tasks:
                running.append(pool.submit(task))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (future.result() for future in running)


@contextmanager
def reserving_workers() -> Iterator[None]:
    """Keep BLAS on one thread before and between the passes too.

    After any product that BLAS shares out, however small, its threads spin for a tenth of a second,
    and so take cores from the next pass.
    """
    with _workers() as workers:
        before = _RESERVED.set(workers)
        try:
            yield
        finally:
            _RESERVED.reset(before)


@contextmanager
def _workers() -> Iterator[_Workers | None]:
    """BLAS's own threads only slow the small products of a block, so they are exchanged for as many
    workers that each take a whole chunk. There are none while another fit has them.
    """
    if (reserved := _RESERVED.get()) or not _LIMITING.acquire(blocking=False):
        yield reserved
        return
    try:
        blas = ThreadpoolController().select(user_api="blas")
        threads = min([_MOST_THREADS, *(library["num_threads"] for library in blas.info())])
        with _one_thread(blas):
            yield threads, partial(_limit_this_thread, blas)
    finally:
        _LIMITING.release()


@contextmanager
def _one_thread(blas: Any) -> Iterator[None]:
    """Like `blas.limit(limits=1)`, but it undoes only its own changes, and only if they stand.

    The count that it finds may be another thread's limit, which can end before the pass does.
    """
    # A limit on no library. Recent threadpoolctl reserves OpenBLAS for the thread that sets it,
    # until that thread leaves such a block.
    with blas.select(user_api=[]).limit():
        lowered = []
        try:
            for library in blas.lib_controllers:
                if (before := library.num_threads) != 1:
                    lowered.append((library, before))
                    library.set_num_threads(1)
            lowered = [pair for pair in lowered if pair[0].num_threads == 1]
            yield
        finally:
            for library, before in lowered:
                if library.num_threads == 1:
                    library.set_num_threads(before)


def _limit_this_thread(blas: Any) -> None:
    """Builds on OpenMP keep a count for each thread. Those on pthreads have one for the process."""
    for library in blas.lib_controllers:
        if getattr(library, "threading_layer", None) != "pthreads":
            library.set_num_threads(1)
