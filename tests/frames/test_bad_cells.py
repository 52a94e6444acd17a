"""One cell that is not a number makes its column text, and the error quotes that cell."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pumastat import compare, puma
from tests.cases import FORMULA, chunks, refused

OPTIONS = {"preds": "f1", "sample_weights": "w"}


def spoiled(frame, column, row, cell="#DIV/0!"):
    """As pd.read_csv gives it, with every number as text."""
    texts = frame[column].map(str, na_action="ignore").astype(object)
    texts.iloc[row] = cell
    return frame.assign(**{column: texts})


def quoting(column, cell="#DIV/0!"):
    return refused(f"'{column}' in .*holds \\w+ such as {re.escape(repr(cell))}(?!, ')")


@pytest.fixture
def pool(labeled, unlabeled):
    return pd.concat([labeled, unlabeled], ignore_index=True)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", ".", "n/a", "inf"])
@pytest.mark.parametrize("column", ["y", "b", "f1", "w"])
@pytest.mark.parametrize("row", [40, 300])
def test_in_one_frame_or_two(pool, column, row, cell):
    frame = spoiled(pool, column, row, cell)
    with quoting(column, cell):
        puma(FORMULA, frame, **OPTIONS)
    if (column, row) != ("y", 300):
        with quoting(column, cell):
            puma(FORMULA, frame.iloc[:80], frame.iloc[80:], **OPTIONS)


def test_in_polars_and_in_compare(pool):
    frame = spoiled(pool, "b", 300)
    with quoting("b"):
        puma(FORMULA, pl.from_pandas(frame), **OPTIONS)
    with quoting("b"):
        compare(FORMULA, frame, **OPTIONS)


@pytest.mark.parametrize("column", ["y", "b"])
def test_in_a_row_that_is_dropped(labeled, column):
    labeled.loc[5, "a"] = np.nan
    with quoting(column):
        puma(FORMULA, spoiled(labeled, column, 5))


@pytest.mark.parametrize("term", ["np.log(w)", "I(w > 1)", "center(w)", "I(w**2)", "a:w"])
def test_inside_a_term(pool, term):
    with refused("#DIV/0!"):
        puma(f"y ~ {term}", spoiled(pool, "w", 300), preds="f1")


@pytest.mark.parametrize("column", ["b", "f1", "w"])
def test_in_a_later_chunk(labeled, unlabeled, tmp_path, column):
    frame = spoiled(unlabeled, column, 299)
    frame.to_parquet(path := tmp_path / "census.parquet", row_group_size=50)
    for source in (chunks(frame, 50), path):
        with quoting(column):
            puma(FORMULA, labeled, source, **OPTIONS)


def test_in_a_predictors_feature(labeled, unlabeled):
    with quoting("f2"):
        puma(FORMULA, labeled, spoiled(unlabeled, "f2", 299), {"m": lambda f: f["f2"] * 1.0})


def test_before_numbers_that_are_only_formatted(labeled):
    with refused("such as '#REF!', '1,"):
        puma(
            FORMULA, spoiled(labeled.assign(b=labeled["c"].map("1,00{}".format)), "b", 70, "#REF!")
        )


def test_errors_that_outnumber_a_dummys_two_values(labeled):
    with refused("such as '#DIV/0!', '#N/A', '.' among numbers"):
        puma(FORMULA, labeled.assign(b=np.resize(["0", "1", "#DIV/0!", "#N/A", "."], 80)))
