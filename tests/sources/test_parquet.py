"""Parquet files and folders."""

import decimal
import sys

import dask.dataframe as dd
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_same_fit, refused


@pytest.mark.parametrize(
    "key",
    [
        lambda c: c.map("{:02}".format),
        lambda c: c / 2,
        lambda c: c > 4,
        lambda c: c.map("a b/{}".format),
        lambda c: pd.to_datetime(c, unit="D").dt.date,
        lambda c: pd.to_datetime(c, unit="h"),
        lambda c: pd.to_datetime(c, unit="h", utc=True),
        lambda c: (c / 10).astype("float32"),
        lambda c: c.astype("category"),
        lambda c: c.map("{}% = é".format),
    ],
)
def test_a_folders_keys_take_labeleds_types(labeled, unlabeled, tmp_path, key):
    frames = [frame.assign(c=key(frame["c"])) for frame in (labeled, unlabeled)]
    frames[1].to_parquet(tmp_path, partition_cols=["c"])
    results = puma("y ~ a | C(c)", frames[0], tmp_path, PREDS)
    assert_same_fit(results, puma("y ~ a | C(c)", *frames, PREDS))


def test_bad_parquet(labeled, unlabeled, tmp_path):
    path = tmp_path / "census.parquet"
    unlabeled.drop(columns="c").to_parquet(path)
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


def test_a_missing_extra_is_named(labeled, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.dataset", None)
    with refused("'arrow' extra"):
        puma(FORMULA, labeled, "census.parquet", PREDS)


def write_folders(frame, root, key, spell=str):
    for value, part in frame.groupby(key):
        folder = root / f"{key}={spell(value)}"
        folder.mkdir(parents=True)
        part.drop(columns=key).to_parquet(folder / "part=0.parquet")


@pytest.mark.parametrize("spell", ["{:02}".format, "{}.0".format])
def test_numbers_in_folder_names(labeled, unlabeled, clean, tmp_path, spell):
    root = tmp_path / "a=9"  # above the data set, so not a column
    write_folders(unlabeled, root, "c", spell)
    assert_same_fit(puma(FORMULA, labeled, root / ".." / "a=9", PREDS), clean)


@pytest.mark.parametrize(("key", "gap"), [("c", 3), ("g", "west")])
@pytest.mark.parametrize("blank", ["__HIVE_DEFAULT_PARTITION__", ""])
def test_a_missing_key(labeled, unlabeled, tmp_path, key, gap, blank):
    write_folders(unlabeled, tmp_path, key, lambda value: blank if value == gap else value)
    expected = puma(FORMULA, labeled, unlabeled[unlabeled[key] != gap], PREDS)
    assert_same_fit(puma(FORMULA, labeled, tmp_path, PREDS), expected)


def test_a_key_of_another_type_is_refused_only_if_used(labeled, unlabeled, clean, tmp_path):
    write_folders(unlabeled, tmp_path, "w", lambda value: "heavy" if value == 2 else value)
    assert_same_fit(puma(FORMULA, labeled, tmp_path, PREDS), clean)
    with refused("'w' in .*w=heavy.* holds text"):
        puma(FORMULA, labeled, tmp_path, PREDS, sample_weights="w")


def test_a_key_that_labeled_lacks(labeled, unlabeled, tmp_path):
    write_folders(unlabeled.assign(size=unlabeled["w"]), tmp_path, "size")
    results = puma(FORMULA, labeled, tmp_path, PREDS, sample_weights=("w", "size"))
    assert_same_fit(results, puma(FORMULA, labeled, unlabeled, PREDS, sample_weights="w"))


def test_a_date_that_could_be_either_month_is_not_guessed(labeled, unlabeled, tmp_path):
    for frame in (labeled, unlabeled):
        frame["t"] = pd.to_datetime({"year": 2020, "month": frame["c"], "day": 1})
    write_folders(unlabeled, tmp_path, "t", "{:%d-%m-%Y}".format)
    with refused("'t' in .*t=01-01-2020.* date"):
        puma("y ~ a + I(t.dt.month)", labeled, tmp_path, PREDS)


def test_only_bookkeeping_is_skipped(labeled, unlabeled, clean, tmp_path):
    write_folders(unlabeled.assign(_wave=unlabeled["c"]), tmp_path, "_wave")
    for name in ("_temporary/0/part.parquet", ".trash/part.parquet", "_wave=1/_SUCCESS"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        unlabeled.to_parquet(tmp_path / name)
    assert_same_fit(puma(FORMULA, labeled, tmp_path, PREDS), clean)


@pytest.mark.parametrize("named", ["lake/table", "lake/table/data/g=east", "lake", "link"])
@pytest.mark.parametrize(
    ("mark", "message"),
    [
        ("_delta_log/00000000000000000000.json", "Delta Lake.*DeltaTable"),
        ("metadata/00001-5f2c.metadata.json", "Iceberg.*pyiceberg"),
        ("metadata/v3.gz.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("snapshot/snapshot-1", "Paimon"),
        ("_spark_metadata/0", "Spark stream"),
    ],
)
def test_a_table_with_a_log_is_refused(labeled, unlabeled, tmp_path, named, mark, message):
    table = tmp_path / "lake" / "table"
    write_folders(unlabeled, table / "data", "g")
    (table / mark).parent.mkdir()
    (table / mark).write_text("{}")
    (tmp_path / "link").symlink_to(table / "data")
    with refused(f"table' is .*{message}"):
        puma(FORMULA, labeled, tmp_path / named, PREDS)


def test_plain_files_beside_a_table(labeled, unlabeled, clean, tmp_path):
    (tmp_path / "table" / "_delta_log").mkdir(parents=True)
    (tmp_path / "metadata").mkdir()
    (tmp_path / "metadata" / "codebook.metadata.json").touch()
    write_folders(unlabeled, tmp_path / "plain", "g")
    assert_same_fit(puma(FORMULA, labeled, tmp_path / "table" / ".." / "plain", PREDS), clean)


@pytest.mark.parametrize("reader", [str, dd.read_parquet])
def test_a_key_reaches_a_predictor_as_labeleds_category(labeled, unlabeled, tmp_path, reader):
    declared = {"g": pd.CategoricalDtype(["north", "west", "east"])}
    labeled, unlabeled = labeled.astype(declared), unlabeled.astype(declared)
    write_folders(unlabeled.astype({"g": str}), tmp_path, "g")
    preds = {"m": lambda frame: frame["f1"] + frame["g"].cat.codes}
    results = puma("y ~ a | b", labeled, reader(tmp_path), preds)
    assert_same_fit(results, puma("y ~ a | b", labeled, unlabeled, preds))


def test_long_ids_as_keys(labeled, unlabeled, tmp_path):
    expected = puma(FORMULA, labeled, unlabeled, PREDS, cluster="village")
    for frame in (labeled, unlabeled):
        frame["village"] = [decimal.Decimal(10**24 + number) for number in frame["village"]]
    write_folders(unlabeled, tmp_path, "village")
    assert_same_fit(puma(FORMULA, labeled, tmp_path, PREDS, cluster="village"), expected)


def test_tiny_row_groups_are_read_as_one_chunk(labeled, unlabeled, tmp_path):
    path, sizes = tmp_path / "census.parquet", []
    unlabeled.to_parquet(path, row_group_size=7)

    def predictor(frame):
        sizes.append(len(frame))
        return frame["f1"]

    assert_same_fit(
        puma(FORMULA, labeled, path, {"f1": predictor}), puma(FORMULA, labeled, unlabeled, "f1")
    )
    assert 7 not in sizes
    assert len(unlabeled) in sizes
