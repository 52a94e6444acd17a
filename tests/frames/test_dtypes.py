"""The same data in other containers, types and orders gives the same fit."""

import copy
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, refused


def through_stata(frame):
    file = io.BytesIO()
    frame.astype({"g": "category"}).to_stata(file, write_index=False)
    return pd.read_stata(io.BytesIO(file.getvalue()))


FORMS = {
    "plain": lambda f: f,
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "arrow strings": lambda f: f.astype({"g": "string[pyarrow]"}),
    "float32": lambda f: f.astype(dict.fromkeys(["a", "b", "c", "f1"], "float32")),
    "uint8": lambda f: f.astype({"c": "uint8"}),
    "objects": lambda f: f.astype(object),
    "decimals": lambda f: f.assign(a=f["a"].map(Decimal)),
    "sparse": lambda f: f.astype({"b": pd.SparseDtype(float, 0.0)}),
    "stata": through_stata,
    "polars": pl.from_pandas,
    "polars categories": lambda f: pl.from_pandas(f).with_columns(pl.col("g").cast(pl.Categorical)),
    "pyarrow": pa.Table.from_pandas,
    "record batch": pa.RecordBatch.from_pandas,
    "other columns": lambda f: f.iloc[:, ::-1].assign(extra=np.nan, text="?"),
    "multi-index": lambda f: f.set_index(["village", "w"]),
    "shuffled index": lambda f: f.set_axis(np.random.default_rng(0).permutation(len(f))),
    "unused categories": lambda f: f.astype(
        {"g": pd.CategoricalDtype(["central", "east", "north", "south", "west"])}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_fit_from_either_sample_or_both(labeled, unlabeled, clean, form):
    changed = FORMS[form](labeled), FORMS[form](unlabeled)
    before = copy.deepcopy(changed)
    for frames in (changed, (labeled, changed[1]), (changed[0], unlabeled)):
        results = puma(FORMULA, *frames, PREDS)
        assert_same_fit(results, clean)
        assert list(results.params.index) == list(clean.params.index)
        assert_close(results.predict(changed[1]), clean.predict(unlabeled))
    assert all(now.equals(then) for now, then in zip(changed, before, strict=True))


def test_one_library_for_each_sample(labeled, unlabeled, clean):
    frames = pl.from_pandas(labeled), pa.Table.from_pandas(unlabeled)
    assert_same_fit(puma(FORMULA, *frames, PREDS), clean)


def test_an_outcome_in_unlabeled_is_not_read(labeled, unlabeled, clean):
    assert_same_fit(puma(FORMULA, labeled, unlabeled.assign(y="unknown"), PREDS), clean)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
@pytest.mark.parametrize("column", ["a", "c", "g", "flag"])
def test_pd_na_drops_its_row(labeled, unlabeled, column, backend):
    frames = [frame.assign(flag=frame["w"] > 1) for frame in (labeled, unlabeled)]
    gappy = [frame.convert_dtypes(dtype_backend=backend) for frame in frames]
    for frame in gappy:
        frame.loc[0, column] = pd.NA
    expected = puma(FORMULA + " + flag", *(frame.iloc[1:] for frame in frames), PREDS)
    assert_same_fit(puma(FORMULA + " + flag", *gappy, PREDS), expected)


def test_bools_are_zero_and_one(labeled, unlabeled):
    bools = [
        f.assign(**{c: f[c] > 1.5 for c in ("y", *PREDS) if c in f}) for f in (labeled, unlabeled)
    ]
    floats = [f.astype(dict.fromkeys(f.select_dtypes(bool), float)) for f in bools]
    assert_same_fit(puma(FORMULA, *bools, PREDS), puma(FORMULA, *floats, PREDS))


def test_small_integers_do_not_overflow(labeled):
    frame = labeled.assign(c=15 * labeled["c"])
    assert_same_fit(puma("y ~ I(c**4)", frame.astype({"c": "int8"})), puma("y ~ I(c**4)", frame))


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: f"{1000 * v + 41_200:,.0f}",
        lambda v: f"{v:.2f}".replace(".", ","),
        lambda v: f"{10 * v:.0f}%",
        lambda v: f"${v:.2f}",
        lambda v: "n/a" if v > 1 else v,
        str,
    ],
)
def test_numbers_as_text(labeled, unlabeled, spell):
    with refused(r"'b' in labeled holds text such as.*C\(b\)"):
        puma(FORMULA, labeled.assign(b=labeled["b"].map(spell)), unlabeled, PREDS)
    with refused("'b' in unlabeled holds text.*numeric in labeled.*thousands="):
        puma(FORMULA, labeled, unlabeled.assign(b=unlabeled["b"].map(spell)), PREDS)


