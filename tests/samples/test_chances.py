"""Labels drawn from one pool."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pumastat import PumaWarning, choose_labels, compare, puma
from tests import literal
from tests.cases import (
    FORMULA,
    PREDS,
    assert_close,
    assert_same_fit,
    chunks,
    notes,
    population,
    refused,
)


def drawn(rng, rows=600):
    pool = population(rows, rng)
    pool["p"] = np.where(pool["f1"] > 4, 1, np.where(pool["f1"] > 2, 0.4, 0.1))
    chosen = rng.random(rows) < pool["p"]
    return pool[chosen], pool[~chosen].drop(columns="y")


@pytest.fixture
def frames():
    return drawn(np.random.default_rng(0))


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_literal_pool(frames, weights):
    labeled, pool = frames[0], pd.concat(frames)
    results = puma(
        FORMULA, labeled, chunks(frames[1], 99), PREDS, label_prob="p", sample_weights=weights
    )
    own = [frame.assign(w=frame["w"] if weights else 1.0) for frame in (labeled, pool)]
    d = literal.Data.of(own[0].assign(w=own[0]["w"] / labeled["p"]), own[1], "w")
    assert_close(results.candidate_params, [d.strategy(*s)[0] for s in literal.strategies(results)])
    assert results.nobs_unlabeled == len(frames[1])

    full = results.full_model
    powers, fitted = full.lambdas.to_numpy(), d.x @ full.params.to_numpy()
    scores = d.x * (d.y - fitted - (d.f - fitted[:, None]) @ powers)[:, None]
    leverage = d.a * np.diag(d.x @ np.linalg.solve(d.gram, d.x.T))
    totals = d.r * d.xu * ((d.fu - (d.xu @ d.ols)[:, None]) @ powers)[:, None]
    totals = d.au[:, None] * (totals - d.au @ totals / len(pool))
    totals[: d.n] += (scores - d.a @ scores / d.n) * (d.a / (1 - leverage))[:, None]
    bread = np.linalg.inv(d.psi(powers.sum()))
    assert_close(full.cov_params(), bread @ totals.T @ totals @ bread)
    shares = (np.linalg.solve(d.gram, d.x.T) * d.a) ** 2
    assert_close(full.tidy()["df"], shares.sum(axis=1) ** 2 / (shares**2).sum(axis=1))


def test_with_clusters_the_labeled_rows_join_the_pool(frames):
    labeled, design = frames[0], {"cluster": "village", "criterion": "risk"}
    weights = labeled["w"] / labeled["p"], "w"
    by_hand = puma(FORMULA, labeled, pd.concat(frames), PREDS, sample_weights=weights, **design)
    results = puma(FORMULA, *frames, PREDS, label_prob="p", sample_weights="w", **design)
    assert_close(results.params, by_hand.params)
    assert_close(results.cov_params(), by_hand.cov_params())


def test_every_form(frames):
    expected, pool = puma(FORMULA, *frames, PREDS, label_prob="p"), pd.concat(frames).sort_index()
    for chances in ("p", pool["p"], pool["p"].to_numpy(), list(frames[0]["p"])):
        assert_same_fit(puma(FORMULA, pool, preds=PREDS, label_prob=chances), expected)
    assert_same_fit(
        puma(FORMULA, frames[0], frames[1].drop(columns="p"), PREDS, label_prob="p"), expected
    )
    alone = puma(FORMULA, frames[0], sample_weights=(1 / frames[0]["p"], None))
    assert_same_fit(puma(FORMULA, pool, label_prob="p"), alone)
    assert "p" not in puma("y ~ a | .", pool, preds=PREDS, label_prob="p").params


def test_intervals_cover_and_balance_is_quiet():
    rng, truth, hits, alarms = np.random.default_rng(0), [1, 1, 0.4, 0.5, 0, 0.1], [], []
    for _ in range(300):
        results = puma(FORMULA, *drawn(rng), PREDS, label_prob="p")
        limits, balance = results.full_model.conf_int(), results.balance()
        hits.append((limits[0] <= truth) & (truth <= limits[1]))
        alarms.append([balance.pvalue < 0.05, bool(balance.flags)])
    assert pd.DataFrame(hits).mean().min() > 0.91  # 95% less three standard errors
    assert (np.mean(alarms, axis=0) < [0.09, 0.02]).all()


def test_wrong_chances_and_a_wrong_pool_are_flagged():
    labeled, unlabeled = drawn(np.random.default_rng(0), 4000)
    flat = np.full(len(labeled), len(labeled) / 4000)
    assert "The two samples differ" in notes(
        puma(FORMULA, labeled, unlabeled, PREDS, label_prob=flat)
    )
    part = puma(FORMULA, labeled, unlabeled[:1000], PREDS, label_prob="p")
    assert "all the other rows that the labels were drawn from" in notes(part)


def test_planning_and_comparing(frames):
    results = puma(FORMULA, *frames, PREDS, label_prob="p")
    plan = results.label_plan().query("predictions")
    assert_close(plan.query("labels == @results.nobs")["std.error"], results.full_model.bse)
    assert plan["labels"].max() <= 600
    with refused("600 at most"):
        results.label_plan(601)
    assert compare(FORMULA, *frames, PREDS, label_prob="p", repeats=2).notna().all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label_prob": "c"}, "at most 1"),
        ({"label_prob": np.zeros(80)}, "above 0"),
        ({"label_prob": 0.2}, "leave it out"),
        ({"label_prob": np.ones(380)}, "380 values for labeled"),
        ({"label_prob": np.ones(80), "sample_weights": ("w", None)}, "must cover both"),
    ],
)
def test_bad_chances(labeled, unlabeled, options, message):
    with refused(message):
        puma(FORMULA, labeled, unlabeled, PREDS, **options)


@pytest.mark.parametrize("uncertainty", [None, "w"])
def test_chosen_chances_follow_leverage(unlabeled, uncertainty):
    x = literal.design(unlabeled)
    values = np.sqrt(np.diag(x @ np.linalg.solve(x.T @ x, x.T))) * unlabeled.get(uncertainty, 1)
    plan = choose_labels(FORMULA, unlabeled, 40, uncertainty, seed=0)
    assert_close(plan["label_prob"], 40 * (0.8 * values / values.sum() + 0.2 / 300))
    for formula, frame in [
        (FORMULA, pl.from_pandas(unlabeled)),
        ("a + b + g + c", unlabeled),
        ("np.log(y) ~ . - f1 - f2 - w - village", unlabeled.assign(y=np.nan)),
    ]:
        pd.testing.assert_frame_equal(choose_labels(formula, frame, 40, uncertainty, 0), plan)


def test_rows_are_drawn_with_their_chances(unlabeled):
    frame = unlabeled[:40].set_axis(list("ab" * 20))
    frame.iloc[0, 0], sizes = np.nan, np.arange(40.0) ** 3
    plans = [choose_labels("y ~ a", frame, 20, sizes, seed) for seed in range(400)]
    chances, chosen = plans[0]["label_prob"].to_numpy(), np.array([p["chosen"] for p in plans])
    assert plans[0].index.equals(frame.index)
    assert (chances[0], chances.max(), chances.sum()) == (0, 1, pytest.approx(20))
    assert (chosen.sum(axis=1) == 20).all()
    assert (abs(chosen.mean(axis=0) - chances) <= 4 * np.sqrt(chances * (1 - chances) / 400)).all()
    assert choose_labels("y ~ a", frame, 39)["chosen"].sum() == 39


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((FORMULA, 301), "300 usable rows"),
        ((FORMULA, 0), "at least 1"),
        ((FORMULA, 9, "a"), "negative"),
        ((FORMULA, 9, np.ones(3)), "3 values"),
        (("y ~ aa", 9), "not a column of frame"),
    ],
)
def test_bad_choices(unlabeled, arguments, message):
    with refused(message):
        choose_labels(arguments[0], unlabeled, *arguments[1:])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("unlabeled_share", "uses 'unlabeled_share', which is not a column of frame"),
        ("labeled", "uses 'labeled', which is not a column of frame"),
        ("I(a - a.mean())", "from the labeled rows"),
        ("C(id)", "^frame has 80 usable rows"),
    ],
)
def test_errors_of_choosing_rename_only_the_argument(labeled, term, message):
    with refused(message):
        choose_labels(f"y ~ {term}", labeled.assign(id=range(80)), 20)


def test_a_costly_mean_is_directed_to_blocks(labeled):
    with pytest.warns(PumaWarning, match="needs pairs of labels.*together="):
        choose_labels("y ~ mean(tone) + a", labeled, 20)
    with refused("no option 'collapse'.*together="):
        choose_labels("y ~ mean(tone) + a", labeled, 20, collapse="village")
    assert choose_labels("mean(tone) ~ mean(b) + a", labeled, 20)["chosen"].sum() == 20
