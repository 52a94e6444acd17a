"""`preds`, `sample_weights` and `cluster` in each of their forms."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from pumastat import crossfit, puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, refused, samples


def test_every_form_of_a_predictor(labeled, unlabeled, clean):
    def meddling(frame):
        frame["a"] = 0.0
        return frame["f1"]

    estimator = LinearRegression().fit(labeled[["w", "f1"]], labeled["f1"])
    before = labeled.copy()
    for form in [
        "f1",
        ("f1", unlabeled["f1"]),
        (list(labeled["f1"]), unlabeled[["f1"]].to_numpy()),
        meddling,
        estimator,
        make_pipeline(
            "passthrough", FunctionTransformer(lambda f: f[["f1"]]), LinearRegression()
        ).fit(labeled, labeled["f1"]),
    ]:
        assert_same_fit(puma(FORMULA, labeled, unlabeled, {"one": form, "two": "f2"}), clean)
    assert labeled.equals(before)


def test_a_function_sees_only_complete_rows(labeled, unlabeled):
    estimator = LinearRegression().fit(labeled[["a", "f1"]], labeled["f1"])
    unlabeled.loc[0, "a"] = np.nan
    results = puma(FORMULA, labeled, unlabeled, {"m": estimator})
    assert_same_fit(results, puma(FORMULA, labeled, unlabeled, "f1"))


@pytest.mark.parametrize(
    ("preds", "message"),
    [
        ("f11", "Did you mean 'f1'"),
        (["f1", "f1"], "twice"),
        (np.zeros(80), "Give arrays"),
        ({"m": (np.zeros(79), np.zeros(300))}, "79 values for labeled, which has 80"),
        ({"m": (np.zeros(80), np.zeros(301))}, "301 values for unlabeled, which has 300"),
        ({"m": np.zeros(80)}, "pair"),
        ({"m": lambda frame: np.zeros((len(frame), 2))}, "predict_proba"),
        ({"m": lambda frame: np.zeros(3)}, "returned 3 values for 80 rows"),
        ({"m": lambda frame: frame["nothing"]}, "'m' for labeled failed.*KeyError"),
        ({"m": lambda frame: frame["f1"].sort_values()}, "another order"),
        ({"m": LinearRegression()}, "not fitted"),
        ({"m": LinearRegression().fit([[0], [1]], [0, 1])}, "without column names"),
        ({"m": crossfit(LinearRegression(), ["a", "y"])}, "outcome among its features"),
        ({"m": crossfit(LinearRegression(), ["aa"])}, "Did you mean 'a'"),
        ({"m": crossfit(LinearRegression(), ["g"])}, "could not be trained"),
        ({"m": crossfit(LinearRegression(), ["a"], folds=81)}, "fewer folds"),
    ],
)
def test_bad_predictors(labeled, unlabeled, preds, message):
    with refused(message):
        puma(FORMULA, labeled, unlabeled, preds)


@pytest.mark.parametrize("length", [299, 301])
def test_an_array_beside_a_stream_must_fit_it(labeled, unlabeled, length):
    with refused(f"{length} values"):
        puma(FORMULA, labeled, chunks(unlabeled, 70), {"m": ("f1", np.zeros(length))})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weights": "a"}, "negative weights"),
        ({"sample_weights": ("w", "a")}, "in unlabeled has negative weights"),
        ({"sample_weights": np.ones(80)}, r"\(values, None\)"),
        ({"sample_weights": "g"}, "holds text"),
        ({"cluster": (np.ones(80), None)}, "labeled has only one cluster"),
        ({"cluster": ("village", np.ones(300))}, "unlabeled has only one cluster"),
        ({"cluster": ("village", "g")}, "no cluster would match"),
        ({"cluster": ["village", "c", "g"]}, "one-way and two-way"),
        ({"cluster": (["V1", "V2"] * 40, ["v1 ", "V2"] * 150)}, "'v1 ' in unlabeled.*'V1'"),
        ({"cluster": (["01", "02"] * 40, ["1.0", "2.0"] * 150)}, "'1.0' in unlabeled.*'01'"),
        ({"cluster": (np.arange(80) + 1e17, None)}, "ids too long"),
    ],
)
def test_bad_weights_and_clusters(labeled, unlabeled, options, message):
    with refused(message):
        puma(FORMULA, labeled, unlabeled, PREDS, **options)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda v: v, lambda v: v.astype(float)),
        (lambda v: v.astype("category"), lambda v: v.astype("Int64")),
        (lambda v: pd.to_datetime(v, unit="D").dt.date, lambda v: pd.to_datetime(v, unit="D")),
        (lambda v: v + 10**18, lambda v: v + 10**18),
        (lambda v: v.map("v{}".format), lambda v: v.map("v{}".format).astype("category")),
    ],
)
def test_clusters_match_across_types(labeled, unlabeled, first, second):
    ids = first(labeled["village"]), second(unlabeled["village"])
    results = puma(FORMULA, labeled, unlabeled, PREDS, cluster=ids)
    assert_same_fit(results, puma(FORMULA, labeled, unlabeled, PREDS, cluster="village"))


def test_a_series_beside_a_stream_in_another_order(labeled, unlabeled):
    stream = chunks(unlabeled.sample(frac=1, random_state=0), 70)
    with refused("another order"):
        puma(FORMULA, labeled, stream, {"m": ("f1", unlabeled["f1"])})


def test_cluster_ids_that_change_type_between_chunks(labeled, unlabeled):
    stream = [unlabeled, unlabeled.astype({"village": str})]
    with refused("in some chunks of unlabeled and text in others"):
        puma(FORMULA, labeled, stream, PREDS, cluster=(None, "village"))


def test_long_ids_with_a_gap_in_a_polars_frame(labeled):
    ids = [None, *(labeled["village"].iloc[1:] + 10**18)]
    results = puma(FORMULA, pl.from_pandas(labeled).with_columns(id=pl.Series(ids)), cluster="id")
    assert_same_fit(results, puma(FORMULA, labeled.iloc[1:], cluster="village"))


def test_the_unlabeled_half_of_a_pair_without_that_sample(labeled):
    assert puma(FORMULA, labeled, cluster=(None, "village")).cov_type == "bias-aware HC3"
    with refused("For two-way clustering write a list"):
        puma(FORMULA, labeled, cluster=("village", "c"))


class Memoriser:
    """Predicts 1 for a key that it was trained on, and otherwise 0."""

    def fit(self, features, _):
        self.seen = set(features.iloc[:, 0])

    def predict(self, features):
        return features.iloc[:, 0].isin(self.seen).to_numpy(dtype=float)


@pytest.mark.parametrize(("key", "cluster"), [("id", None), ("village", "village")])
def test_a_cross_fitted_prediction_never_saw_its_own_label(labeled, unlabeled, key, cluster):
    labeled["id"] = np.arange(80)
    unlabeled[key] = labeled[key].iloc[0]
    preds = {"m": crossfit(Memoriser(), key)}
    means = puma(FORMULA, labeled, unlabeled, preds, cluster=(cluster, None)).balance().means
    assert_close(means.loc["m", "labeled"], 0)
    assert_close(means.loc["m", "unlabeled"], 4 / 5)  # the mean of five fold models


def test_cross_fitting_is_seeded_and_leaves_the_estimator_unfitted():
    forest = RandomForestRegressor(5)
    first, again, other = (
        puma(FORMULA, *samples(), {"m": crossfit(forest, ["a", "f1"], seed=seed)}).full_model.params
        for seed in (0, 0, 1)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert not hasattr(forest, "estimators_")
