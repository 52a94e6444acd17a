"""Counts of the rows read and dropped, and the missing values that drop them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples, warn
from pumastat.frames import values
from pumastat.tools.arrays import Bools, Floats

_SHOWN = 6


@dataclass(frozen=True)
class RowCounts:
    """They add up across chunks, like the sums."""

    read: int = 0
    missing: int = 0
    zero_weight: int = 0
    unseen: int = 0
    missing_by_source: Counter[str] = field(default_factory=Counter)
    unseen_levels: frozenset[str] = frozenset()  # a few, in words, such as "factor = level"
    set_aside: Counter[str] = field(default_factory=Counter)  # by a step, with the reason in words

    def __add__(self, other: Self) -> "RowCounts":
        return RowCounts(
            self.read + other.read,
            self.missing + other.missing,
            self.zero_weight + other.zero_weight,
            self.unseen + other.unseen,
            self.missing_by_source + other.missing_by_source,
            frozenset(sorted(self.unseen_levels | other.unseen_levels)[:_SHOWN]),
            self.set_aside + other.set_aside,
        )

    @property
    def used(self) -> int:
        return self.read - self.missing - self.zero_weight - self.unseen - self.set_aside.total()

    def reasons(self) -> str:
        sources = examples(sorted(self.missing_by_source), _SHOWN)
        parts = [
            (self.missing, f"with missing values (in {sources})"),
            (self.zero_weight, "with zero weight"),
            (self.unseen, f"in categories that labeled lacks ({self._levels()})"),
        ]
        parts += [(rows, reason) for reason, rows in self.set_aside.items()]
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
                f"categories that labeled lacks ({self._levels()}), which is over a fifth and too "
                "many to drop. Merge categories, remove the term, label some of those rows, or "
                "restrict both samples to the same categories. If they are fixed effects, pass "
                "absorb=, which needs no label in a group."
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


class MissingRows:
    """The rows of one frame that are found to have a missing value."""

    def __init__(self, rows: int, where: str, drop: bool) -> None:
        self.rows = np.zeros(rows, dtype=bool)
        self.by_source: Counter[str] = Counter()
        self.where, self.drop = where, drop

    def add(self, name: str, missing: Bools | None) -> None:
        if missing is None or not missing.any():
            return
        if not self.drop:
            raise PumaError(
                f"{name!r} is missing in {count(missing.sum(), 'row')} of {self.where}. "
                "Fill those values, or pass missing='drop'."
            )
        self.rows |= missing
        self.by_source |= Counter({name: int(missing.sum())})  # one column may have several uses

    def numbers(self, name: str, series: pd.Series, what: str) -> Floats:
        numbers = values.to_numbers(series, what)
        self.add(name, values.missing_numbers(numbers, what))
        return numbers
