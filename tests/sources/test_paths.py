"""Lists and globs of Parquet files."""

import pandas as pd
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_same_fit, refused


@pytest.fixture
def files(unlabeled, tmp_path, monkeypatch):
    """census/g=east/part.parquet and so on, below a working folder that looks like a key."""
    (tmp_path / "c=1").mkdir()
    monkeypatch.chdir(tmp_path / "c=1")
    unlabeled.to_parquet("census", partition_cols=["g"], basename_template="part{i}.parquet")
    return [f"census/g={level}/part0.parquet" for level in ("east", "north", "west")]


@pytest.mark.parametrize(
    "given",
    [
        "census/*/*.parquet",
        "census/**/*.parquet",
        "census/**",
        "census/*",
        "cen*",
        "../c=1/census/g=*/part?.parquet",
        ["census/g=west", "census/g=[en]*/*"],
        ("census",),
    ],
)
def test_keys_count_and_bookkeeping_does_not(labeled, unlabeled, clean, files, tmp_path, given):
    for name in ("_temporary/part.parquet", ".trash/part.parquet", "g=east/_SUCCESS"):
        path = tmp_path / "c=1" / "census" / name
        path.parent.mkdir(exist_ok=True)
        unlabeled.to_parquet(path)
    assert_same_fit(puma(FORMULA, labeled, given, PREDS), clean)


@pytest.mark.parametrize("given", [["census/g=east/part0.parquet"], "census/g=east/*"])
def test_a_key_that_all_the_files_share(labeled, unlabeled, files, given):
    expected = puma(FORMULA, labeled, unlabeled[unlabeled["g"] == "east"], PREDS)
    assert_same_fit(puma(FORMULA, labeled, given, PREDS), expected)


def test_the_working_folder_holds_no_keys(labeled, unlabeled, files):
    unlabeled.drop(columns="c").to_parquet("short.parquet")
    with refused("Column 'c' is not in"):
        puma(FORMULA, labeled, ["short.parquet"], PREDS)


def test_arrays_follow_the_list_or_the_sorted_glob(labeled, unlabeled, clean, files):
    for given, order in ((files[::-1], files[::-1]), ("census/*/*", files)):
        rows = pd.concat(map(pd.read_parquet, order))
        arrays = {name: (labeled[name], rows[name].to_numpy()) for name in PREDS}
        assert_same_fit(puma(FORMULA, labeled, given, arrays), clean)


@pytest.mark.parametrize(
    "again", ["census/g=east/part0.parquet", "census/../census/g=east", "census/*/*", "link"]
)
def test_a_file_named_twice(labeled, files, tmp_path, again):
    (tmp_path / "c=1" / "link").symlink_to(files[0])
    with refused("twice"):
        puma(FORMULA, labeled, [*files, again], PREDS)


@pytest.mark.parametrize(
    ("name", "message"),
    [("census/*.csv", "matches no data file"), ("gone.parquet", "not exist"), ("", "not exist")],
)
def test_a_name_that_finds_nothing(labeled, files, name, message):
    with refused(message):
        puma(FORMULA, labeled, [*files, name], PREDS)
    if name:
        with refused(message):
            puma(FORMULA, labeled, name, PREDS)


@pytest.mark.parametrize("name", ["wave[1]/part[1].parquet", "wave[1]", "wave[1]/*.parquet"])
def test_what_exists_is_not_a_pattern(labeled, unlabeled, clean, tmp_path, name):
    for mark, rows in (("[1]", unlabeled), ("1", unlabeled.head(50))):
        (tmp_path / f"wave{mark}").mkdir()
        rows.to_parquet(tmp_path / f"wave{mark}" / f"part{mark}.parquet")
    for given in (tmp_path / name, [tmp_path / name]):
        assert_same_fit(puma(FORMULA, labeled, given, PREDS), clean)


def test_the_files_of_a_table_with_a_log(labeled, files, tmp_path):
    (tmp_path / "c=1" / "census" / "_delta_log").mkdir()
    for given in (files, "census/**/*.parquet", "*/*/*.parquet"):
        with refused("Delta Lake"):
            puma(FORMULA, labeled, given, PREDS)


def test_paths_in_no_order_or_among_frames(labeled, unlabeled, files):
    for given in (set(files), iter(files), [unlabeled, *files]):
        with refused(r"sorted\(paths\)"):
            puma(FORMULA, labeled, given, PREDS)
