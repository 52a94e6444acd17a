"""Clusters and fixed effects: the ids in one column, or in a combination such as "state:year"."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError
from pumastat.frames.ids import Ids, combined, to_keys
from pumastat.samples.counts import MissingRows
from pumastat.samples.supplied import Named, Supplied
from pumastat.tools.arrays import Ints, Keys

ENOUGH_CLUSTERS = 50  # labeled groups, for an absorbed factor to serve as the clusters

IdColumns = tuple[NDArray[Any], ...]  # each row's id, in every column of every grouping


@dataclass(frozen=True)
class Grouping:
    argument: str  # "cluster", "absorb" or "collapse"
    name: str
    sources: tuple[Supplied, ...]
    ids: tuple[Ids, ...]

    @classmethod
    def of(cls, source: Supplied, columns: Collection[str]) -> "Grouping":
        """A colon joins columns, unless it is part of the name of one of labeled's `columns`."""
        name = getattr(source, "column", "given ids")
        sources: tuple[Supplied, ...] = (source,)
        parts = [part.strip() for part in name.split(":")]
        if isinstance(source, Named) and name not in columns and set(parts) & set(columns):
            sources = tuple(replace(source, column=part) for part in parts)
        noun = "cluster" if source.what == "cluster" else "group"
        return cls(source.what, name, sources, (Ids(noun),) * len(sources))

    def learn(self, frame: pd.DataFrame) -> "Grouping":
        self._refuse_other_syntax(frame, "labeled")
        pairs = zip(self.sources, self.ids, strict=True)
        ids = (Ids.learn(*source.read(frame, "labeled", 0), own.noun) for source, own in pairs)
        return replace(self, ids=tuple(ids))

    def typed_as(self, labeled: "Grouping") -> "Grouping":
        if len(self.sources) != len(labeled.sources):
            raise PumaError(
                f"{self.argument} is {labeled.name!r} in labeled and {self.name!r} in unlabeled, "
                "so no id would match. Combine the same number of columns in both samples."
            )
        return replace(self, ids=labeled.ids)

    def read(self, frame: pd.DataFrame, start: int, gaps: MissingRows) -> Iterator[NDArray[Any]]:
        self._refuse_other_syntax(frame, gaps.where)
        for source, kind in zip(self.sources, self.ids, strict=True):
            ids, missing = kind.read(*source.read(frame, gaps.where, start))
            gaps.add(source.name, missing)
            yield ids

    def _refuse_other_syntax(self, frame: pd.DataFrame, where: str) -> None:
        """The nearest column to "site^year" is year, which would be another model."""
        absent = any(isinstance(s, Named) and s.column not in frame.columns for s in self.sources)
        if absent and (remedy := _our_form(self.argument, self.name, frame.columns)):
            raise PumaError(f"{self.argument}={self.name!r} is not a column of {where}. {remedy}")


def _our_form(argument: str, text: str, columns: Collection[str]) -> str | None:
    """What to write for fixest's ~a + b^c or Stata's a i.b#i.c, if the text is of that kind."""
    bare = re.sub(r"\bi\.|^\s*~", "", text).strip()
    joined = re.sub(r"\s*[:^#*]+\s*", ":", bare)
    slopes = re.fullmatch(r"([\w:]+?)(?:\[+(\w+)\]+|:c\.(\w+))", joined)
    if slopes and argument == "absorb":
        dummies = ":".join(f"C({name})" for name in slopes[1].split(":"))
        return (
            f"Varying slopes cannot be absorbed. If each group has many labels, pass "
            f"absorb={slopes[1]!r} and write {dummies}:{slopes[2] or slopes[3]} before the bar."
        )
    ways = re.split(r"\s*[+,]\s*", joined)
    if all(name in columns for name in re.split(r"[\s:]+", joined)):  # else a name has a space
        ways = joined.split()
    names = [name for way in ways for name in way.split(":")]
    if ways == [text] or not all(names) or not any(name in columns for name in names):
        return None
    combination = f"{argument}={':'.join(names)!r}"
    if len(names) == 1:
        return f"Give the name alone, as in {combination}."
    noun = {"cluster": "cluster", "collapse": "unit"}.get(argument, "group")
    colon = f"For one {noun} of each combination, join the columns with a colon: {combination}."
    if len(ways) == 1 or argument not in ("absorb", "cluster"):
        return colon
    if argument == "absorb":
        return f"For several sets of fixed effects, write a list: absorb={ways!r}."
    if len(ways) > 2:
        return f"Only one-way and two-way clustering are supported. {colon}"
    return f"For two-way clustering, write a list: cluster={ways!r}. {colon}"


def for_unlabeled(
    clusters: Sequence[Supplied], labeled: Sequence[Grouping], columns: Collection[str]
) -> list[Grouping]:
    """The other sample's groupings, whose ids are read as the labeled ones are."""
    ways = [Grouping.of(source, columns) for source in clusters]
    if own := [grouping for grouping in labeled if grouping.argument == "cluster"]:
        ways = [way.typed_as(twin) for way, twin in zip(ways, own, strict=False)]
    return ways + list(labeled[len(own) :])


def split_up(groupings: Sequence[Grouping], columns: IdColumns) -> list[IdColumns]:
    remaining = iter(columns)
    return [tuple(next(remaining) for _ in grouping.sources) for grouping in groupings]


def keys_of(groupings: Sequence[Grouping], columns: IdColumns) -> tuple[Keys, ...]:
    return tuple(combined([*map(to_keys, own)]) for own in split_up(groupings, columns))


def all_ways(clusters: tuple[Keys, ...]) -> tuple[Keys, ...]:
    """Two ways of clustering need a third, by both."""
    return (*clusters, combined(clusters)) if len(clusters) == 2 else clusters


def resampling_units(groupings: Sequence[Grouping], columns: IdColumns) -> Ints | None:
    """What a fold or a split keeps whole: the first way's clusters, or collapse's units, or else a
    factor's groups if there are enough. None for single rows."""
    codes = [in_order(own) for own in split_up(groupings, columns)]
    ways = [own for own, g in zip(codes, groupings, strict=True) if g.argument == "cluster"]
    for way in ways:
        check_count(int(way.max()) + 1, "labeled")
    ways += [own for own, g in zip(codes, groupings, strict=True) if g.argument == "collapse"]
    enough = [own for own in codes if own.max() + 1 >= ENOUGH_CLUSTERS]
    return ways[0] if ways else max(enough, key=np.max, default=None)


def check_count(clusters: int, where: str) -> None:
    if clusters < 2:
        raise PumaError(
            f"{where} has only one cluster, which leaves nothing to estimate a variance from. "
            "Cluster at a finer level, or leave cluster out."
        )


def in_order(columns: IdColumns) -> Ints:
    """Numbered in the order of the ids, so that a seed draws the same ones from any row order."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for ids in columns:
        own, distinct = pd.factorize(ids, sort=True)
        codes = pd.factorize(codes * len(distinct) + own, sort=True)[0]
    return codes
