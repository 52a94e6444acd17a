"""Code that needs its columns as something other than complete float64 numbers."""

import numpy as np
import pandas as pd
import pytest

from pumastat import PumaWarning, puma
from tests.cases import PREDS, assert_close, assert_same_fit, chunks, refused


def assert_same_as_column(term, frames, column):
    """The term must act as the column made by hand does, in chunks too."""
    labeled, unlabeled = frames
    results = puma(f"y ~ a | {term}", labeled, chunks(unlabeled, 40), PREDS)
    assert_same_fit(results, puma("y ~ a | made", *(f.assign(made=column) for f in frames), PREDS))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("np.where(c > 4, hours, 0)", lambda f: f["hours"].where(f["c"] > 4, 0)),
        ("I(hours.where(c > 4, 0))", lambda f: f["hours"].where(f["c"] > 4, 0)),
        ("I(np.log(hours).fillna(0))", lambda f: np.log(f["hours"]).fillna(0)),
        ("I(hours.fillna(spare))", lambda f: f["hours"].fillna(f["spare"])),
        ("np.where(hours > 1, hours, 0)", lambda f: f["hours"].mask(f["hours"] <= 1, 0)),
        ("I(np.where(c > 0, hours, 0) > 1)", lambda f: (f["hours"] > 1) + 0 * f["hours"]),
        ("I(~flag.fillna(False))", lambda f: ~(f["hours"] > 1)),
    ],
)
def test_a_row_is_dropped_only_if_its_term_stays_missing(labeled, unlabeled, term, column):
    frames = [
        f.assign(
            hours=f["w"].where((f["c"] > 4) & (f.index % 9 > 0)), spare=f["b"].where(f["a"] < 1)
        )
        for f in (labeled, unlabeled)
    ]
    frames = [
        f.assign(flag=(f["hours"] > 1).astype(object).mask(f["hours"].isna())) for f in frames
    ]
    assert_same_as_column(term, frames, column)


@pytest.mark.parametrize("transform", ["center({})", "scale({})", "poly({}, 2)", "bs({}, df=4)"])
def test_a_transform_of_a_term_with_gaps_left(labeled, unlabeled, transform):
    frames = [
        f.assign(hours=f["b"].where((f["c"] > 2) & (f.index % 19 > 0)))
        for f in (labeled, unlabeled)
    ]
    made = [f.assign(made=f["hours"].where(f["c"] > 2, 0)) for f in frames]
    term = transform.format("np.where(c > 2, hours, 0)")
    results = puma(f"y ~ a | {term}", frames[0], chunks(frames[1], 19), PREDS)
    expected = puma(f"y ~ a | {transform.format('made')}", *made, PREDS)
    assert_same_fit(results, expected)
    for rows in (slice(None), slice(1)):
        assert_close(results.predict(frames[1][rows]), expected.predict(made[1][rows]))


def test_gaps_filled_after_a_transform(labeled, unlabeled):
    frames = [f.assign(b=f["b"].where(f["c"] > 2)) for f in (labeled, unlabeled)]
    mean = frames[0]["b"].mean()
    assert_same_as_column("np.nan_to_num(center(b))", frames, lambda f: (f["b"] - mean).fillna(0))


@pytest.mark.parametrize(
    ("term", "column"),
    [
        (
            "C(village.astype(str).str.zfill(2).str[0])",
            lambda f: (f["village"] // 10).astype("category"),
        ),
        ("I((village // 10).map(str) == '1')", lambda f: f["village"] // 10 == 1),
        ("I(c & village)", lambda f: f["c"] & f["village"]),
    ],
)
def test_integers_where_code_needs_them(labeled, unlabeled, term, column):
    assert_same_as_column(term, (labeled, unlabeled), column)


@pytest.mark.parametrize(
    "term", ["I(h > 0.2)", "I(h == 0.3)", "C(h)", "pd.cut(h, [0, 0.1, 0.4, 1])"]
)
def test_a_float32_decimal_stays_on_its_side_of_a_threshold(labeled, unlabeled, term):
    doubles = [frame.assign(h=frame["c"] / 10) for frame in (labeled, unlabeled)]
    singles = [frame.astype({"h": "float32"}) for frame in doubles]
    expected = puma(f"y ~ {term}", *doubles, PREDS)
    for frames in (singles, (singles[0], doubles[1])):
        assert_same_fit(puma(f"y ~ {term}", *frames, PREDS), expected)


def test_an_ordered_category_that_labeled_does_not_declare(labeled, unlabeled):
    order = ["south", "east", "north", "west"]
    unlabeled.loc[:9, "g"] = "south"
    partial = labeled.astype({"g": pd.CategoricalDtype(order[1:], ordered=True)})
    for term in ("I(g >= 'north')", "I(g.cat.codes)"):
        with refused("uses the order of 'g'.*'south'"):
            puma(f"y ~ {term}", partial, unlabeled, PREDS)
    with pytest.warns(PumaWarning, match="Dropped 10 rows"):
        puma("y ~ C(g)", partial, unlabeled, PREDS)
    whole = labeled.astype({"g": pd.CategoricalDtype(order, ordered=True)})
    assert_same_as_column("I(g >= 'north')", (whole, unlabeled), lambda f: f["g"].isin(order[2:]))
    assert_close(puma("y ~ I(g == 'west')", partial, unlabeled, PREDS).nobs_unlabeled, 300)