def test_numbers_as_text_are_categories_on_request(labeled):
    as_text = labeled.assign(c=labeled["c"].map("{}%".format))
    assert_same_fit(puma("y ~ C(c)", as_text), puma("y ~ C(c)", labeled))


@pytest.mark.parametrize(
    "form",
    [lambda d: d, lambda d: d.dt.date, lambda d: d.astype(str), lambda d: d.dt.strftime("%d%b%Y")],
)
def test_a_date_as_a_regressor(labeled, form):
    dates = pd.to_datetime(400 * labeled["c"], unit="D")
    with refused("'when' in labeled holds dates.*year"):
        puma("y ~ when", labeled.assign(when=form(dates)))


@pytest.mark.parametrize("dtype", ["datetime64[ns]", "date32[pyarrow]"])
def test_a_number_made_from_a_date(labeled, dtype):
    frame = labeled.assign(when=pd.to_datetime((2000 + labeled["c"]).astype(str)).astype(dtype))
    assert_same_fit(puma("y ~ I(when.dt.year - 2000)", frame), puma("y ~ c", frame))


def test_a_partly_labelled_stata_number(labeled):
    top_coded = labeled["c"].astype("category").cat.rename_categories({8: "8 or more"})
    with refused(r"'8 or more' among numbers.*to_numeric.*C\(c\)"):
        puma(FORMULA, labeled.assign(c=top_coded))


@pytest.mark.parametrize("column", ["y", "f1"])
def test_a_text_outcome_or_prediction(labeled, unlabeled, column):
    labeled[column] = np.where(labeled[column] > 1, "polite", "rude")
    with refused(f"'{column}' in labeled holds text.*'polite'.*Code it as numbers"):
        puma(FORMULA, labeled, unlabeled, PREDS)


@pytest.mark.parametrize("sample", ["labeled", "unlabeled"])
@pytest.mark.parametrize("column", ["a", "f1", "w"])
def test_infinite_values(labeled, unlabeled, sample, column):
    frames = {"labeled": labeled, "unlabeled": unlabeled}
    frames[sample].loc[[3, 5], column] = np.inf
    with refused(f"'{column}' in {sample} is infinite.* 2 rows"):
        puma(FORMULA, **frames, preds=PREDS, sample_weights="w")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.to_numpy(), "must be a pandas, polars or pyarrow frame"),
        (lambda f: pd.concat([f, f[["a"]]], axis=1), "several columns named 'a'"),
        (lambda f: pa.table([f["a"], f["b"]], names=["a", "a"]), "a name of its own"),
        (lambda f: f.assign(y=f["y"].astype(object).mask(f["a"] > 1, ".")), "pd.to_numeric"),
        (lambda f: f.assign(a=f["a"] + 1j), "complex"),
        (lambda f: f.assign(a=[[1]] * len(f)), "one number or one piece of text"),
        (lambda f: pd.read_csv(io.StringIO(f.to_csv(sep=";"))), "Check the sep="),
        (lambda f: pd.read_csv(io.StringIO("Title" + "," * 9 + "\n" + f.to_csv())), "skiprows="),
        (lambda f: f.iloc[:0], "labeled has no rows"),
        (lambda f: f.groupby("g").head(2), "6 usable rows for 6 coefficients"),
        (lambda f: f.assign(b=np.nan), "No row of labeled.*'b'"),
    ],
)
def test_unusable_frames(labeled, unlabeled, change, message):
    with refused(message):
        puma(FORMULA, change(labeled), unlabeled, PREDS)
