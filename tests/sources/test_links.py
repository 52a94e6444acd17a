"""Links inside a Parquet folder."""

import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_same_fit, refused


@pytest.fixture
def census(unlabeled, tmp_path):
    unlabeled.to_parquet(tmp_path / "census", partition_cols=["g"], basename_template="part{i}")
    return tmp_path / "census"


@pytest.mark.parametrize("pattern", ["", "**/part*"])
@pytest.mark.parametrize(
    "links",
    [
        {"latest": "g=east"},
        {"g=west/part1": "part0"},
        {"g=west/part1": "../g=east/part0"},
        {"again": "."},
        {"g=east/up": "../.."},
        {"g=east/up": "..", "g=west/up": "..", "g=north/up": ".."},
    ],
)
def test_a_folder_that_reaches_a_file_twice(labeled, census, links, pattern):
    for name, target in links.items():
        (census / name).symlink_to(target)
    with refused("twice"):
        puma(FORMULA, labeled, census / pattern, PREDS)


def test_a_hard_link_is_a_copy(labeled, census, clean):
    """Tools that save space make them from files with equal contents."""
    (census / "g=east/part1").hardlink_to(census / "g=east/part0")
    assert puma(FORMULA, labeled, census, PREDS).nobs_unlabeled > clean.nobs_unlabeled


@pytest.mark.parametrize("target", ["g=south", "unmounted"])
def test_a_link_to_itself_or_to_nothing(labeled, census, target):
    (census / "g=south").symlink_to(target)
    with refused("g=south' is a link that leads to no file"):
        puma(FORMULA, labeled, census, PREDS)


def test_links_that_repeat_no_row(labeled, clean, census, tmp_path):
    (census / "g=east").rename(tmp_path / "elsewhere")
    (census / "g=east").symlink_to(tmp_path / "elsewhere")
    (census / "_latest").symlink_to("g=west")
    (census / ".top").symlink_to(".")
    (tmp_path / "backup").hardlink_to(census / "g=west/part0")
    for given in (census, census / "**/part*"):
        assert_same_fit(puma(FORMULA, labeled, given, PREDS), clean)
