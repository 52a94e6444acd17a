"""Regressors that a model measured."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeClassifier

from pumastat import PUMA, compare, crossfit, puma
from tests.cases import (
    FORMULA,
    assert_close,
    assert_finite,
    assert_same_fit,
    chunks,
    notes,
    population,
    refused,
)
from tests.fitting.test_glm import minimum

LEVELS = np.array(["east", "north", "west"])
TWO = {"good": {"a": "a1", "g": "g1"}, "poor": {"a": "a2", "g": "g1"}}


def pool(rows=1200, seed=0):
    rng = np.random.default_rng(seed)
    frame = population(rows, rng)
    frame["d"] = rng.random(rows) < special.expit(2 * frame["b"])
    return frame.assign(
        a1=frame["a"] + rng.normal(0.2, 0.4, rows),
        a2=0.6 * frame["a"] + rng.normal(0, 0.8, rows),
        g1=frame["g"].where(rng.random(rows) < 0.85, rng.choice(LEVELS, rows)),
        d1=frame["d"] ^ (rng.random(rows) < 0.03),
        p=special.expit(3 * (2 * frame["d"] - 1) + rng.normal(0, 1.5, rows)),
        share=special.expit(frame["y"] - 1.7),
    )


def split(costly, frame=None, n=200):
    frame = pool() if frame is None else frame
    return frame[:n].copy(), frame[n:].drop(columns=list(costly))


def design(frame, a="a", g="g"):
    north, west = (frame[g] == level for level in LEVELS[1:])
    columns = [
        1 + 0 * frame["b"],
        frame[a],
        frame["b"],
        north,
        west,
        frame[a] ** 2,
        frame[a] * frame["b"],
    ]
    return np.column_stack(columns).astype(float)


RIGHT = "a | b + g + I(a^2) + a:b"


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("costly_outcome", [False, True])
def test_it_minimises_the_loss_with_the_stand_ins_in(family, costly_outcome):
    frame, left = pool(), "y" if family == "gaussian" else "share"
    frame["f"] = frame["f1"] if family == "gaussian" else special.expit(frame["f1"] - 1.7)
    labeled, unlabeled = split(["a", "g", *[left] * costly_outcome], frame)
    preds = {name: own | ({left: "f"} if costly_outcome else {}) for name, own in TWO.items()}
    results = puma(
        f"{left} ~ {RIGHT}", labeled, unlabeled, preds, family=family, sample_weights="w"
    )

    def misfit(frame, x, y, params):
        index, y = x @ params, frame[y].to_numpy()
        losses = (
            (y - index) ** 2 / 2 if family == "gaussian" else np.logaddexp(0, index) - y * index
        )
        return np.average(losses, weights=frame["w"])

    x = design(labeled)
    hats = [[design(f, **own) for f in (labeled, unlabeled)] for own in TWO.values()]

    def loss(params, powers):
        y = "f" if costly_outcome else left
        gaps = [
            misfit(unlabeled, other, y, params) - misfit(labeled, own, y, params)
            for own, other in hats
        ]
        return misfit(labeled, x, left, params) + np.dot(powers, gaps)

    full = results.full_model
    assert (results.criterion, full.lambdas["good"] > 0.3) == ("risk", True)
    assert_close(full.params, minimum(lambda params: loss(params, full.lambdas), 7), 1e-6)
    if family == "gaussian":
        m = results.candidates.query("lam == 0.5 and k == 7 and predictor == 'poor'").index[0]
        assert_close(results.candidate_params.loc[m], minimum(lambda p: loss(p, [0, 0.5]), 7), 1e-6)


def test_the_literal_covariance_and_its_floor():
    labeled, unlabeled = split("d")
    full = puma("y ~ d + b", labeled, unlabeled, {"m": {"d": "d1"}}).full_model
    power, params, y, yu = (
        full.lambdas["m"],
        full.params.to_numpy(),
        labeled["y"].to_numpy(),
        unlabeled["y"].to_numpy(),
    )
    x, own, other, flipped = (
        np.column_stack([np.ones(len(f)), d, f["b"]])
        for f, d in [
            (labeled, labeled["d"]),
            (labeled, labeled["d1"]),
            (unlabeled, unlabeled["d1"]),
            (labeled, ~labeled["d"]),
        ]
    )
    ols, leverage = np.linalg.lstsq(x, y, rcond=None)[0], np.diag(x @ np.linalg.solve(x.T @ x, x.T))

    def scores(x, y, params):
        return x * (y - x @ params)[:, None]

    first, second = (
        scores(x, y, params) - power * scores(own, y, params),
        power / 5 * scores(other, yu, ols),
    )
    first, second = (
        (first - first.mean(axis=0)) / (1 - leverage)[:, None],
        second - second.mean(axis=0),
    )
    changes = scores(flipped, y, ols) - scores(x, y, ols)
    one = (changes.T * leverage) @ changes
    k, axes = linalg.eigh(first.T @ first, one)
    meat = one @ axes @ np.diag(np.hypot(k, 2)) @ axes.T @ one + second.T @ second
    bread = np.linalg.inv(x.T @ x + power * (other.T @ other / 5 - own.T @ own))
    assert_close(full.cov_params(), bread @ meat @ bread)


def test_only_the_outcome_is_the_released_fit(labeled, unlabeled, clean):
    assert_same_fit(puma(FORMULA, labeled, unlabeled, {"f1": {"y": "f1"}, "f2": "f2"}), clean)
    frames = [
        f.assign(wage=np.exp(f.get("y", np.nan)), guess=np.exp(f["f1"]))
        for f in (labeled, unlabeled)
    ]
    preds = {"f1": {"wage": "guess"}, "f2": {"np.log( wage )": "f2"}}
    assert_same_fit(puma(FORMULA.replace("y", "np.log(wage)"), *frames, preds), clean)
    assert_same_fit(
        puma(FORMULA.replace("y", "np.log(wage)"), pd.concat(frames), preds=preds), clean
    )


def test_perfect_stand_ins_come_close_to_all_the_labels():
    frame = pool(8000).assign(a1=lambda f: f["a"], g1=lambda f: f["g"])
    everyone = puma(f"y ~ {RIGHT}", frame).full_model
    full = puma(f"y ~ {RIGHT}", *split("ag", frame, 400), {"m": TWO["good"]}).full_model
    assert (abs(full.params - everyone.params) < everyone.bse).all()


@pytest.mark.parametrize("term", ["C(d) * b", "I(d == 1) * b", "I(1 - (1 - d)**2) * b"])
def test_a_probability_is_a_mixture_inside_code(term):
    frames, preds = split("d"), {"m": {"d": "p"}}
    assert_same_fit(puma(f"y ~ {term}", *frames, preds), puma("y ~ d * b", *frames, preds))


def test_every_form_of_a_stand_in():
    labeled, unlabeled = split("ag")
    expected = puma(f"y ~ {RIGHT}", labeled, unlabeled, {"m": TWO["good"]})
    for frame in (labeled, unlabeled):
        frame["code"] = pd.Categorical(frame["g1"], LEVELS).codes
    fitted = {
        "a": LinearRegression().fit(labeled[["a1"]], labeled["a1"]),
        "g": DecisionTreeClassifier().fit(labeled[["code"]], labeled["g1"]),
    }
    for own in (
        {
            "a": (labeled["a1"], unlabeled["a1"]),
            "g": (list(labeled["g1"]), unlabeled["g1"].to_numpy()),
        },
        {"a": lambda f: f["a1"], "g": lambda f: f["g1"].astype("category")},
        fitted,
        {"a": "a1", "g": crossfit(DecisionTreeClassifier(), "code")},
    ):
        assert_same_fit(puma(f"y ~ {RIGHT}", labeled, unlabeled, {"m": own}), expected)
        assert (
            compare(f"y ~ {RIGHT}", labeled, unlabeled, {"m": own}, repeats=2)
            .notna()
            .all(axis=None)
        )
    trained = puma("y ~ a", labeled, unlabeled, {"m": {"a": crossfit(LinearRegression(), "a2")}})
    assert abs(trained.balance().means.loc["m: a", "unlabeled"] - labeled["a"].mean()) < 0.15


def test_one_frame_and_rows_with_only_some():
    labeled, unlabeled = split("ag", frame := pool())
    frame.loc[200:, "a"], frame.loc[230:, "g"] = np.nan, None
    results = puma(f"y ~ {RIGHT}", frame, preds=TWO)
    assert_same_fit(results, puma(f"y ~ {RIGHT}", labeled, unlabeled, TWO))
    assert "30 rows had only some of the costly columns" in notes(results)
    assert "Predicted: a by good (a1), poor (a2); g by good (g1), poor (g1)." in notes(results)


@pytest.mark.parametrize(
    "options", [{}, {"family": "logit", "cluster": "village", "label_prob": np.full(200, 1 / 6)}]
)
def test_sources_agree_and_everything_carries_over(options, tmp_path):
    labeled, unlabeled = split("ag")
    unlabeled.loc[::50, "g1"], formula = None, f"share ~ {RIGHT}"
    unlabeled.to_parquet(path := tmp_path / "rows.parquet", row_group_size=300)
    model = PUMA(formula, labeled, unlabeled, TWO, **options)
    for source in (chunks(unlabeled, 170), path, dd.from_pandas(unlabeled, npartitions=3)):
        assert_close(
            puma(formula, labeled, source, TWO, **options).conf_int(), model.fit().conf_int(), 1e-7
        )
    for criterion in ("mallows", "stein", "saic", "risk"):
        assert_finite(results := model.fit(criterion=criterion))
        assert np.isfinite(results.simulate_asymptotic(20, seed=0).draws).all(axis=None)
    assert_close(results.label_plan(200).query("predictions")["std.error"], results.full_model.bse)
    assert_close(pickle.loads(pickle.dumps(results)).predict(labeled), results.fittedvalues)
    assert list(results.get_margeff().summary_frame().index) == [
        "a",
        "b",
        "g[T.north]",
        "g[T.west]",
    ]
    assert not results.balance().flags
    assert (
        puma(formula, labeled, unlabeled.assign(a2=unlabeled["a2"] + 0.5), TWO, **options)
        .balance()
        .flags
    )


@pytest.mark.parametrize(
    "make",
    [lambda f: 0.0, lambda f: f["b"], lambda f: 1e3 * f["a2"] ** 3],
    ids=["constant", "collinear", "wild"],
)
def test_a_singular_or_wild_stand_in_does_no_harm(make):
    labeled, unlabeled = split("a", pool().assign(bad=make))
    results = puma("y ~ a | b", labeled, unlabeled, {"m": {"a": "bad"}})
    assert_finite(results)
    assert results.full_model.bse["a"] < 1.1 * puma("y ~ a | b", labeled).full_model.bse["a"]
    assert abs(results.params["a"] - 1) < 0.25


@pytest.mark.parametrize(
    ("preds", "options", "message"),
    [
        ({"m": {"aa": "a1"}}, {}, "neither a column that the formula uses.*Did you mean 'a'"),
        ({"m": TWO["good"], "n": {"a": "a1"}}, {}, "'m' covers 'a', 'g', but 'n' covers 'a'"),
        ({"m": TWO["good"], "n": "f1"}, {}, "but 'n' covers 'y'"),
        ({"m": {"a": "g1", "g": "g1"}}, {}, "which predicts 'a'.*holds text"),
        ({"m": {"a": "a1", "g": "p"}}, {}, "which predicts 'g'.*holds numbers"),
        (
            {"m": {"a": "a1", "g": ("g1", ["south"] * 1000)}},
            {},
            "'south' in unlabeled.*'g' never does",
        ),
        ({"m": {"a": "a1"}}, {}, "'g' is not in unlabeled.*preds={'model': {'g': 'g_predicted'}}"),
        (
            {"m": {"a": crossfit(LinearRegression(), ["a", "b"]), "g": "g1"}},
            {},
            "'a' among its features",
        ),
        ({"m": {}}, {}, "each column of true values"),
        (TWO, {"absorb": "village", "family": "poisson"}, r"C\(village\)"),
        (TWO, {"calibrate": True}, "predicted outcome alone"),
        (TWO, {"criterion": "jackknife"}, "a predicted regressor"),
    ],
)
def test_refusals(preds, options, message):
    with refused(message):
        puma(f"y ~ {RIGHT}", *split("ag"), preds, **options)


def test_a_useless_stand_in_does_not_cost_its_own_coefficient():
    rng, errors = np.random.default_rng(0), []
    for _ in range(150):
        x, own, error, miss = rng.standard_normal((4, 2000))
        frame = pd.DataFrame(
            {"t": x / 2 + own, "x": x, "m": miss, "y": 1 + 0.75 * x + own / 2 + error}
        )
        results = puma("y ~ t + x | 1", *split("t", frame, 300), {"m": {"t": "m"}})
        fits = results, results.full_model, puma("y ~ t + x | 1", frame[:300])
        errors.append([(fit.params["t"] - 0.5) ** 2 for fit in fits])
    *ours, alone = np.mean(errors, axis=0)
    assert max(ours) < 1.15 * alone  # tuned for all the coefficients together, it is 1.4
    high = results.candidates["lam"] > 0.5
    assert not results.simulate_asymptotic(20, seed=0).weights.loc[:, high].any(axis=None)


def test_notes_on_stand_ins():
    labeled, unlabeled = split("ag")
    plain = notes(puma("y ~ a + g", labeled, unlabeled, TWO))
    assert not any(words in plain for words in ("heavy-tailed", "right in every", "rough guess"))
    gappy = unlabeled.assign(a1=unlabeled["a1"].where(unlabeled["y"] < 3))
    text = notes(puma("y ~ a + g", labeled.assign(g1=labeled["g"]), gappy, TWO))
    assert "rows that 'good' left without a prediction" in text
    assert "'g' of predictor 'good' is right in every labeled row" in text
    with refused("not percentages"):
        puma("y ~ d", *split("d"), {"m": {"d": lambda f: 100 * f["p"]}})
