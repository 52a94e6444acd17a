"""Sums whose size follows the number of groups, added up without copying them for every chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar


class Sized(Protocol):
    @property
    def size(self) -> int: ...


T = TypeVar("T", bound=Sized)

_LEAST_PENDING = 2_000_000  # cells


@dataclass(frozen=True)
class Pile(Generic[T]):
    """Parts that are merged only once they are twice the last merge."""

    parts: tuple[T, ...]
    merge: Callable[[Sequence[T]], T]
    least: int = 0  # the size that is worth a merge, if the parts' cells are not numbers

    def __add__(self, other: Self) -> Self:
        parts = self.parts + other.parts
        first, *pending = (part.size for part in parts)
        if sum(pending) > max(2 * first, self.least or _LEAST_PENDING):
            parts = (self.merge(parts),)
        return replace(self, parts=parts)

    def merged(self) -> T:
        return self.merge(self.parts)
