"""Sum each partition of a Dask frame where it lives, and add the sums in a tree."""

import operator
import sys
import time
from collections.abc import Callable
from functools import reduce
from typing import Any

from pumastat.errors import explained
from pumastat.tools.extras import require
from pumastat.tools.progress import progress_bar

_FAN_IN = 8
_POLL_SECONDS = 0.1


def is_dask_frame(value: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(value, module.DataFrame)


def reduce_partitions(
    frame: Any, job: Callable[[Any, str], Any], columns: list[str] | None, progress: bool | None
) -> Any:
    dask = require("dask", "dask", "Reading a Dask frame")
    if columns and all(name in frame.columns for name in columns):
        frame = frame[columns]
    remedy = "Check that the frame can be computed, for example with len(frame)."
    with explained("The Dask frame unlabeled cannot be read", remedy):
        # As one node of the graph, the job and its estimators travel once to each worker.
        shared = dask.delayed([job], traverse=False)
        level = leaves = [
            dask.delayed(_run)(shared, part, f"unlabeled partition {number}")
            for number, part in enumerate(frame.to_delayed())
        ]
        while len(level) > 1:
            groups = (level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN))
            level = [dask.delayed(_add)(*group) for group in groups]
        with progress_bar(progress, "Reading unlabeled", "partitions", len(leaves)) as advance:
            return _compute(dask, level[0], leaves, advance)


def _compute(dask: Any, root: Any, leaves: list[Any], advance: Callable[[int], object]) -> Any:
    client: Any = getattr(dask.base.get_scheduler(collections=[root]), "__self__", None)
    if hasattr(client, "gather"):
        *futures, total = client.compute([*leaves, root], optimize_graph=False)
        # Only the total is waited for. A lost worker can send a finished partition back to pending.
        shown, finished = 0, False
        while not finished:
            time.sleep(_POLL_SECONDS)
            finished = total.done()
            done = max(shown, sum(future.done() for future in futures))
            advance(done - shown)
            shown = done
        return total.result()

    keys = {leaf.key for leaf in leaves}
    callbacks = require("dask.callbacks", "dask", "Reading a Dask frame")
    with callbacks.Callback(posttask=lambda key, *_: advance(int(key in keys))):
        return root.compute(optimize_graph=False)


def _run(job: list[Callable[[Any, str], Any]], partition: Any, where: str) -> Any:
    return job[0](partition, where)


def _add(*parts: Any) -> Any:
    return reduce(operator.add, parts)
