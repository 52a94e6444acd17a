"""What the tests of every source share."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits

from pumastat import PumaWarning, puma
from tests.cases import samples


@pytest.fixture(scope="module", autouse=True)
def two_threads():
    """So that chunks overlap even where BLAS was given one thread."""
    with threadpool_limits(2):
        yield


@pytest.fixture(scope="module")
def awkward():
    """A census with gaps, an unseen category and a run of wholly missing rows."""
    labeled, unlabeled = samples(120, 900)
    unlabeled.loc[::41, "b"], unlabeled.loc[5::97, "g"] = np.nan, "south"
    unlabeled = unlabeled.drop(range(200, 300)).reindex(range(900))
    estimator = LinearRegression().fit(labeled[["a", "f2"]], labeled["f1"])
    preds = {"column": "f1", "function": lambda f: f["f2"] + f["a"] / 9, "estimator": estimator}

    def fit(source, **options):
        with pytest.warns(PumaWarning, match="'south'"):
            formula = "y ~ scale(a) | bs(b, df=4) + g + C(c)"
            return puma(formula, labeled, source, preds, sample_weights="w", **options)

    return unlabeled, fit
