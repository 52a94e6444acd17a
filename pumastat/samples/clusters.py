"""The clusters of each sample, and the checks that need all their ids at once."""

from typing import Any

import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, examples
from pumastat.frames import dates, values
from pumastat.tools.arrays import Ints


def number_clusters(ids: NDArray[Any] | None) -> tuple[Ints | None, NDArray[Any] | None]:
    """Each labeled row's cluster as a code, and the id of each code."""
    if ids is None:
        return None, None
    codes, distinct = pd.factorize(ids, sort=True)
    _check_count(distinct, "labeled")
    return codes, distinct


def check_unlabeled(ids: NDArray[Any], labeled: NDArray[Any] | None) -> None:
    """Refuse distinct unlabeled ids that would split a cluster by how it is written."""
    _check_count(ids, "unlabeled")
    if ids.dtype != object:
        return
    if numbers := [value for value in ids if not isinstance(value, str)]:
        if len(numbers) == len(ids):
            return
        raise PumaError(
            f"cluster holds numbers or dates, read as {examples(numbers)}, in some chunks of "
            "unlabeled and text in others. Read them all alike, for example with dtype=str."
        )
    own = set(() if labeled is None else labeled)
    unmatched = {_loosely(text): text for text in own.difference(ids)}
    for text in ids if unmatched else ():
        if text not in own and (twin := unmatched.get(_loosely(text))):
            raise PumaError(
                f"cluster has {text!r} in unlabeled where labeled has {twin!r}. Spell them alike "
                "if they are one cluster, and less alike if they are two."
            )
    # Had labeled's been year-month-day too, both would have been read as dates.
    if own and all(map(dates.from_iso, ids)) and not any(map(dates.from_iso, own)):
        raise PumaError(
            f"cluster holds dates such as {ids[0]!r} in unlabeled, but {min(own)!r} in labeled, so "
            "no cluster would match. Convert both with pd.to_datetime."
        )


def _check_count(ids: NDArray[Any], where: str) -> None:
    if len(ids) < 2:
        raise PumaError(
            f"{where} has only one cluster, which leaves nothing to estimate a variance from. "
            "Cluster at a finer level, or leave cluster out."
        )


def _loosely(text: str) -> str:
    return values.folded(text).removesuffix(".0").lstrip("0")
