"""Do the arithmetic of one chunk while the next is being read."""

import itertools
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_MOST_THREADS = 4  # one reader cannot feed more
_LIMITING = threading.Lock()  # BLAS's thread count is global, so one pass at a time may set it


def overlapped(tasks: Iterator[Callable[[], T]]) -> Generator[T, None, None]:
    """Each task's result, in order. Making a task, which may run user code, stays on this thread.

    BLAS's own threads only slow the small products of a block, so they are exchanged for as many
    threads that each take a whole chunk.
    """
    first = list(itertools.islice(tasks, 2))
    alone = len(first) < 2
    # Hand the first tasks on one by one, so that their chunks can be freed.
    tasks = itertools.chain((first.pop(0) for _ in range(len(first))), tasks)
    if alone or not _LIMITING.acquire(blocking=False):
        yield from (task() for task in tasks)
        return
    try:
        blas = ThreadpoolController().select(user_api="blas")
        threads = min([_MOST_THREADS, *(library["num_threads"] for library in blas.info())])
        with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
            running: deque[Future[T]] = deque()
            for task in tasks:
                running.append(pool.submit(task))
                if len(running) > threads:
                    yield running.popleft().result()
            yield from (future.result() for future in running)
    finally:
        _LIMITING.release()
