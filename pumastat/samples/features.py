"""Run a predictor on another frame, whose columns are given labeled's dtypes first."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, examples
from pumastat.frames import values
from pumastat.frames.dtypes import Dtype, learn_dtypes
from pumastat.frames.tables import Unreadable
from pumastat.samples.supplied import Computed
from pumastat.tools.arrays import Bools

_PROBED = 200  # rows on which a predictor is run again, to see what it reads


@dataclass(frozen=True)
class Features:
    dtypes: Mapping[str, Dtype]

    @classmethod
    def learn(cls, labeled: pd.DataFrame, predictors: Sequence[Computed]) -> "Features":
        every = any(predictor.features is None for predictor in predictors)
        names = [name for predictor in predictors for name in predictor.features or ()]
        return cls(learn_dtypes(labeled, None if every else list(dict.fromkeys(names))))

    def predict(self, predictor: Computed, frame: pd.DataFrame, where: str) -> NDArray[Any]:
        frame, clashes = self._conformed(predictor, frame, where)
        if clashes:
            _refuse_if_read(predictor, frame.iloc[:_PROBED], clashes, where)
        sizes = {name: len(self.dtypes[name].categories) for name in self._names(predictor, frame)}
        new = {
            name: size
            for name, size in sizes.items()
            if size and name not in clashes and len(frame[name].cat.categories) > size
        }
        if not new:
            return _run(predictor, frame, where)

        # Rows in labeled's categories get exactly its dtype, whatever else their chunk holds.
        novel: Bools = np.any([frame[name].cat.codes >= size for name, size in new.items()], axis=0)
        numbers = np.empty(len(frame), object if predictor.labels else float)
        if not novel.all():
            known = self._conformed(predictor, frame[~novel], where)[0]
            numbers[~novel] = _run(predictor, known, where)
        _refuse_codes(predictor, frame[novel].iloc[:_PROBED], new, where)
        numbers[novel] = _run(predictor, frame[novel], where)
        return numbers

    def _names(self, predictor: Computed, frame: pd.DataFrame) -> list[str]:
        wanted = self.dtypes if predictor.features is None else predictor.features
        single = set(frame.columns[~frame.columns.duplicated(keep=False)])
        return [name for name in wanted if name in self.dtypes and name in single]

    def _conformed(
        self, predictor: Computed, frame: pd.DataFrame, where: str
    ) -> tuple[pd.DataFrame, dict[str, PumaError]]:
        """The frame in labeled's dtypes, and why any column could not be given its own."""
        conformed, clashes = frame.copy(deep=False), {}
        for name in self._names(predictor, frame):
            series = frame[name]
            try:
                typed = self.dtypes[name].conform(series, f"Column {name!r} in {where}")
            except PumaError as error:
                clashes[name] = error
                continue
            if typed is not series:
                conformed[name] = typed.set_axis(frame.index)
        return conformed, clashes


def _run(predictor: Computed, frame: pd.DataFrame, where: str) -> NDArray[Any]:
    series, what = predictor.compute(frame, where)
    return np.asarray(series, dtype=object) if predictor.labels else values.to_numbers(series, what)


def _same(predictor: Computed, frame: pd.DataFrame, other: pd.DataFrame, where: str) -> bool:
    ours, theirs = _run(predictor, frame, where), _run(predictor, other, where)
    if predictor.labels:
        return bool(pd.Series(ours).equals(pd.Series(theirs)))
    return bool(np.allclose(ours, theirs, rtol=1e-6, atol=0, equal_nan=True))


def _refuse_if_read(
    predictor: Computed, frame: pd.DataFrame, clashes: dict[str, PumaError], where: str
) -> None:
    """A function is handed every column, and only those that it reads need to agree."""
    spoiled = frame.copy(deep=False)
    for name, error in clashes.items():
        spoiled[name] = Unreadable.column(str(error), len(frame))
        with contextlib.suppress(PumaError):
            if _same(predictor, frame, spoiled, where):
                continue
        raise error


def _refuse_codes(
    predictor: Computed, frame: pd.DataFrame, known: dict[str, int], where: str
) -> None:
    """A new category has no code that every chunk agrees on, so its code must not matter."""
    for name, size in known.items():
        categories = frame[name].cat.categories
        moved = frame.copy(deep=False)
        order = np.roll(np.arange(len(categories)), -size)
        moved[name] = frame[name].cat.reorder_categories(categories[order])
        rows = (frame[name].cat.codes >= size).to_numpy()
        if rows.any() and not _same(predictor, frame[rows], moved[rows], where):
            raise PumaError(
                f"{predictor.what} uses the codes or the order of {name!r}, but labeled's "
                f"categories lack {examples(categories[size:])}, found in {where}. Declare them "
                "all in labeled, with .cat.set_categories, as the predictor was trained."
            )
