"""Categories and awkward names, through Arrow, Parquet and polars."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

from pumastat import puma
from pumastat.sources.queries import can_stream
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, samples


def assert_same_terms(actual, expected):
    assert list(actual.params.index) == list(expected.params.index)
    assert_same_fit(actual, expected)


CATEGORIES = {
    "integers": lambda c: 4 * (c % 5),
    "with a gap": lambda c: (c % 5).astype("Int64").mask(c == 3),
    "long": lambda c: (c % 5 + 2**60).astype("Int64").mask(c == 3),
    "floats": lambda c: c % 5 / 10,
    "float32": lambda c: (c % 5 / 3).astype("float32"),
    "bools": lambda c: c > 4,
    "times": lambda c: pd.to_datetime(c % 5, unit="D"),
    "days": lambda c: pd.to_datetime(c % 5, unit="D").dt.date,
}


@pytest.mark.parametrize("kind", CATEGORIES)
def test_a_category_that_parquet_stores_as_plain_values(tmp_path, kind):
    frames = [f.assign(k=CATEGORIES[kind](f["c"]).astype("category")) for f in samples()]
    (tmp_path / "census").mkdir()
    paths = tmp_path / "labeled.parquet", tmp_path / "census" / "part.parquet"
    for frame, path in zip(frames, paths, strict=True):
        frame.to_parquet(path)
    preds = {"m": lambda frame: frame["f1"] + frame["k"].cat.codes / 5}
    expected = puma("y ~ a + k", *frames, preds)
    labeled, table = map(pq.read_table, paths)
    for source in (frames[1], table, paths[1], paths[1].parent, [paths[1]], ds.dataset(paths[1])):
        results = puma("y ~ a + k", labeled, source, preds)
        assert_same_terms(results, expected)
    assert_close(results.predict(table), expected.predict(frames[1]))


def test_a_category_of_integers_that_names_folders(labeled, tmp_path):
    frame = labeled.assign(k=pd.Categorical(4 * labeled["c"]))
    frame.to_parquet(tmp_path, partition_cols=["k"])
    for table in (pq.read_table(tmp_path), ds.dataset(tmp_path, partitioning="hive").to_table()):
        assert_same_terms(puma("y ~ a + k", table), puma("y ~ a + k", frame))


@pytest.mark.parametrize("index", ["int8", "int16", "int32", "int64", "uint8"])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_dictionary_is_sorted_unless_it_is_ordered(labeled, index, ordered):
    order = ["west", "east", "north"]
    codes = pa.array(map(order.index, labeled["g"]), index)
    column = pa.DictionaryArray.from_arrays(codes, order, ordered=ordered)
    expected = labeled.astype({"g": pd.CategoricalDtype(order)}) if ordered else labeled
    table = pa.Table.from_pandas(labeled.drop(columns="g")).append_column("g", column)
    bare = table.replace_schema_metadata()
    for frame in (table, bare, bare.to_batches()[0], bare.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_same_terms(puma(FORMULA, frame), puma(FORMULA, expected))


def test_a_declared_order_beside_a_column_that_pandas_cannot_take(labeled):
    frame = labeled.astype({"g": pd.CategoricalDtype(["west", "east", "north"])})
    frame["k"] = pd.Categorical(frame["c"] % 3, [2, 0, 1])
    table = pa.Table.from_pandas(frame).append_column("t", pa.array([1] * 80, pa.time64("ns")))
    assert_same_terms(puma("y ~ g + k", table), puma("y ~ g + k", frame))


def test_a_polars_enum_declares_its_order(labeled):
    order = ["west", "east", "north"]
    frame = pl.from_pandas(labeled).with_columns(pl.col("g").cast(pl.Enum(order)))
    expected = puma(FORMULA, labeled.astype({"g": pd.CategoricalDtype(order)}))
    assert_same_terms(puma(FORMULA, frame), expected)


def encoded(values):
    return pa.array(list(values), from_pandas=True).dictionary_encode(null_encoding="encode")


DICTIONARIES = {
    "null": encoded,
    "chunks": lambda g: pa.chunked_array([encoded(g.iloc[:30]), encoded(g.iloc[30:])]),
    "unsigned": lambda g: encoded(g).cast(pa.dictionary(pa.uint8(), pa.string())),
    "repeats": lambda g: pa.DictionaryArray.from_arrays(
        np.arange(len(g)), pa.array(list(g), from_pandas=True)
    ),
}


@pytest.mark.parametrize("kind", DICTIONARIES)
def test_a_null_among_a_dictionarys_values(kind):
    frames = [f.assign(g=f["g"].mask(f["c"] == 3)) for f in samples()]
    tables = [
        pa.Table.from_pandas(f.drop(columns="g")).append_column("g", DICTIONARIES[kind](f["g"]))
        for f in frames
    ]
    preds = {"m": lambda frame: frame["f1"] + frame["g"].isin(["west"]).astype(float)}
    expected = puma(FORMULA, *frames, preds)
    backed = [table.to_pandas(types_mapper=pd.ArrowDtype) for table in tables]
    for given in (tables, backed, (frames[0], backed[1]), (frames[0], ds.dataset(tables[1]))):
        assert_same_terms(puma(FORMULA, *given, preds), expected)


def test_a_nan_among_a_dictionarys_values(labeled):
    frame = labeled.assign(k=(labeled["c"] / 2).mask(labeled["c"] == 3))
    column = pa.array(frame["k"].to_numpy()).dictionary_encode()
    table = pa.Table.from_pandas(labeled).append_column("k", column)
    assert_same_fit(puma("y ~ k", table), puma("y ~ C(k)", frame))


NAMES = ["^f.*$", "*", "self", "f2.x", ".f2", "f2[0]", "a b", 'a"b', "a=b", "index", "__filename"]


@pytest.mark.parametrize("name", NAMES)
def test_a_name_that_some_library_treats_specially(labeled, unlabeled, tmp_path, name):
    expected = puma(FORMULA, labeled, unlabeled, "f1", cluster="village")
    frames = [f.rename(columns={"f1": name}) for f in (labeled, unlabeled)]
    frames[1].to_parquet(path := tmp_path / "census.parquet")
    first, second = (pl.from_pandas(f) for f in frames)
    # A type that pandas lacks has the columns converted one by one.
    odd = first.hstack([pl.Series("tick", [1] * len(first)).cast(pl.Time)])
    with duckdb.connect() as connection:
        sources = [second, pa.Table.from_pandas(frames[1]), path, connection.from_df(frames[1])]
        sources += [ds.dataset(path)] * (name != "__filename")  # which pyarrow cannot scan
        for source in sources + [second.lazy()] * can_stream(pl.__version__):
            assert_same_fit(puma(FORMULA, odd, source, name, cluster="village"), expected)


@pytest.mark.parametrize("name", NAMES)
def test_such_a_name_as_a_folders_key(labeled, unlabeled, tmp_path, name):
    expected = puma(FORMULA, labeled, unlabeled, PREDS, sample_weights="w")
    spelled = name.replace("=", "%3D").replace(".", "%2E")
    for value, part in unlabeled.groupby("w"):
        (folder := tmp_path / f"{spelled}={value}").mkdir()
        part.drop(columns="w").to_parquet(folder / "part.parquet")
    labeled = labeled.rename(columns={"w": name})
    assert_same_fit(puma(FORMULA, labeled, tmp_path, PREDS, sample_weights=name), expected)
