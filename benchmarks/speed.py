"""Time pumastat beside its peers, in one run:  python benchmarks/speed.py"""

import formulaic
import numpy as np
from harness import FORMULA, PREDS, REGRESSORS, design, median_seconds, print_table, wide_sample

from pumastat import puma
from pumastat.studies import make_paper_data

PAPER = make_paper_data(100, 500, seed=0)
SMALL, ERRORS = "n = 100, N = 500, 45 strategies", "The same, with standard errors"
DRAWS = "10,000 draws at 45 strategies"
MILLION, SPLINE = "N = 1,000,000, 20 regressors", "With a 50-level category and a spline"
RIGHT = " + ".join(["bs(x1, df=5, extrapolation='extend')", *REGRESSORS[1:], "region"])


def large_frames():
    rng, levels = np.random.default_rng(2), np.array([f"region {i}" for i in range(50)])
    frames = wide_sample(1_000, 0), wide_sample(1_000_000, 1)
    return [frame.assign(region=rng.choice(levels, len(frame))) for frame in frames]


def own_calls(frames):
    def fit():
        return puma(PAPER.formula, PAPER.labeled, PAPER.unlabeled, PAPER.preds)

    results = fit()
    return {
        SMALL: fit,
        ERRORS: lambda: fit().bse,
        DRAWS: lambda: results.simulate_asymptotic(10_000, seed=0),
        MILLION: lambda: puma(FORMULA, *frames, PREDS).bse,
        SPLINE: lambda: puma(f"y ~ {RIGHT}", *frames, PREDS).bse,
    }


def own_times():
    """Without the peers, for release.py."""
    calls = own_calls(large_frames())
    small = {name: calls.pop(name) for name in (SMALL, ERRORS)}
    return median_seconds(small, rounds=7, inner=10) | median_seconds(calls, rounds=2)


def row(case, ours, peer, theirs):
    times = f"{theirs / ours:.1f}× as fast" if ours < theirs else f"{ours / theirs:.2f}× as long"
    return {
        "Case": case,
        "pumastat": f"{1e3 * ours:,.1f} ms",
        "Peer": peer,
        "Peer's time": f"{1e3 * theirs:,.1f} ms",
        "Ratio": times,
    }


def against_ppi(call, labeled, unlabeled, x, x_unlabeled, rounds):
    """Ours starts from frames and fits every strategy; ppi_py gets its one design ready made."""
    from ppi_py import ppi_ols_ci

    y, f, f_unlabeled = (s.to_numpy() for s in (labeled["y"], labeled["f1"], unlabeled["f1"]))
    calls = {
        "puma": call,
        "ppi": lambda: ppi_ols_ci(x, y, f, x_unlabeled, f_unlabeled),
        "gram": lambda: x_unlabeled.T @ x_unlabeled,
    }
    return median_seconds(calls, rounds)


def million_rows(calls, frames):
    designs = [np.ascontiguousarray(design(frame, REGRESSORS)) for frame in frames]
    t = against_ppi(calls[MILLION], *frames, *designs, rounds=5)
    yield row(MILLION, t["puma"], "`ppi_ols_ci`", t["ppi"])
    yield row("The same", t["puma"], "one bare X'X", t["gram"])

    x = formulaic.model_matrix(RIGHT, frames[0], output="numpy")
    x_unlabeled = np.ascontiguousarray(x.model_spec.get_model_matrix(frames[1]))
    t = against_ppi(calls[SPLINE], *frames, np.array(x), x_unlabeled, rounds=2)
    yield row(SPLINE, t["puma"], "`ppi_ols_ci`", t["ppi"])


def paper_sized(calls):
    import statsmodels.formula.api as smf

    def ols():
        return smf.ols(PAPER.formula, PAPER.labeled).fit()

    t = median_seconds({SMALL: calls[SMALL], ERRORS: calls[ERRORS], "ols": ols}, 30, inner=10)
    yield from (row(case, t[case], "`smf.ols(...).fit()`", t["ols"]) for case in (SMALL, ERRORS))
    t = median_seconds({DRAWS: calls[DRAWS], "ols": lambda: [ols() for _ in range(200)]}, 7)
    yield row(DRAWS, t[DRAWS], "200 `smf.ols` fits", t["ols"])


if __name__ == "__main__":
    frames = large_frames()
    calls = own_calls(frames)
    print_table([*paper_sized(calls), *million_rows(calls, frames)])
