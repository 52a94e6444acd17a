import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from joblib import Parallel, delayed

from pumastat import puma
from tests.cases import (
    FORMULA,
    PREDS,
    assert_close,
    assert_same_fit,
    design,
    notes,
    refused,
    samples,
)


@pytest.fixture
def pair(labeled):
    """An average of one OLS strategy, and the statsmodels fit that it must equal."""
    formula = "y ~ g + a + b"
    peer = smf.ols(formula, labeled).fit(cov_type="HC3", use_t=True)
    return puma(formula, labeled, candidates="full"), peer


@pytest.mark.parametrize(
    "hypothesis",
    [
        "a = 1",
        "a = b",
        "g[T.north] - 2 * g[T.west] = -0.5, b",
        "(a = 1), (b = 0)",
        "a = b = 0.5",
        ["a = 1e-1", "b = 0"],
        np.eye(5)[3],
        np.eye(5)[1:3],
        (np.eye(5)[1:3], np.array([0.5, 0])),
    ],
)
def test_tests_match_statsmodels(pair, hypothesis):
    ours, theirs = (fit.t_test(hypothesis).summary_frame() for fit in pair)
    assert_close(ours, theirs)
    for use_f in (True, False):
        ours, theirs = (fit.wald_test(hypothesis, use_f=use_f, scalar=True) for fit in pair)
        assert_close([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue])


def test_tests_use_the_bias_aware_covariance(clean):
    assert_close(clean.t_test(np.eye(6)).pvalue, clean.pvalues)
    params, covariance = clean.params.iloc[3:], clean.cov_params().iloc[3:, 3:]
    test = clean.wald_test("g[T.north], g[T.west], c", scalar=False)
    assert_close(test.fvalue[0, 0], params @ np.linalg.solve(covariance, params) / 3)


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ("aa = 0", "Did you mean 'a'"),
        ("a * b = 0", "cannot be read"),
        ("1 = 0", "needs a coefficient"),
        ("a = 0, a = 1", "repeats or contradicts"),
        (np.ones(3), "6 columns"),
    ],
)
def test_bad_hypotheses(clean, hypothesis, message):
    with refused(message):
        clean.wald_test(hypothesis)


def test_names_as_the_formula_wrote_them_and_numbers_as_numbers(labeled):
    results = puma('y ~ a + `0` + I(c**2) + I(g == "west")', labeled.assign(**{"0": labeled["b"]}))
    test = results.t_test('a = 0, `0` = 0, I(c**2) + -2*I(g=="west") = 0')
    assert_close(
        test.effect, np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, -2]]) @ results.params.iloc[1:]
    )


def test_more_constraints_than_clusters(labeled):
    with refused("too few clusters"):
        puma("y ~ a + b + c", labeled, cluster="g").wald_test("a, b, c")


@pytest.mark.parametrize("alpha", [0, 95, "5%"])
def test_a_bad_level(clean, alpha):
    with refused("alpha"):
        clean.conf_int(alpha)


def test_prediction_intervals_match_statsmodels(pair, unlabeled):
    for frame in (unlabeled, None):
        ours, theirs = (fit.get_prediction(frame).summary_frame(alpha=0.1) for fit in pair)
        pd.testing.assert_frame_equal(ours, theirs)


def test_a_prediction_has_its_own_bias(clean, unlabeled):
    x, table = design(unlabeled), clean.get_prediction(unlabeled).summary_frame()
    assert_close(table["mean"], x @ clean.params)
    assert_close(table["mean_se"] ** 2, np.diag(x @ clean.cov_params().to_numpy() @ x.T))


@pytest.mark.parametrize("right", ["a + b", "0 + a + b", "0 + g + a"])
def test_rsquared(labeled, right):
    results = puma(f"y ~ {right}", labeled, candidates="full")
    peer = smf.ols(f"y ~ {right}", labeled).fit()
    assert_close([results.rsquared, results.rsquared_adj], [peer.rsquared, peer.rsquared_adj])


