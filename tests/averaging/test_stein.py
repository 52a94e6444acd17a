import numpy as np
import pytest

from pumastat import PumaWarning, puma
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, assert_finite, notes


@pytest.mark.parametrize("design", [{}, {"sample_weights": "w", "cluster": "village"}])
def test_the_literal_rule(labeled, unlabeled, design):
    results = puma(FORMULA, labeled, unlabeled, PREDS, criterion="stein", **design)
    d = literal.Data.of(labeled, unlabeled, **design)
    v, _, params, covariance = d.full_model()
    b = np.eye(d.q) - literal.padded_inverse(d.big_q, [0, 1]) @ d.big_q
    values = np.linalg.eigvals(d.big_q @ b @ covariance @ b.T).real
    share = (values.sum() - 2 * values.max()) / (params @ b.T @ d.big_q @ b @ params)
    assert 0 < share < 1
    assert_close(results.weights, [share, 1 - share], 1e-6)
    assert_close(results.params, params - share * b @ params, 1e-6)
    assert_close(results.params, results.weights @ results.candidate_params)
    assert list(results.candidates["terms"]) == [(), ("b", "g", "c")]
    assert_close(results.candidates["lam"], v[1:].sum(), 1e-6)
    by_predictor = results.weights_by("predictor").reindex(PREDS, fill_value=0)
    assert_close(by_predictor, v[1:] / v[1:].sum(), 1e-6)
    assert_close(results.weights_by("term"), [1, 1, *[1 - share] * 3], 1e-6)
    assert "Criterion: stein" in notes(results)


@pytest.mark.parametrize("formula", ["y ~ a | b + c", "y ~ a + b | 1", "y ~ 0 + b"])
def test_two_auxiliary_columns_or_fewer_are_not_shrunk(labeled, unlabeled, formula):
    results = puma(formula, labeled, unlabeled, PREDS, criterion="stein")
    assert_close(results.params, results.full_model.params)
    assert_finite(results)
    assert (results.simulate_asymptotic(20, seed=0).weights.iloc[:, -1] == 1).all()


def test_without_a_core_or_predictions(labeled):
    results = puma("y ~ 0 + a + b + c + w", labeled, criterion="stein")
    assert_close(results.params, results.weights[1] * results.full_model.params)
    assert results.weights[0] > 0


@pytest.mark.parametrize("size", [0, 1, 3, 10])
def test_its_limit_risk_is_below_the_full_models(labeled, unlabeled, size):
    results = puma(FORMULA, labeled, unlabeled, PREDS, criterion="stein")
    big_q = literal.Data.of(labeled, unlabeled).big_q
    draws = [results.simulate_asymptotic(20_000, d, seed=0).draws.to_numpy() for d in (size, 1e6)]
    shrunk, unshrunk = (np.mean(((x @ big_q) * x).sum(axis=1)) for x in draws)
    assert shrunk < unshrunk


def test_options_that_it_cannot_use(clean):
    with pytest.warns(PumaWarning, match="ignores lambdas and candidates"):
        clean.model.fit(criterion="stein", lambdas=[0, 1], candidates="all")
