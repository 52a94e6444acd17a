"""Zones, bytes, SAS's zeros and Arrow's metadata: labeled says what a column is."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pumastat import compare, puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, refused, samples

SAS_ZERO = 16.0**-65


def timed(frame):
    times = pd.to_datetime(frame["village"] * 221 + frame["c"], unit="h", utc=True)
    return frame.assign(t=times.dt.tz_convert("America/New_York"))


ZONES = {
    "UTC": lambda t: t.dt.tz_convert("UTC"),
    "Tokyo": lambda t: t.dt.tz_convert("Asia/Tokyo").dt.as_unit("s"),
    "Arrow": lambda t: t.astype(pd.ArrowDtype(pa.timestamp("ms", "UTC"))),
    "offsets": lambda t: pd.Series(
        [datetime.datetime.fromisoformat(time.isoformat()) for time in t], dtype=object
    ),
    "category": lambda t: t.dt.tz_convert("UTC").astype("category"),
}


@pytest.mark.parametrize("zone", ZONES)
def test_times_are_read_in_labeleds_zone(zone):
    frames = [timed(frame) for frame in samples()]
    made = [frame.assign(late=frame["t"].dt.hour >= 12) for frame in frames]
    other = frames[1].assign(t=ZONES[zone](frames[1]["t"]))
    preds = {"m": lambda f: f["f1"] + f["t"].dt.hour / 24}
    results = puma("y ~ I(t.dt.hour >= 12)", frames[0], chunks(other, 70), preds)
    expected = puma("y ~ late", *(f.assign(m=preds["m"]) for f in made), "m")
    assert_same_fit(results, expected)
    assert_close(results.predict(other), expected.predict(made[1]))


@pytest.mark.parametrize("naive", [0, 1])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ I(t.dt.hour)", {"preds": PREDS}),
        ("y ~ a", {"preds": {"m": lambda f: f["f1"] + f["t"].dt.hour / 24}}),
        ("y ~ a", {"preds": PREDS, "cluster": "t"}),
    ],
)
def test_a_zone_in_only_one_frame(naive, formula, options):
    frames = [timed(frame) for frame in samples()]
    frames[naive]["t"] = frames[naive]["t"].dt.tz_localize(None)
    with refused("a time zone, such as '19.*a time zone, such as '19"):
        puma(formula, *frames, **options)


def test_a_category_of_days_beside_timestamps(labeled, unlabeled):
    days = [pd.to_datetime(frame["c"], unit="D") for frame in (labeled, unlabeled)]
    frames = labeled.assign(c=days[0].dt.date.astype("category")), unlabeled.assign(c=days[1])
    expected = puma("y ~ C(c)", labeled, unlabeled, PREDS)
    assert_same_fit(puma("y ~ C(c)", *frames, PREDS), expected)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_text_as_bytes(labeled, unlabeled, encoding):
    texts = [f.replace({"west": "wést"}) for f in (labeled, unlabeled)]
    texts = [f.assign(g=f["g"].mask(f.index % 11 == 0, "")) for f in texts]
    stored = [f.assign(g=[text.encode(encoding) for text in f["g"]]) for f in texts]
    expected = puma(FORMULA, *(f[f["g"] != ""] for f in texts), PREDS)
    for frames in (stored, (texts[0], stored[1]), (stored[0], texts[1])):
        results = puma(FORMULA, *frames, PREDS)
        assert_same_fit(results, expected)
        assert list(results.params.index) == list(expected.params.index)
    assert_same_fit(*(puma("y ~ I(g == 'wést')", f[0]) for f in (stored, texts)))


def test_numbers_as_bytes(labeled):
    with refused("'c' in labeled holds text such as '"):
        puma(FORMULA, labeled.assign(c=[b"%d" % c for c in labeled["c"]]))


@pytest.mark.parametrize("zero", [SAS_ZERO, 5.4e-79])
def test_sas_zeros_as_weights(labeled, unlabeled, zero):
    frames = [f.assign(w=f["w"].mask(f["c"] == 1, zero)) for f in (labeled, unlabeled)]
    expected = puma(FORMULA, *(f[f["c"] > 1] for f in frames), PREDS, sample_weights="w")
    assert_same_fit(puma(FORMULA, *frames, PREDS, sample_weights="w"), expected)


@pytest.mark.parametrize("term", ["C(k)", "I(k == 0)", "I(k > 0)", "a"])
def test_sas_zeros_in_terms_clusters_and_features(labeled, unlabeled, term):
    plain = [f.assign(k=f["c"] % 3.0) for f in (labeled, unlabeled)]
    stored = [f.replace({"k": {0: SAS_ZERO}, "village": {0: SAS_ZERO}}) for f in plain]
    options = {"preds": {"m": lambda f: f["f1"] + (f["k"] > 0)}, "cluster": "village"}
    expected = puma(f"y ~ {term}", *plain, **options)
    for frames in (stored, (plain[0], stored[1]), (stored[0], plain[1])):
        assert_same_fit(puma(f"y ~ {term}", *frames, **options), expected)


def test_the_declared_order_of_an_arrow_table(labeled, tmp_path):
    frame = labeled.astype({"g": pd.CategoricalDtype(["north", "west", "east"])})
    frame.to_parquet(tmp_path / "labeled.parquet")
    for table in (
        pa.Table.from_pandas(frame),
        pq.read_table(tmp_path / "labeled.parquet"),
    ):
        assert list(puma("y ~ g", table).params.index[1:]) == ["g[T.west]", "g[T.east]"]
    rows = labeled.sort_values("g", ascending=False)
    encoded = pa.table({"y": rows["y"], "g": pa.array(list(rows["g"])).dictionary_encode()})
    assert list(puma("y ~ g", encoded).params.index[1:]) == ["g[T.north]", "g[T.west]"]


@pytest.mark.parametrize("name", [None, "person"])
def test_a_saved_index_is_not_under_the_dot(labeled, unlabeled, tmp_path, name):
    frame = labeled.set_axis(pd.Index(np.arange(80) ** 2, name=name))
    frame.to_parquet(tmp_path / "labeled.parquet")
    table = pq.read_table(tmp_path / "labeled.parquet")
    assert_same_fit(puma("y ~ a | .", table), puma("y ~ a | .", frame))
    first, second = (compare("y ~ a | .", f, unlabeled, PREDS, repeats=2) for f in (table, frame))
    assert_close(first["pmse"], second["pmse"])


def test_an_index_saved_in_a_csv_file(labeled, tmp_path):
    labeled.to_csv(tmp_path / "labeled.csv")
    assert_same_fit(puma("y ~ .", pd.read_csv(tmp_path / "labeled.csv")), puma("y ~ .", labeled))


def test_polars_types_that_pandas_lacks(labeled, unlabeled, clean):
    long = pl.col("village").cast(pl.Int128) + pl.lit(2**62).cast(pl.Int128) * 16
    frames = [
        pl.from_pandas(f).with_columns(id=long, tick=pl.col("c").cast(pl.Time))
        for f in (labeled, unlabeled)
    ]
    assert_same_fit(puma(FORMULA, *frames, {"f1": lambda f: f["f1"], "f2": "f2"}), clean)
    expected = puma(FORMULA, labeled, unlabeled, PREDS, cluster="village")
    assert_same_fit(puma(FORMULA, *frames, PREDS, cluster="id"), expected)
    with refused("'tick' in labeled cannot be read"):
        puma("y ~ C(tick)", frames[0])


def test_long_decimals_as_categories(labeled):
    with refused("too long to compute with exactly"):
        puma("y ~ C(c)", labeled.assign(c=[Decimal(10**20 + int(c)) for c in labeled["c"]]))


@pytest.mark.parametrize(
    ("levels", "hint"),
    [
        (("No", "Yes"), r"with \(values == 'Yes'\) \* 1\.$"),
        (("lost", "won"), "'lost'.* or .*'won'"),
    ],
)
@pytest.mark.parametrize("column", ["y", "f1"])
def test_the_hint_for_text_does_not_reverse_the_signs(labeled, unlabeled, column, levels, hint):
    labeled[column] = list(levels) * 40
    with refused(hint):
        puma(FORMULA, labeled, unlabeled, PREDS)
