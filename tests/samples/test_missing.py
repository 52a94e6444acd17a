import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, notes, refused

DESIGN = {"sample_weights": "w", "cluster": "village"}


def with_gaps(frame, column):
    return frame.assign(**{column: frame[column].mask(frame.index.isin([2, 7]))})


@pytest.mark.parametrize("column", ["a", "c", "g", "f2", "w", "village"])
def test_a_missing_value_drops_its_row_and_keeps_arrays_in_line(labeled, unlabeled, column):
    expected = puma(FORMULA, labeled.drop([2, 7]), unlabeled.drop([2, 7]), PREDS, **DESIGN)
    frames = [with_gaps(f, column).set_axis(f.index // 3) for f in (labeled, unlabeled)]
    before = [frame.copy() for frame in frames]
    by_name = puma(FORMULA, *frames, PREDS, **DESIGN)
    assert_same_fit(by_name, expected)
    assert "Dropped 2 of 80 labeled rows" in notes(by_name)
    assert "Dropped 2 of 300 unlabeled rows" in notes(by_name)
    assert list(by_name.resid.index) == list(labeled.drop([2, 7]).index // 3)

    def arrays(name):
        return tuple(frame[name].to_numpy() for frame in frames)

    preds, design = {p: arrays(p) for p in PREDS}, {k: arrays(v) for k, v in DESIGN.items()}
    assert_same_fit(puma(FORMULA, *frames, preds, **design), expected)
    assert all(now.equals(then) for now, then in zip(frames, before, strict=True))


def test_wholly_empty_rows(labeled, unlabeled, clean):
    frames = [frame.reindex(range(-3, len(frame) + 3)) for frame in (labeled, unlabeled)]
    assert_same_fit(puma(FORMULA, *frames, PREDS), clean)


def test_blank_text_is_missing(labeled):
    blank = labeled.assign(g=labeled["g"].mask(labeled.index < 3, " "))
    assert_same_fit(puma(FORMULA, blank), puma(FORMULA, labeled.iloc[3:]))


@pytest.mark.parametrize("term", ["center(b)", "scale(b)", "poly(b, 2)", "bs(b, df=4)"])
def test_a_missing_value_under_a_transform_drops_one_row(labeled, unlabeled, term):
    frames = labeled, unlabeled
    results = puma(f"y ~ a | {term}", *(with_gaps(f, "b") for f in frames), PREDS)
    assert_same_fit(results, puma(f"y ~ a | {term}", *(f.drop([2, 7]) for f in frames), PREDS))


def test_a_formula_may_fill_its_own_gaps(labeled):
    frame = with_gaps(labeled, "b")
    results = puma("y ~ I(b.fillna(0)) + I(b.isna())", frame)
    filled = frame.assign(gap=frame["b"].isna(), b=frame["b"].fillna(0))
    assert_same_fit(results, puma("y ~ b + gap", filled))


def test_missing_raise(labeled, unlabeled):
    with refused("'b' is missing in 2 rows of unlabeled"):
        puma(FORMULA, labeled, with_gaps(unlabeled, "b"), PREDS, missing="raise")


def test_zero_weights_drop_their_rows(labeled, unlabeled):
    frames = labeled, unlabeled
    results = puma(FORMULA, *(with_gaps(f, "w").fillna({"w": 0}) for f in frames), PREDS, **DESIGN)
    assert_same_fit(results, puma(FORMULA, *(f.drop([2, 7]) for f in frames), PREDS, **DESIGN))
    assert "2 with zero weight" in notes(results)


def test_predict_gives_one_row_for_each_row(unlabeled, clean):
    frame = with_gaps(unlabeled, "g").set_axis(unlabeled.index // 3)[["a", "b", "c", "g"]]
    expected = clean.predict(unlabeled).mask(unlabeled.index.isin([2, 7]))
    pd.testing.assert_index_equal(clean.predict(frame).index, frame.index)
    assert_close(clean.predict(frame), expected)
    assert clean.get_prediction(frame).summary_frame().isna().sum().tolist() == [2] * 6
    assert clean.predict(frame.iloc[:0]).empty
    assert clean.predict(frame.assign(a=np.nan)).isna().all()


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("village", {"cluster": "village"}),
        ("village", {"cluster": ["c", "village"]}),
        ("village", {"cluster": "g:village"}),
        ("c", {"absorb": "g:c"}),
        ("w", {"sample_weights": "w"}),
        ("p", {"label_prob": "p"}),
        ("w", {"family": "poisson", "exposure": "w"}),
    ],
    ids=str,
)
def test_a_missing_value_is_reported_by_its_column(labeled, column, options):
    frame = with_gaps(labeled.assign(p=0.2, y=labeled["y"].abs()), column)
    assert f"with missing values (in '{column}')" in notes(puma("y ~ a", frame, **options))
    with refused(f"'{column}' is missing in 2 rows of labeled"):
        puma("y ~ a", frame, missing="raise", **options)


def test_each_sample_reports_its_own_column_of_ids(labeled, unlabeled):
    unlabeled = with_gaps(unlabeled, "village").rename(columns={"village": "ward"})
    assert "(in 'ward')" in notes(puma("y ~ a", labeled, unlabeled, PREDS, cluster=("c", "ward")))


def test_a_column_with_two_uses_is_counted_once(labeled, unlabeled):
    with refused(r"No row of unlabeled can be used.*name the column of predictions"):
        puma("y ~ a + c", labeled, unlabeled.assign(c=np.nan), PREDS, cluster="c")
