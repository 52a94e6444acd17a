"""The columns that an estimator uses are found from what it does."""

import numpy as np
import pandas as pd
import pytest
from sklearn import model_selection
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer as by_column
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Lasso, LogisticRegression, Ridge
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import FeatureUnion, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from pumastat import compare, crossfit, puma
from tests.cases import assert_close, assert_same_fit, refused, samples

FEATURES = ["a", "f1"]
FORMULA = "y ~ a | b"


@pytest.fixture
def training():
    return samples(200, seed=1)[0]


def assert_predicts_as(model, function, labeled, unlabeled, **options):
    """With only the columns in use in unlabeled."""
    arrays = function(labeled), function(unlabeled.assign(y=0.0)[labeled.columns])
    expected = puma(FORMULA, labeled, unlabeled, {"m": arrays}, **options)
    results = puma(FORMULA, labeled, unlabeled[["b", *FEATURES]], {"m": model}, **options)
    assert_same_fit(results, expected)


class Stateless(TransformerMixin, BaseEstimator):
    def __init__(self, function):
        self.function = function

    def fit(self, features, outcome=None):
        return self

    def transform(self, features):
        return self.function(features)

    def __sklearn_is_fitted__(self):
        return True


FIRST_STEPS = {
    "passthrough": "passthrough",
    "none": None,
    "stateless": Stateless(np.tanh),
    "adds a column": Stateless(lambda f: f.assign(square=f["a"] ** 2)),
    "replaces one": Stateless(lambda f: f.assign(square=f["f1"] ** 2).drop(columns="f1")),
    "union": FeatureUnion([("none", "drop"), ("scaled", StandardScaler())]),
}


@pytest.mark.parametrize("first", FIRST_STEPS)
@pytest.mark.parametrize("searched", [False, True])
def test_a_first_step_that_records_no_names(labeled, unlabeled, training, first, searched):
    model = make_pipeline(FIRST_STEPS[first], Ridge())
    if searched:
        model = model_selection.GridSearchCV(model, {"ridge__alpha": [1, 2]}, cv=2)
    model.fit(training[["f1", "a"]], training["y"])
    assert_predicts_as(model, lambda f: model.predict(f[["f1", "a"]]), labeled, unlabeled)
    with refused("'f1'"):
        puma(FORMULA, labeled.drop(columns="f1"), unlabeled, {"m": model})

    model.fit(training[[*FEATURES, "y"]], training["y"])
    with refused("outcome among its features"):
        puma(FORMULA, labeled, unlabeled.assign(y=0.0), {"m": model})


def selecting(last):
    return make_pipeline(by_column((StandardScaler(), FEATURES)), last)


def from_model_selection(name):
    if not hasattr(model_selection, name):
        pytest.skip(f"{name} came with scikit-learn 1.5")
    return getattr(model_selection, name)


