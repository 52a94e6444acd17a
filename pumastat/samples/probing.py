"""Which columns does a fitted estimator use? It is tried on labeled rows without them."""

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables, values
from pumastat.frames.tables import Unreadable
from pumastat.samples.supplied import Computed

_FEW = 8  # rows that are tried first, since most trials fail on any row
_ATTEMPTS = 100  # to find the rows that it can predict


@dataclass(frozen=True)
class Withholding:
    """Calls an estimator that asks for columns which it does not read, as .drop("y") does."""

    predict: Callable[[pd.DataFrame], Any]
    names: tuple[str, ...]
    withheld: dict[str, str]  # each column, and the error if it is read after all

    def __call__(self, frame: pd.DataFrame) -> Any:
        blanks = {name: Unreadable.column(why, len(frame)) for name, why in self.withheld.items()}
        frame = frame.drop(columns=list(blanks), errors="ignore")
        filled = pd.concat([frame, pd.DataFrame(blanks, frame.index)], axis=1)
        return self.predict(filled[list(self.names)])


def with_used_columns(
    predictor: Computed, names: Sequence[str], labeled: pd.DataFrame, costly: Collection[str]
) -> Computed:
    """The predictor, with only those of `names`, the columns it was fitted on, that it uses.

    A column is unused if the predictions stay the same when its values are changed, missing, or
    cannot be read at all. The last finds even a column that has no weight on these rows.
    """
    lacking = [name for name in names if name not in labeled.columns]
    suspects = [name for name in names if name in costly or name in lacking]
    if not suspects and _takes_no_others(predictor, names, labeled):
        return replace(predictor, features=tuple(names))
    trial = _Trial.of(predictor, names, labeled)
    unused = trial.unused(suspects, omit=False)
    # If it asks for columns that it does not read, asking says nothing of the others either.
    omit = trial.can_omit(unused)
    needed = trial.missed() if omit else ()
    others = [name for name in names if name not in suspects and name not in needed]
    unused = trial.unused(others, omit, unused)
    features = tuple(name for name in names if name not in unused)
    if omit:
        return replace(predictor, features=features)
    return replace(_withholding(predictor, names, unused), features=features)


def works_without(predictor: Computed, labeled: pd.DataFrame, costly: Collection[str]) -> bool:
    """Whether one that takes the whole frame does as well without the costly columns."""
    trial = _Trial.of(predictor, list(labeled.columns), labeled)
    return trial.can_omit(costly) and trial.ignores_values(costly)


def working_columns(
    predictor: Computed, guesses: Iterable[Sequence[str]], labeled: pd.DataFrame
) -> Sequence[str] | None:
    """All of labeled's columns, or else the first guess that it can predict from.

    A guess is what a later step was fitted on. An earlier one may have made some of those columns,
    out of others that its errors will name.
    """
    whole = tuple(labeled.columns)
    tries = (each for g in guesses for each in (tuple(n for n in g if n in whole), tuple(g)))
    for names in dict.fromkeys([whole, *tries]):
        while error := failure(predictor, names, _fullest(labeled, names).iloc[:_FEW]):
            if not (more := [name for name in _named(error, whole) if name not in names]):
                break
            names = (*names, *more)
        else:
            return names
    return None


def failure(predictor: Computed, names: Sequence[str], rows: pd.DataFrame) -> PumaError | None:
    """Why it can predict none of these rows from these columns, if it cannot."""
    try:
        _Trial.of(predictor, names, rows)
    except PumaError as error:
        return error
    return None


def _takes_no_others(predictor: Computed, names: Sequence[str], labeled: pd.DataFrame) -> bool:
    """Most estimators check the names, and then there is no need to try each column."""
    rows = labeled.iloc[:_FEW][list(names)]
    wider = pd.concat([rows, pd.Series(0.0, rows.index, name="pumastat_extra")], axis=1)
    return isinstance(_run(predictor, wider), PumaError) and not isinstance(
        _run(predictor, rows), PumaError
    )


