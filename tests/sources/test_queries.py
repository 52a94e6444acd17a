"""Sources that live in files or in another engine give the frame's fit, or say why not."""

import decimal
import subprocess
import sys
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import pumastat
from pumastat import compare, puma
from pumastat.sources.queries import can_stream
from tests.cases import FORMULA, PREDS, assert_same_fit, notes, refused, samples

streaming = pytest.mark.skipif(not can_stream(pl.__version__), reason="this polars cannot stream")

OPENERS = {
    "list": lambda folder: sorted(folder.iterdir()),
    "glob": lambda folder: str(folder / "*.parquet"),
    "dataset": ds.dataset,
    "polars": lambda folder: pl.scan_parquet(folder / "*.parquet"),
    "duckdb": lambda folder: duckdb.read_parquet(str(folder / "*.parquet")),
}
POLARS = pytest.param("polars", marks=streaming)


@pytest.fixture(params=["list", "glob", "dataset", POLARS, "duckdb"])
def stored(request, tmp_path):
    """Writes a frame to three files, and opens them."""

    def store(frame):
        table, rows = pa.Table.from_pandas(frame, preserve_index=False), len(frame) // 3 + 1
        for part in range(3):
            pq.write_table(table.slice(part * rows, rows), tmp_path / f"{part}.parquet", 60)
        return OPENERS[request.param](tmp_path)

    return store


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr("pumastat.sources.unlabeled._CHUNK_CELLS", 1)
    monkeypatch.setattr("pumastat.sources.unlabeled._SMALLEST_CHUNK", 130)


@pytest.fixture
def connection(unlabeled):
    with duckdb.connect() as connection:
        connection.from_arrow(pa.Table.from_pandas(unlabeled)).to_table("census")
        yield connection


@pytest.mark.parametrize("cluster", [None, ["village", "c"]])
def test_gaps_functions_and_clusters(awkward, stored, small_chunks, cluster):
    census, fit = awkward
    results, expected = (fit(s, cluster=cluster) for s in (stored(census), census))
    assert_same_fit(results, expected)
    assert notes(results) == notes(expected)


@pytest.mark.parametrize("preds", [PREDS, {"m": lambda f: f["f1"] + f.filter(like="w").iloc[:, 0]}])
def test_several_passes(labeled, unlabeled, stored, small_chunks, preds):
    fits = (
        puma(FORMULA, labeled, s, preds, absorb="village") for s in (stored(unlabeled), unlabeled)
    )
    assert_same_fit(*fits)


@pytest.mark.parametrize("absorb", [None, "c"])
def test_compare(labeled, unlabeled, stored, absorb):
    tables = (
        compare("y ~ a | b", labeled, source, PREDS, repeats=2, absorb=absorb)
        for source in (stored(unlabeled), unlabeled)
    )
    pd.testing.assert_frame_equal(*tables, rtol=1e-9, atol=1e-9)


def typed(frame):
    def gap(step):
        return frame.index % step != 1

    columns = {
        "g": pd.Categorical(frame["g"].where(gap(31)), ["west", "east", "north"]),
        "b": frame["b"].map(lambda value: decimal.Decimal(f"{value:.6f}")).where(gap(37), None),
        "day": pd.to_datetime(frame["c"], unit="D").dt.date.where(gap(41), None),
        "time": pd.to_datetime(frame["village"], unit="h", utc=True),
        "flag": (frame["w"] > 1).astype("boolean").where(gap(299)),
        "id": (frame["village"] + 2**60).astype("Int64").where(gap(298)),
        'odd. "name"': frame["f1"],
        "^f.*$": frame["f2"],
    }
    return frame.assign(**columns)


@pytest.mark.parametrize("options", [{"cluster": "id"}, {"absorb": "day", "cluster": "time"}])
def test_types(stored, small_chunks, options):
    labeled, unlabeled = map(typed, samples(150))
    formula = "y ~ a | b + g + flag" + " + C(day)" * ("absorb" not in options)
    preds = ['odd. "name"', "^f.*$"]
    fits = (puma(formula, labeled, s, preds, **options) for s in (stored(unlabeled), unlabeled))
    assert_same_fit(*fits)


def test_a_function_sees_labeleds_categories_beside_any_column(stored):
    labeled, unlabeled = (typed(f).assign(tags=[[1, 2]] * len(f)) for f in samples())
    preds = {"m": lambda f: f["f1"] + f["g"].cat.codes + f["tags"].map(len)}
    assert_same_fit(*(puma("y ~ a", labeled, s, preds) for s in (stored(unlabeled), unlabeled)))


