"""Ids, such as clusters', which must compare equal from one frame or chunk to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError
from pumastat.frames import dates, values
from pumastat.tools.arrays import Bools, Keys


@dataclass(frozen=True)
class Ids:
    """What labeled's ids are. `Ids()` stands for a labeled frame without any.

    Whole numbers and dates are read as int64, and text as an object array of str. A chunk with a
    fraction or a longer number is an object array of exact numbers, so that arrays from any two
    chunks can be joined and compared without loss.
    """

    noun: str = "id"
    kind: str | None = None  # in words
    example: str = ""
    as_bytes: bool = False
    binary: bool = False  # has bytes that are not UTF-8 text
    single: bool = False  # has floats in single precision

    @classmethod
    def learn(cls, series: pd.Series, what: str, noun: str = "id") -> "Ids":
        if not len(present := series.dropna()):
            return cls(noun)
        if (single := values.is_single(series)) or series.dtype.kind in "iuf":
            return cls(noun, "numbers", str(present.iloc[0]), single=single)
        distinct = values.distinct(present, what)[1]
        levels = list(values.to_categories(pd.Series(distinct, dtype=object), what).categories)
        return cls._of(noun, _as_dates(levels) or levels, distinct)

    def read(self, series: pd.Series, what: str) -> tuple[NDArray[Any], Bools]:
        """Each row's id, and which are missing."""
        if (
            isinstance(series.dtype, pd.CategoricalDtype)
            and series.cat.categories.dtype.kind == "f"
        ):
            series = series.astype(series.cat.categories.dtype)
        if series.dtype.kind in "iuf":
            ids, missing = _numbers(series, what, self.single)
            if not missing.all():
                self._check(Ids(self.noun, "numbers", str(ids[missing.argmin()])), what)
            return ids, missing
        codes, distinct = values.distinct(series, what)
        found = values.as_levels(codes, distinct)
        levels = list(found.categories)
        if self.kind and self.kind.startswith("dates"):
            levels = _as_dates(levels) or levels
        own = self._of(self.noun, levels, distinct)
        self._check(own, what)
        if own.kind == "text":
            keys = np.array([*map(_text, levels), ""], dtype=object)
        else:
            keys = _exact([*(levels if own.kind == "numbers" else map(_microseconds, levels)), 0])
        return keys[found.codes], found.codes < 0

    @classmethod
    def _of(cls, noun: str, levels: list[Any], stored: list[Any]) -> "Ids":
        if not levels:
            return cls(noun)
        if all(map(values.is_number, levels)):
            return cls(noun, "numbers", str(levels[0]))
        if all(isinstance(level, dates.INSTANTS) for level in levels):
            zoned = {getattr(level, "tzinfo", None) is not None for level in levels}
            zone = "with and without" if len(zoned) > 1 else "with" if any(zoned) else "without"
            return cls(noun, f"dates {zone} a time zone", repr(str(levels[0])))
        raw = [value for value in stored if isinstance(value, bytes)]
        binary = [value for value in raw if not values.is_utf8(value)]
        odd = (v for v in levels if not values.is_number(v) and not dates.from_iso(v))
        example = binary[0] if binary else str(next(odd, levels[0]))
        return cls(noun, "text", repr(example), bool(raw), bool(binary))

    def _check(self, other: "Ids", what: str) -> None:
        if self.kind is None or other.kind is None:
            return
        if self.kind != other.kind:
            raise PumaError(
                f"{what} holds {other.kind}, such as {other.example}, but labeled has "
                f"{self.kind}, such as {self.example}, so no {self.noun} would match. Convert the "
                "ids to the same type in both samples."
            )
        if (self.binary or other.binary) and self.as_bytes != other.as_bytes:
            raise PumaError(
                f"{what} holds {other.example} where labeled has {self.example}, and the bytes' "
                "encoding is unknown. Decode them first, with .str.decode(...) or encoding=."
            )


def _numbers(series: pd.Series, what: str, single: bool) -> tuple[NDArray[Any], Bools]:
    if series.dtype.kind in "iu":
        missing = series.isna().to_numpy()
        return (series.fillna(0) if missing.any() else series).to_numpy().astype(np.int64), missing
    floats = values.true_zeros(values.to_numbers(series, what))
    bits = {2: 11, 4: 24}.get(getattr(series.dtype, "itemsize", 8), 53)
    if (np.abs(floats) > 2.0**bits).any():
        raise PumaError(
            f"{what} holds ids too long for its floating-point type, so different ids may have "
            "been rounded to the same number. Read them as integers or as text."
        )
    missing = np.isnan(floats)
    floats = np.where(missing, 0, floats)
    whole = floats.astype(np.int64)
    if (whole == floats).all():
        return whole, missing
    # An id in single precision may arrive widened, or printed in a folder's name and parsed again.
    if single and bits == 53:
        floats = values.as_singles(floats)
    return values.as_decimals(floats).astype(object), missing


def _exact(ids: list[Any]) -> NDArray[Any]:
    # Unsigned 64-bit hashes wrap round, as they do when a uint64 column is cast.
    ids = [value - 2**64 if 2**63 <= value < 2**64 else value for value in ids]
    fits = all(isinstance(v, int) and -(2**63) <= v < 2**63 for v in ids)
    return np.array(ids, dtype=np.int64 if fits else object)


def _as_dates(levels: list[Any]) -> list[Any] | None:
    """The levels with their text read as dates, if all of them are dates."""
    found = []
    for level in levels:
        if not (date := level if isinstance(level, dates.INSTANTS) else dates.from_iso(level)):
            return None
        found.append(date)
    return found


def _microseconds(date: Any) -> int | Fraction:
    time = pd.Timestamp(date)
    whole = int(time.to_datetime64().astype("datetime64[us]").astype(np.int64))
    return whole + Fraction(time.nanosecond, 1000) if time.nanosecond else whole


def _text(level: Any) -> str:
    return str(pd.Timestamp(level) if isinstance(level, dates.INSTANTS) else level)


def to_keys(ids: NDArray[Any]) -> Keys:
    """The ids that `Ids.read` gives → int64 keys, which are cheap to match and to add up by.

    A whole number is its own key. Anything else is hashed, so among a million ids the chance that
    two share a key is 1 in 40 million.
    """
    if ids.dtype != object:
        return ids
    codes, distinct = pd.factorize(ids)
    if pd.api.types.infer_dtype(distinct) == "string":
        return np.asarray(_hashed(distinct)[codes])
    exact = [Fraction(value) for value in distinct]
    keys = _hashed(np.array([str(value) for value in exact], dtype=object))
    for i, value in enumerate(exact):
        if value.denominator == 1 and -(2**63) <= value < 2**63:
            keys[i] = int(value)
    return np.asarray(keys[codes])


def combined(keys: Sequence[Keys]) -> Keys:
    return reduce(lambda left, right: _hashed(left) + right, keys)


def scattered(keys: Keys) -> NDArray[np.float64]:
    """A number for each key, spread evenly over (−½, ½)."""
    return np.asarray(_hashed(keys) / 2.0**64)


def _hashed(values: NDArray[Any]) -> Keys:
    return np.asarray(pd.util.hash_array(values, categorize=False)).view(np.int64)
