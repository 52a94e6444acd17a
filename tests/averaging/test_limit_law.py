import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from pumastat.averaging import limit_law
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, population, refused


def test_a_draw_minimises_delta_star_as_the_theorem_states_it(labeled, unlabeled, clean):
    d, rng = literal.Data.of(labeled, unlabeled), np.random.default_rng(0)
    delta, big_q = np.array([0, 0, 2.0, -1, 0.5, 0.3]), d.big_q
    for _ in range(5):
        z_eps, *corrections = z = rng.standard_normal((3, d.q)) @ np.linalg.cholesky(big_q).T
        limits, traces = [], []
        for columns, lam, j in literal.strategies(clean):
            u, eta = literal.padded_inverse(big_q, columns), delta.copy()
            eta[columns] = 0
            limits.append(u @ (z_eps + lam * corrections[j]) + (u @ big_q - np.eye(d.q)) @ eta)
            traces.append(np.trace(u @ big_q))
        star = np.array(
            [
                [
                    -z_eps @ b - a @ z_eps + a @ big_q @ b + d.sigma2 * (trace_a + trace_b)
                    for b, trace_b in zip(limits, traces, strict=True)
                ]
                for a, trace_a in zip(limits, traces, strict=True)
            ]
        )
        best, minimum = literal.simplex_minimum(star)

        whitened = z @ clean._context.labeled.to_raw
        (draw,), (weights,) = clean._average.limit_law().respond(whitened[None], delta)
        assert_close(weights @ star @ weights, minimum)
        assert_close(draw, best @ limits, 1e-5)


@pytest.mark.parametrize("options", [{}, {"sample_weights": "w", "cluster": "village"}])
def test_one_strategy_is_gaussian_with_the_literal_covariance(labeled, unlabeled, options):
    results = puma(FORMULA, labeled, unlabeled, PREDS, candidates="full", lambdas=0.5, **options)
    draws = (
        results.model.fit(candidates="full", lambdas=0.5, preds="f2")
        .simulate_asymptotic(40_000, seed=0)
        .draws
    )
    d, v = literal.Data.of(labeled, unlabeled, **options), np.array([1, 0, 0.5])
    bread = np.linalg.inv(d.big_q)
    expected = bread @ np.einsum("a,aibj,b->ij", v, d.omega(d.ols), v) @ bread
    assert_close(draws.std() / np.sqrt(np.diag(expected)), 1, 0.01)


@pytest.mark.parametrize("weights", [None, "w"])
def test_moments_match_real_refits(weights):
    """A quick form of benchmarks/limit_law.py: 0.1, and two standard errors of 500 refits."""
    n, rng, delta = 1500, np.random.default_rng(0), np.array([2.0, 0.5])
    effects, criteria = delta / np.sqrt(n), ["mallows", "stein", "risk", "aic", "saic", "equal"]
    errors = {criterion: [] for criterion in criteria}
    for _ in range(500):
        frames = [population(rows, rng, effects) for rows in (n, 3 * n)]
        model = puma("y ~ a + g | b + c", *frames, PREDS, sample_weights=weights).model
        for criterion in criteria:
            params = model.fit(criterion=criterion, order="formula").params
            errors[criterion].append(np.sqrt(n) * (params - [1, 1, 0.5, 0, *effects]))
    frames = [population(rows, rng, effects) for rows in (20 * n, 60 * n)]
    model = puma("y ~ a + g | b + c", *frames, PREDS, sample_weights=weights).model
    for criterion in criteria:
        results, real = (
            model.fit(criterion=criterion, order="formula"),
            pd.DataFrame(errors[criterion]),
        )
        limit = results.simulate_asymptotic(
            5000, dict(zip("bc", delta, strict=True)), seed=0
        ).summary()
        assert (abs(limit["bias"] - real.mean()) / real.std() < 0.1 + 2 / np.sqrt(500)).all()
        assert (abs(limit["std"] / real.std() - 1) < 0.1 + 2 / np.sqrt(1000)).all()


def test_seeds_and_batches(clean, monkeypatch):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = clean.simulate_asymptotic(100, seed=1)
    assert first.draws.equals(clean.simulate_asymptotic(100, seed=1).draws)
    assert not first.draws.equals(clean.simulate_asymptotic(100).draws)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002
    assert_close(first.weights.sum(axis=1), 1)
    assert first.weights.columns.equals(clean.weights.index)
    monkeypatch.setattr(limit_law, "_BATCH_CELLS", 1500)
    assert_close(clean.simulate_asymptotic(100, seed=1).draws, first.draws, 1e-7)


def test_delta_is_the_plug_in_unless_given(labeled, unlabeled, clean):
    plug_in = np.sqrt(80) * literal.Data.of(labeled, unlabeled).ols[2:]
    assert_close(clean.simulate_asymptotic(1).delta, plug_in)
    assert_close(clean.simulate_asymptotic(1, {"b": 7}).delta, [7, *plug_in[1:]])
    assert_close(clean.simulate_asymptotic(1, 0).delta, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": {"a": 1}}, "core"),
        ({"delta": {"g": 1}}, r"Did you mean 'g\[T"),
        ({"delta": {"b": np.nan}}, "finite"),
        ({"delta": [1, 2]}, "dict"),
        ({"draws": 0}, "at least 1"),
        ({"seed": "x"}, "seed"),
    ],
)
def test_bad_arguments(clean, options, message):
    with refused(message):
        clean.simulate_asymptotic(**options)


@pytest.mark.parametrize("criterion", ["bic", "sbic", "jackknife"])
def test_criteria_without_a_limit_are_refused(clean, criterion):
    with refused(f"criterion='{criterion}'"):
        clean.model.fit(criterion=criterion).simulate_asymptotic()
