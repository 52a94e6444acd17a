"""Counts of the rows read and dropped. They add up across chunks, like the sums."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

from pumastat.errors import PumaError, count, examples, warn

_SHOWN = 6


@dataclass(frozen=True)
class Tally:
    read: int = 0
    missing: int = 0
    zero_weight: int = 0
    unseen: int = 0
    missing_by_source: Counter[str] = field(default_factory=Counter)
    unseen_levels: frozenset[str] = frozenset()  # a few, in words, such as "factor = level"

    def __add__(self, other: Self) -> "Tally":
        return Tally(
            self.read + other.read,
            self.missing + other.missing,
            self.zero_weight + other.zero_weight,
            self.unseen + other.unseen,
            self.missing_by_source + other.missing_by_source,
            frozenset(sorted(self.unseen_levels | other.unseen_levels)[:_SHOWN]),
        )

    @property
    def used(self) -> int:
        return self.read - self.missing - self.zero_weight - self.unseen

    def reasons(self) -> str:
        sources = examples(sorted(self.missing_by_source), _SHOWN)
        parts = [
            (self.missing, f"with missing values (in {sources})"),
            (self.zero_weight, "with zero weight"),
            (self.unseen, f"in categories that labeled lacks ({self._levels()})"),
        ]
        return "; ".join(f"{rows:,} {reason}" for rows, reason in parts if rows)

    def check(self, where: str, hint: str = "") -> None:
        """Refuse a sample that is empty, or too unlike the labeled one."""
        if not self.read:
            raise PumaError(
                f"{where} has no rows. If it is an iterator that was already read, make a new one."
            )
        if 5 * self.unseen > self.unseen + self.used:
            raise PumaError(
                f"{self.unseen:,} of {count(self.unseen + self.used, 'row')} in {where} are in "
                f"categories that labeled lacks ({self._levels()}), which is over a fifth. Merge "
                "categories, remove the term, label some of those rows, or restrict both samples "
                "alike. If they are fixed effects, pass absorb=, which needs no label in a group."
            )
        if not self.used:
            raise PumaError(
                f"No row of {where} can be used: {self.reasons()}. Fill those columns, or leave "
                f"them out. {hint}".rstrip()
            )
        if self.unseen:
            warn(
                f"Dropped {count(self.unseen, 'row')} of {where} in categories that labeled lacks "
                f"({self._levels()}). The fit describes the other categories only; merge "
                "categories to keep these rows, or pass absorb= if they are fixed effects."
            )

    def _levels(self) -> str:
        levels = sorted(self.unseen_levels)
        return ", ".join(levels[: _SHOWN - 1] + ["…"] * (len(levels) >= _SHOWN))
