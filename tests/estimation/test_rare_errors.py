import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg

from pumastat import PUMA, puma
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, notes, population


def binary(frame):
    return frame.assign(**{c: (frame[c] > 1.5) * 1.0 for c in ("y", *PREDS) if c in frame})


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_literal_floor(labeled, unlabeled, weights):
    frames = binary(labeled), binary(unlabeled)
    full = puma(FORMULA, *frames, PREDS, sample_weights=weights).full_model
    d = literal.Data.of(*frames, weights)
    v, inverse, params, plain = d.full_model()
    fitted = d.x @ params
    leverage = d.a * np.diag(d.x @ np.linalg.solve(d.gram, d.x.T))
    scores = d.x * (d.y - fitted - (d.f - fitted[:, None]) @ v[1:])[:, None]
    scores = (scores - d.a @ scores / d.n) * (d.a / (1 - leverage))[:, None]
    one = (d.x.T * d.a**2 * leverage) @ d.x
    k, axes = linalg.eigh(scores.T @ scores, one)
    added = one @ axes @ np.diag(np.sqrt(k**2 + 4) - k) @ axes.T @ one
    assert_close(full.cov_params(), plain + inverse @ added @ inverse, 1e-6)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_a_flawless_sample_counts_as_two_errors(cluster):
    rng = np.random.default_rng(0)
    frames = [population(rows, rng) for rows in (100, 200_000)]
    frames = [f.assign(y=f["y"] > 1.5, f=f["y"] > 1.5) for f in frames]
    full = puma("y ~ 1", *frames, "f", cluster=cluster).full_model
    assert_close(100 * full.bse, np.sqrt(2), 0.01)
    assert "few of the prediction errors that bear on 'Intercept'" in notes(full)


def test_many_errors_bring_no_note():
    rng = np.random.default_rng(0)
    frames = [binary(population(rows, rng)) for rows in (400, 2_000)]
    assert "few of the prediction errors" not in notes(puma("y ~ a | 1", *frames, "f1"))


def test_any_coding_of_yes_and_no(labeled, unlabeled):
    frames = binary(labeled), binary(unlabeled)
    percent = [f.assign(**{c: 100 * f[c] - 7 for c in ("y", *PREDS) if c in f}) for f in frames]
    assert_close(puma(FORMULA, *percent, PREDS).bse, 100 * puma(FORMULA, *frames, PREDS).bse)


def test_without_predictions_there_is_no_floor(labeled):
    peer = smf.ols("y ~ a + b", binary(labeled)).fit(cov_type="HC3")
    assert_close(puma("y ~ a + b", binary(labeled)).full_model.bse, peer.bse)


def test_an_accurate_classifier_is_covered():
    rng, hits = np.random.default_rng(0), []

    def sample(rows):
        group, y = rng.random(rows) < 0.3, rng.random(rows) < 0.3
        return pd.DataFrame({"y": y, "g": group, "f": y & ~(group & (rng.random(rows) < 0.15))})

    for _ in range(300):
        fit = puma("y ~ g", sample(100), sample(5000), "f")
        low, high = fit.full_model.conf_int().loc["g"]
        hits.append(low < 0 < high)
    assert np.mean(hits) > 0.93
    assert_close(fit.label_plan(100).query("predictions")["std.error"], fit.full_model.bse)


def test_a_rating_that_is_a_regressor_has_the_floor():
    """Three in a hundred are wrong, so that the labels often hold no large error."""
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        rating, other = rng.integers(1, 6, (2, 3100))
        pool = pd.DataFrame({"k": rating, "y": rating + rng.standard_normal(3100)})
        pool["guess"] = np.where(rng.random(3100) < 0.03, other, rating)
        results = puma("y ~ k | 1", pool[:100], pool[100:], {"m": {"k": "guess"}})
        low, high = results.full_model.conf_int().loc["k"]
        covered.append(low < 1 < high)
    assert np.mean(covered) > 0.91


@pytest.mark.parametrize("options", [{}, {"family": "poisson"}, {"absorb": "firm"}])
@pytest.mark.parametrize("name", ["sharp", "blunt"])
def test_a_predictor_that_is_left_out_brings_no_floor(options, name):
    rng = np.random.default_rng(0)
    rating, other = rng.integers(1, 6, (2, 2000))
    pool = pd.DataFrame({"k": rating, "y": rng.poisson(rating), "firm": np.arange(2000) % 60})
    pool["sharp"] = np.where(rng.random(2000) < 0.03, other, rating)
    pool["blunt"] = rating + rng.standard_normal(2000)
    preds, frames = {p: {"k": p} for p in ("sharp", "blunt")}, (pool[:200], pool[200:])
    subset = PUMA("y ~ k | 1", *frames, preds, **options).fit(preds=name)
    alone = puma("y ~ k | 1", *frames, {name: preds[name]}, **options)
    assert_close(subset.bse, alone.bse, 1e-7)
