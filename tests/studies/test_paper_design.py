import numpy as np
import pytest
import statsmodels.formula.api as smf

from pumastat import puma
from pumastat.studies import make_paper_data
from tests.cases import assert_close


@pytest.mark.parametrize(("case", "first"), [("I", [1, 0.75]), ("II", [0.5, 0.25])])
def test_the_design_has_the_papers_moments(case, first):
    frame = make_paper_data(200_000, r2=0.3, alpha=0, case=case, seed=0).labeled
    assert_close(frame["mu"].var() / frame["y"].var(), 0.3, 0.005)
    assert_close(frame.filter(like="x").cov()["x1"], 0.5 ** np.arange(5), 0.01)
    assert_close(
        smf.ols("mu ~ 0 + x1 + x2 + x3 + x4 + x5", frame).fit().params, [1, -1.1, 0.2, -0.025, 0]
    )
    for name, moments in {"ML1": first, "ML2": [-0.5, 0.5]}.items():
        assert_close((frame[name] - frame["mu"]).agg(["mean", "std"]), moments, 0.005)


def test_the_hidden_regressor_misspecifies_every_model():
    frame = make_paper_data(50_000, alpha=0.1, seed=0).labeled
    assert_close(smf.ols("mu ~ 0 + x1 + x2 + x3 + x4 + x5", frame).fit().scale / 0.1**2, 0.75, 0.01)


def test_it_gives_45_strategies_without_an_intercept():
    data = make_paper_data(50, seed=0)
    results = puma(data.formula, data.labeled, data.unlabeled, data.preds)
    assert results.candidate_params.shape == (45, 5)
    assert (results.nobs, results.nobs_unlabeled, len(data.test)) == (50, 500, 50)
    assert data.test.equals(make_paper_data(50, seed=0).test)
