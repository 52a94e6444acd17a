"""CR2 and its degrees of freedom."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pumastat import PumaWarning, puma
from pumastat.tools import totals
from tests import literal
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, notes, samples
from tests.equations import positive_part

FOLDER = Path(__file__).parents[1] / "data" / "club_sandwich"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())


@pytest.fixture
def panel():
    return pd.read_csv(FOLDER / "panel.csv")


@pytest.mark.parametrize("r", ANSWERS, ids=lambda r: r["right"])
def test_without_predictions_it_is_club_sandwich(panel, r):
    full = puma(f"y ~ {r['right']}", panel, cluster="state").full_model
    tidy = full.tidy().set_index("term").loc[r["terms"]]
    assert_close(tidy[["std.error", "df", "p.value"]].T, [r["se"], r["df"], r["p"]], 1e-8)
    half = stats.t.ppf(0.975, r["df"]) * r["se"]
    assert_close(tidy["conf.high"] - tidy["estimate"], half, 1e-8)
    contrast = full.t_test(" = ".join(r["terms"][:2]))
    assert_close([contrast.sd[0], contrast.df_denom], r["contrast"], 1e-8)
    joint = full.wald_test(r["terms"])
    assert_close([joint.fvalue, joint.df_denom, joint.pvalue], r["joint"], 1e-8)
    assert f"{r['df'][0]:.1f}" in notes(full)


def test_each_contrast_and_prediction_has_its_own_freedom(panel):
    full = puma("y ~ treated + x + z", panel, cluster="state").full_model
    rows = panel.iloc[[0, 7, 100]]
    design = np.column_stack([np.ones(3), rows[["treated", "x", "z"]]])
    singly = [full.t_test(row).conf_int()[0] for row in design]
    assert_close(full.t_test(design).conf_int(), singly)
    assert "Test for Constraints" in str(full.t_test(design))
    assert_close(full.get_prediction(rows).summary_frame().filter(like="mean_ci"), singly)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("shift", [0, 4, 100], ids=["shared", "some shared", "not shared"])
def test_literal_cr2_over_both_samples(weights, shift, monkeypatch):
    monkeypatch.setattr(totals, "_LEAST_PENDING", 0)
    labeled, unlabeled = (f.assign(village=f["village"] % 9) for f in samples(90, 1500))
    unlabeled["village"] += shift
    options = {"cluster": "village", "sample_weights": weights}
    full = puma(FORMULA, labeled, chunks(unlabeled, 400), PREDS, **options).full_model
    d = literal.Data.of(labeled, unlabeled, **options)
    covariance, df = d.cr2(np.append(1, full.lambdas), full.params.to_numpy())
    assert_close(full.cov_params(), covariance)
    assert_close(full.tidy()["df"], np.minimum(df, d.cr2(np.eye(3)[0], d.ols)[1]))


def test_chunks_do_not_decide_whose_leverage_is_kept(labeled, monkeypatch):
    monkeypatch.setattr(totals, "_LEAST_PENDING", 0)
    unlabeled = samples(80, 6000)[1].assign(village=np.arange(6000) // 4)
    whole, parts = (
        puma(FORMULA, labeled, source, PREDS, cluster="village")
        for source in (unlabeled, chunks(unlabeled, 333))
    )
    assert_same_fit(parts, whole)
    assert_close(parts.tidy()["df"], whole.tidy()["df"])
    full = whole.full_model
    d = literal.Data.of(labeled, unlabeled, cluster="village")
    exact = d.cr2(np.append(1, full.lambdas), full.params.to_numpy())[0]
    assert_close(full.bse / np.sqrt(exact.diagonal()), 1, 0.01)


def with_dummies(rows, rng, effects):
    group, (x, z, error) = np.arange(rows) % len(effects), rng.standard_normal((3, rows))
    y = effects[group] + x + error
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": group, "f": y + rng.normal(0, 0.1, rows)})


@pytest.mark.parametrize("lacking", [0, 1], ids=["all shared", "one wholly labeled"])
def test_cluster_dummies_do_not_hide_a_good_predictor(lacking):
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        effects = rng.standard_normal(30)
        labeled, unlabeled = (with_dummies(rows, rng, effects) for rows in (180, 3000))
        fit = puma("y ~ x + C(g) | z", labeled, unlabeled.query("g >= @lacking"), "f", cluster="g")
        full, risk = fit.full_model, fit.model.fit(criterion="risk")
        plugin = fit.model.fit(candidates="full", lambdas="plugin").candidates["lam"].item()
        found.append([full.params["x"], full.bse["x"], risk.params["x"], full.lambdas["f"], plugin])
    estimates, errors, risks, powers, plugins = np.transpose(found)
    assert powers.mean() > 0.85
    assert plugins.mean() > 0.5  # PPI++'s rule is made for rows, and holds back with clusters
    assert abs(errors.mean() / estimates.std() - 1) < 0.2
    assert max(errors.mean(), risks.std()) < 0.4 / np.sqrt(150)  # OLS has 1 / √150


def test_two_ways_are_never_under_club_sandwichs(panel):
    r = ANSWERS[0]
    full = puma(f"y ~ {r['right']}", panel, cluster=["state", "year"]).full_model
    assert np.linalg.eigvalsh(full.cov_params().to_numpy() - r["two_way"])[0] > -1e-9
    assert_close(full.tidy()["df"][1:], np.minimum(r["df"], r["df_by_year"]), 1e-8)
    assert "state and year" in notes(full)


def noise(rng, shocks=0):
    firm, year = np.divmod(np.arange(250), 5)
    y, x = rng.standard_normal((2, 250))
    y += shocks * x * (rng.standard_normal(50)[firm] + rng.standard_normal(5)[year])
    return pd.DataFrame({"y": y, "x": x, "firm": firm, "year": year})


def test_with_shocks_in_both_ways_it_is_the_usual_sum():
    frame = noise(np.random.default_rng(0), shocks=3)
    firm, year, cells, both = (
        puma("y ~ 0 + x", frame, cluster=way).full_model.bse ** 2
        for way in ("firm", "year", "firm:year", ["firm", "year"])
    )
    assert_close(both, firm + year - cells)


def test_two_ways_are_never_under_one_way():
    """On pure noise, the usual sum is often less than either way's variance, and sometimes 0."""
    rng, ways = np.random.default_rng(0), ["firm", "year"]
    for _ in range(30):
        frame = noise(rng)
        firm, year, both = (
            puma("y ~ x | 1", frame, absorb=ways, cluster=way).bse["x"] for way in (*ways, ways)
        )
        assert both >= 0.85 * max(firm, year)  # one way alone is inflated for the other's effects


