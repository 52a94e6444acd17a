import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor

from pumastat import PumaWarning, crossfit, puma
from tests.cases import FORMULA, PREDS, assert_close, design, notes, population, refused, samples


def test_means_and_standardised_differences(labeled, unlabeled):
    means = puma(FORMULA, labeled, unlabeled, PREDS, sample_weights="w").balance().means
    centres, variances = [], []
    for frame in (labeled, unlabeled):
        values = np.column_stack([design(frame)[:, 1:], frame[PREDS]])
        centres.append(np.average(values, axis=0, weights=frame["w"]))
        variances.append(np.average((values - centres[-1]) ** 2, axis=0, weights=frame["w"]))
    assert list(means.index) == ["a", "b", "g[T.north]", "g[T.west]", "c", "f1", "f2"]
    assert_close(means[["labeled", "unlabeled"]].T, centres)
    assert_close(means["std.diff"], (centres[0] - centres[1]) / np.sqrt(np.mean(variances, axis=0)))


def test_a_shifted_sample_is_flagged():
    labeled, unlabeled = samples(200, 2000)
    results = puma(FORMULA, labeled, unlabeled.assign(b=unlabeled["b"] + 0.5), PREDS)
    assert results.balance().pvalue < 1e-3
    assert "The two samples differ" in notes(results)
    assert "most in 'b'" in repr(results.balance())


def test_weights_that_undo_a_shift_clear_the_flag():
    rng = np.random.default_rng(0)
    people = population(4000, rng)
    chance = np.where(people["a"] > 0, 0.2, 0.04)
    labeled = people.assign(w=1 / chance)[rng.random(4000) < chance]
    unlabeled = population(2000, rng)
    assert puma(FORMULA, labeled, unlabeled, PREDS).balance().flags
    assert not puma(FORMULA, labeled, unlabeled, PREDS, sample_weights=("w", None)).balance().flags


def test_a_forest_trained_on_the_labeled_rows_is_flagged():
    labeled, unlabeled = samples(300, 2000)
    forest, features = RandomForestRegressor(30, random_state=0), ["a", "b", "c"]
    preds = {
        "honest": crossfit(forest, features),
        "leaky": forest.fit(labeled[features], labeled["y"]),
    }
    results = puma(FORMULA, labeled, unlabeled, preds)
    assert results.balance().spread.loc["leaky", "ratio"] > 1
    assert "Predictor 'leaky' spreads" in notes(results)
    assert "'honest' spreads" not in notes(results)


@pytest.mark.parametrize("options", [{}, {"sample_weights": "w"}, {"cluster": "village"}])
def test_false_alarms_stay_near_their_level(options):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(400):
        frames = [population(rows, rng) for rows in (200, 800)]
        if "cluster" in options:  # each sample's villages get shocks of their own
            frames = [f.assign(b=f["b"] + rng.standard_normal(40)[f["village"]]) for f in frames]
        balance = puma(FORMULA, *frames, PREDS, **options).balance()
        pvalues.append(
            [balance.pvalue, balance.means.loc["b", "p.value"], *balance.spread["p.value"]]
        )
    alarms = (np.array(pvalues) < 0.05).mean(axis=0)
    assert (np.abs(alarms - 0.05) < 0.035).all()  # three standard errors


def test_balance_needs_two_samples(labeled):
    with refused("two samples"):
        puma(FORMULA, labeled).balance()


def test_the_plan_at_the_present_size_is_the_fit(labeled, clean):
    plan = clean.label_plan(80).set_index("predictions")
    assert_close(plan.loc[True, "std.error"], clean.full_model.bse)
    assert_close(plan.loc[False, "std.error"], puma(FORMULA, labeled).full_model.bse)
    assert_close(plan.loc[True, "width"], clean.full_model.conf_int().diff(axis=1)[1])


@pytest.mark.parametrize("labels", [60, 1200])
def test_the_plan_matches_really_drawing_that_many_labels(labels):
    rng, planned, real = np.random.default_rng(0), [], []
    for _ in range(60):
        pilot, larger, unlabeled = (population(rows, rng) for rows in (200, labels, 2000))
        plan = puma(FORMULA, pilot, unlabeled, PREDS).label_plan(labels)
        planned.append(plan.sort_values("predictions", kind="stable")["std.error"].to_numpy())
        fits = puma(FORMULA, larger), puma(FORMULA, larger, unlabeled, PREDS)
        real.append(pd.concat([fit.full_model.bse for fit in fits]))
    assert (np.abs(np.mean(planned, axis=0) / np.mean(real, axis=0) - 1) < 0.1).all()


def test_labels_for_a_width_are_the_fewest(clean):
    plan = clean.label_plan(width={"a": 0.25})
    assert plan["labels"].is_monotonic_increasing
    for row in plan.itertuples():
        near = clean.label_plan([row.labels - 1, row.labels])
        widths = near[(near["term"] == "a") & (near["predictions"] == row.predictions)]["width"]
        assert widths.iloc[0] > 0.25 >= widths.iloc[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": 5}, "at least 7"),
        ({"labels": 100, "width": 1}, "not both"),
        ({"width": 0}, "wider"),
        ({"width": 1e-30}, "wider"),
        ({"width": {"aa": 1}}, "Did you mean 'a'"),
    ],
)
def test_bad_plans(clean, options, message):
    with refused(message):
        clean.label_plan(**options)


def test_a_balanced_classifier_is_not_taken_for_a_leak():
    rng = np.random.default_rng(0)
    for _ in range(40):
        y, cluster = rng.random(20_000) < 0.5, np.arange(20_000) // 40
        frame = pd.DataFrame({"y": y, "f": y ^ (rng.random(20_000) < 0.02), "g": cluster})
        assert "spreads" not in notes(puma("y ~ 1", frame[:1600], frame[1600:], "f", cluster="g"))


def test_a_plan_warns_when_there_are_no_new_clusters(labeled, unlabeled):
    shared = puma(FORMULA, labeled, unlabeled, PREDS, cluster="village")
    with pytest.warns(PumaWarning, match="from new clusters"):
        shared.label_plan(200)
    apart = unlabeled.assign(village=unlabeled["village"] + 100)
    assert len(puma(FORMULA, labeled, apart, PREDS, cluster="village").label_plan(200))


def test_a_width_out_of_reach_gives_the_least_that_is_projected(labeled, unlabeled):
    rows = len(labeled) + len(unlabeled)
    fit = puma(FORMULA, labeled, unlabeled, PREDS, label_prob=[len(labeled) / rows] * len(labeled))
    least = fit.label_plan(rows).query("term == 'a' and predictions")["width"].item()
    with refused(f"it would be {least:.3g}"):
        fit.label_plan(width={"a": least / 2})
