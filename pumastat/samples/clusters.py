"""Cluster ids, which must compare equal from one sample or chunk to the next."""

import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, examples
from pumastat.frames import values
from pumastat.tools.arrays import Bools, Ints


def to_ids(series: pd.Series, what: str) -> tuple[NDArray[Any], Bools]:
    """Numbers or text, and which are missing."""
    if series.dtype.kind in "iu":
        return series.fillna(0).to_numpy().astype(np.int64), series.isna().to_numpy()
    if series.dtype.kind == "f":
        numbers = values.to_numbers(series, what)
        if (np.abs(numbers) > 2.0 ** (24 if series.dtype.itemsize == 4 else 53)).any():
            raise PumaError(
                f"{what} holds ids too long for its floating-point type, which merges neighbours. "
                "Read them as integers or as text."
            )
        return numbers, np.isnan(numbers)
    categories = values.to_categories(series, what)
    levels, codes = categories.categories, categories.codes
    if len(levels) and all(map(values.is_number, levels)):
        return np.array([*levels, 0])[codes], codes < 0
    texts = [str(pd.Timestamp(v) if isinstance(v, datetime.date) else v) for v in levels]
    return np.array([*texts, ""], dtype=object)[codes], codes < 0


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
        raise PumaError(
            f"cluster holds numbers such as {examples(numbers)} in some chunks of unlabeled and "
            "text in others. Read them all alike, for example with dtype=str."
        )
    own = set(() if labeled is None else labeled)
    unmatched = {_loosely(text): text for text in own.difference(ids)}
    for text in ids if unmatched else ():
        if text not in own and (twin := unmatched.get(_loosely(text))):
            raise PumaError(
                f"cluster has {text!r} in unlabeled where labeled has {twin!r}. Spell them alike "
                "if they are one cluster, and less alike if they are two."
            )


def _check_count(ids: NDArray[Any], where: str) -> None:
    if len(ids) < 2:
        raise PumaError(
            f"{where} has only one cluster, which leaves nothing to estimate a variance from. "
            "Cluster at a finer level, or leave cluster out."
        )


def _loosely(text: str) -> str:
    return values.folded(text).removesuffix(".0").lstrip("0")
