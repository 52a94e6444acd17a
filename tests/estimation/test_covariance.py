from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from pumastat import puma
from tests import literal
from tests.cases import (
    FORMULA,
    PREDS,
    assert_close,
    assert_finite,
    assert_same_fit,
    design,
    notes,
    population,
    samples,
)

DESIGNS = [{}, {"sample_weights": "w"}, {"cluster": "village"}]
DESIGNS.append(DESIGNS[1] | DESIGNS[2])


@pytest.mark.parametrize("options", DESIGNS)
def test_literal_covariance(labeled, unlabeled, options):
    results = puma(FORMULA, labeled, unlabeled, PREDS, **options)
    v, _, params, covariance = literal.Data.of(labeled, unlabeled, **options).full_model()
    bias = results.params - params
    assert_close(results.full_model.lambdas, v[1:], 1e-6)
    assert_close(results.full_model.params, params, 1e-6)
    assert_close(results.full_model.cov_params(), covariance, 1e-6)
    assert_close(results.cov_params(), covariance + np.outer(bias, bias), 1e-6)
    clusters = labeled["village"].nunique()
    assert results.df_resid_inference == (clusters - 1 if "cluster" in options else 80 - 6)


@pytest.mark.parametrize("weighted", [False, True])
def test_without_predictions_it_is_hc3(labeled, weighted):
    full = puma(FORMULA, labeled, lambdas=[0], sample_weights="w" if weighted else None).full_model
    weights = labeled["w"] if weighted else np.ones(len(labeled))
    peer = smf.wls("y ~ a + b + g + c", labeled, weights=weights).fit(cov_type="HC3", use_t=True)
    for name in ("params", "bse", "tvalues", "pvalues"):
        assert_close(getattr(full, name), getattr(peer, name)[full.params.index])
    assert_close(full.conf_int(0.1), peer.conf_int(0.1).loc[full.params.index])
    assert_close(full.rsquared, peer.rsquared)


def test_large_samples_agree_with_ppi_py():
    ppi_py = pytest.importorskip("ppi_py")
    labeled, unlabeled = samples(10_000, 40_000)
    results = puma(FORMULA, labeled, unlabeled, "f1")
    arrays = [labeled["y"], labeled["f1"], design(unlabeled), unlabeled["f1"]]
    arrays = [design(labeled), *map(np.array, arrays)]
    theirs, errors = np.transpose(ppi_py.ppi_ols_ci(*arrays, alpha=0.05)), results.full_model.bse
    assert (np.abs(results.full_model.conf_int() - theirs).max(axis=1) < 0.1 * errors).all()
    plugin = results.model.fit(lambdas="plugin", candidates="full")
    assert (np.abs(plugin.params - ppi_py.ppi_ols_pointestimate(*arrays)) < 0.1 * errors).all()


def test_unlabeled_rows_without_clusters_stand_alone(labeled, unlabeled):
    alone = unlabeled.assign(village=1000 + np.arange(len(unlabeled)))
    results = puma(FORMULA, labeled, unlabeled, PREDS, cluster=("village", None))
    assert_same_fit(results, puma(FORMULA, labeled, alone, PREDS, cluster="village"))


def test_a_weight_of_two_is_a_repeated_row(labeled, unlabeled):
    frames = labeled, unlabeled
    repeated = [frame.loc[frame.index.repeat((2 * frame["w"]).astype(int))] for frame in frames]
    results = puma(FORMULA, *frames, PREDS, sample_weights="w", order="formula")
    expected = puma(FORMULA, *repeated, PREDS, order="formula")
    assert_close(results.candidate_params, expected.candidate_params)


@pytest.mark.parametrize("criterion", ["mallows", "risk", "jackknife"])
def test_a_category_with_one_labeled_row(labeled, unlabeled, criterion):
    labeled.loc[0, "g"], unlabeled.loc[:5, "g"] = "south", "south"
    results = puma(FORMULA, labeled, unlabeled, PREDS, criterion=criterion)
    assert_finite(results)
    assert "1 labeled row with leverage 1" in notes(results)
    ols = puma(FORMULA, labeled).full_model
    assert 1 < ols.bse["g[T.south]"] / np.sqrt(ols.sigma2) < 1.2


