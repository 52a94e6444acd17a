"""Other packages' estimators, fitted beforehand or cross-fitted."""

import pickle

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor, make_column_selector
from sklearn.compose import make_column_transformer as by_column
from sklearn.ensemble import StackingRegressor, VotingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import ExtraTreeRegressor

from pumastat import crossfit, puma
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from tests.cases import FORMULA, assert_same_fit, refused, samples

FEATURES = ["a", "f1"]


@pytest.fixture
def training():
    return samples(200, seed=1)[0]


def fit(predictor, labeled, unlabeled):
    return puma(FORMULA, labeled, unlabeled, {"m": predictor})


def assert_predicts_as(model, function, labeled, unlabeled, source=None):
    expected = fit((function(labeled), function(unlabeled)), labeled, unlabeled)
    assert_same_fit(fit(model, labeled, unlabeled if source is None else source), expected)


def selecting(columns=FEATURES):
    return make_pipeline(by_column((StandardScaler(), columns)), Ridge())


DROPS_THE_OUTCOME = {
    "names": selecting,
    "positions": lambda: selecting([1, 5]),
    "selector": lambda: selecting(make_column_selector("^f")),
    "by name": lambda: make_pipeline(
        by_column(("drop", ["y", "g"]), remainder="passthrough"), Ridge()
    ),
    "nested": lambda: make_pipeline(selecting()[:1], Ridge()),
    "union": lambda: make_pipeline(make_union(selecting()[0], selecting(["b"])[0]), Ridge()),
    "search": lambda: GridSearchCV(selecting(), {"ridge__alpha": [1, 2]}, cv=2),
    "target": lambda: TransformedTargetRegressor(selecting(), transformer=StandardScaler()),
    "vote": lambda: VotingRegressor([("p", selecting()), ("q", selecting(["b"]))]),
    "stack": lambda: StackingRegressor([("p", selecting()), ("q", selecting(["b"]))], cv=2),
}


@pytest.mark.parametrize("kind", DROPS_THE_OUTCOME)
def test_a_pipeline_that_drops_the_outcome(labeled, unlabeled, training, kind):
    model = DROPS_THE_OUTCOME[kind]().fit(training, training["y"])
    assert_predicts_as(model, model.predict, labeled, unlabeled)


@pytest.fixture
def leaky(training):
    """The remainder lets the outcome in, and the imputer hides its absence."""
    columns = by_column(("drop", ["g"]), remainder=SimpleImputer())
    return make_pipeline(columns, Ridge()).fit(training, training["y"])


def test_a_pipeline_that_uses_the_outcome(labeled, unlabeled, leaky):
    with refused("outcome among its features"):
        fit(leaky, labeled, unlabeled)


def test_a_pipeline_that_uses_an_outcome_left_blank(labeled, unlabeled, leaky):
    with refused("outcome among its features"):
        fit(leaky, labeled, unlabeled.assign(y=np.nan))


@pytest.mark.parametrize("form", ["plain", "pipeline", "booster"])
def test_lightgbm_with_a_space_in_a_name(labeled, unlabeled, training, tmp_path, form):
    lightgbm = pytest.importorskip("lightgbm")
    names = {"f1": "my score", "f2": "their_score", "w": "a b_c"}
    labeled, unlabeled, training = (f.rename(columns=names) for f in (labeled, unlabeled, training))
    features = ["a", *names.values()]
    model = lightgbm.LGBMRegressor(n_estimators=20, n_jobs=1, verbose=-1)
    model.fit(training[features], training["y"])
    given = {"plain": model, "pipeline": Pipeline([("m", model)]), "booster": model.booster_}[form]
    unlabeled.to_parquet(path := tmp_path / "census.parquet")
    assert_predicts_as(given, lambda f: model.predict(f[features]), labeled, unlabeled, path)
    reader = read_labeled(
        Request.of({"formula": "y ~ a", "preds": {"m": given}}), labeled, unlabeled
    )[1]
    assert reader.screen.needed_columns() == features

    with refused("'my score', 'my_score'"):
        fit(given, labeled.assign(my_score=0.0), unlabeled.assign(my_score=0.0))
    with refused("'my.score'"):
        fit(given, labeled, unlabeled.drop(columns="my score"))


def test_a_stack_gets_its_predict_by_being_fitted(labeled, unlabeled):
    stack = StackingRegressor([("ols", LinearRegression())], cv=2)

    class Plain:
        def fit(self, features, outcome):
            self.predict = StackingRegressor(stack.estimators, cv=2).fit(features, outcome).predict

        predict = None

    results, expected = (fit(crossfit(m, FEATURES), labeled, unlabeled) for m in (stack, Plain()))
    assert_same_fit(results, expected)
    with refused("may not be fitted|not fitted"):
        fit(stack, labeled, unlabeled)


def test_things_that_never_predict(labeled, unlabeled):
    with refused("fit and predict"):
        crossfit(StandardScaler(), FEATURES)
    with refused("no predict method once fitted"):
        fit(crossfit(make_pipeline(StandardScaler()), FEATURES), labeled, unlabeled)


class Wrapper:
    """Not a scikit-learn estimator, though it holds one."""

    def __init__(self):
        self.inner = ExtraTreeRegressor()

    def fit(self, features, outcome):
        self.inner.fit(features, outcome)

    def predict(self, features):
        return self.inner.predict(features)


def lasso(splitter):
    return LassoCV(alphas=np.geomspace(1e-3, 0.3, 30), cv=splitter)


@pytest.mark.parametrize(
    "make",
    [
        lambda: lasso(KFold(2, shuffle=True)),
        lambda: make_pipeline(StandardScaler(), lasso(ShuffleSplit(1))),
        lambda: StackingRegressor([("m", Ridge())], Ridge(), cv=KFold(2, shuffle=True)),
        lambda: GridSearchCV(Pipeline([("m", Ridge())]), {"m": [ExtraTreeRegressor()]}, cv=2),
        Wrapper,
    ],
)
def test_the_seed_reaches_every_part(labeled, unlabeled, make):
    estimator = make()
    before = pickle.dumps(estimator)
    first, again = (fit(crossfit(estimator, FEATURES), labeled, unlabeled) for _ in range(2))
    assert first.full_model.params.equals(again.full_model.params)
    assert pickle.dumps(estimator) == before


def test_a_splitters_own_seed_is_kept(labeled, unlabeled):
    stacks = (
        StackingRegressor([("m", Ridge())], Ridge(), cv=KFold(2, shuffle=True, random_state=seed))
        for seed in (None, 0, 1)
    )
    unset, same, other = (
        fit(crossfit(stack, FEATURES), labeled, unlabeled).full_model.params for stack in stacks
    )
    assert unset.equals(same)
    assert not unset.equals(other)


def test_a_step_that_writes_to_its_input(labeled, unlabeled):
    def in_place(frame):
        frame["f1"] = frame["f1"] + 1
        return frame

    steps = map(FunctionTransformer, (in_place, lambda frame: in_place(frame.copy())))
    recipes = (crossfit(make_pipeline(step, Ridge()), FEATURES) for step in steps)
    assert_same_fit(*(fit(recipe, labeled, unlabeled) for recipe in recipes))
