"""Running totals. A value may change in place only within the one sum that made it."""

import operator
from collections.abc import Iterable
from contextvars import ContextVar
from functools import reduce
from typing import Protocol, Self, TypeVar


class Addable(Protocol):
    def __add__(self, other: Self, /) -> Self: ...


T = TypeVar("T", bound=Addable)

_RUNNING: ContextVar[object | None] = ContextVar("running sum", default=None)


def add_up(first: T, others: Iterable[T]) -> T:
    """Like `sum`, but a large total need not be copied for each part.

    The parts are left as they are, since Dask may add them again after losing a worker.
    """
    before = _RUNNING.set(object())
    try:
        return reduce(operator.add, others, first)
    finally:
        _RUNNING.reset(before)


def running_sum() -> object | None:
    """What stands for this thread's innermost call of `add_up`, if it is in one."""
    return _RUNNING.get()
