"""The floors for ratings and for heavy tails, and the tuning of a Poisson's noisy stand-in."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pumastat import PUMA, puma
from pumastat.datasets import load_randhie
from pumastat.estimation import tails
from tests.cases import assert_close, assert_same_fit, chunks, notes
from tests.equations import FORMULA, Literal, study

PREDS = {"first": "f1", "second": "f2"}
OPTIONS = [
    {},
    {"sample_weights": "w"},
    {"label_prob": "chance"},
    {"cluster": "state"},
    {"cluster": ["state", "year"], "sample_weights": "w"},
    {"absorb": "firm"},
    {"calibrate": True},
    {"family": "poisson"},
    {"family": "poisson", "exposure": "days", "cluster": "state", "label_prob": "chance"},
]


def dollars():
    pool, labeled = study()
    return pool.assign(**{c: np.exp(1.2 * pool[c]) for c in ("y", "f1", "f2")}), labeled


def ratings(levels=5):
    pool, labeled = study()
    y = 1.0 + pd.qcut(pool["y"], levels, labels=False)
    slips = np.random.default_rng(0).random((2, len(pool))) < 0.03
    return pool.assign(y=y, f1=y + slips[0], f2=y + slips[1]), labeled


def matched(pool, labeled, options, **floor):
    """The full model, once it is seen to equal the equations with that floor and not without."""
    full = puma(FORMULA, pool[labeled], pool[~labeled], PREDS, **options).full_model
    literal, plain = (
        Literal(pool, labeled, PREDS, full.lambdas, **options | f) for f in (floor, {})
    )
    scale = np.outer(full.bse, full.bse)
    assert_close(full.cov_params() / scale, literal.covariance() / scale, 1e-6)
    assert np.abs((plain.covariance() - literal.covariance()) / scale).max() > 1e-2
    return full, literal


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_floor_for_a_rating(options):
    full, _ = matched(*ratings(), options, rating=True)
    assert "heavy-tailed" not in notes(full)


@pytest.mark.parametrize("levels", [3, 12])
def test_the_fewest_and_most_levels(levels):
    matched(*ratings(levels), {}, rating=True)


def test_a_rating_whose_errors_are_common_has_no_floor():
    pool, labeled = ratings()
    pool["f1"] += 2 * pool["a1"].sample(frac=1, random_state=0).to_numpy()
    full = puma(FORMULA, pool[labeled], pool[~labeled], {"first": "f1"}).full_model
    literal = Literal(pool, labeled, {"first": "f1"}, full.lambdas)
    assert_close(full.cov_params(), literal.covariance(), 1e-8)


def test_a_rating_with_no_error_in_the_labels_is_covered():
    rng, hits = np.random.default_rng(0), []
    for _ in range(40):
        y, g = rng.integers(1, 6, 20_100), rng.random(20_100) < 0.3
        low = g & (y > 1) & (rng.random(len(y)) < 0.06) & (np.arange(len(y)) >= 100)
        pool = pd.DataFrame({"y": y, "g": g, "f": y - low})
        ends = puma("y ~ g", pool[:100], pool[100:], "f").full_model.conf_int().loc["g"]
        hits.append(ends[0] < 0 < ends[1])
    assert np.mean(hits) >= 0.93


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_floor_for_a_heavy_tail(options):
    full, literal = matched(*dollars(), options, heavy_tail=True)
    assert f"for the tail, and tests have at most {literal.tail_df} degrees" in notes(full)
    half = (full.conf_int()[1] - full.params) / full.bse
    assert (half > stats.t.ppf(0.975, literal.tail_df) - 1e-9).all()
    assert full.f_test("a = 0, d = 0").df_denom <= literal.tail_df


def test_sources_subsets_plans_and_pickles_agree(monkeypatch):
    pool, labeled = dollars()
    own, others = pool[labeled], pool[~labeled]
    fit = puma(FORMULA, own, others, {"second": "f2"})
    monkeypatch.setattr(tails, "_SPARE_ROWS", 0)
    for source in (chunks(others, 170), dd.from_pandas(others, npartitions=3)):
        assert_same_fit(PUMA(FORMULA, own, source, PREDS).fit(preds="second"), fit)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)
    assert_close(fit.label_plan(fit.nobs).query("predictions")["std.error"], fit.full_model.bse)


def test_a_tail_that_only_the_unlabeled_rows_show():
    pool, labeled = dollars()
    labeled &= (pool[["y", "f1"]] < 8).all(axis=1).to_numpy()
    frames = pool[labeled], pool[~labeled]
    text = notes(puma(FORMULA, *frames, "f1"))
    assert "The unlabeled rows point to heavy-tailed residuals" in text
    assert "missed that tail, so the intervals can still be too short" in text
    assert "heavy-tailed" not in notes(puma(FORMULA, frames[0]))


def test_the_note_says_where_the_floor_cannot_help():
    pool, labeled = dollars()
    pool["noise"] = np.random.default_rng(0).random(len(pool))
    frames = pool[labeled], pool[~labeled]
    assert "do not show where the tail is" in notes(puma(FORMULA, *frames, "noise"))
    assert "can be far too short" in notes(puma(FORMULA, frames[0]))
    assert "can be far too short" in notes(puma(FORMULA, *frames, {"m": {"a": "a1"}}))


def test_a_far_out_regressor_and_rare_events_are_no_tail():
    formula = "log_spending ~ center(age) * female | bs(income, df=4) + C(site) + I(age**2)"
    assert "heavy-tailed" not in notes(puma(formula, *load_randhie(150), "gbm"))
    rng = np.random.default_rng(0)
    rare = pd.DataFrame({"x": rng.standard_normal(300), "y": rng.poisson(0.05, 300)})
    assert "heavy-tailed" not in notes(puma("y ~ x", rare, family="poisson"))


def test_a_poisson_does_not_trust_a_noisy_stand_in_whose_tail_the_labels_miss():
    rng, hits = np.random.default_rng(0), []
    while len(hits) < 40:
        x, miss = rng.standard_normal((2, 2200))
        pool = pd.DataFrame({"y": rng.poisson(np.exp(0.5 * x)), "x": x, "m": x + 2 * miss})
        if pool["m"][:200].max() < 5:
            fit = puma("y ~ x | 1", pool[:200], pool[200:], {"m": {"x": "m"}}, family="poisson")
            low, high = fit.conf_int().loc["x"]
            hits.append(low < 0.5 < high)
    assert np.mean(hits) >= 0.88
