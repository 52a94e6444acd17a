from importlib import resources

import numpy as np
import pandas as pd
import pytest

from pumastat.datasets import load_randhie
from tests.cases import assert_close, refused


def test_one_row_for_each_person_with_hidden_outcomes():
    labeled, unlabeled = load_randhie()
    assert (len(labeled), len(unlabeled)) == (300, 4108)
    assert pd.concat([labeled, unlabeled])["person"].is_unique
    assert set(labeled) - set(unlabeled) == {"log_spending"}
    assert isinstance(labeled["site"].dtype, pd.CategoricalDtype)
    assert load_randhie(reveal=True)[1].drop(columns="log_spending").equals(unlabeled)
    assert not load_randhie(seed=1)[0].equals(labeled)


def test_the_panel_keeps_people_whole():
    labeled, unlabeled = load_randhie(100, panel=True, reveal=True)
    assert labeled["person"].nunique() == 100
    assert not labeled["person"].isin(unlabeled["person"]).any()


def test_the_outcomes_are_rands_own():
    path = resources.files("statsmodels.datasets.randhie") / "src" / "randhie.csv"
    if not path.is_file():
        pytest.skip("this statsmodels does not install RAND's 45-column file")
    unlabeled = load_randhie(100, panel=True, reveal=True)[1]
    with path.open() as file:
        source = pd.read_csv(file).rename(columns={"zper": "person"})
    merged = unlabeled.merge(source, on=["person", "year"], validate="1:1")
    assert len(merged) == len(unlabeled)
    assert_close(merged["log_spending"], np.log1p(merged["meddol"]), 6e-4)
    assert source["person"].nunique() - merged["person"].nunique() - 100 >= 1500  # the trainers


def test_too_many_labels():
    with refused("4,408 people"):
        load_randhie(5000)
