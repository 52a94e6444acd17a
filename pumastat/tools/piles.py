"""Sums whose size follows the number of groups, added up without copying them for every chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar


class Sized(Protocol):
    @property
    def size(self) -> int: ...


T = TypeVar("T", bound=Sized)

_LEAST_PENDING = 2_000_000  # cells
_MUCH_PENDING = 28_000_000


@dataclass(frozen=True)
class Pile(Generic[T]):
    """Parts that wait until they are twice the last merge, or a third of a very large one."""

    parts: tuple[T, ...]
    merge: Callable[[Sequence[T]], T]
    least: int = 0  # the size that is worth a merge, if the parts' cells are not numbers

    def __add__(self, other: Self) -> Self:
        parts = self.parts + other.parts
        first, *pending = (part.size for part in parts)
        allowed = min(2 * first, max(_MUCH_PENDING, first // 3))
        if sum(pending) > max(allowed, self.least or _LEAST_PENDING):
            parts = (self.merge(parts),)
        return replace(self, parts=parts)

    def merged(self) -> T:
        return self.merge(self.parts)
