"""The whole call, against stored answers, the literal equations and statsmodels."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize

from pumastat import PUMA, PumaWarning, compare, puma
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, notes, refused

WORKED = Path(__file__).parent / "data" / "worked"


def test_worked_example():
    expected = json.loads((WORKED / "expected.json").read_text())
    frames = [pd.read_csv(WORKED / name) for name in ("labeled.csv", "unlabeled.csv")]
    results = puma(expected["formula"], *frames, preds=expected["preds"])
    wanted = expected["strategies"]

    assert list(results.params.index) == expected["columns"]
    assert results.candidates[["terms", "lam", "predictor"]].to_numpy().tolist() == [
        [tuple(s["auxiliary"]), s["lam"], s["predictor"]] for s in wanted
    ]
    assert_close(results.candidate_params, [s["params"] for s in wanted])
    assert_close(results.candidates["edf"], [s["edf"] for s in wanted])
    assert_close(results.sigma2, expected["sigma2"])
    assert_close(results.criterion_value, expected["criterion_value"])
    assert_close(results.params, expected["params"], 5e-7)  # stored to six decimals


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("candidates", ["nested", "all", [["c"], ["g", "b"], []]])
def test_literal_equations(labeled, unlabeled, candidates, weights):
    results = puma(
        FORMULA, labeled, unlabeled, PREDS, candidates=candidates, sample_weights=weights
    )
    data = literal.Data.of(labeled, unlabeled, weights)
    params, edf = zip(*(data.strategy(*s) for s in literal.strategies(results)), strict=True)
    errors = np.sqrt(data.a) * (data.y - params @ data.x.T)
    best, value = literal.simplex_minimum(errors @ errors.T, data.sigma2 * np.array(edf))

    assert_close(results.candidate_params, params)
    assert_close(results.candidates["edf"], edf)
    assert_close(results.sigma2, data.sigma2)
    assert_close(results.criterion_value, value)
    assert_close(results.params, best @ params, 1e-6)
    assert_close(results.params, results.weights @ results.candidate_params)
    assert_close(results.fittedvalues, data.x @ results.params)
    assert_close(results.resid, data.y - data.x @ results.params)


def test_each_strategy_minimises_its_rectified_loss(labeled, unlabeled, clean):
    d = literal.Data.of(labeled, unlabeled)
    for m, (columns, lam, j) in enumerate(literal.strategies(clean)):
        x, xu = d.x[:, columns], d.xu[:, columns]

        def loss(theta, x=x, xu=xu, lam=lam, j=j):
            imputed = np.mean((xu @ theta - d.fu[:, j]) ** 2) - np.mean(
                (x @ theta - d.f[:, j]) ** 2
            )
            return (np.mean((x @ theta - d.y) ** 2) + lam * imputed) / 2

        found = optimize.minimize(loss, np.zeros(len(columns)), jac="3-point", tol=1e-10).x
        assert_close(clean.candidate_params.iloc[m, columns], found, 1e-6)


def test_power_zero_is_ols(labeled, clean):
    for m, terms in clean.candidates.query("lam == 0")["terms"].items():
        ols = smf.ols(" + ".join(["y ~ a", *terms]), labeled).fit()
        assert_close(clean.candidate_params.loc[m, ols.params.index], ols.params)
    assert_close(clean.scale, ols.scale)


def test_criterion_is_unbiased_for_the_risk(labeled, unlabeled):
    """Remark 1, at fixed (equal) weights and predictions that do not see the errors."""
    rng = np.random.default_rng(0)
    mean, gaps = 1 + labeled["a"] + 0.3 * labeled["b"] ** 2, []
    for _ in range(600):
        errors = rng.standard_normal(len(labeled))
        options = {"criterion": "equal", "sigma2": 1.0, "order": "formula", "lambdas": [0, 0.5, 1]}
        results = puma(FORMULA, labeled.assign(y=mean + errors), unlabeled, PREDS, **options)
        loss = np.sum((results.fittedvalues - mean) ** 2)
        # ε'ε stands in for its mean nσ², which takes most of the noise out of the comparison.
        gaps.append(results.criterion_value - errors @ errors - loss)
    error = np.std(gaps) / np.sqrt(len(gaps))
    assert abs(np.mean(gaps)) < 3 * error < 0.2 * 2 * results.candidates["edf"].mean()


def test_one_frame_with_missing_outcomes(labeled, unlabeled, clean):
    both = pd.concat([labeled, unlabeled]).sample(frac=1, random_state=0)
    assert_same_fit(puma(FORMULA, both, preds=PREDS), clean)
    with refused("every row of labeled has y"):
        puma(FORMULA, labeled, preds=PREDS)


def test_classical_mallows_averaging(labeled, unlabeled):
    results = puma(FORMULA, labeled)
    assert (len(results.weights), results.nobs_unlabeled) == (4, 0)
    assert_close(results.params, puma(FORMULA, labeled, unlabeled, PREDS, lambdas=[0]).params)
    with refused("no use without predictions"):
        puma(FORMULA, labeled, unlabeled)


def test_a_model_is_read_once_and_fitted_often(labeled, unlabeled, clean):
    model = PUMA(FORMULA, labeled, chunks(unlabeled, 100), PREDS)
    assert_same_fit(model.fit(), clean)
    alone = puma(FORMULA, labeled, unlabeled, "f2", criterion="risk")
    assert_same_fit(model.fit(criterion="risk", preds="f2"), alone)


def test_a_bad_option_leaves_a_stream_unread(labeled, unlabeled, clean):
    stream = chunks(unlabeled, 100)
    with refused("Did you mean 'risk'"):
        puma(FORMULA, labeled, stream, PREDS, criterion="risc")
    assert_same_fit(puma(FORMULA, labeled, stream, PREDS), clean)


def test_a_misplaced_option_is_directed(labeled, clean):
    with refused(r"Give it to PUMA\.fit\(\)"):
        PUMA(FORMULA, labeled, criterion="risk")
    with refused(r"Give it to PUMA\(\)"):
        clean.model.fit(calibrate=True)


@pytest.mark.parametrize("call", [puma, PUMA, compare])
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("offset", "exposure='t'"),
        ("vcov", "always robust.*cluster='firm'"),
        ("cov_type", "cluster='firm'"),
        ("weights", "sample_weights='w'"),
        ("fe", "absorb='firm'"),
        ("instruments", r"\[d ~ z\]"),
    ],
)
def test_another_packages_option_is_directed_to_ours(labeled, call, theirs, ours):
    with refused(f"no option '{theirs}'.*{ours}"):
        call(FORMULA, labeled, **{theirs: "w"})


@pytest.mark.parametrize("call", [puma, PUMA])
def test_a_frame_passed_as_data(labeled, call):
    with refused("no option 'data'. Pass the frame second"):
        call(FORMULA, data=labeled)


def test_a_covariance_given_to_fit_is_directed_to_the_model(clean):
    with refused(r"no option 'cov_type'.*cluster='firm'.*belongs in PUMA\("):
        clean.model.fit(cov_type="HC1")


def test_calibration_is_the_regression_on_the_prediction(labeled, unlabeled):
    by_hand = {}
    for name in PREDS:
        fit = smf.wls(f"y ~ a + b + g + c + {name}", labeled, weights=labeled["w"]).fit()
        by_hand[name] = (fit.fittedvalues, fit.predict(unlabeled))
    options = {"sample_weights": "w", "criterion": "risk"}
    rescaled = [frame.assign(f1=1e3 - 50 * frame["f1"]) for frame in (labeled, unlabeled)]
    results = puma(FORMULA, *rescaled, PREDS, calibrate=True, **options)
    assert_close(results.params, puma(FORMULA, labeled, unlabeled, by_hand, **options).params)
    assert "calibrated" in notes(results)


@pytest.mark.parametrize("change", [np.exp, lambda f: f / 50 + 1.5, lambda f: f + 100])
def test_predictions_on_another_scale(labeled, unlabeled, change):
    frames = [frame.assign(f1=change(frame["f1"])) for frame in (labeled, unlabeled)]
    with pytest.warns(PumaWarning, match="'f1'.*calibrate=True") as caught:
        puma(FORMULA, *frames, PREDS)
    assert [warning.filename for warning in caught] == [__file__]


def test_import_stays_light():
    heavy = ("matplotlib", "sklearn", "dask", "statsmodels.api")
    code = f"import sys, pumastat; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_no_error_quotes_long_foreign_text(labeled, unlabeled):
    def failing(frame):
        raise KeyError(f"Start {list(range(5000))} end")

    essays = labeled.assign(essay=labeled["g"].astype(str) + " word" * 2000)
    calls = {
        "Start .* … .* end": lambda: puma(FORMULA, labeled, unlabeled, {"f": failing}),
        "True or False": lambda: puma(FORMULA, labeled, calibrate=[0.5] * 5000),
        "varies within a unit": lambda: puma("mean(y) ~ essay", essays, collapse="village"),
    }
    for pattern, call in calls.items():
        with refused(pattern) as error:
            call()
        assert len(str(error.value)) < 1200
