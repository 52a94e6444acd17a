"""A key for each row from its values alone, so that any chunk of any source gives the same one."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables, values
from pumastat.frames.columns import Table
from pumastat.frames.dtypes import Dtype, learn_dtypes
from pumastat.frames.ids import combined, to_keys
from pumastat.tools.arrays import Floats, Keys


@dataclass(frozen=True)
class RowKeys:
    """Rows share a key if they agree in some features, and in some of the formula's columns."""

    features: tuple[str, ...]
    columns: tuple[str, ...]
    dtypes: Mapping[str, Dtype]  # of labeled's features
    exact: tuple[bool, ...]  # for each of both: whether float32 would merge many of its values

    @classmethod
    def learn(
        cls, frame: pd.DataFrame, features: Sequence[str], table: Table, columns: Sequence[str]
    ) -> "RowKeys":
        names, dtypes = tuple(features), learn_dtypes(frame, list(features))
        found = cls(names, tuple(columns), dtypes, ())._series(frame, table, "labeled")
        return cls(names, tuple(columns), dtypes, tuple(map(_needs_doubles, found)))

    def __call__(self, frame: pd.DataFrame, table: Table, where: str) -> Keys:
        found = map(_keys, self._series(frame, table, where), self.exact)
        return combined([np.zeros(len(frame), np.int64), *found])

    def _series(self, frame: pd.DataFrame, table: Table, where: str) -> Iterator[pd.Series]:
        for name in self.features:
            series = tables.column(frame, name, where)
            if name in self.dtypes:
                with contextlib.suppress(PumaError):  # it is raised if the estimator reads it
                    series = self.dtypes[name].conform(series, name)
            yield series
        for name in self.columns:
            yield pd.Series(table[name], copy=False)


def _needs_doubles(series: pd.Series) -> bool:
    if series.dtype.kind not in "iuf":
        return False
    distinct = pd.unique(values.to_numbers(series, ""))
    return len(pd.unique(_singles(distinct))) < 0.9 * len(distinct)


def _keys(series: pd.Series, exact: bool) -> Keys:
    """Numbers count to single precision, which a float32 or a CSV copy of a column keeps."""
    if series.dtype.kind in "iufb":
        numbers = values.true_zeros(values.to_numbers(series, ""))
        numbers = (numbers if exact else _singles(numbers)) + 0.0  # which makes −0 into 0
        return np.where(np.isnan(numbers), -1, numbers.view(np.int64))
    if pd.api.types.is_datetime64_any_dtype(series) or series.dtype.kind == "m":
        zoned = getattr(series.dt, "tz", None) is not None
        times = (series.dt.tz_convert(None) if zoned else series).dt.as_unit("us")
        return np.where(
            times.isna(), -1, times.to_numpy(f"{series.dtype.kind}8[us]").view(np.int64)
        )
    try:
        codes, distinct = pd.factorize(series)
    except (TypeError, NotImplementedError):  # lists, such as embeddings
        codes, distinct = np.arange(len(series)), series.to_numpy(dtype=object)
    return np.asarray(to_keys(np.array([*map(_text, distinct), ""], dtype=object))[codes])


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = sorted(f"{key}={_text(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | np.ndarray):
        with contextlib.suppress(TypeError, ValueError):
            return _singles(np.asarray(value, dtype=float)).tobytes().hex()
        return ",".join(map(_text, value))
    if isinstance(value := values.canonical(value), bool):
        value = int(value)
    return "" if pd.isna(value) is True else ascii(value).strip("'")


def _singles(numbers: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return numbers.astype(np.float32).astype(float)