def test_two_ways_over_both_samples():
    frames = [f.assign(cell=10 * f["village"] + f["c"]) for f in samples(200, 900)]
    full = puma(
        "y ~ a | b + g + I(c)", frames[0], chunks(frames[1], 200), PREDS, cluster=["village", "c"]
    ).full_model
    v, params = np.append(1, full.lambdas), full.params.to_numpy()
    ways = [literal.Data.of(*frames, cluster=way) for way in ("village", "c", "cell")]
    first, second, both = (way.cr2(v, params)[0] for way in ways)
    root = np.linalg.cholesky(ways[0].gram)
    added = sum(positive_part(way - both, ways[0].gram) for way in (first, second))
    expected = root.T @ (both + added) @ root
    assert_close(root.T @ full.cov_params().to_numpy() @ root, expected, 2e-3)  # lone cells


@pytest.mark.parametrize(
    "cluster", ["village:g", ["village:g"], ("g:village", "g:village"), "a:cell"]
)
def test_a_combination_is_one_way(labeled, unlabeled, cluster):
    frames = [
        f.assign(**{"a:cell": f["g"] + f["village"].astype(str)}) for f in (labeled, unlabeled)
    ]
    expected = puma(FORMULA, *frames, PREDS, cluster=tuple(f["a:cell"] for f in frames))
    assert_same_fit(puma(FORMULA, *frames, PREDS, cluster=cluster), expected)


@pytest.mark.parametrize("cluster", [(["village", "c"], None), (None, ["village", "c"])])
def test_two_ways_in_one_sample(labeled, unlabeled, cluster):
    frames = [
        f if ways else f.assign(village=1000 + f.index, c=1000 + f.index)
        for f, ways in zip((labeled, unlabeled), cluster, strict=True)
    ]
    results = puma("y ~ a | b", labeled, unlabeled, PREDS, cluster=cluster)
    assert_same_fit(results, puma("y ~ a | b", *frames, PREDS, cluster=["village", "c"]))


def test_a_tuple_that_looks_like_two_ways(labeled, unlabeled):
    with pytest.warns(PumaWarning, match=r"write a list: cluster=\['village', 'c'\]"):
        puma(FORMULA, labeled, unlabeled, PREDS, cluster=("village", "c"))
    renamed = unlabeled.rename(columns={"village": "place"})
    puma(FORMULA, labeled, renamed, PREDS, cluster=("village", "place"))
