"""The calls that speed.py times. Each case builds its data, and returns our call and a peer's."""

import sys
import time
import warnings
from functools import partial

import formulaic
import numpy as np
from harness import ABSORB, FORMULA, PREDS, REGRESSORS, TEN, binary, design, panel, wide_sample

from pumastat import puma
from pumastat.studies import make_paper_data

SPLINE = " + ".join(["bs(x1, df=5, extrapolation='extend')", *REGRESSORS[1:], "region"])


def paper_sized(work):
    paper = make_paper_data(100, 500, seed=0)
    fit = partial(puma, paper.formula, paper.labeled, paper.unlabeled, paper.preds)

    def ols():
        import statsmodels.formula.api as smf

        return smf.ols(paper.formula, paper.labeled).fit()

    def ols_200():
        return [ols() for _ in range(200)]

    results = fit()
    return {
        "fit": (fit, ols),
        "errors": (lambda: fit().bse, ols),
        "draws": (partial(results.simulate_asymptotic, 10_000, seed=0), ols_200),
    }[work]


def million(make=wide_sample):
    return make(1_000, 0), make(1_000_000, 1)


def ppi(name, frames, designs):
    """ppi_py is handed its one design ready made, and one predictor."""
    (labeled, unlabeled), (x, x_unlabeled) = frames, map(np.ascontiguousarray, designs)
    y, f, f_unlabeled = (np.array(s, float) for s in (labeled["y"], labeled["f1"], unlabeled["f1"]))

    def call():
        import ppi_py

        with warnings.catch_warnings(action="ignore"):
            return getattr(ppi_py, name)(x, y, f, x_unlabeled, f_unlabeled)

    return call


def feols(formula, frame, cluster):
    import pyfixest

    return pyfixest.feols(formula, frame, {"CRV1": cluster}, fixef_rm="none").tidy()


def plain(make=wide_sample, peer="ppi_ols_ci", **options):
    frames = million(make)
    designs = [design(frame, REGRESSORS) for frame in frames]
    return lambda: puma(FORMULA, *frames, PREDS, **options).bse, ppi(peer, frames, designs)


def bare_gram():
    frames = million()
    x = np.ascontiguousarray(design(frames[1], REGRESSORS))
    return lambda: puma(FORMULA, *frames, PREDS).bse, lambda: x.T @ x


def spline():
    rng, levels = np.random.default_rng(2), np.array([f"region {i}" for i in range(50)])
    frames = [frame.assign(region=rng.choice(levels, len(frame))) for frame in million()]
    x = formulaic.model_matrix(SPLINE, frames[0], output="numpy")
    peer = ppi("ppi_ols_ci", frames, [np.array(x), x.model_spec.get_model_matrix(frames[1])])
    return lambda: puma(f"y ~ {SPLINE}", *frames, PREDS).bse, peer


def stand_in():
    frames = [frame.assign(guess=frame["x1"] + frame["f1"] - frame["y"]) for frame in million()]
    outcome = partial(puma, FORMULA, *frames, "f1", criterion="risk")
    return lambda: puma(FORMULA, *frames, {"f1": {"x1": "guess"}}).bse, lambda: outcome().bse


def effects():
    pool = panel(1_000_000, 100_000, 0)
    fit = partial(puma, TEN, pool[:1_000], pool[1_000:], PREDS, absorb=ABSORB, cluster="unit")
    return lambda: fit().tidy(), partial(feols, f"{TEN} | unit + year", pool, "unit")


def clusters():
    pool = wide_sample(1_001_000, 0)
    pool = pool.assign(id=np.random.default_rng(0).integers(300_000, size=len(pool)))
    fit = partial(puma, FORMULA, pool[:1_000], pool[1_000:], PREDS, cluster="id")
    return lambda: fit().tidy(), partial(feols, FORMULA, pool, "id")


# Each case's name → what builds it, and its peer's name.
CASES = {
    "The paper's size": (partial(paper_sized, "fit"), "`smf.ols`"),
    "The paper's size, with standard errors": (partial(paper_sized, "errors"), "`smf.ols`"),
    "10,000 draws from the limit law": (partial(paper_sized, "draws"), "200 `smf.ols` fits"),
    "Linear": (plain, "`ppi_ols_ci`"),
    "Linear, beside the least work": (bare_gram, "one bare X'X"),
    "A 50-level category and a spline": (spline, "`ppi_ols_ci`"),
    "`calibrate=True`": (partial(plain, calibrate=True), "`ppi_ols_ci`"),
    "Logit": (partial(plain, binary, "ppi_logistic_ci", family="binomial"), "`ppi_logistic_ci`"),
    "A predicted regressor": (stand_in, "a predicted outcome"),
    "100,010 fixed effects": (effects, "`pyfixest.feols`"),
    "300,000 clusters": (clusters, "`pyfixest.feols`"),
}


def seconds(call, least=0.1):
    """A short call is repeated."""
    start, calls = time.perf_counter(), 0
    while (taken := time.perf_counter() - start) < least:
        call()
        calls += 1
    return taken / calls


if __name__ == "__main__":  # speed.py asks for one timing with each line
    calls = dict(zip(["own", "peer"], CASES[sys.argv[1]][0](), strict=True))
    for line in sys.stdin:
        print(seconds(calls[line.strip()]), flush=True)