def test_weights_by(clean):
    table = clean.candidates.fillna({"predictor": "(none)"})
    for by, column in [("lambda", "lam"), ("predictor", "predictor")]:
        assert clean.weights_by(by).to_dict() == pytest.approx(
            table.groupby(column)["weight"].sum().to_dict()
        )
    assert_close(clean.weights_by("model"), table.groupby("terms", sort=False)["weight"].sum())
    held = {t: table["weight"][[t in terms for terms in table["terms"]]].sum() for t in "bgc"}
    assert clean.weights_by("term").to_dict() == pytest.approx({"Intercept": 1, "a": 1, **held})
    with refused("Did you mean 'lambda'"):
        clean.weights_by("lambdas")


def test_tidy_and_glance(clean):
    tidy, glance = clean.tidy(0.1).set_index("term"), clean.glance()
    assert list(tidy) == ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
    parts = [clean.params, clean.bse, clean.tvalues, clean.pvalues, clean.conf_int(0.1)]
    assert_close(tidy, pd.concat(parts, axis=1))
    expected = [clean.rsquared, clean.sigma2**0.5, 74, 80]
    assert_close(glance[["r.squared", "sigma", "df.residual", "nobs"]], [expected])


def test_what_the_predictions_bought(labeled, unlabeled, clean):
    x = np.vstack([design(labeled), design(unlabeled)])
    ols, ours = (
        np.sum(x.T @ x * fit.full_model.cov_params().to_numpy())
        for fit in (puma(FORMULA, labeled), clean)
    )
    assert_close(clean.glance()["nobs.equivalent"], 80 * ols / ours)
    assert f"OLS would need about {80 * ols / ours:.0f} labels, not 80" in notes(clean)


def test_the_note_that_names_stein():
    model = puma(FORMULA, *samples(200, 2000), PREDS).model
    assert 'criterion="stein"' in notes(model.fit())
    for options in ({"criterion": "risk"}, {"preds": "f2"}, {"lambdas": 0}):
        assert 'criterion="stein"' not in notes(model.fit(**options))


def test_results_survive_pickle_deepcopy_and_joblib(labeled, unlabeled):
    def fit():
        squash = lambda x: np.tanh(x)  # noqa: E731
        formula = "y ~ squash(a) | bs(b, df=4) + C(g, Sum) + np.log(c)"
        return puma(formula, labeled, unlabeled, {"m": lambda frame: squash(frame["f1"]) + 1})

    results = fit()
    (returned,) = Parallel(n_jobs=2, backend="loky")([delayed(fit)()])
    for twin in (pickle.loads(pickle.dumps(results)), copy.deepcopy(results), returned):
        assert_same_fit(twin, results)
        assert_close(twin.predict(unlabeled), results.predict(unlabeled))
        assert_same_fit(twin.model.fit(criterion="risk"), results.model.fit(criterion="risk"))


def test_the_size_of_a_result_does_not_grow_with_unlabeled():
    sizes = []
    for rows in (1_000, 50_000):
        labeled, unlabeled = samples(80, rows)
        preds, ids = {"m": ("f1", unlabeled["f1"])}, ("village", np.arange(rows))
        results = puma(
            "y ~ scale(a) + I(b - unlabeled.b.mean())",
            labeled,
            unlabeled,
            preds,
            cluster=ids,
            sample_weights="w",
        )
        sizes.append(len(pickle.dumps(results)))
    assert sizes[1] < sizes[0] + 100


def test_later_changes_reach_no_result(labeled, unlabeled):
    arrays = {
        name: labeled[name].to_numpy(copy=True) for name in ("y", "a", "b", "c", "f1", "f2", "w")
    }
    frame = pd.DataFrame(arrays | {"g": labeled["g"]}, copy=False)
    results, expected = (
        puma(FORMULA, f, unlabeled, PREDS, sample_weights="w") for f in (frame, labeled)
    )
    for array in arrays.values():
        array[:] = 0
    frame.index.name = "changed"
    for name in ("params", "weights", "candidate_params", "fittedvalues", "bse"):
        handed_out = getattr(results, name)
        handed_out.iloc[:], handed_out.index.name = 0, "changed"
    assert_same_fit(results, expected)
    pd.testing.assert_series_equal(results.resid, expected.resid)
    assert notes(results) == notes(expected)
