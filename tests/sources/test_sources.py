"""Every source of unlabeled rows gives the same fit, and says where it fails."""

import io
import os
import sqlite3
import sys
import threading
import tracemalloc
from contextlib import closing

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_info, threadpool_limits

from pumastat import PumaWarning, puma
from pumastat.sources import unlabeled as one_pass
from tests.cases import FORMULA, PREDS, assert_same_fit, chunks, notes, refused, samples


@pytest.fixture(scope="module", autouse=True)
def two_threads():
    """So that chunks overlap even where BLAS was given one thread."""
    with threadpool_limits(2):
        yield


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", silence_logs=50, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def awkward():
    """A census with gaps, an unseen category and a run of wholly missing rows."""
    labeled, unlabeled = samples(120, 900)
    unlabeled.loc[::41, "b"], unlabeled.loc[5::97, "g"] = np.nan, "south"
    unlabeled = unlabeled.drop(range(200, 300)).reindex(range(900))
    estimator = LinearRegression().fit(labeled[["a", "f2"]], labeled["f1"])
    preds = {"column": "f1", "function": lambda f: f["f2"] + f["a"] / 9, "estimator": estimator}

    def fit(source, **options):
        with pytest.warns(PumaWarning, match="'south'"):
            formula = "y ~ scale(a) | bs(b, df=4) + g + C(c)"
            return puma(formula, labeled, source, preds, sample_weights="w", **options)

    return unlabeled, fit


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


@pytest.mark.parametrize("cluster", [None, "village"])
def test_a_real_cluster_agrees(awkward, client, cluster):
    census, fit = awkward
    with dask.config.set(scheduler=client):
        results = fit(dd.from_pandas(census, npartitions=18), cluster=cluster)
    assert_same_fit(results, fit(census, cluster=cluster))


def test_a_worker_killed_in_mid_run(labeled, unlabeled, clean, client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def fatal_once(frame):
        if os.getpid() == parent:
            assert len(frame) == len(labeled), "unlabeled rows came back to the client"
        elif 150 in frame.index and not marker.exists():
            marker.touch()
            os._exit(1)
        return frame["f1"]

    # A restarted worker is sent Dask's config, so the client itself cannot be in it.
    with client.as_current(), dask.config.set(scheduler="distributed"):
        source = dd.from_pandas(unlabeled, npartitions=12)
        results = puma(FORMULA, labeled, source, {"f1": fatal_once, "f2": "f2"})
    client.wait_for_workers(2, timeout=120)
    assert marker.exists()
    assert_same_fit(results, clean)


def test_a_bad_partition_is_named(labeled, unlabeled, client):
    unlabeled.loc[250, "a"] = np.inf
    for scheduler in ("threads", client):
        with (
            dask.config.set(scheduler=scheduler),
            refused("'a' in unlabeled partition 2 is infinite"),
        ):
            puma(FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=3), PREDS)


def test_dask_refuses_arrays(labeled, unlabeled):
    with refused("Put it in a column"):
        puma(
            FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=2), {"m": ("f1", np.ones(300))}
        )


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


def test_a_bad_chunk_is_named_and_threads_are_put_back(labeled, unlabeled):
    before = threading.active_count(), [pool["num_threads"] for pool in threadpool_info()]
    with refused("'a' in unlabeled chunk 4 holds text such as '41,200'"):
        puma(FORMULA, labeled, [*chunks(unlabeled, 100), unlabeled.assign(a="41,200")], PREDS)
    assert threading.active_count() <= before[0]
    assert [pool["num_threads"] for pool in threadpool_info()] == before[1]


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


@pytest.mark.parametrize(
    "key",
    [
        lambda c: c.map("{:02}".format),
        lambda c: c / 2,
        lambda c: c > 4,
        lambda c: c.map("a b/{}".format),
        lambda c: pd.to_datetime(c, unit="D").dt.date,
    ],
)
def test_a_folders_keys_take_labeleds_types(labeled, unlabeled, tmp_path, key):
    frames = [frame.assign(c=key(frame["c"])) for frame in (labeled, unlabeled)]
    frames[1].to_parquet(tmp_path, partition_cols=["c"])
    results = puma("y ~ a | C(c)", frames[0], tmp_path, PREDS)
    assert_same_fit(results, puma("y ~ a | C(c)", *frames, PREDS))


def test_very_few_unlabeled_rows(labeled, unlabeled):
    with refused("only one usable row"):
        puma(FORMULA, labeled, unlabeled.head(1), PREDS)
    assert "fewer than 30 unlabeled rows" in notes(puma(FORMULA, labeled, unlabeled.head(4), PREDS))


def test_bad_parquet(labeled, unlabeled, tmp_path):
    path = parquet_file(unlabeled.drop(columns="c"), tmp_path)
    with refused("'c' is not in .*census.parquet"):
        puma(FORMULA, labeled, path, PREDS)
    (tmp_path / "cut.parquet").write_bytes(path.read_bytes()[:-100])
    with refused("cut.parquet' cannot be read as Parquet"):
        puma(FORMULA, labeled, tmp_path, PREDS)
    with refused("does not exist"):
        puma(FORMULA, labeled, tmp_path / "nothing", PREDS)


def test_parquet_reads_only_the_columns_needed(labeled, unlabeled, clean, tmp_path):
    path = tmp_path / "census.parquet"
    unlabeled.to_parquet(path)
    unused = pq.read_metadata(path).row_group(0).column(list(unlabeled).index("village"))
    with path.open("r+b") as file:
        file.seek(unused.data_page_offset)
        file.write(b"\xff" * 40)
    assert_same_fit(puma(FORMULA, labeled, path, PREDS), clean)
    with refused("census.parquet' cannot be read"):
        puma(FORMULA, labeled, path, PREDS, cluster="village")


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


def test_a_missing_extra_is_named(labeled, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.dataset", None)
    with refused("'arrow' extra"):
        puma(FORMULA, labeled, "census.parquet", PREDS)


def test_the_progress_bar(labeled, unlabeled, capsys):
    puma(FORMULA, labeled, unlabeled, PREDS)
    assert capsys.readouterr().err == ""
    puma(FORMULA, labeled, unlabeled, PREDS, progress=True)
    assert "300/300" in capsys.readouterr().err
    puma(FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=4), PREDS, progress=True)
    assert "4/4" in capsys.readouterr().err