WRAPPERS = {
    "calibrated": lambda m: CalibratedClassifierCV(m, cv=2),
    "one against the rest": OneVsRestClassifier,
    "fixed threshold": lambda m: from_model_selection("FixedThresholdClassifier")(m),
    "tuned threshold": lambda m: from_model_selection("TunedThresholdClassifierCV")(m, cv=2),
    "two deep": lambda m: CalibratedClassifierCV(make_pipeline("passthrough", m), cv=2),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_wrapper_round_a_pipeline(labeled, unlabeled, training, wrapper):
    labeled, training = (f.assign(y=(f["y"] > 1.5) * 1) for f in (labeled, training))
    model = WRAPPERS[wrapper](selecting(LogisticRegression())).fit(training, training["y"])
    assert_predicts_as(
        model, lambda f: model.predict_proba(f)[:, 1], labeled, unlabeled, family="binomial"
    )
    leaky = make_pipeline(by_column((SimpleImputer(), ["a", "y"])), LogisticRegression())
    model = WRAPPERS[wrapper](leaky).fit(training, training["y"])
    with refused("outcome among its features"):
        puma(FORMULA, labeled, unlabeled.assign(y=np.nan), {"m": model}, family="binomial")


DROPPING = {
    "by name": lambda f: f.drop(columns=["y", "g", "b", "c", "f2", "w", "village"]),
    "by position": lambda f: f.iloc[:, [1, 5]],
    "by choice": lambda f: f[FEATURES],
}


@pytest.mark.parametrize("way", DROPPING)
def test_a_function_that_drops_the_outcome(labeled, unlabeled, training, way):
    model = make_pipeline(FunctionTransformer(DROPPING[way]), Ridge()).fit(training, training["y"])
    assert_predicts_as(model, model.predict, labeled, unlabeled)
    table = compare(FORMULA, labeled, unlabeled, {"m": model}, repeats=2)
    frames = (f.assign(m=model[-1].predict(f[FEATURES])) for f in (labeled, unlabeled))
    assert_close(table["pmse"], compare(FORMULA, *frames, "m", repeats=2)["pmse"])


def test_a_stateless_step_that_drops_the_outcome(labeled, unlabeled, training):
    model = make_pipeline(Stateless(lambda f: f.drop(columns="y")), Ridge())
    model.fit(training[["y", *FEATURES]], training["y"])
    assert_predicts_as(model, lambda f: model[-1].predict(f[FEATURES]), labeled, unlabeled)


def test_gaps_and_columns_that_only_the_training_frame_had(labeled, unlabeled, training):
    model = selecting(Ridge()).fit(training.assign(id=1), training["y"])
    labeled.loc[::3, "a"], labeled["w"] = np.nan, np.nan
    assert_predicts_as(model, lambda f: model.predict(f.fillna(0)), labeled, unlabeled)
    with refused("'f1' is not in labeled.*a feature"):
        puma(FORMULA, labeled.drop(columns=["f1", "c"]), unlabeled, {"m": model})


class Handmade:
    def __init__(self, function, names=None):
        self.predict, self.fit = function, None
        if names:
            self.feature_names_in_ = names


PEEKING = {
    "weakly": lambda f: f["f1"] + 1e-9 * f.get("y", 0),
    "in the last row": lambda f: f["f1"] + np.where(f["a"] == 9, f.get("y", 0), 0),
    "at its gaps": lambda f: f["f1"] + f.reindex(columns=["y"])["y"].isna(),
}


@pytest.mark.parametrize("way", PEEKING)
@pytest.mark.parametrize("names", [None, ["y", *FEATURES]])
def test_an_estimator_that_peeks_at_the_outcome(way, names):
    labeled, unlabeled = samples(600)
    labeled.loc[599, "a"] = 9
    with refused("outcome among its features"):
        puma(FORMULA, labeled, unlabeled, {"m": Handmade(PEEKING[way], names)})


def test_an_outcome_that_is_read_in_no_labeled_row(labeled, unlabeled):
    def predict(frame):
        rows = zip(frame["a"], frame["y"], frame["f1"], strict=True)
        return [float(y if a == 9 else f1) for a, y, f1 in rows]

    model = Handmade(predict, ["y", *FEATURES])
    unlabeled.loc[7, "a"] = 9
    with refused("reads 'y' in some rows"):
        puma(FORMULA, labeled, unlabeled.assign(y=0.0), {"m": model})


def test_a_costly_column_with_no_weight(labeled, unlabeled, training):
    model = make_pipeline(by_column((SimpleImputer(), ["f1", "b"])), Lasso(alpha=1))
    model.fit(training, training["f1"])
    assert model[-1].coef_[1] == 0
    with refused("'b' among its features"):
        puma(FORMULA, labeled, unlabeled, {"m": {"b": model}})


@pytest.mark.filterwarnings("ignore:.*another scale")
def test_a_feature_that_matters_in_no_labeled_row(labeled, unlabeled, training):
    def numbers(frame):
        return frame.select_dtypes("number").reindex(columns=FEATURES, fill_value=0)

    model = make_pipeline(FunctionTransformer(numbers), Ridge()).fit(training, training["y"])
    assert_predicts_as(model, model.predict, labeled.assign(f1=0.0), unlabeled)


def test_a_feature_of_which_only_the_gaps_matter(labeled, unlabeled):
    model = Handmade(lambda f: f.drop(columns="y")["f1"] + f["w"].isna(), ["y", "w", "f1"])
    unlabeled.loc[::3, "w"] = np.nan
    expected = puma(FORMULA, labeled, unlabeled, lambda f: f["f1"] + f["w"].isna())
    assert_same_fit(puma(FORMULA, labeled, unlabeled, {"m": model}), expected)


def test_a_pipeline_in_which_no_step_has_names(labeled, unlabeled, training):
    model = make_pipeline(Stateless(np.asarray), Ridge()).fit(training[FEATURES], training["y"])
    with refused("without column names.*Pass a function"):
        puma(FORMULA, labeled, unlabeled, {"m": model})


def test_calls_are_few(labeled, unlabeled):
    calls = []

    def function(frame):
        calls.append(len(frame))
        return frame["f1"]

    puma(FORMULA, labeled, unlabeled, function)
    assert calls == [80, 300]

    wide = pd.DataFrame(np.eye(80, 200)).add_prefix("x")
    frame = pd.concat([labeled, wide], axis=1)
    counting = Stateless(lambda f: calls.append(len(f)) or f)
    for step, names in (
        (StandardScaler(), wide.columns),
        (by_column(("passthrough", list(wide))), frame.columns),
    ):
        model = make_pipeline(counting, step, Ridge())
        model.fit(frame[names], frame["y"])
        calls.clear()
        puma(FORMULA, frame, frame, {"m": model})
        assert len(calls) < 60


@pytest.mark.parametrize("classes", [(-1, 0), (1, 2), (0, 2), (-1, 0, 1), ("0", "1"), (2,)])
def test_classes_that_do_not_say_which_is_positive(labeled, unlabeled, classes):
    model = DummyClassifier().fit(labeled[FEATURES], np.resize(classes, 80))
    with refused("not clear which of them counts as 1"):
        puma("I(y > 1.5) ~ a", labeled, unlabeled, {"m": model}, family="binomial")


@pytest.mark.parametrize("classes", [(0, 1), (-1, 1), (False, True), (0.0, 1.0)])
def test_classes_that_do(labeled, unlabeled, training, classes):
    target = np.array(classes)[(training["y"] > 1.5) * 1]
    model = LogisticRegression().fit(training[FEATURES], target)
    labeled["y"] = labeled["y"] > 1.5
    assert_predicts_as(
        model, lambda f: model.predict_proba(f[FEATURES])[:, 1], labeled, unlabeled, family="logit"
    )


@pytest.mark.filterwarnings("ignore::pumastat.PumaWarning")
@pytest.mark.parametrize("kind", [DummyClassifier, HistGradientBoostingClassifier])
@pytest.mark.parametrize(("label", "probability"), [(0, 0), (-1, 0), (1, 1)])
def test_one_class_alone(labeled, unlabeled, kind, label, probability):
    model = kind().fit(labeled[FEATURES], [label] * 80)
    results = puma("I(y > 1.5) ~ a", labeled, unlabeled, {"m": model}, family="binomial")
    assert_close(results.balance().means.loc["m", "unlabeled"], probability)


def score(frame):
    return frame["f1"]


def test_a_model_given_alone(labeled, unlabeled, training):
    forest = RandomForestRegressor(5, random_state=0).fit(training[FEATURES], training["y"])
    models = {
        "crossfit": crossfit(Ridge(), FEATURES),
        "RandomForestRegressor": forest,
        "Pipeline": selecting(Ridge()).fit(training, training["y"]),
        "score": score,
        "function": lambda frame: frame["f1"],
    }
    for name, model in models.items():
        results = puma(FORMULA, labeled, unlabeled, model)
        assert_same_fit(results, puma(FORMULA, labeled, unlabeled, {"m": model}))
        assert name in results.weights_by("predictor").index
    with refused("a name each"):
        puma(FORMULA, labeled, unlabeled, [forest, score])
