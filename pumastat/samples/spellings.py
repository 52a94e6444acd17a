"""The checks on ids that need all of a sample's at once."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, count, examples, warn
from pumastat.frames import dates, values
from pumastat.samples.groupings import Grouping, IdColumns
from pumastat.samples.supplied import Named, Supplied
from pumastat.tools.totals import PendingSum


@dataclass(frozen=True)
class Spellings:
    """The distinct ids in each column that is not of whole numbers. They add across chunks."""

    columns: tuple[PendingSum[NDArray[Any]], ...]
    sources: tuple[Supplied, ...] = ()  # of each column, in labeled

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
        found, pairs = {}, list(zip(_sources(groupings), ids, strict=True))
        for argument in dict.fromkeys(grouping.argument for grouping in groupings):
            sources, columns = zip(*(p for p in pairs if p[0].what == argument), strict=True)
            found[argument] = replace(cls.of(columns), sources=sources)
        return found

    def warn_of_twins(self, argument: str) -> None:
        """Of labeled's ids."""
        for source, column in zip(self.sources, self.columns, strict=True):
            _warn_of_typing(argument, _place(source, "labeled"), column.merged(), set())

    def check(self, groupings: Sequence[Grouping], labeled: Mapping[str, "Spellings"]) -> None:
        """Of unlabeled's ids."""
        twins = {argument: iter(own.columns) for argument, own in labeled.items()}
        for source, column in zip(_sources(groupings), self.columns, strict=True):
            argument, ids = source.what, column.merged()
            own = set(next(twins[argument]).merged() if argument in twins else ())
            _check(argument, ids, own)
            _warn_of_typing(argument, _place(source, "unlabeled"), ids, own)


def _sources(groupings: Sequence[Grouping]) -> list[Supplied]:
    return [source for grouping in groupings for source in grouping.sources]


def _place(source: Supplied, where: str) -> str:
    return f"{where}'s column {source.column!r}" if isinstance(source, Named) else where


def _warn_of_typing(argument: str, place: str, ids: NDArray[Any], known: set[Any]) -> None:
    """Within one sample, two spellings may well be two ids, so they only draw a warning.

    The `known` ids have had theirs.
    """
    texts = [value for value in ids if isinstance(value, str)]
    seen: dict[str, str] = {}
    twins = [
        (twin, text)
        for text in texts
        if (twin := seen.setdefault(_loosely(text), text)) != text and not {twin, text} <= known
    ]
    if twins:
        more = f" It has {count(len(twins) - 1, 'more such pair')}." if len(twins) > 1 else ""
        warn(
            f"{argument} has both {' and '.join(values.both(*twins[0]))} in {place}, which count "
            f"as two groups.{more} If they are one, spell them alike."
        )
    # NA is also Namibia, and Nan a province.
    gaps = [text for text in filter(values.means_missing, texts) if text not in ("NA", "Na", "Nan")]
    if gaps := [text for text in gaps if text not in known]:
        warn(
            f"{argument} has {examples(gaps)} in {place}, and the rows that share it count as one "
            "group. If it marks a missing id, set it to NaN, for example with the na_values= of "
            "pd.read_csv."
        )


def _distinct(parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return np.asarray(pd.unique(np.concatenate(parts)))


def _check(argument: str, ids: NDArray[Any], own: set[Any]) -> None:
    """Refuse distinct unlabeled ids that would split a group by how it is written."""
    if numbers := [value for value in ids if not isinstance(value, str)]:
        if len(numbers) == len(ids):
            return
        raise PumaError(
            f"{argument} holds numbers or dates, read as {examples(numbers)}, in some chunks of "
            "unlabeled and text in others. Read them all alike, for example with dtype=str."
        )
    unmatched = {_loosely(text): text for text in own.difference(ids)}
    for text in ids if unmatched else ():
        if text not in own and (twin := unmatched.get(_loosely(text))):
            here, there = values.both(text, twin)
            raise PumaError(
                f"{argument} has {here} in unlabeled where labeled has {there}. If they are one "
                "group, spell them the same way. If they are two, rename one so that they clearly "
                "differ."
            )
    if own and own.isdisjoint(ids):
        bare = {_bare(text): text for text in own}
        twins = [(text, bare[key]) for text in ids if (key := _bare(text)) in bare]
        if 2 * len(twins) > min(len(own), len(ids)):
            here, there = values.both(*twins[0])
            warn(
                f"No id of {argument} is in both samples, but many nearly match: unlabeled has "
                f"{here} where labeled has {there}. If those are one group, spell them alike."
            )
    # Had labeled's been year-month-day too, both would have been read as dates.
    if own and all(map(dates.from_iso, ids)) and not any(map(dates.from_iso, own)):
        raise PumaError(
            f"{argument} holds dates such as {ids[0]!r} in unlabeled, but {min(own)!r} in labeled, "
            "so no id would match. Convert both with pd.to_datetime."
        )


def _bare(text: object) -> str:
    """Without punctuation, accents or the zeros that pad a number."""
    letters = "".join(filter(str.isalnum, unicodedata.normalize("NFKD", str(text).casefold())))
    return re.sub(r"(?<!\d)0+", "", letters)


def _loosely(text: str) -> str:
    return values.folded(text).removesuffix(".0").lstrip("0")
