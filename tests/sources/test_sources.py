"""Every source of unlabeled rows gives the same fit, and says where it fails."""

import io
import sqlite3
import tracemalloc
from contextlib import closing

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pumastat import puma
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from pumastat.sources import unlabeled as one_pass
from tests.cases import FORMULA, PREDS, assert_same_fit, chunks, notes, refused, samples


def parquet_file(frame, folder):
    frame.to_parquet(folder / "census.parquet", row_group_size=100)
    return folder / "census.parquet"


def parquet_folder(frame, folder):
    pq.write_to_dataset(pa.Table.from_pandas(frame), folder, partition_cols=["g"])
    return str(folder)


def stata_chunks(frame, folder):
    frame.fillna({"g": ""}).to_stata(folder / "census.dta")
    with pd.read_stata(folder / "census.dta", chunksize=100) as reader:
        yield from reader


def sql_chunks(frame, _):
    with closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("census", database)
        yield from pd.read_sql("select * from census", database, chunksize=100)


SOURCES = {
    "chunks": lambda f, _: [f.iloc[:0], *chunks(f, 100), pd.DataFrame()],
    "mixed dtypes": lambda f, _: (
        c.convert_dtypes() if c.index[0] % 200 else c for c in chunks(f, 100)
    ),
    "csv": lambda f, _: pd.read_csv(io.StringIO(f.to_csv()), chunksize=100),
    "stata": stata_chunks,
    "sql": sql_chunks,
    "batches": lambda f, _: pa.Table.from_pandas(f).to_reader(100),
    "parquet file": parquet_file,
    "parquet folder": parquet_folder,
    "dask threads": lambda f, _: dd.from_pandas(f, npartitions=9),
    "dask parquet": lambda f, folder: dd.read_parquet(
        parquet_file(f, folder), split_row_groups=True
    ),
}


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("source", SOURCES)
def test_sources_agree(awkward, tmp_path, source, cluster):
    census, fit = awkward
    results, expected = (
        fit(s, cluster=cluster) for s in (SOURCES[source](census, tmp_path), census)
    )
    assert_same_fit(results, expected)
    assert notes(results) == notes(expected)


def test_a_large_frame_is_read_in_slices(labeled, unlabeled, clean, monkeypatch):
    monkeypatch.setattr(one_pass, "_CHUNK_CELLS", 1)
    monkeypatch.setattr(one_pass, "_SMALLEST_CHUNK", 70)
    monkeypatch.setattr("pumastat.estimation.sums._BLOCK_CELLS", 1)
    monkeypatch.setattr("pumastat.estimation.sums._SMALLEST_BLOCK", 16)
    arrays = {name: (labeled[name], unlabeled[name]) for name in PREDS}
    assert_same_fit(puma(FORMULA, labeled, unlabeled, arrays), clean)
    unlabeled.loc[100, "a"] = np.inf
    with refused("rows 71 to 140"):
        puma(FORMULA, labeled, unlabeled, PREDS)


def test_a_stream_is_not_kept(labeled):
    chunk = samples(80, 20_000)[1]

    def peak(count):
        tracemalloc.start()
        try:
            puma(FORMULA, labeled, (chunk.copy() for _ in range(count)), PREDS)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(100) < 30 * chunk.memory_usage().sum()


def test_a_source_that_breaks(labeled, unlabeled):
    text = unlabeled.to_csv() + '1,"cut'
    with refused("unlabeled chunk 4 cannot be read"):
        puma(FORMULA, labeled, pd.read_csv(io.StringIO(text), chunksize=100), PREDS)


@pytest.mark.parametrize("source", ["mixed dtypes", "csv", "batches"])
def test_an_exhausted_iterator(labeled, unlabeled, source):
    stream = SOURCES[source](unlabeled, None)
    puma(FORMULA, labeled, stream, PREDS)
    with refused("make a new one|open it afresh"):
        puma(FORMULA, labeled, stream, PREDS)


def test_very_few_unlabeled_rows(labeled, unlabeled):
    with refused("only one usable row"):
        puma(FORMULA, labeled, unlabeled.head(1), PREDS)
    assert "fewer than 30 unlabeled rows" in notes(puma(FORMULA, labeled, unlabeled.head(4), PREDS))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (5, "must be a frame"),
        ({"a": [1]}, "must be a frame"),
        (np.ones((3, 3)), "chunk 1"),
        ([], "no rows"),
    ],
)
def test_things_that_are_not_sources(labeled, source, message):
    with refused(message):
        puma(FORMULA, labeled, source, PREDS)


def test_the_progress_bar(labeled, unlabeled, capsys):
    puma(FORMULA, labeled, unlabeled, PREDS)
    assert capsys.readouterr().err == ""
    puma(FORMULA, labeled, unlabeled, PREDS, progress=True)
    assert "300/300" in capsys.readouterr().err
    puma(FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=4), PREDS, progress=True)
    assert "4/4" in capsys.readouterr().err


def test_any_job_whose_results_add(labeled, unlabeled):
    """An array has no truth value, and zero is a sum like any other."""
    request = Request.of({"formula": FORMULA, "preds": PREDS})
    sample, reader, _ = read_labeled(request, labeled, unlabeled)
    for given in (list(chunks(unlabeled, 70)), dd.from_pandas(unlabeled, npartitions=3)):
        rows = one_pass.UnlabeledRows.open(given, sample, reader, False)
        assert rows.total(lambda block: block.design.sum(axis=0))[0] == 300
        assert rows.total(lambda block: 0) == 0
