"""Which columns are dropped, and the rows that the remaining ones cannot describe."""

import numpy as np
import pytest

from pumastat import PumaWarning, puma
from pumastat.errors import UnseenError
from tests.cases import PREDS, assert_close, assert_same_fit, chunks, refused, samples

pytestmark = pytest.mark.filterwarnings("ignore:Dropped '.*collinear")


@pytest.mark.parametrize("cell", [("east", False), ("west", True)])
@pytest.mark.parametrize("right", ["g * old", "g * C(old) + b", "0 + g:C(old)", "b:g:C(old)"])
def test_a_cell_that_labeled_lacks(right, cell):
    labeled, unlabeled = (f.assign(old=f["c"] > 4, b=f["w"]) for f in samples(200))
    empty = [(f["g"] == cell[0]) & (f["old"] == cell[1]) for f in (labeled, unlabeled)]
    labeled, outside = labeled[~empty[0]], empty[1] & (empty[1].cumsum() <= 5)
    inside, unlabeled = unlabeled[~empty[1]], unlabeled[~empty[1] | outside]
    formula, design = f"y ~ a | {right}", {"sample_weights": "w", "cluster": "village"}
    with pytest.warns(PumaWarning) as caught:
        results = puma(formula, labeled, chunks(unlabeled, 50), PREDS, **design)
    assert "Dropped 5 rows of unlabeled" in str(caught[-1].message)
    assert_same_fit(results, puma(formula, labeled, inside, PREDS, **design))
    assert_close(results.predict(labeled), results.fittedvalues)

    new = unlabeled.copy()
    new.loc[inside.index[0], "a"], new.loc[inside.index[1], "g"] = np.nan, "south"
    with pytest.raises(UnseenError, match="6 rows") as error:
        results.full_model.predict(new)
    assert list(error.value.rows) == list(outside[new.index] | (new["g"] == "south"))


@pytest.mark.parametrize("value", [0, 7.1, 20240101])
def test_a_column_that_is_constant_only_in_labeled(labeled, unlabeled, value):
    other = unlabeled.assign(k=value + (unlabeled.index >= 100))
    with refused(f"200 of 300 rows.*k differs from {value}.*over a fifth"):
        puma("y ~ a + k", labeled.assign(k=value), other, PREDS)


def with_shares(frame, dtype=float):
    parts = np.exp(frame[["a", "b", "f2"]].to_numpy() / 2).astype(dtype)
    shares = parts / parts.sum(axis=1, keepdims=True)
    return frame.assign(t=frame["c"] > 4, **dict(zip(["s1", "s2", "s3"], shares.T, strict=True)))


@pytest.mark.parametrize(
    "store",
    [
        lambda f: with_shares(f, "float32"),
        lambda f: with_shares(f, "float32").astype(dict.fromkeys(["s1", "s2", "s3"], float)),
        lambda f: with_shares(f).astype({"s2": "Float32"}),
    ],
)
@pytest.mark.parametrize(
    "right",
    [
        "t * (s1 + s2 + s3)",
        "g * (s1 + s2 + s3)",
        "center(s1) + I(100 * s2) + scale(s3)",
        "np.log(s1) + np.log(s2) + I(s1 + s2) + s3",
    ],
)
def test_float32_shares_lose_the_same_columns(labeled, unlabeled, right, store):
    doubles, singles = ([form(f) for f in (labeled, unlabeled)] for form in (with_shares, store))
    expected = puma(f"y ~ {right}", *doubles, PREDS).full_model
    for frames in (singles, (singles[0], doubles[1]), (doubles[0], singles[1])):
        results = puma(f"y ~ {right}", *frames, PREDS).full_model
        assert list(results.params.index) == list(expected.params.index)
        assert results.nobs_unlabeled == 300
        assert_close(results.params, expected.params, 1e-4)


def test_powers_of_a_float32_year_are_not_collinear(labeled):
    frame = labeled.assign(year=(2010 + 3.1 * labeled["a"]).astype("float32"))
    assert len(puma("y ~ year + I(year**2) + I(year**3)", frame).params) == 4


def test_rows_far_out_along_the_span_are_inside(labeled, unlabeled):
    labeled = labeled.assign(k=((labeled["a"] + labeled["b"]) / 3).astype("float32"))
    far = unlabeled.assign(c=unlabeled["c"] * 1e9, k=(unlabeled["a"] + unlabeled["b"]) / 3)
    results, expected = (puma(f"y ~ a + b + c{k}", labeled) for k in (" + k", ""))
    assert_close(results.predict(far), expected.predict(far))
