"""One series, whatever its dtype → floats or categories."""

import datetime
import decimal
import numbers
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples, explained
from pumastat.tools.arrays import Bools, Floats, Ints

Kind = Literal["number", "bool", "text", "category", "date"]

_LARGEST = 1e60  # so that fourth powers, summed over a census, stay finite
_NUMBER_AS_TEXT = re.compile(
    r"[-+−–(<>]?\s*[$€£¥]?\s*-?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?[%$€£)]?"
    r"|[\d.,]*[.,]\d+-"  # as ledgers write a negative; a bare 65- is more often a bracket
)
_DATE_AS_TEXT = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?|\d{4}-\d\d|\d\d?\W?[A-Za-z]{3}\W?\d{4}"
)
_NO_VALUE = re.compile(
    r"#[A-Z/0]+[!?]|#N/A|\.[a-z]?|[-–—?]+|n[/.]?a\.?|nan|null|<NA>|\\N", re.IGNORECASE
)
# What autocorrect puts for quotes and hyphens, and the characters that pasting brings unseen.
_TYPOGRAPHY = str.maketrans("‘’“”‐–—−", "''\"\"----", "\u00ad\u200b\u200e\u200f\u2060\ufeff")
_SAS_ZERO = (5.39e-79, 5.41e-79)  # about 16⁻⁶⁵, which pd.read_sas gives for an XPORT file's 0
_POSITIVE = {"yes", "y", "true", "t", "positive", "ja", "oui", "si", "sí", "sim"}
CONVERT = (
    "Convert it first, for example with pd.to_numeric, or with the thousands=, decimal= or "
    "na_values= of pd.read_csv."
)
DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


class NumbersAsTextError(PumaError):
    """A column of numbers is text, but the cell that made it so is not among the rows at hand."""

    def __init__(self, message: str, what: str = "") -> None:
        super().__init__(message)
        self.what = what


def kind_of(series: pd.Series, what: str) -> Kind:
    if series.dtype.kind in "iuf":
        return "number"
    if isinstance(series.dtype, pd.CategoricalDtype):
        return "category"
    if series.dtype.kind in "mM":
        return "date"
    present = list(to_categories(series, what).categories)
    if present and all(isinstance(level, bool | np.bool_) for level in present):
        return "bool"
    if any(isinstance(level, DATES) for level in present):
        return "date"
    if any(isinstance(level, complex) for level in present):
        raise PumaError(f"{what} holds complex numbers. Use their real part or modulus.")
    return "number" if all(map(is_number, present)) else "text"


def is_number(value: object) -> bool:
    return isinstance(value, numbers.Real | decimal.Decimal | np.bool_)


def to_numbers(series: pd.Series, what: str, clash: str = "but must be numeric") -> Floats:
    """Floats, with NaN for missing values. The result may share memory with the series."""
    if (dtype := series.dtype).kind in "iufb":
        if isinstance(dtype, np.dtype):
            return np.asarray(series.values, dtype=float)
        return np.asarray(series.to_numpy(dtype=float, na_value=np.nan))
    categories = to_categories(series, what)
    if not all(map(is_number, categories.categories)):
        raise _not_numbers(what, categories.categories, clash)
    return np.asarray(np.take([*map(float, categories.categories), np.nan], categories.codes))


def to_categories(series: pd.Series, what: str) -> pd.Categorical:
    """The values that occur, as they first appear. Blank text is missing, as it is in Stata."""
    return as_levels(*distinct(series, what))


def distinct(series: pd.Series, what: str) -> tuple[Ints, list[Any]]:
    """Each row's code, or −1; and the value of each code, as it is stored."""
    with explained(
        f"{what} cannot be read", "Each cell must hold one number or one piece of text."
    ):
        codes, found = pd.factorize(series)
    return codes, list(found.to_numpy(dtype=object))


def as_levels(codes: Ints, stored: list[Any]) -> pd.Categorical:
    """Values that are one level, such as b"a" and "a", share a code."""
    position: dict[Any, int] = {}
    levels = (value if type(value) is str else canonical(value) for value in stored)
    merged = [-1 if _blank(v) else position.setdefault(v, len(position)) for v in levels]
    if len(position) < len(stored):
        codes = np.array([*merged, -1])[codes]
    index = pd.Index(list(position), dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, index, validate=False)


def true_zeros(values: Floats) -> Floats:
    """With 0 in place of SAS's 5.4e-79. The same array if it has none."""
    zeros = (values > _SAS_ZERO[0]) & (values < _SAS_ZERO[1])
    return np.where(zeros, 0.0, values) if np.count_nonzero(zeros) else values


def as_decimals(values: Floats) -> Floats:
    """Undo single precision's rounding of short decimals, so that a stored 0.2 equals 0.2."""
    with np.errstate(all="ignore"):
        shift = 10.0 ** (5 - np.floor(np.log10(np.abs(values))))
        short = np.round(values * shift) / shift
        return np.where((short.astype(np.float32) == values) & (values % 1 != 0), short, values)