def test_only_the_columns_in_use_are_read(labeled, unlabeled, clean, stored, tmp_path):
    source, path = stored(unlabeled), tmp_path / "2.parquet"
    unused = pq.read_metadata(path).row_group(0).column(list(unlabeled).index("village"))
    with path.open("r+b") as file:
        file.seek(unused.data_page_offset)
        file.write(b"\xff" * 40)
    assert_same_fit(puma(FORMULA, labeled, source, PREDS), clean)
    with refused("cannot be read"):
        puma(FORMULA, labeled, source, PREDS, cluster="village")


def test_a_missing_column(labeled, unlabeled, stored):
    with refused("^Column 'c' is not in .*Did you mean 'C'"):
        puma(FORMULA, labeled, stored(unlabeled.rename(columns={"c": "C"})), PREDS)


def test_no_rows(labeled, unlabeled, stored):
    with refused("has no rows"):
        puma(FORMULA, labeled, stored(unlabeled.head(0).astype({"g": "string"})), PREDS)


@pytest.mark.parametrize("kind", ["parquet", "ipc", "csv"])
def test_a_dataset_with_a_filter_and_partitions(labeled, unlabeled, tmp_path, kind):
    layout = {
        "format": kind,
        "partitioning": ds.partitioning(pa.schema({"g": "str"}), flavor="hive"),
    }
    ds.write_dataset(pa.Table.from_pandas(unlabeled), tmp_path, **layout)
    dataset = ds.dataset(tmp_path, **layout).filter((ds.field("w") > 1) & (ds.field("g") != "west"))
    expected = puma(FORMULA, labeled, unlabeled.query("w > 1 and g != 'west'"), PREDS)
    assert_same_fit(puma(FORMULA, labeled, dataset, PREDS), expected)
    rows = dataset.to_table().to_pandas()
    arrays = {name: (labeled[name], rows[name]) for name in PREDS}
    for formula in (FORMULA, "y ~ 1"):
        assert_same_fit(*(puma(formula, labeled, s, arrays) for s in (dataset, rows)))


def test_a_datasets_large_row_groups_keep_their_order_keys_and_schema(
    labeled, unlabeled, tmp_path, small_chunks
):
    table = pa.Table.from_pandas(unlabeled.astype({"g": str}), preserve_index=False)
    ds.write_dataset(
        pa.concat_tables([table] * 4),
        tmp_path,
        format="parquet",
        partitioning=["g"],
        partitioning_flavor="hive",
        min_rows_per_group=200,
        max_rows_per_group=200,
    )
    dataset = ds.dataset(tmp_path, partitioning="hive")
    assert min(file.num_row_groups for file in dataset.get_fragments()) > 1
    pq.write_table(table.drop_columns(["g", "b"]), Path(dataset.files[0]).with_name("z"), 200)
    dataset = ds.dataset(tmp_path, partitioning="hive")
    rows = dataset.to_table().to_pandas()
    arrays = {name: (labeled[name], rows[name]) for name in PREDS}
    found = puma(FORMULA, labeled, dataset, arrays)
    assert found.nobs_unlabeled == 4 * len(unlabeled)
    assert_same_fit(found, puma(FORMULA, labeled, rows, arrays))


def test_a_datasets_files_are_checked_and_its_options_kept(labeled, unlabeled, clean, tmp_path):
    unlabeled.to_parquet(tmp_path / "part.parquet")
    dataset = ds.dataset(tmp_path)
    assert_same_fit(puma(FORMULA, labeled, dataset, PREDS), clean)
    assert dataset.format.equals(ds.dataset(tmp_path).format)
    for twice in (ds.dataset(dataset.files * 2), ds.dataset([dataset, dataset])):
        with refused("twice"):
            puma(FORMULA, labeled, twice, PREDS)
    (tmp_path / "_delta_log").mkdir()
    with refused("Delta Lake"):
        puma(FORMULA, labeled, dataset.filter(ds.field("a") > 0), PREDS)


def test_a_dataset_in_memory(labeled, unlabeled, clean):
    dataset = ds.dataset(pa.Table.from_pandas(unlabeled))
    assert_same_fit(puma(FORMULA, labeled, dataset, PREDS), clean)


