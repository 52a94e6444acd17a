"""The notes on intervals that no remedy reaches."""

import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, notes, population, samples


@pytest.fixture
def panel():
    frame = samples(400)[0]
    return frame.assign(one=frame["village"] == 3, state=frame["village"] // 2)


@pytest.mark.parametrize(
    ("right", "cluster"),
    [
        ("a + b", "village"),
        ("a + C(village)", "village"),
        ("0 + C(village) + a", "village"),
        ("a + C(village)", "state"),
        ("a + C(state) + C(state):b", "state"),
        ("a + I(g == 'east') + I(g == 'west')", "g"),
    ],
)
def test_the_clusters_own_dummies_are_not_listed(panel, right, cluster):
    assert "single cluster" not in notes(puma(f"y ~ {right} | c", panel, cluster=cluster))


@pytest.mark.parametrize(
    ("right", "name"), [("one", "one"), ("C(village) + I(one * (a > 0))", "I(one * (a > 0))")]
)
def test_one_treated_cluster_is_named(panel, right, name):
    text = notes(puma(f"y ~ {right} | c", panel, cluster="village").full_model)
    assert f"The standard errors of {name!r} are too small" in text


def test_few_clusters(panel):
    assert "fewer than 30 labeled clusters" in notes(puma(FORMULA, panel, cluster="state"))


def test_heavy_tails_are_noted_and_ordinary_ones_are_not():
    rng, heavy, ordinary = np.random.default_rng(0), [], []
    for _ in range(20):
        frames = [population(rows, rng) for rows in (400, 800)]
        ordinary.append("heavy-tailed" in notes(puma(FORMULA, *frames, PREDS)))
        dollars = [f.assign(y=np.exp(f["y"]), f1=np.exp(f["f1"])) for f in frames]
        heavy.append("heavy-tailed" in notes(puma(FORMULA, *dollars, "f1")))
    assert np.mean(heavy) >= 0.9
    assert not any(ordinary)


def test_a_gain_in_the_intercept_alone_is_not_claimed_for_the_slopes():
    """The predictor is exact where x is 0, and knows nothing of the rows that give the slope."""
    rng = np.random.default_rng(0)

    def sample(rows):
        x, noise = rng.choice([-1, 0, 0, 0, 1], rows), rng.standard_normal(rows)
        return pd.DataFrame(
            {"x": x, "y": x + noise * np.where(x, 1, 4), "f": x + 4 * noise * (x == 0)}
        )

    results = puma("y ~ x | 1", sample(500), sample(50_000), "f")
    assert results.glance()["nobs.equivalent"].item() > 2000
    assert "add little" in notes(results)


@pytest.mark.parametrize("zeros", [0, 0.8])
def test_outliers_are_not_another_scale(zeros):
    rng = np.random.default_rng(0)

    def sample(rows):
        x = rng.standard_normal(rows)
        y = rng.poisson(np.exp(0.5 + 0.5 * x + 1.8 * rng.standard_normal(rows)))
        y = y * (rng.random(rows) >= zeros)
        return pd.DataFrame({"x": x, "y": y, "f": 0.8 * np.minimum(y, 20) + 0.3})

    for _ in range(20):
        puma("y ~ x | 1", sample(500), sample(500), "f", family="poisson")


def test_a_formula_with_no_bar(labeled):
    assert "may be shrunk toward 0" in (text := notes(puma("y ~ a + b + c", labeled)))
    assert "y ~ a | b + c." in text
    for fit in (puma("y ~ 1 | a + b", labeled), puma("y ~ a + b", labeled, candidates="full")):
        assert "may be shrunk" not in notes(fit)


def test_stand_ins_beside_many_dummies():
    rng = np.random.default_rng(0)

    def sample(rows):
        firm, x = np.arange(rows) % 100, rng.standard_normal(rows)
        guess, y = x + rng.normal(0, 2, rows), x + np.sin(firm) + rng.standard_normal(rows)
        return pd.DataFrame({"firm": firm, "x": x, "guess": guess, "y": y})

    frames = sample(300), sample(3000).drop(columns="x")
    text = notes(puma("y ~ x + C(firm) | 1", *frames, {"model": {"x": "guess"}}))
    assert "labeled rows are too few to correct the errors in the predicted regressors" in text
    assert "beside the 99 dummies of C(firm)" in text
    assert "absorb='firm'" in text