def is_single(series: pd.Series) -> bool:
    """Whether floats are in single precision, or were until something widened them."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(series.dtype.categories)
    if series.dtype.kind != "f":
        return False
    if getattr(series.dtype, "itemsize", 8) < 8:
        return True
    # A float32 leaves the last 29 bits of a float64 empty, and uses the two before them.
    floats = to_numbers(series, "")
    bits = int(np.bitwise_or.reduce(floats.view(np.int64)))
    return bits % 2**29 == 0 and bits % 2**31 != 0 and bool((np.modf(floats)[0] ** 2 > 0).any())


def as_singles(values: Floats) -> Floats:
    """Fractions that were printed from single precision, such as 0.33333334, as they were held."""
    codes, found = pd.factorize(values, use_na_sentinel=False)
    with np.errstate(over="ignore"):
        singles = found.astype(np.float32)
    printed = (singles.astype(str).astype(float) == found) & (np.modf(found)[0] != 0)
    return np.asarray(np.where(printed, singles, found)[codes])


def may_be_rounded(singles: Floats) -> Bools:
    """Single precision holds small whole numbers exactly."""
    return (np.abs(np.modf(singles)[0]) > 0) | (np.abs(singles) > 2**24)


def missing_numbers(values: Floats, what: str) -> Bools | None:
    """Which values are NaN, or None if none is. Infinite ones are refused."""
    if all_usable(values):
        return None
    if bad := int(np.sum(np.abs(values) > _LARGEST)):
        raise PumaError(
            f"{what} is infinite, or beyond ±{_LARGEST:g}, in {count(bad, 'row')}. "
            "Rescale it, or set those values to NaN to drop their rows."
        )
    return np.isnan(values)


def all_usable(values: Floats) -> bool:
    if values.ndim == 1 and np.einsum("i,i", values, values) <= _LARGEST**2:  # in one reading
        return True
    return not values.size or bool(values.min() >= -_LARGEST and values.max() <= _LARGEST)


def canonical(level: Any) -> Any:
    """1, 1.0 and np.int8(1) are one level, named 1; and b"a" is "a"."""
    if isinstance(level, np.number | np.bool_ | np.str_ | np.bytes_):
        level = level.item()
    if isinstance(level, bytes):
        if is_utf8(level):
            return level.decode()
        return repr(level) if b"\0" in level else level.decode("latin-1")  # SAS's default
    if isinstance(level, decimal.Decimal):
        return int(level) if level.is_finite() and level == int(level) else float(level)
    if isinstance(level, float) and (level.is_integer() or _SAS_ZERO[0] < level < _SAS_ZERO[1]):
        return int(level)
    return level


def is_utf8(stored: bytes) -> bool:
    """Whether bytes are text. Those with a NUL are not: pandas compares text only up to one."""
    return b"\0" not in stored and stored.decode(errors="ignore").encode() == stored


def in_order(levels: Iterable[Any]) -> list[Any]:
    """Sorted where they can be, and otherwise by their text."""
    levels = list(levels)
    try:
        return sorted(levels)
    except TypeError:
        return sorted(levels, key=str)


def folded(level: object) -> str:
    """A level without what typing changes: case, spacing, Unicode form and a final period."""
    if not (text := str(level)).isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    text = " ".join(text.replace("\0", "").split()).casefold()
    return text.removesuffix(".") or text


def both(first: object, second: object) -> tuple[str, str]:
    """Two spellings in quotes, with escapes if they would otherwise look the same."""
    alike = len({unicodedata.normalize("NFC", repr(level)) for level in (first, second)}) == 1
    return (ascii(first), ascii(second)) if alike else (repr(first), repr(second))


def means_missing(text: str) -> bool:
    """Whether it is what a spreadsheet, Stata or str() writes for a value that is not there."""
    return _NO_VALUE.fullmatch(text.strip()) is not None


def refuse_disguises(levels: Sequence[Any], what: str, name: str) -> None:
    """Numbers or dates held as text would each become a dummy."""
    texts = [str(level).strip() for level in levels]
    categorical = f"If they really are categories, write C({name})."
    dates = [text for text in texts if _DATE_AS_TEXT.fullmatch(text)]
    if 2 * len(dates) >= len(texts) > 0:
        raise PumaError(
            f"{what} holds dates as text, such as {examples(dates)}. Make a number from them "
            f"first, for example with pd.to_datetime(...).dt.year. {categorical}"
        )
    words = [text for text in texts if not _NUMBER_AS_TEXT.fullmatch(text)]
    # A 0/1 column has so few numbers that its spreadsheet errors can outnumber them.
    if len(words) < len(texts) and (2 * len(words) <= len(texts) or all(map(means_missing, words))):
        raise _not_numbers(what, levels, "among numbers", f" {categorical}")


def bad_cells(levels: Iterable[Any]) -> list[str]:
    """The values that stop a plain conversion to numbers, those least like a number first."""
    texts = pd.Series([str(level) for level in levels if not is_number(level)], dtype=object)
    bad = texts[~np.isfinite(pd.to_numeric(texts, errors="coerce").astype(float))]
    return sorted(bad, key=lambda text: bool(_NUMBER_AS_TEXT.fullmatch(text.strip())))


def _not_numbers(what: str, levels: Sequence[Any], clash: str, more: str = "") -> PumaError:
    strangers = [level for level in levels if not is_number(level)]
    if isinstance(strangers[0], DATES):
        return PumaError(
            f"{what} holds dates {clash}. Make a number from them first, such as the year.{more}"
        )
    if not (worst := bad_cells(strangers)):
        return NumbersAsTextError(
            f"{what} holds text such as {examples(map(str, strangers))} {clash}. One cell that is "
            f"not a number, in any row, makes a whole column text. {CONVERT}{more}",
            what,
        )
    if any(_NUMBER_AS_TEXT.fullmatch(str(v).strip()) for v in levels) or "numeric in" in clash:
        remedy = CONVERT
    else:
        # The wrong one of two would reverse every sign.
        positive = [text for text in worst if folded(text) in _POSITIVE]
        codings = [f"(values == {text!r}) * 1" for text in positive[:1] or sorted(worst)[:2]]
        remedy = f"Code it as numbers first, for example with {' or '.join(codings)}."
    return PumaError(f"{what} holds text such as {examples(worst)} {clash}. {remedy}{more}")


def _blank(level: object) -> bool:
    return not level.strip() if isinstance(level, str) else level != level
