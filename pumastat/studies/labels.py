"""Which rows to label."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pumastat.diagnostics.choosing import draw, label_chances
from pumastat.errors import PumaError, count, explained
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.names import hide_backticks
from pumastat.formula.parser import columns_in
from pumastat.frames import tables, values
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from pumastat.samples.supplied import Given, for_one_sample
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats, Ints
from pumastat.typing import Frame, Seed, Values

_OUTCOME = "_outcome_to_come_"


def choose_labels(
    formula: str, frame: Frame, n: int, uncertainty: Values | None = None, seed: Seed = None
) -> pd.DataFrame:
    """Pick the rows whose labels would help the regression most, at random with known chances.

    Parameters
    ----------
    formula
        As in `puma`. The outcome need not be in `frame`.
    frame
        The whole pool, before any row is labeled.
    n
        The number of rows to label.
    uncertainty
        A column name or an array: how large each prediction's error is expected to be, in any
        units. For a classifier's probability p, use ``np.sqrt(p * (1 - p))``.
    seed
        A whole number or a NumPy ``Generator``.

    Returns
    -------
    DataFrame
        On the index of `frame`. ``chosen`` is True for exactly `n` rows, and ``label_prob`` is each
        row's chance, to pass to `puma`. It is 0 for a row that lacks a regressor.
    """
    n, rng = arguments.whole("n", n, 1), arguments.generator(seed)
    frame = tables.as_pandas(frame, "frame")
    design, rows = _design(Request.of(formula).formula, frame)
    if n > len(rows):
        raise PumaError(
            f"n is {n:,}, but frame has {count(len(rows), 'usable row')}. Ask for fewer."
        )
    chances = np.zeros(len(frame))
    chances[rows] = label_chances(design, _uncertainty(uncertainty, frame, rows), n)
    return pd.DataFrame({"label_prob": chances, "chosen": draw(chances, rng)}, frame.index.copy())


def _design(formula: str, frame: pd.DataFrame) -> tuple[Floats, Ints]:
    """The design and the positions of its rows, read as a fit would with a made-up outcome."""
    left, _, right = hide_backticks(formula if "~" in formula else f"~ {formula}").partition("~")
    with explained(f"The formula {formula!r} cannot be read", "Write it as for puma."):
        outcome = columns_in(left.strip(), frame.columns) if left.strip() else {}
    unknown = [name for name, key in outcome.items() if not re.search(rf"\b{key}\b", right)]
    pool = frame.drop(columns=unknown).assign(**{_OUTCOME: 0.0})
    try:
        sample = read_labeled(Request.of(f"{_OUTCOME} ~ {right}"), pool, None)[0]
    except PumaError as error:
        raise PumaError(str(error).replace("labeled", "frame").replace(_OUTCOME, "y")) from None
    kept = independent_columns(sample.design, sample.weights, sample.rounding)
    return sample.design[:, kept], sample.positions


def _uncertainty(given: Any, frame: pd.DataFrame, rows: Ints) -> Floats:
    if given is None:
        return np.ones(len(rows))
    source = for_one_sample(given, "uncertainty")
    if isinstance(source, Given):
        source.check_against(frame, "frame")
    series, what = source.read(frame, "frame", 0)
    sizes = values.to_numbers(series, what)[rows]
    if bad := int(np.sum(~(np.isfinite(sizes) & (sizes >= 0)))):
        raise PumaError(
            f"{what} is missing, negative or infinite in {count(bad, 'row')}. Give the expected "
            "size of each prediction's error, with a typical value where it is unknown."
        )
    return sizes
