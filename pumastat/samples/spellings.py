"""The checks on ids that need all of a sample's at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, examples, warn
from pumastat.frames import dates, values
from pumastat.samples.groupings import Grouping, IdColumns
from pumastat.tools.totals import PendingSum


@dataclass(frozen=True)
class Spellings:
    """The distinct ids in each column that is not of whole numbers. They add across chunks."""

    columns: tuple[PendingSum[NDArray[Any]], ...]

    @classmethod
    def of(cls, columns: Sequence[NDArray[Any]]) -> "Spellings":
        # One whole number is enough to show a column whose type changes between chunks.
        kept = (ids if ids.dtype == object else ids[:1].astype(object) for ids in columns)
        return cls(tuple(PendingSum((_distinct([ids]),), _distinct, least=50_000) for ids in kept))

    def __add__(self, other: Self) -> "Spellings":
        pairs = zip(self.columns, other.columns, strict=False)
        return Spellings(tuple(a + b for a, b in pairs) or self.columns or other.columns)

    @classmethod
    def by_argument(cls, groupings: Sequence[Grouping], ids: IdColumns) -> dict[str, "Spellings"]:
        pairs = list(zip(_arguments(groupings), ids, strict=True))
        return {name: cls.of([c for own, c in pairs if own == name]) for name, _ in pairs}

    def warn_of_twins(self, argument: str) -> None:
        """Within one sample, two spellings may well be two ids, so they only draw a warning."""
        for column in self.columns:
            seen: dict[str, str] = {}
            for text in (value for value in column.merged() if isinstance(value, str)):
                if (twin := seen.setdefault(values.folded(text), text)) != text:
                    warn(
                        f"{argument} has both {twin!r} and {text!r} in labeled, which count as two "
                        "groups. If they are one, spell them alike."
                    )
                    break

    def check(self, groupings: Sequence[Grouping], labeled: Mapping[str, "Spellings"]) -> None:
        twins = {argument: iter(own.columns) for argument, own in labeled.items()}
        for argument, column in zip(_arguments(groupings), self.columns, strict=True):
            twin = next(twins[argument]).merged() if argument in twins else None
            _check(argument, column.merged(), twin)


def _arguments(groupings: Sequence[Grouping]) -> list[str]:
    return [grouping.argument for grouping in groupings for _ in grouping.sources]


def _distinct(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.asarray(pd.unique(np.concatenate(parts)))


def _check(argument: str, ids: NDArray[Any], labeled: NDArray[Any] | None) -> None:
    """Refuse distinct unlabeled ids that would split a group by how it is written."""
    if numbers := [value for value in ids if not isinstance(value, str)]:
        if len(numbers) == len(ids):
            return
        raise PumaError(
            f"{argument} holds numbers or dates, read as {examples(numbers)}, in some chunks of "
            "unlabeled and text in others. Read them all alike, for example with dtype=str."
        )
    own = set(() if labeled is None else labeled)
    unmatched = {_loosely(text): text for text in own.difference(ids)}
    for text in ids if unmatched else ():
        if text not in own and (twin := unmatched.get(_loosely(text))):
            raise PumaError(
                f"{argument} has {text!r} in unlabeled where labeled has {twin!r}. Spell them "
                "alike if they are one group, and less alike if they are two."
            )
    # Had labeled's been year-month-day too, both would have been read as dates.
    if own and all(map(dates.from_iso, ids)) and not any(map(dates.from_iso, own)):
        raise PumaError(
            f"{argument} holds dates such as {ids[0]!r} in unlabeled, but {min(own)!r} in labeled, "
            "so no id would match. Convert both with pd.to_datetime."
        )


def _loosely(text: str) -> str:
    return values.folded(text).removesuffix(".0").lstrip("0")
