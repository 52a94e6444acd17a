"""Time pumastat beside its peers, in one run:  python benchmarks/speed.py"""

import formulaic
import numpy as np
import statsmodels.formula.api as smf
from harness import FORMULA, PREDS, REGRESSORS, design, median_seconds, print_table, wide_sample
from ppi_py import ppi_ols_ci

from pumastat import puma
from pumastat.studies import make_paper_data


def row(case, ours, peer, theirs):
    times = f"{theirs / ours:.1f}× as fast" if ours < theirs else f"{ours / theirs:.2f}× as long"
    return {
        "Case": case,
        "pumastat": f"{1e3 * ours:,.1f} ms",
        "Peer": peer,
        "Peer's time": f"{1e3 * theirs:,.1f} ms",
        "Ratio": times,
    }


def against_ppi(formula, labeled, unlabeled, x, x_unlabeled, rounds):
    """Ours starts from frames and fits every strategy; ppi_py gets its one design ready made."""
    y, f, f_unlabeled = (s.to_numpy() for s in (labeled["y"], labeled["f1"], unlabeled["f1"]))
    calls = {
        "puma": lambda: puma(formula, labeled, unlabeled, PREDS).bse,
        "ppi": lambda: ppi_ols_ci(x, y, f, x_unlabeled, f_unlabeled),
        "gram": lambda: x_unlabeled.T @ x_unlabeled,
    }
    return median_seconds(calls, rounds)


def million_rows():
    labeled, unlabeled = wide_sample(1_000, 0), wide_sample(1_000_000, 1)
    x, x_unlabeled = (np.ascontiguousarray(design(f, REGRESSORS)) for f in (labeled, unlabeled))
    t = against_ppi(FORMULA, labeled, unlabeled, x, x_unlabeled, rounds=5)
    yield row("N = 1,000,000, 20 regressors", t["puma"], "`ppi_ols_ci`", t["ppi"])
    yield row("The same", t["puma"], "one bare X'X", t["gram"])

    rng, levels = np.random.default_rng(2), np.array([f"region {i}" for i in range(50)])
    for frame in (labeled, unlabeled):
        frame["region"] = rng.choice(levels, len(frame))
    right = " + ".join(["bs(x1, df=5, extrapolation='extend')", *REGRESSORS[1:], "region"])
    x = formulaic.model_matrix(right, labeled, output="numpy")
    x_unlabeled = np.ascontiguousarray(x.model_spec.get_model_matrix(unlabeled))
    t = against_ppi(f"y ~ {right}", labeled, unlabeled, np.array(x), x_unlabeled, rounds=2)
    yield row("With a 50-level category and a spline", t["puma"], "`ppi_ols_ci`", t["ppi"])


def paper_sized():
    data = make_paper_data(100, 500, seed=0)

    def fit():
        return puma(data.formula, data.labeled, data.unlabeled, data.preds)

    def ols():
        return smf.ols(data.formula, data.labeled).fit()

    t = median_seconds({"puma": fit, "bse": lambda: fit().bse, "ols": ols}, rounds=30, inner=10)
    yield row("n = 100, N = 500, 45 strategies", t["puma"], "`smf.ols(...).fit()`", t["ols"])
    yield row("The same, with standard errors", t["bse"], "`smf.ols(...).fit()`", t["ols"])

    results = fit()
    calls = {
        "draws": lambda: results.simulate_asymptotic(10_000, seed=0),
        "ols": lambda: [ols() for _ in range(200)],
    }
    t = median_seconds(calls, rounds=7)
    yield row("10,000 draws at 45 strategies", t["draws"], "200 `smf.ols` fits", t["ols"])


if __name__ == "__main__":
    print_table([*paper_sized(), *million_rows()])
