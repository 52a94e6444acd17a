"""A column in single precision, which a folder's name holds as text."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest

from pumastat import puma
from tests.cases import PREDS, assert_same_fit, samples

# Short decimals, ones that take all of float32's digits, a whole number and a tiny one.
LEVELS = np.array([0.1, 0.2, 1 / 3, 2 / 3, 1e-7, 1.1, 2, 12.345678], dtype=np.float32)


def by_hand(spell):
    def write(frame, root):
        for value, part in frame.groupby("k"):
            (folder := root / f"k={spell(np.float32(value))}").mkdir(parents=True)
            part.drop(columns="k").to_parquet(folder / "part.parquet")

    return write


def with_duckdb(frame, root):
    with duckdb.connect() as connection:
        connection.register("census", pa.Table.from_pandas(frame))
        connection.execute(f"COPY census TO '{root}' (FORMAT PARQUET, PARTITION_BY (k))")


WRITERS = {
    "pandas": lambda frame, root: frame.to_parquet(root, partition_cols=["k"]),
    "polars": lambda frame, root: pl.from_pandas(frame).write_parquet(root, partition_by="k"),
    "duckdb": with_duckdb,
    "shortest": by_hand(str),
    "widened": by_hand(float),
    "nine digits": by_hand("{:.9g}".format),
}
STORED = {
    "float32": lambda k: k,
    "nullable": lambda k: k.astype("Float32"),
    "arrow": lambda k: k.astype("float32[pyarrow]"),
    "widened": lambda k: k.astype(float),
    "category": lambda k: k.astype("category"),
}


@pytest.fixture
def frames():
    return [frame.assign(k=LEVELS[frame["c"] - 1]) for frame in samples()]


def absorbing(labeled, unlabeled, ids):
    return puma("y ~ a | b", labeled, unlabeled, PREDS, absorb=ids, cluster=ids)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("stored", STORED)
def test_as_ids_and_categories(frames, tmp_path, writer, stored):
    WRITERS[writer](frames[1], root := tmp_path / "census")
    labeled = frames[0].assign(k=STORED[stored](frames[0]["k"]))
    assert_same_fit(absorbing(labeled, root, "k"), absorbing(*frames, "c"))
    for formula in ("y ~ a + C(k)", "y ~ a + k"):
        expected = puma(formula, labeled, frames[1], PREDS)
        assert expected.nobs_unlabeled == len(frames[1])
        assert_same_fit(puma(formula, labeled, root, PREDS), expected)


@pytest.mark.parametrize("writer", ["shortest", "widened"])
def test_another_reader_parses_the_name_in_double_precision(frames, tmp_path, writer):
    WRITERS[writer](frames[1], tmp_path)
    keys = ds.partitioning(pa.schema([("k", pa.float64())]), flavor="hive")
    dataset = ds.dataset(tmp_path, partitioning=keys)
    assert_same_fit(absorbing(frames[0], dataset, "k"), absorbing(*frames, "c"))
    labeled = frames[0].astype({"k": "category"})
    assert_same_fit(*(puma("y ~ k", labeled, rows, PREDS) for rows in (dataset, frames[1])))


def test_labeled_has_the_decimals_that_were_rounded(frames, tmp_path):
    labeled, unlabeled = (frame.assign(k=frame["c"] / 10) for frame in frames)
    WRITERS["widened"](unlabeled, tmp_path)
    assert_same_fit(absorbing(labeled, tmp_path, "k"), absorbing(*frames, "c"))
    labeled = labeled.astype({"k": "category"})
    assert_same_fit(*(puma("y ~ k", labeled, rows, PREDS) for rows in (tmp_path, unlabeled)))


def test_close_ids_in_double_precision_stay_apart(frames):
    close = pd.Series([1e6 + 0.125, 1e6 + 0.1, 0.5, 0.5 + 1e-9, 0.1, 0.1 + 1e-9, 3, 4])
    labeled, unlabeled = (frame.assign(k=close.to_numpy()[frame["c"] - 1]) for frame in frames)
    assert_same_fit(absorbing(labeled, unlabeled, "k"), absorbing(*frames, "c"))
