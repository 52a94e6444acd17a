"""A splitter that needs groups gets the clusters, wherever it is in a cross-fitted estimator."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import model_selection as selection
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.feature_selection import RFECV
from sklearn.linear_model import LassoCV, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from pumastat import crossfit, puma
from tests.cases import assert_same_fit, refused

FEATURES = ["code", "s"]


@pytest.fixture(scope="module")
def firms():
    rng = np.random.default_rng(0)
    code, (s, x, error) = rng.integers(30, size=500), rng.standard_normal((3, 500))
    frame = pd.DataFrame({"code": code * 1.0, "s": s, "x": x + s, "y": x + 2 * s + error})
    return frame.assign(firm=[f"firm {c:02}" for c in code]).set_axis(np.arange(500) % 7)


def search(cv):
    return selection.GridSearchCV(Ridge(), {"alpha": np.geomspace(0.1, 30, 4)}, cv=cv)


def fit(estimator, frame, column=None, cluster="firm"):
    recipe = crossfit(estimator, FEATURES, folds=3)
    preds = {"m": {column: recipe} if column else recipe}
    return puma("y ~ x", frame[:200], frame[200:], preds, cluster=cluster)


@pytest.mark.parametrize(
    ("cv", "column"),
    [
        (selection.GroupKFold(), None),
        (selection.GroupKFold(), "x"),
        (selection.LeaveOneGroupOut(), None),
        (selection.GroupShuffleSplit(3, random_state=1), None),
    ],
)
def test_it_is_the_search_that_was_handed_the_groups(firms, cv, column):
    class ByHand:
        def fit(self, features, target):
            self.search = search(cv).fit(features, target, groups=features["code"])

        def predict(self, features):
            return self.search.predict(features)

    estimator = search(cv)
    assert_same_fit(fit(estimator, firms, column), fit(ByHand(), firms, column))
    assert estimator.cv is cv


HOLDERS = {
    "search": search,
    "pipeline": lambda cv: make_pipeline(StandardScaler(), search(cv)),
    "target": lambda cv: TransformedTargetRegressor(search(cv)),
    "lasso": lambda cv: LassoCV(cv=cv),
    "selector": lambda cv: make_pipeline(RFECV(Ridge(), cv=cv), Ridge()),
    "search in a stack": lambda cv: StackingRegressor([("a", search(cv))], cv=cv),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("holder", HOLDERS)
def test_wherever_the_splitter_is(firms, holder, routing):
    if holder == "selector" and routing and sklearn.__version__.startswith(("1.4.", "1.5.")):
        pytest.skip("RFECV cannot be fitted under metadata routing before scikit-learn 1.6")
    calls = []

    class Spy(selection.GroupKFold):
        def split(self, features, y=None, groups=None):
            if features.shape[1] == len(FEATURES):
                calls.append((np.asarray(features)[:, 0], groups))
            return super().split(features, y, groups)

    with sklearn.config_context(enable_metadata_routing=routing):
        fit(HOLDERS[holder](Spy(2)), firms)
    assert len(calls) >= 3
    for code, groups in calls:
        assert np.array_equal(pd.factorize(code)[0], pd.factorize(groups)[0])


def test_a_shuffled_one_is_seeded(firms):
    estimator = search(selection.GroupShuffleSplit(1))
    assert_same_fit(fit(estimator, firms), fit(estimator, firms))


def test_without_clusters(firms):
    with refused("GroupKFold, which needs groups.*cluster="):
        fit(search(selection.GroupKFold()), firms, cluster=None)


def test_rows_that_cannot_be_told_apart(firms):
    stack = StackingRegressor([("a", search(selection.GroupKFold(2)))], cv=2)
    with refused("set_output"):
        fit(make_pipeline(StandardScaler(), stack), firms)
    fit(make_pipeline(StandardScaler().set_output(transform="pandas"), stack), firms)
