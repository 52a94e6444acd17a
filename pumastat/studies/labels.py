"""Which rows to label: each row's chance, and a draw with exactly those chances."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, explained
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.names import hide_backticks
from pumastat.formula.parser import columns_in
from pumastat.frames import tables, values
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from pumastat.samples.supplied import Given, for_one_sample
from pumastat.tools import arguments
from pumastat.tools.arrays import Bools, Floats, Ints
from pumastat.typing import Frame, Seed, Values

_OUTCOME = "_outcome_to_come_"


def choose_labels(
    formula: str, frame: Frame, n: int, uncertainty: Values | None = None, seed: Seed = None
) -> pd.DataFrame:
    """Pick the rows whose labels would help the regression most, at random with known label_prob.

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
    design, rows = _design(Request.of({"formula": formula}).formula, frame)
    if n > len(rows):
        raise PumaError(
            f"n is {n:,}, but frame has {count(len(rows), 'usable row')}. Ask for fewer."
        )
    label_prob = np.zeros(len(frame))
    label_prob[rows] = label_probabilities(design, _uncertainty(uncertainty, frame, rows), n)
    return pd.DataFrame(
        {"label_prob": label_prob, "chosen": draw(label_prob, rng)}, frame.index.copy()
    )


def _design(formula: str, frame: pd.DataFrame) -> tuple[Floats, Ints]:
    """The design and the positions of its rows, read as a fit would with a made-up outcome."""
    left, _, right = hide_backticks(formula if "~" in formula else f"~ {formula}").partition("~")
    with explained(f"The formula {formula!r} cannot be read", "Write it as for puma."):
        outcome = columns_in(left.strip(), frame.columns) if left.strip() else {}
    unknown = [name for name, key in outcome.items() if not re.search(rf"\b{key}\b", right)]
    pool = frame.drop(columns=unknown).assign(**{_OUTCOME: 0.0})
    try:
        sample = read_labeled(Request.of({"formula": f"{_OUTCOME} ~ {right}"}), pool, None)[0]
    except PumaError as error:
        raise PumaError(str(error).replace("labeled", "frame").replace(_OUTCOME, "y")) from None
    design = sample.observed.design
    kept = independent_columns(design, sample.observed.row_weights, sample.rounding)
    return design[:, kept], sample.positions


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


_UNIFORM = 0.2  # of the labels are spread evenly, so that no row's weight can be huge


def label_probabilities(design: Floats, uncertainty: Floats, labels: int) -> Floats:
    """π ∝ √(x'Q⁻¹x) × uncertainty, mixed with equal chances, at most 1, and adding to `labels`."""
    values = np.linalg.norm(np.linalg.qr(design)[0], axis=1) * uncertainty
    values = values / values.sum() if values.any() else np.full(len(values), 1 / len(values))
    shares = (1 - _UNIFORM) * values + _UNIFORM / len(values)
    # With the k largest at 1, the others share the labels left. Take the least k that fits.
    ranked = np.sort(shares)[::-1]
    scales = (labels - np.arange(labels)) / np.cumsum(ranked[::-1])[::-1][:labels]
    fits = scales * ranked[:labels] <= 1 + 1e-12
    label_prob: Floats = shares * scales[fits.argmax()]
    return np.where(label_prob > 1 - 1e-12, 1.0, label_prob)


def draw(label_prob: Floats, rng: np.random.Generator) -> Bools:
    """A systematic sample of the rows in a random order, whose size is fixed."""
    chosen = label_prob == 1
    order = rng.permutation(np.flatnonzero(~chosen))
    ends = np.cumsum(label_prob[order])
    marks = rng.random() + np.arange(round(label_prob[order].sum()))
    chosen[order[np.searchsorted(ends, marks).clip(max=len(order) - 1)]] = True
    return np.asarray(chosen)
