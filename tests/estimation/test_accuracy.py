"""Least squares on hard designs, and which columns count as collinear."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from pumastat import PumaWarning, puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, notes

NIST = ["Filip", "Longley", "NoInt1", "NoInt2", "Norris", "Pontius"]
NIST += [f"Wampler{i}" for i in range(1, 6)]


def digits(estimate, certified):
    return min(-np.log10(np.abs(estimate / certified - 1).max() + 1e-300), 15)


@pytest.mark.parametrize("name", NIST)
def test_nist_within_a_digit_of_householder_qr(reference_data, name):
    text = (reference_data / "nist" / f"{name}.dat").read_text()
    certified = np.array(re.findall(r"^\s*B\d+\s+(\S+)\s+\S+\s*$", text, re.MULTILINE), dtype=float)
    y, *columns = np.loadtxt(text.splitlines()[60:]).T
    intercept = not name.startswith("NoInt")
    if intercept and len(columns) == 1:
        columns = [columns[0] ** power for power in range(1, len(certified))]
    frame = pd.DataFrame({f"x{j}": column for j, column in enumerate(columns)}).assign(y=y)

    formula = "y ~ ." if intercept else "y ~ 0 + ."
    results = puma(formula, frame, lambdas=[0], candidates="full")
    q, r = np.linalg.qr(np.column_stack([np.ones(len(y))] * intercept + columns))
    plain = digits(linalg.solve_triangular(r, q.T @ y), certified)
    assert digits(results.params.to_numpy(), certified) >= plain - 1
    assert digits(results.full_model.params.to_numpy(), certified) >= plain - 1


def test_a_year_and_its_square(labeled, unlabeled):
    frames = [frame.assign(year=2010 + frame["c"]) for frame in (labeled, unlabeled)]
    raw, centred = (
        puma(f"y ~ {x} + I({x}**2) + I({x}**3) | a + b", *frames, PREDS, criterion="risk")
        for x in ("year", "c")
    )
    assert_close(raw.fittedvalues, centred.fittedvalues, 1e-6)
    assert_close(raw.bse.iloc[3:], centred.bse.iloc[3:], 1e-6)


@pytest.mark.parametrize(
    "extra",
    [
        lambda f: 2 * f["a"] - f["b"] / 3,
        lambda f: 7.1,
        lambda f: 0,
        lambda f: f["g"] == "east",
        lambda f: "one level",
        lambda f: (f["a"] / 3).astype("float32"),
    ],
)
def test_a_later_collinear_column_is_dropped(labeled, unlabeled, clean, extra):
    frames = [frame.assign(extra=extra) for frame in (labeled, unlabeled)]
    with pytest.warns(PumaWarning, match="Dropped 'extra'"):
        results = puma("y ~ a | b + g + extra + c", *frames, PREDS)
    assert_same_fit(results, clean)
    assert_close(results.predict(frames[1]), clean.predict(unlabeled))
    assert "collinear: 'extra'" in notes(results)


def test_a_duration_beside_its_timestamps(labeled):
    start = 1.7e9 + 1e5 * labeled["a"] / 3
    frame = labeled.assign(start=start, end=start + labeled["b"] / 3, duration=labeled["b"] / 3)
    with pytest.warns(PumaWarning, match="Dropped 'duration'"):
        puma("y ~ start + end + duration", frame)


def test_weights_of_one_change_nothing(labeled, unlabeled, clean):
    frames = [frame.assign(w=3.0) for frame in (labeled, unlabeled)]
    assert_same_fit(puma(FORMULA, *frames, PREDS, sample_weights="w"), clean)
