"""What people and spreadsheets do to a CSV file must not change a fit in silence."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pumastat import PumaWarning, compare, puma
from tests.cases import assert_same_fit, refused, samples


def saved(frame):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)))


def with_totals(frame, at=None):
    at = len(frame) if at is None else at
    totals = frame.sum(numeric_only=True).to_frame().T
    return pd.concat([frame[:at], totals, frame[at:]], ignore_index=True)


def totals_in(place):
    return pytest.warns(PumaWarning, match=f"index {place} equals the sum of the other rows")


@pytest.fixture
def frames():
    return [f.assign(**(f.filter(["y", "a", "f1"]) + 5)) for f in samples()]


@pytest.mark.parametrize("kind", [saved, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("at", [0, 40, 80])
def test_a_row_of_totals_in_labeled(frames, kind, at):
    with totals_in(f"{at} of labeled"):
        puma("y ~ a", kind(with_totals(frames[0], at)))


@pytest.mark.filterwarnings("ignore:(?!The row):pumastat.PumaWarning")
@pytest.mark.parametrize("kind", [saved, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("formula", ["y ~ a", "y ~ 1"])
def test_a_row_of_totals_in_unlabeled(frames, kind, formula):
    with totals_in("300 of unlabeled"):
        puma(formula, frames[0], kind(with_totals(frames[1])), "f1")


@pytest.mark.filterwarnings("ignore:(?!The row):pumastat.PumaWarning")
def test_totals_of_both_samples_in_one_frame(frames):
    pool = with_totals(pd.concat(frames))
    with totals_in("380 of labeled"):
        puma("y ~ a", pool, preds="f1")
    with totals_in("380 of labeled"):
        puma("y ~ a", pool.dropna(subset="y"))
    with totals_in("380 of labeled"):
        compare("y ~ a", pool, preds="f1", repeats=2)


def test_totals_that_were_added_before_rounding(frames):
    with totals_in("80 of labeled"):
        puma("y ~ a", with_totals(frames[0]).round(2))


def test_a_count_that_happens_to_equal_the_rest(labeled):
    puma("y ~ k", labeled.assign(k=np.r_[12, np.ones(12), np.zeros(67)]))


def test_values_that_cancel(labeled):
    puma("y ~ k", labeled.assign(k=np.r_[2.1, 1.4, 0.7, 0, np.resize([-1.3, 1.3], 76)]))


@pytest.mark.parametrize("negative", ["{}-", "–{}", "−{}", "({})"])
def test_negative_numbers_as_they_are_printed(labeled, negative):
    numbers = np.resize([-1.5, -2.5, -3.5, 0.5], 80)
    frame = saved(labeled.assign(k=[negative.format(-v) if v < 0 else v for v in numbers]))
    with refused(re.escape(repr(negative.format(1.5)))):
        puma("y ~ k", frame)


def test_brackets_are_still_categories(labeled):
    frame = labeled.assign(k=np.resize(["-29", "30-59", "60-"], 80))
    assert_same_fit(puma("y ~ k", frame), puma("y ~ C(k)", frame))


def test_an_error_quotes_its_cells_once(labeled):
    with refused("holds text") as error:
        puma("y ~ a", labeled.assign(a=labeled["a"].astype(str).str.replace("-", "−")))
    assert str(error.value).count("holds text") == 1


NAME = "Côte d'Or"
TYPINGS = [f"{NAME}.", "Côte  d'Or", "Côte d’Or", unicodedata.normalize("NFD", NAME)]


@pytest.mark.parametrize("typed", TYPINGS)
def test_the_remedy_for_a_category_typed_two_ways(labeled, typed):
    clean = labeled.assign(g=np.resize([NAME, "Var"], 80))
    frame = saved(clean.assign(g=clean["g"].mask(clean.index == 4, typed)))
    with pytest.warns(PumaWarning, match="two categories") as caught:
        puma("y ~ g", frame)
    first, second, code = re.search(
        "both (.*) and (.*), which.* with (.*)\\.$", str(caught[0].message)
    ).groups()
    assert unicodedata.normalize("NFC", first) != unicodedata.normalize("NFC", second)
    assert eval(f"column{code}", {"column": frame["g"]}).nunique() == 2