def test_a_category_only_in_labeled(labeled, unlabeled):
    labeled.loc[:5, "g"] = "south"
    results = puma(FORMULA, labeled, unlabeled, PREDS, order="formula")
    assert_finite(results)
    assert not any("g" in terms for terms in results.candidates.query("lam == 1")["terms"])
    assert "Left out 4 of 36 strategies" in notes(results)
    assert results.full_model.bse["g[T.south]"] < 2 * puma(FORMULA, labeled).bse["g[T.south]"]


def clustered(rows, rng, shocks):
    frame = population(rows, rng)
    frame["a"] += shocks[0][frame["village"]]
    for name in ("y", "f1"):
        frame[name] += shocks[0][frame["village"]] + shocks[1][frame["village"]]
    return frame


@pytest.mark.parametrize(
    "options", [{}, {"criterion": "risk", "calibrate": True, "sample_weights": "w"}, DESIGNS[2]]
)
def test_intervals_cover(options):
    """A quick form of the coverage study. At 400 repetitions, 92% less two errors is 89%."""
    rng, truth, hits = np.random.default_rng(0), [1, 1, 0.4, 0.5, 0, 0.1], []
    for _ in range(400):
        shocks = rng.standard_normal((2, 40)) * ("cluster" in options)
        frames = [clustered(rows, rng, shocks) for rows in (150, 600)]
        limits = puma(FORMULA, *frames, PREDS, **options).conf_int()
        hits.append((limits[0] <= truth) & (truth <= limits[1]))
    assert pd.DataFrame(hits).mean().between(0.89, 0.995).all()


def test_calibration_counts_as_the_delta_method_has_it(labeled, unlabeled):
    """A labeled row's influence is the derivative of the whole procedure in its weight."""
    full = puma(FORMULA, labeled, unlabeled, PREDS, calibrate=True).full_model
    d, powers = literal.Data.of(labeled, unlabeled), full.lambdas.to_numpy()

    def estimate(a):
        f, fu = np.empty_like(d.f), np.empty_like(d.fu)
        for j in range(2):
            x, xu = np.column_stack([d.x, d.f[:, j]]), np.column_stack([d.xu, d.fu[:, j]])
            fit = np.linalg.solve((x.T * a) @ x, x.T @ (a * d.y))
            f[:, j], fu[:, j] = x @ fit, xu @ fit
        moved = replace(d, a=a, f=f, fu=fu)
        return np.linalg.solve(moved.psi(powers.sum()), moved.xy + moved.d @ powers), fu

    params, fu = estimate(d.a)
    steps = 1e-5 * np.eye(d.n)
    own = np.array([estimate(d.a + step)[0] - estimate(d.a - step)[0] for step in steps]) / 2e-5
    hat = d.x @ np.linalg.solve(d.gram, d.x.T)
    squares = (d.f - hat @ d.f) ** 2
    own /= ((1 - hat.diagonal()) * (1 - squares / squares.sum(axis=0) @ powers / powers.sum()))[
        :, None
    ]
    other = d.r * d.xu * ((fu - (d.xu @ d.ols)[:, None]) @ powers)[:, None]
    other = (other - other.mean(axis=0)) @ np.linalg.inv(d.psi(powers.sum()))
    assert_close(full.params, params)
    assert_close(full.cov_params(), own.T @ own + other.T @ other, 1e-7)


@pytest.mark.parametrize("light", [1e-12, 1e-40])
def test_a_rows_accuracy_does_not_depend_on_its_weight(labeled, light):
    labeled.loc[:3, "w"] = light
    full = puma(FORMULA, labeled, sample_weights="w").full_model
    without = puma(FORMULA, labeled[4:], sample_weights="w").full_model
    assert_close(full.fittedvalues, without.predict(labeled))
    assert_close(full.bse, without.bse)
