from dataclasses import replace

import numpy as np
import pytest

from pumastat import puma
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, assert_finite, samples

CRITERIA = ["mallows", "stein", "risk", "jackknife", "aic", "bic", "saic", "sbic", "equal"]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("criterion", ["aic", "bic", "saic", "sbic"])
def test_information_criteria(labeled, unlabeled, criterion, weights):
    results = puma(FORMULA, labeled, unlabeled, PREDS, criterion=criterion, sample_weights=weights)
    d = literal.Data.of(labeled, unlabeled, weights)
    penalty = 2 if "aic" in criterion else np.log(d.n)
    values = np.array(
        [
            d.n * np.log(d.a @ (d.y - d.x @ params) ** 2 / d.n) + penalty * edf
            for params, edf in (d.strategy(*s) for s in literal.strategies(results))
        ]
    )
    expected = np.exp(-values / 2) if criterion[0] == "s" else values == values.min()
    assert_close(results.weights, expected / expected.sum())
    assert_close(results.criterion_value, values @ expected / expected.sum())


def test_equal_weights(clean):
    assert_close(clean.model.fit(criterion="equal").params, clean.candidate_params.mean())


@pytest.mark.parametrize("weights", [None, "w"])
def test_jackknife_against_deleting_each_row(weights):
    frames = samples(30, 100)
    results = puma(FORMULA, *frames, PREDS, criterion="jackknife", sample_weights=weights)
    d, strategies = literal.Data.of(*frames, weights), literal.strategies(results)
    errors = np.empty((len(strategies), d.n))
    for i in range(d.n):
        rest = np.arange(d.n) != i
        without = replace(d, x=d.x[rest], y=d.y[rest], f=d.f[rest], a=d.a[rest])
        errors[:, i] = [d.y[i] - d.x[i] @ without.strategy(*s)[0] for s in strategies]
    errors *= np.sqrt(d.a)
    best, value = literal.simplex_minimum(errors @ errors.T)
    assert_close(results.criterion_value, value)
    assert_close(results.params, best @ results.candidate_params, 1e-6)


@pytest.mark.parametrize("design", [{}, {"sample_weights": "w", "cluster": "village"}])
def test_risk_criterion(labeled, unlabeled, design):
    results = puma(FORMULA, labeled, unlabeled, PREDS, criterion="risk", **design)
    d = literal.Data.of(labeled, unlabeled, **design)
    v, full_inverse, centre, _ = d.full_model()
    joint = np.einsum("aibj,b->aij", d.omega(centre), v)
    costs = [
        d.n**2
        * np.trace(
            literal.padded_inverse(d.psi(lam), columns)
            @ (joint[0] + lam * joint[1 + j])
            @ full_inverse
            @ d.big_q
        )
        for columns, lam, j in literal.strategies(results)
    ]
    gaps = results.candidate_params.to_numpy() - centre
    best, value = literal.simplex_minimum(d.n * gaps @ d.big_q @ gaps.T, np.array(costs))
    assert_close(results.criterion_value, value, 1e-6)
    assert_close(results.params, best @ results.candidate_params, 1e-6)


DEGENERATE = {
    "perfect": lambda f: f.assign(f1=f["y"]),
    "constant": lambda f: f.assign(f1=3.0, f2=0.0),
    "duplicated": lambda f: f.assign(f2=f["f1"]),
    "linear in the regressors": lambda f: f.assign(f1=1 + f["a"], f2=f["a"] + 0.2 * f["c"]),
    "exact fit": lambda f: f.assign(y=1 + f["a"] + f["b"]),
    "all exact": lambda f: f.assign(y=f["a"], f1=f["a"], f2=f["a"]),
    "constant outcome": lambda f: f.assign(y=2.0),
    "all zero": lambda f: f.assign(y=0.0, f1=0.0, f2=0.0),
}


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_gives_finite_results(case, calibrate):
    frames = [DEGENERATE[case](samples(n, seed=n)[0]) for n in (60, 200)]
    model = puma(FORMULA, *frames, PREDS, calibrate=calibrate).model
    for criterion in CRITERIA:
        assert_finite(model.fit(criterion=criterion))
    for criterion in ("mallows", "stein", "risk", "saic"):
        results = model.fit(criterion=criterion)
        assert np.isfinite(results.simulate_asymptotic(50, seed=0).draws).all(axis=None)
    assert np.isfinite(results.label_plan()["std.error"]).all()
    assert np.isfinite(results.balance().means["p.value"]).all()
    assert not results.balance().flags


def test_an_exact_fit_is_recovered(labeled, unlabeled):
    results = puma(FORMULA, DEGENERATE["exact fit"](labeled), unlabeled, PREDS)
    assert_close(results.params, [1, 1, 1, 0, 0, 0])
    assert_close(results.sigma2, 0)
