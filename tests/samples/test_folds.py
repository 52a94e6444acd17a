"""Where a cross-fitted prediction does not enter linearly, every row gets one fold's model."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OrdinalEncoder
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from pumastat import PUMA, crossfit, puma
from tests.cases import assert_close, assert_same_fit, chunks, population

TREE = crossfit(DecisionTreeRegressor(), "s")


def measured(rows, seed=0):
    rng = np.random.default_rng(seed)
    s, own, error = rng.standard_normal((3, rows))
    x = s + 0.4 * own
    frame = pd.DataFrame({"s": s, "x": x, "y": 1 + 2 * x + error, "id": np.arange(rows)})
    return frame.assign(count=rng.poisson(np.exp(0.6 * x)), yes=x + 0.3 * error > 0.5)


def recorder():
    """An estimator, and for each call of predict, the ids that it trained on and was asked for."""
    calls = []

    class Recorder:
        def fit(self, features, target):
            self.seen, self.mean = frozenset(features.index), target.mean()

        def predict(self, features):
            calls.append((self.seen, features.index))
            return self.mean + 0.1 * np.tanh(features.iloc[:, 0].to_numpy())

    return Recorder(), calls


def model_of_each_row(calls):
    """Each model is named by the rows that it was trained on."""
    models = pd.concat(pd.Series([seen] * len(rows), rows) for seen, rows in calls)
    assert models.index.is_unique
    return models.sort_index()


def test_a_tree_as_a_stand_in_is_unbiased():
    frame = measured(400_000)
    fit = puma("y ~ x | 1", frame[:80_000], frame[80_000:], {"m": {"x": TREE}}).full_model
    assert fit.lambdas["m"] > 0.1
    assert abs(fit.params["x"] - 2) < 3.5 * fit.bse["x"]


def test_a_tree_under_a_calibrated_poisson_is_unbiased():
    frame = measured(60_000)
    frame["count"] = np.random.default_rng(1).poisson(np.exp(frame["x"]))
    options = {"family": "poisson", "calibrate": True}
    fit = puma("count ~ 1", frame[:20_000], frame[20_000:], {"m": TREE}, **options).full_model
    assert abs(fit.params.iloc[0] - 1.16 / 2) < 3.5 * fit.bse.iloc[0]  # log E exp(x) = Var x / 2


@pytest.mark.filterwarnings("ignore:.*another scale")
@pytest.mark.parametrize(
    ("formula", "column", "options", "models"),
    [
        ("y ~ x", "x", {}, 1),
        ("np.exp(x) ~ y", "x", {}, 1),
        ("yes ~ y", None, {"family": "logit", "calibrate": True}, 1),
        ("count ~ y", None, {"family": "poisson", "calibrate": True}, 1),
        ("x ~ y", None, {}, 5),
        ("x ~ y", None, {"calibrate": True}, 5),
        ("x ~ y", None, {"absorb": "group"}, 5),
        ("yes ~ y", None, {"family": "logit"}, 5),
    ],
)
def test_only_a_linear_prediction_is_a_mean_of_models(formula, column, options, models):
    frame, (estimator, calls) = measured(600).eval("group = id % 7"), recorder()
    recipe = crossfit(estimator, "s")
    PUMA(
        formula, frame[:100], frame[100:], {"m": {column: recipe} if column else recipe}, **options
    )
    asked = np.bincount(np.concatenate([rows for _, rows in calls]))
    assert list(asked) == [1] * 100 + [models] * 500
    assert not any(seen & set(rows) for seen, rows in calls)


def test_the_folds_share_the_unlabeled_rows_evenly():
    frame, (estimator, calls) = measured(10_100), recorder()
    PUMA("y ~ x", frame[:100], frame[100:], {"m": {"x": crossfit(estimator, "s")}})
    counts = model_of_each_row(calls)[100:].value_counts()
    assert len(counts) == 5
    assert (abs(counts - 2_000) < 4 * 40).all()  # binomial standard deviations


def test_one_predictors_columns_come_from_one_fold():
    frame, (first, one), (second, other) = measured(600), recorder(), recorder()
    frame["t"] = frame["s"] ** 2
    preds = {"m": {"x": crossfit(first, "s"), "y": crossfit(second, "t")}}
    PUMA("y ~ x", frame[:100], frame[100:], preds)
    assert model_of_each_row(one).equals(model_of_each_row(other))


def test_another_predictor_has_no_bearing():
    frame, other = measured(600), {"x": crossfit(DecisionTreeRegressor(), "count")}
    both = PUMA("y ~ x", frame[:100], frame[100:], {"m": {"x": TREE}, "other": other})
    alone = puma("y ~ x", frame[:100], frame[100:], {"m": {"x": TREE}})
    assert_same_fit(both.fit(preds="m"), alone)


@pytest.mark.parametrize("cluster", ["firm", ["firm", "year"], "firm:year"])
def test_no_row_gets_a_model_that_saw_its_cluster(cluster):
    frame, (estimator, calls) = measured(900).eval("year = id % 7"), recorder()
    frame["firm"] = "firm " + (frame["id"] % 60 + 60 * (frame["id"] > 700)).astype(str)
    preds = {"m": {"x": crossfit(estimator, "s")}}
    PUMA("y ~ x", frame[:200], frame[200:], preds, cluster=cluster)
    ids = frame["firm"] + (frame["year"].astype(str) if cluster == "firm:year" else "")
    models = model_of_each_row(calls)
    assert (models.groupby(ids).nunique() == 1).all()
    assert not any(set(ids[list(seen)]) & set(ids[rows]) for seen, rows in calls)


@pytest.mark.parametrize(("levels", "unseen"), [(2, False), (60, True)])
def test_equal_rows_get_one_model_in_both_samples(levels, unseen):
    """Else a whole cell has one model in unlabeled and all five in labeled."""
    frame, (estimator, calls) = measured(2_000), recorder()
    frame["s"] = pd.qcut(frame["s"], levels, labels=False)
    PUMA("yes ~ x", frame[:400], frame[400:], {"m": {"x": crossfit(estimator, "s")}})
    cells, models = 2 * frame["s"] + frame["yes"], model_of_each_row(calls)
    assert (models.groupby(cells).nunique() == 1).all()
    # A model learns from a large cell, and never from a small one that it predicts.
    sizes = cells[:400].value_counts()
    for cell, size in sizes.items():
        rows = cells.index[cells == cell]
        assert models[rows[0]].isdisjoint(rows) == (size < 20)
    assert (sizes.max() < 20) == unseen


@pytest.mark.parametrize("store", [lambda s: 1e9 + s, lambda s: [np.full(2, v) for v in s]])
def test_rows_that_differ_only_in_late_digits_or_in_a_list_are_not_one_cell(store):
    frame, seen = measured(600), []
    frame["s"] = store(frame["s"])

    class Memoriser:
        def fit(self, features, _):
            self.rows = set(features.index)

        def predict(self, features):
            seen.extend(self.rows & set(features.index))
            return frame["x"][features.index].round()

    PUMA("yes ~ x", frame[:100], frame[100:], {"m": {"x": crossfit(Memoriser(), "s")}})
    assert not seen


def test_as_many_folds_as_rows_when_some_repeat():
    frame = measured(300).round({"s": 0})
    preds = {"m": {"x": crossfit(DecisionTreeRegressor(), "s", folds=40)}}
    assert np.isfinite(puma("yes ~ x", frame[:40], frame[40:], preds).bse).all()


def days(frame):
    return frame.apply(lambda column: column.dt.day)


SOURCES = {
    "chunks": lambda f: chunks(f, 37),
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "columns reversed": lambda f: f[f.columns[::-1]],
    "polars": pl.from_pandas,
    "dask": lambda f: dd.from_pandas(f, npartitions=3),
    "narrow": lambda f: f.astype({"f1": "float32", "c": "int8", "g": "category", "flag": "int8"}),
    "nullable": lambda f: f.convert_dtypes(),
    "wide": lambda f: f.astype({"c": float, "g": object, "village": float, "day": "M8[ns]"}),
    "last digit": lambda f: f.assign(f1=np.nextafter(f["f1"], 9), y=np.nextafter(f["y"], 9)),
}


@pytest.mark.parametrize("cluster", [None, "village", ("village", None)])
def test_the_source_does_not_matter(cluster):
    frame = population(500, np.random.default_rng(0))
    frame["day"] = (pd.Timestamp("2020-01-01") + pd.to_timedelta(frame["c"], "D")).astype("M8[s]")
    frame["flag"], frame["kind"] = frame["a"] > 0, np.where(frame["f2"] > 1.5, "high", "low")
    frame["f1"], frame["y"] = frame["f1"].where(frame["c"] > 1) / 3, frame["y"] / 3
    parts = (OrdinalEncoder(), ["g"]), (FunctionTransformer(days), ["day"])
    encode = make_column_transformer(*parts, remainder="passthrough")
    features = ["f1", "c", "g", "day", "flag"]
    recipes = {
        "a": crossfit(make_pipeline(encode, DecisionTreeRegressor()), features),
        "kind": crossfit(DecisionTreeClassifier(), "f2"),
    }
    labeled, unlabeled = frame[:120], frame[120:].drop(columns=["a", "kind"])

    def fit(source):
        return puma("y ~ a + kind | g", labeled, source, {"m": recipes}, cluster=cluster)

    expected = fit(unlabeled)
    for name, store in SOURCES.items():
        found = fit(store(unlabeled))
        pd.testing.assert_frame_equal(
            found.balance().means, expected.balance().means, rtol=1e-6, atol=1e-12, obj=name
        )
        assert_close(found.full_model.params, expected.full_model.params)
        assert_close(found.cov_params(), expected.cov_params())
