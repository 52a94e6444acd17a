"""Logit and Poisson, against statsmodels, a direct minimum and ppi_py."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special
from sklearn.linear_model import LogisticRegression

from pumastat import PUMA, PumaWarning, compare, crossfit, puma
from pumastat.fitting import search
from tests import literal
from tests.cases import (
    FORMULA,
    PREDS,
    assert_close,
    assert_finite,
    chunks,
    design,
    notes,
    population,
    refused,
)

FAMILIES = ["binomial", "poisson"]
MEAN = {"binomial": special.expit, "poisson": np.exp}
CUMULANT = {"binomial": lambda index: np.logaddexp(0, index), "poisson": np.exp}
PEER = {"binomial": smf.logit, "poisson": smf.poisson}
PLAIN = "y ~ a + b + g + c"


def frames(family, n=200, others=900, seed=0):
    rng = np.random.default_rng(seed)
    frame = population(n + others, rng)
    if family == "binomial":
        frame = frame.assign(
            y=(frame["y"] > 1.7) * 1.0,
            f1=special.expit(3 * (frame["f1"] - 1.7)),
            f2=frame["f2"] > 2,
        )
    else:
        rates = np.exp(frame[["y", *PREDS]] / 2)
        frame = frame.assign(y=rng.poisson(rates["y"]), f1=rates["f1"], f2=rates["f2"])
    return frame[:n].copy(), frame[n:].drop(columns="y")


def rectified(family, d, powers, offsets=(0, 0)):
    def loss(params):
        own, other = d.x @ params + offsets[0], d.xu @ params + offsets[1]
        b, bu = CUMULANT[family](own), CUMULANT[family](other)
        imputed = d.r * d.au @ (bu[:, None] - d.fu * other[:, None]) - d.a @ (
            b[:, None] - d.f * own[:, None]
        )
        return d.a @ (b - d.y * own) + imputed @ powers

    return loss


def minimum(loss, size):
    return optimize.minimize(loss, np.zeros(size), jac="3-point", tol=1e-9).x


def data(samples, *options):
    return literal.Data.of(*(f.astype({"f2": float}) for f in samples), *options)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_predictions_it_is_statsmodels(family):
    labeled, unlabeled = frames(family)
    results, peer = (
        puma(FORMULA, labeled, family=family),
        PEER[family](PLAIN, labeled).fit(disp=0, tol=1e-13),
    )
    full = results.full_model
    assert results.criterion == "risk"
    assert_close(full.params, peer.params[full.params.index])
    assert_close(full.predict(exog=unlabeled), peer.predict(unlabeled))
    assert_close(full.predict(which="linear"), peer.fittedvalues)
    assert_close(full.resid, peer.resid_response if family == "binomial" else peer.resid)
    assert_close(full.prsquared, peer.prsquared, 1e-7)
    for m, terms in results.candidates["terms"].items():
        own = PEER[family](" + ".join(["y ~ a", *terms]), labeled).fit(disp=0, tol=1e-13).params
        assert_close(results.candidate_params.loc[m, own.index], own)

    x, mean = design(labeled), full.fittedvalues.to_numpy()
    variance = mean * (1 - mean) if family == "binomial" else mean
    bread = np.linalg.inv((x.T * variance) @ x)
    scores = x * (full.resid.to_numpy() / (1 - variance * ((x @ bread) * x).sum(axis=1)))[:, None]
    assert_close(full.cov_params(), bread @ scores.T @ scores @ bread)


def test_exposure_shares_and_weights_match_statsmodels():
    labeled, unlabeled = frames("poisson")
    full = puma(FORMULA, labeled, family=sm.families.Poisson(), exposure="w").full_model
    peer = smf.poisson(PLAIN, labeled, exposure=labeled["w"]).fit(disp=0, tol=1e-13)
    assert_close(full.params, peer.params[full.params.index])
    assert_close(full.predict(unlabeled), peer.predict(unlabeled, exposure=unlabeled["w"]))
    assert_close(full.prsquared, peer.prsquared, 1e-6)
    shares = labeled.assign(y=(labeled["y"] / 6).clip(0, 1))
    full = puma(FORMULA, shares, family="logit", sample_weights="w").full_model
    peer = smf.glm(PLAIN, shares, family=sm.families.Binomial(), var_weights=shares["w"]).fit(
        tol=1e-13
    )
    assert_close(full.params, peer.params[full.params.index])


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_poisson_takes_any_units(scale):
    samples = frames("poisson")
    scaled = [f.assign(**{c: scale * f[c] for c in ("y", *PREDS) if c in f}) for f in samples]
    results, expected = (
        puma(FORMULA, *s, PREDS, family="poisson").full_model for s in (scaled, samples)
    )
    assert_close(results.params[1:], expected.params[1:], 1e-3)
    assert_close(results.bse, expected.bse, 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cells", [400_000, 1], ids=["every row drawn", "a few drawn"])
def test_the_full_model_minimises_the_rectified_loss(family, weights, cells, monkeypatch):
    monkeypatch.setattr(search, "_SUBSAMPLE_CELLS", cells)
    samples, exposure = frames(family), "w" if family == "poisson" and not weights else None
    results = puma(
        FORMULA, *samples, PREDS, family=family, sample_weights=weights, exposure=exposure
    )
    full, d = results.full_model, data(samples, weights)
    offsets = [np.log(f["w"].to_numpy()) * bool(exposure) for f in samples]
    assert full.lambdas.sum() > 0.2
    assert_close(
        full.params, minimum(rectified(family, d, full.lambdas.to_numpy(), offsets), 6), 1e-6
    )

    # Any other strategy is one Newton step on its own loss, from θ_p.
    params, m = full.params.to_numpy(), results.candidates.query("lam == 0.5").index[2]
    columns, lam, j = literal.strategies(results)[m]
    mean, mean_u = (MEAN[family](x @ params + o) for x, o in zip((d.x, d.xu), offsets, strict=True))
    v, vu = (mu * (1 - mu) if family == "binomial" else mu for mu in (mean, mean_u))
    psi = (1 - lam) * (d.x.T * d.a * v) @ d.x + lam * d.r * (d.xu.T * d.au * vu) @ d.xu
    score = (
        d.a * (d.y - mean - lam * (d.f[:, j] - mean)) @ d.x
        + lam * d.r * (d.au * (d.fu[:, j] - mean_u)) @ d.xu
    )
    assert_close(
        results.candidate_params.loc[m],
        literal.padded_inverse(psi, columns) @ (psi @ params + score),
        1e-7,
    )


@pytest.mark.filterwarnings("ignore:.*penalty")  # ppi_py passes it a deprecated option
@pytest.mark.parametrize("family", FAMILIES)
def test_large_samples_agree_with_ppi_py(family):
    ppi_py = pytest.importorskip("ppi_py")
    labeled, unlabeled = frames(family, 4000, 12_000)
    full = puma(FORMULA, labeled, unlabeled, "f1", family=family).full_model
    arrays = (
        design(labeled),
        *map(np.array, [labeled["y"], labeled["f1"], design(unlabeled), unlabeled["f1"]]),
    )
    peer = ppi_py.ppi_logistic_ci if family == "binomial" else ppi_py.ppi_poisson_ci
    theirs = np.transpose(peer(*arrays, alpha=0.05, lam=full.lambdas["f1"]))
    assert (np.abs(full.conf_int() - theirs).max(axis=1) < 0.1 * full.bse).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("options", [{}, {"cluster": "village", "calibrate": True}])
def test_sources_agree(family, options, tmp_path, monkeypatch):
    labeled, unlabeled = frames(family)
    expected = puma(FORMULA, labeled, unlabeled, PREDS, family=family, **options)
    monkeypatch.setattr(search, "_SUBSAMPLE_CELLS", 2000)
    unlabeled.to_parquet(path := tmp_path / "rows.parquet", row_group_size=250)
    for source in (chunks(unlabeled, 130), path, dd.from_pandas(unlabeled, npartitions=3)):
        results = puma(FORMULA, labeled, source, PREDS, family=family, **options)
        assert_close(results.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)


def test_few_passes_and_one_call_of_a_function(capsys):
    labeled, unlabeled = frames("binomial", 1000, 120_000)
    for rows, passes in ((2000, 2), (120_000, 3)):
        puma(FORMULA, labeled, unlabeled[:rows], PREDS, family="logit", progress=True)
        bars = capsys.readouterr().err
        assert f"pass {passes}" in bars
        assert f"pass {passes + 1}" not in bars
    calls = []
    puma(
        FORMULA,
        labeled,
        unlabeled,
        {"m": lambda f: calls.append(len(f)) or f["f1"]},
        family="logit",
    )
    assert sum(calls) == 121_000


def test_a_classifier_gives_its_probability():
    labeled, unlabeled = frames("binomial")
    training = frames("binomial", seed=1)[0]
    model = LogisticRegression().fit(training[["f1", "a"]], training["y"] == 1)
    for family, function in [
        ("logit", lambda f: model.predict_proba(f[["f1", "a"]])[:, 1]),
        ("gaussian", lambda f: model.predict(f[["f1", "a"]])),
    ]:
        fits = (
            puma(FORMULA, labeled, unlabeled, {"m": m}, family=family) for m in (model, function)
        )
        assert_close(next(fits).params, next(fits).params)

    class Soft(LogisticRegression):
        def predict(self, features):
            raise AssertionError

    assert_finite(puma(FORMULA, labeled, unlabeled, {"m": crossfit(Soft(), "f1")}, family="logit"))
    with refused("which of them counts as 1"):
        model.fit(training[["f1", "a"]], training["g"])
        puma(FORMULA, labeled, unlabeled, {"m": model}, family="logit")


def test_calibration_is_the_fit_on_the_prediction():
    samples = [f.assign(f1=special.logit(f["f1"])) for f in frames("binomial")]
    fit = smf.logit(PLAIN + " + f1", samples[0]).fit(disp=0, tol=1e-13)
    by_hand = puma(
        FORMULA, *samples, {"f1": tuple(map(fit.predict, samples))}, family="logit"
    ).full_model
    full = puma(FORMULA, *samples, "f1", family="logit", calibrate=True).full_model
    assert_close(full.params, by_hand.params, 1e-7)
    assert_close(full.bse / by_hand.bse, 1, 0.25)
    assert "calibrated" in notes(full)


def rare_cell(family, predicted):
    """Twelve labeled rows with no event, and 60 unlabeled ones."""
    labeled, unlabeled = frames(family)
    labeled["rare"], unlabeled["rare"] = labeled.index < 12, unlabeled.index < 260
    labeled.loc[labeled["rare"], ["y", "f1"]] = 0, predicted[0]
    unlabeled.loc[unlabeled["rare"], "f1"] = predicted[1]
    return labeled, unlabeled


@pytest.mark.parametrize(
    ("family", "firth"), [("binomial", special.logit(0.5 / 13)), ("poisson", np.log(0.5 / 12))]
)
def test_separation_gives_firths_fit_and_a_note(family, firth):
    full = puma("y ~ rare", rare_cell(family, (0, 0))[0], family=family).full_model
    assert_close(full.params.sum(), firth)
    assert 1.4 < full.bse["rare"] < 4
    assert "separation in 'rare'" in notes(full)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("cells", [400_000, 1])
@pytest.mark.parametrize(
    ("predicted", "words"),
    [
        ((0, 0.1), "their fit uses Firth"),
        ((0, 0), "full model uses Firth"),
        ((0.3, 0), "trust in the predictions was cut"),
    ],
)
def test_separation_with_predictions(family, predicted, words, cells, monkeypatch):
    samples = rare_cell(family, predicted)
    expected = puma("y ~ a | rare", *samples, "f1", family=family)
    monkeypatch.setattr(search, "_SUBSAMPLE_CELLS", cells)
    results = puma("y ~ a | rare", *samples, "f1", family=family)
    assert_finite(results)
    assert_close(results.params, expected.params, 1e-6)
    assert results.full_model.params.abs().max() < 8
    assert words in notes(results)
    assert ("full model uses" in notes(results)) == (predicted[1] == 0)


def test_complete_separation():
    labeled = frames("binomial")[0]
    results = puma("y ~ a | b", labeled.assign(y=labeled["a"] > 0), family="logit")
    assert_finite(results)
    assert "separation in 'a'" in notes(results)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": lambda f: f["c"]}, {}, "'y' holds 2.0, 3.0.*from 0 to 1"),
        ({"f1": lambda f: f["a"]}, {}, "'f1' in labeled holds -.*log-odds"),
        (
            {"f1": lambda f: f["f1"].where(f.index != 500, 7)},
            {},
            "'f1' in unlabeled holds 7.0 in 1 row",
        ),
        ({"f1": lambda f: f["a"]}, {"family": "poisson"}, "logarithms"),
        ({"y": 0}, {"family": "poisson"}, "0 in every labeled row"),
        ({}, {"family": "probit"}, "Choose from|Did you mean"),
        ({}, {"family": sm.families.Binomial(sm.families.links.Probit())}, "probit link"),
        ({}, {"family": sm.families.Gamma}, "cannot be Gamma"),
        ({}, {"exposure": "w"}, "family='poisson'"),
        ({}, {"family": "poisson", "exposure": "a"}, "zero or negative"),
        ({}, {"absorb": "village"}, r"C\(village\)"),
        ({}, {"criterion": "jackknife"}, "cannot be used with family='binomial'"),
    ],
)
def test_refusals(change, options, message):
    with refused(message):
        puma(
            FORMULA,
            *(f.assign(**change) for f in frames("binomial")),
            PREDS,
            **{"family": "logit"} | options,
        )


def test_counts_predicted_on_the_log_scale():
    samples = [f.assign(f1=np.log(1e3 * f["f1"]), y=1e3 * f.get("y", 0)) for f in frames("poisson")]
    with pytest.warns(PumaWarning, match="np.exp"):
        puma(FORMULA, *samples, "f1", family="poisson")


def test_aic_is_the_likelihoods():
    labeled = frames("binomial")[0]
    results = puma(FORMULA, labeled, family="logit", criterion="aic", candidates="all")
    peers = [
        smf.logit(" + ".join(["y ~ a", *t]), labeled).fit(disp=0).aic
        for t in results.candidates["terms"]
    ]
    assert results.weights.idxmax() == np.argmin(peers)
    assert_close(results.criterion_value, min(peers))


@pytest.mark.parametrize("family", FAMILIES)
def test_everything_carries_over(family):
    samples = frames(family)
    options = {"family": family, "cluster": "village", "label_prob": np.full(200, 2 / 11)}
    model = PUMA(FORMULA, *samples, PREDS, **options)
    for criterion in ("mallows", "saic", "equal", "stein", "auto"):
        assert_finite(results := model.fit(criterion=criterion))
        assert np.isfinite(results.simulate_asymptotic(20, seed=0).draws).all(axis=None)
    assert f"Family: {family}" in notes(results)
    assert_close(results.label_plan(200).query("predictions")["std.error"], results.full_model.bse)
    linear = puma(FORMULA, *samples, PREDS, **options | {"family": "gaussian"}).balance()
    pd.testing.assert_frame_equal(results.balance().means, linear.means)
    assert_close(
        pickle.loads(pickle.dumps(results)).predict(samples[1]), results.predict(samples[1])
    )

    ratios, tidy = results.tidy(exponentiate=True), results.tidy()
    assert_close(np.log(ratios[["estimate", "conf.low"]]), tidy[["estimate", "conf.low"]])
    far = samples[1].assign(a=4 * samples[1]["a"])
    means, links = (
        results.get_prediction(far, which).summary_frame() for which in ("mean", "linear")
    )
    assert_close(means["mean_ci_upper"], MEAN[family](links["mean_ci_upper"]))
    assert "obs_ci_lower" not in means


@pytest.mark.parametrize("family", FAMILIES)
def test_compare_scores_by_deviance(family):
    labeled, unlabeled = frames(family)
    table = compare(FORMULA, labeled, unlabeled, PREDS, family=family, repeats=2, seed=1)
    rng, scores = np.random.default_rng(1), []
    peer = sm.families.Binomial() if family == "binomial" else sm.families.Poisson()
    for _ in range(2):
        train = rng.permutation(200) < 140
        mean = smf.glm(PLAIN, labeled[train], family=peer).fit().predict(labeled[~train])
        scores.append(peer.deviance(labeled["y"][~train], mean) / 60)
    assert_close(table.set_index("method").loc["LARM", "pmse"], np.mean(scores), 1e-7)


def test_a_loss_that_barely_has_a_minimum_is_noted():
    results = puma("y ~ a + rare | 1", *rare_cell("binomial", (0, 1e-4)), "f1", family="logit")
    assert results.params["rare"] < -8
    assert "close to separation in 'rare'" in notes(results)
    assert "separation" not in notes(puma(FORMULA, *frames("binomial"), PREDS, family="logit"))


def test_an_exposure_counts_once_in_a_calibration():
    """A perfect prediction holds the exposure already, and should give the all-labels fit."""
    rng = np.random.default_rng(0)
    x, days = rng.standard_normal(4000), np.exp(rng.normal(1, 1, 4000))
    counts = rng.poisson(days * np.exp(2 + 0.5 * x + 0.5 * rng.standard_normal(4000)))
    pool = pd.DataFrame({"y": counts, "f": counts, "x": x, "days": days})
    options = {"family": "poisson", "exposure": "days"}
    full = puma("y ~ x | 1", pool[:300], pool[300:], "f", calibrate=True, **options).full_model
    plain = puma("y ~ x | 1", pool[:300], pool[300:], "f", **options).full_model
    assert_close(full.params, plain.params, 0.005)
    assert_close(full.bse / plain.bse, 1, 0.1)