def test_arrays_cannot_follow_a_query(labeled, unlabeled, connection):
    for source in (connection.table("census"), pl.LazyFrame({"a": [1]})):
        with refused("cannot be an array .* any order"):
            puma(FORMULA, labeled, source, {"m": (labeled["f1"], unlabeled["f1"])})


def test_a_sample_is_good_for_one_pass_only(labeled, connection):
    sample = connection.sql("select * from census order by random() limit 200")
    assert puma(FORMULA, labeled, sample, PREDS).nobs_unlabeled == 200
    with refused("other rows on a second reading.*to_table"):
        puma(FORMULA, labeled, sample, PREDS, absorb="village")


def test_another_order_is_not_other_rows(labeled, unlabeled, connection, small_chunks):
    shuffled = connection.sql("select * from census order by random()")
    fits = (puma(FORMULA, labeled, s, PREDS, absorb="village") for s in (shuffled, unlabeled))
    assert_same_fit(*fits)


@streaming
def test_values_that_change_rows(labeled, unlabeled):
    shuffled = pl.from_pandas(unlabeled).lazy().with_columns(pl.col("village").shuffle())
    with refused("other rows on a second reading.*collect"):
        puma(FORMULA, labeled, shuffled, PREDS, absorb="village")


def test_a_relation_over_a_one_shot_reader(labeled, unlabeled, connection):
    relation = connection.from_arrow(pa.Table.from_pandas(unlabeled).to_reader(100))
    with refused("other rows on a second reading|cannot be read"):
        puma(FORMULA, labeled, relation, PREDS, absorb="village")


def test_any_arrow_stream_is_read_once(labeled, unlabeled):
    class Exporter:
        reader = pa.Table.from_pandas(unlabeled).to_reader(100)

        def __arrow_c_stream__(self, requested_schema=None):
            return self.reader.__arrow_c_stream__(requested_schema)

    with refused("one-shot"):
        compare(FORMULA, labeled, Exporter(), PREDS)
    fits = (puma(FORMULA, labeled, s, PREDS, absorb="village") for s in (Exporter(), unlabeled))
    assert_same_fit(*fits)


def test_a_predictor_that_runs_queries(labeled, unlabeled, connection, small_chunks):
    def fit(source, on):
        preds = {"m": lambda frame: frame["f1"] + on.execute("select 1").fetchall()[0][0]}
        return puma(FORMULA, labeled, source, preds)

    expected, census = fit(unlabeled, connection), connection.table("census")
    assert_same_fit(fit(census, connection.cursor()), expected)
    if duckdb.__version__.startswith("1."):
        assert_same_fit(fit(census, connection), expected)
    else:
        with refused(r"connection\.cursor\(\)"):
            fit(census, connection)


def test_a_failed_fit_frees_the_connection(labeled, connection, small_chunks):
    with refused("rows 1 to 130") as kept:
        puma(FORMULA, labeled, connection.sql("select * replace (1e999 as a) from census"), PREDS)
    assert kept.traceback
    assert connection.sql("select count(*) from census").fetchall() == [(300,)]


@pytest.mark.parametrize("twin", ["a", "A"])
def test_columns_that_duckdb_cannot_tell_apart(labeled, connection, twin):
    with refused("several columns"):
        puma(FORMULA, labeled, connection.sql(f'select b as "{twin}", * from census'), PREDS)


@pytest.mark.parametrize("engine", [POLARS, "duckdb"])
def test_a_query_that_fails_late_is_not_cut_short(labeled, engine):
    table = pa.table({"a": ["1", "2"] * 200_000 + ["x"]})
    if engine == "polars":
        query = pl.from_arrow(table).lazy().select(pl.col("a").cast(float), f1=1.0)
    else:
        query = duckdb.from_arrow(table).project("a::double as a, 1e0 as f1")
    with refused("unlabeled, a .* cannot be read"):
        puma("y ~ a", labeled, query, "f1")


def test_an_old_polars_is_refused(labeled, unlabeled, monkeypatch):
    monkeypatch.setattr(pl, "__version__", "1.34.0")
    with refused("needs polars .* or later"):
        puma(FORMULA, labeled, pl.from_pandas(unlabeled).lazy(), PREDS)


def test_no_engine_is_imported():
    """pandas imports pyarrow itself if it can, so the engines are hidden instead."""
    code = """
import sys
class Hide:
    def find_spec(self, name, *_):
        assert name not in ("duckdb", "polars"), name
        if name == "pyarrow":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Hide())
import pumastat
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(pumastat.__file__).parents[1])