@dataclass(frozen=True)
class _Trial:
    predictor: Computed
    names: Sequence[str]
    rows: pd.DataFrame  # those that it can predict

    @classmethod
    def of(cls, predictor: Computed, names: Sequence[str], labeled: pd.DataFrame) -> "_Trial":
        """A row that it refuses, as for a gap, may be one that the fit drops anyway."""
        lacking = [name for name in names if name not in labeled.columns]
        filled = _withholding(predictor, names, lacking)
        rows = _fullest(labeled, names)
        pending, good, errors = [rows], [], list[PumaError]()
        while pending and len(errors) < _ATTEMPTS:
            result = _run(filled, part := pending.pop())
            if not isinstance(result, PumaError):
                good.append(part)
                continue
            errors.append(result)
            if half := len(part) // 2:
                pending += [part.iloc[half:], part.iloc[:half]]
        if good:
            return cls(predictor, names, pd.concat(good, ignore_index=True))
        for result in (errors[0], _run(predictor, rows)):
            for name in _named(result, lacking, quoted=False):
                tables.column(labeled, name, "labeled", f" It is a feature of {predictor.what}.")
        raise errors[0]

    def unused(self, names: Sequence[str], omit: bool, known: Sequence[str] = ()) -> list[str]:
        """`known`, and those of `names` that it can do without as well, tried by halves."""
        every = [*known, *names]
        if not names or (
            (not omit or self.can_omit(every))
            and self._same(lambda rows: (_withholding(self.predictor, self.names, every), rows))
            and self.ignores_values(names)
            and self._same(lambda rows: (self._filled, _emptied(rows, names)))
        ):
            return every
        if not (half := len(names) // 2):
            return list(known)
        return self.unused(names[half:], omit, self.unused(names[:half], omit, known))

    def can_omit(self, names: Collection[str]) -> bool:
        return not names or self._same(
            lambda rows: (self.predictor, rows.drop(columns=list(names), errors="ignore"))
        )

    def ignores_values(self, names: Collection[str]) -> bool:
        return self._same(lambda rows: (self._filled, _altered(rows, names)))

    def missed(self) -> set[str]:
        """The columns that its errors ask for, which saves a trial for each of many features."""
        few, found = self.rows.iloc[:_FEW], set[str]()
        while True:
            result = _run(self.predictor, few.loc[:, few.columns.isin(found)])
            if found.issuperset(named := _named(result, few.columns)):
                return found
            found.update(named)

    @property
    def _filled(self) -> Computed:
        lacking = [name for name in self.names if name not in self.rows.columns]
        return _withholding(self.predictor, self.names, lacking)

    def _same(self, change: Callable[[pd.DataFrame], tuple[Computed, pd.DataFrame]]) -> bool:
        for rows in (self.rows.iloc[:_FEW], self.rows):
            if isinstance(changed := _run(*change(rows)), PumaError):
                return False
            # One that draws at random differs even from itself, and is judged by its errors alone.
            usual = _run(self._filled, rows)
            if not _equal(changed, usual) and _equal(usual, _run(self._filled, rows)):
                return False
        return True


def _withholding(predictor: Computed, names: Sequence[str], withheld: Sequence[str]) -> Computed:
    if not withheld:
        return predictor
    why = (
        "{} reads {!r} in some rows, so it is among its features. If it is the outcome, or "
        "another column that only labeled rows have, fit the estimator without it. Otherwise pass "
        "a function of the frame instead."
    )
    errors = {name: why.format(predictor.what, name) for name in withheld}
    return replace(predictor, function=Withholding(predictor.function, tuple(names), errors))


def _fullest(labeled: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """Those of the columns that labeled has, with the rows that have the fewest gaps first."""
    rows = labeled[[name for name in dict.fromkeys(names) if name in labeled.columns]]
    order = np.argsort(rows.isna().to_numpy().sum(axis=1), kind="stable")
    return rows.iloc[order].reset_index(drop=True)


def _altered(rows: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """With numbers moved even if they are constant, and other values given to other rows."""
    altered = rows.copy(deep=False)
    for i, (name, series) in enumerate(rows.items()):
        if name in names:
            moved = series.array.take(np.roll(np.arange(len(rows)), 1))
            if series.dtype.kind in "iuf":
                with np.errstate(all="ignore"):
                    moved = 2 * np.abs(np.nan_to_num(values.to_numbers(series, name))) + 1
            altered.isetitem(i, moved)
    return altered


def _emptied(rows: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    emptied = rows.copy(deep=False)
    for i in np.flatnonzero(rows.columns.isin(names)):
        emptied.isetitem(i, np.full(len(rows), np.nan))
    return emptied


def _run(predictor: Computed, rows: pd.DataFrame) -> pd.Series | PumaError:
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return predictor.compute(rows, "labeled")[0]
    except PumaError as error:
        return error


def _equal(ours: pd.Series | PumaError, theirs: pd.Series | PumaError) -> bool:
    if isinstance(ours, PumaError) or isinstance(theirs, PumaError):
        return False
    if ours.dtype.kind != "f" or theirs.dtype.kind != "f":
        return bool(ours.equals(theirs))
    first, second = (values.to_numbers(series, "") for series in (ours, theirs))
    # Threads may add a forest's trees in any order.
    rounding = 1e-13 * np.abs(first[np.isfinite(first)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=0, atol=rounding, equal_nan=True))


def _named(result: pd.Series | PumaError, names: Iterable[str], quoted: bool = True) -> list[str]:
    """The columns that the estimator's own error mentions, if the result is one."""
    text = str(result.__cause__ or result) if isinstance(result, PumaError) else ""
    bare = r"(?m)^- {0}$|\b{0}: "  # as scikit-learn and LightGBM list them
    return [
        name
        for name in names
        if repr(name) in text or (not quoted and re.search(bare.format(re.escape(name)), text))
    ]
