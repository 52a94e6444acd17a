"""A predictor sees labeled's dtypes in every chunk, from every source."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pumastat import PumaWarning, crossfit, puma
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from tests.cases import FORMULA, assert_same_fit, chunks, refused, samples

ORDER = pd.CategoricalDtype(["north", "west", "east"])


def by_codes(frame):
    return frame["f1"] + frame["g"].cat.codes / 3


def parquet(frame, folder, **options):
    frame.to_parquet(folder / "census", **options)
    return folder / "census"


def partitions(frame, _):
    return pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)


SOURCES = {
    "text": lambda f, _: f.astype({"g": object}),
    "another order": lambda f, _: f.assign(
        g=f["g"].cat.reorder_categories(sorted(ORDER.categories))
    ),
    "bytes": lambda f, _: f.assign(g=[g.encode() for g in f["g"]]),
    "own categories": lambda f, _: (
        c.astype({"g": str}).astype({"g": "category"}) for c in chunks(f.sort_values("g"), 70)
    ),
    "nullable": lambda f, _: f.convert_dtypes(dtype_backend="pyarrow"),
    "floats": lambda f, _: f.astype({"c": float, "flag": float, "a": float, "h": "float32"}),
    "csv": lambda f, _: pd.read_csv(io.StringIO(f.to_csv()), chunksize=70),
    "polars": lambda f, _: pl.from_pandas(f),
    "parquet": parquet,
    "folders": lambda f, folder: parquet(f, folder, partition_cols=["g", "c", "flag"]),
    "dask": partitions,
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_gives_labeleds_dtypes(tmp_path, source):
    labeled, unlabeled = (
        f.assign(
            flag=f["b"] > 0,
            h=f["c"] / 10,
            text=f["g"],
            day=pd.to_datetime(f["c"], unit="D").dt.date,
            t=pd.to_datetime(f["c"], unit="h", utc=True).dt.tz_convert("Asia/Tokyo"),
        ).astype({"g": ORDER, "c": "int16", "a": "float32", "village": "Int64"})
        for f in samples()
    )

    def predictor(frame):
        for name in unlabeled:
            assert frame[name].dtype == labeled[name].dtype, name
        assert list(frame["g"].cat.categories) == list(ORDER.categories)
        days = np.array([day.toordinal() % 3 for day in frame["day"]])
        return by_codes(frame) + (frame["h"] > 0.2) + (frame["t"].dt.hour + days) / 30

    expected = puma("y ~ b", *(f.assign(m=predictor) for f in (labeled, unlabeled)), "m")
    other = SOURCES[source](unlabeled, tmp_path)
    assert_same_fit(puma("y ~ b", labeled, other, {"m": predictor}), expected)


class MeanByCode:
    def fit(self, features, outcome):
        self.means = pd.Series(outcome).groupby(features["g"].cat.codes.to_numpy()).mean()

    def predict(self, features):
        return self.means.to_numpy()[features["g"].cat.codes]


def test_a_cross_fitted_estimator_too(labeled, unlabeled, tmp_path):
    frames = [f.astype({"g": ORDER}) for f in (labeled, unlabeled)]
    preds = {"m": crossfit(MeanByCode(), "g")}
    results = puma("y ~ a", frames[0], parquet(unlabeled, tmp_path), preds, calibrate=True)
    assert_same_fit(results, puma("y ~ a", *frames, preds, calibrate=True))


def test_a_category_that_labeled_does_not_declare(labeled, unlabeled):
    labeled = labeled.astype({"g": ORDER})
    unlabeled.loc[:4, "g"] = "south"
    with refused("uses the codes or the order of 'g'.*'south'.*set_categories"):
        puma("y ~ a", labeled, unlabeled, {"m": by_codes})
    with pytest.warns(PumaWarning, match="Dropped 5 rows"):
        results = puma(FORMULA, labeled, unlabeled, {"m": by_codes})
    assert_same_fit(results, puma(FORMULA, labeled, unlabeled.iloc[5:], {"m": by_codes}))

    def by_name(frame):
        return frame["f1"] + (frame["g"] == "south")

    expected = puma("y ~ a", *(f.assign(m=by_name) for f in (labeled, unlabeled)), "m")
    assert_same_fit(puma("y ~ a", labeled, unlabeled, {"m": by_name}), expected)


@pytest.mark.parametrize(
    ("levels", "dtype"), [(["x", "", "z"], object), ([0.3, 0.1, 0.2], "float32")]
)
def test_awkward_categories_keep_their_codes(labeled, unlabeled, levels, dtype):
    frames = [
        f.assign(g=pd.Categorical.from_codes(f["c"] % 3, levels)) for f in (labeled, unlabeled)
    ]
    expected = puma("y ~ a", *(f.assign(m=f["f1"] + f["c"] % 3 / 3) for f in frames), "m")
    results = puma("y ~ a", frames[0], frames[1].astype({"g": dtype}), {"m": by_codes})
    assert_same_fit(results, expected)


def test_another_type_is_an_error_only_if_the_predictor_reads_it(labeled, unlabeled, clean):
    frames = labeled.assign(zip=labeled["c"].map("{:02}".format)), unlabeled.assign(zip=7)
    with refused("'zip' in unlabeled holds values such as 7.*labeled has '0"):
        puma(FORMULA, *frames, {"m": lambda f: f["f1"] + (f["zip"] == "07")})
    preds = {"f1": lambda f: f.drop(columns="zip")["f1"], "f2": "f2"}
    assert_same_fit(puma(FORMULA, *frames, preds), clean)


@pytest.mark.parametrize("value", [1000, -1, 0.5, np.nan])
def test_a_value_that_labeleds_dtype_cannot_hold_is_kept(labeled, unlabeled, value):
    frames = labeled.astype({"c": "uint8"}), unlabeled.assign(c=[value, *unlabeled["c"][1:]])
    preds = {"m": lambda f: f["f1"] + f["c"].fillna(3) / 100}
    expected = puma("y ~ a", *(f.assign(m=preds["m"]) for f in frames), "m")
    assert_same_fit(puma("y ~ a", *frames, preds), expected)


def test_reading_does_not_change_the_reader(labeled, unlabeled):
    """Dask pickles it in one thread while another reads with it."""
    formula = "y ~ center(a) + bs(b, df=4) + poly(c, 2) + g"
    request = Request.of(
        {"formula": formula, "preds": {"m": by_codes}, "sample_weights": "w", "cluster": "village"}
    )
    reader = read_labeled(request, labeled.astype({"g": ORDER}), unlabeled)[1]
    before = pickle.dumps(reader)
    reader.rows(unlabeled.astype({"g": ORDER}), "unlabeled", 0)
    assert pickle.dumps(reader) == before
