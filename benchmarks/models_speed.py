"""Time a logit and a predicted regressor:  python benchmarks/models_speed.py"""

import tracemalloc
import warnings

import numpy as np
from harness import FORMULA, PREDS, REGRESSORS, design, median_seconds, print_table, wide_sample
from ppi_py import ppi_logistic_ci
from scipy import special
from speed import row

from pumastat import puma


def binary(rows, seed):
    frame = wide_sample(rows, seed)
    return frame.assign(y=frame["y"] > 1, **{f: special.expit(3 * (frame[f] - 1)) for f in PREDS})


def logit():
    labeled, unlabeled = binary(1_000, 0), binary(1_000_000, 1)
    x, x_unlabeled = (np.ascontiguousarray(design(f, REGRESSORS)) for f in (labeled, unlabeled))
    y, f, f_unlabeled = (np.array(s, float) for s in (labeled["y"], labeled["f1"], unlabeled["f1"]))
    calls = {
        "puma": lambda: puma(FORMULA, labeled, unlabeled, PREDS, family="binomial").bse,
        "ppi": lambda: ppi_logistic_ci(x, y, f, x_unlabeled, f_unlabeled),
    }
    with warnings.catch_warnings(action="ignore"):
        t = median_seconds(calls, rounds=3)
    return row("Logit, N = 1,000,000, 20 regressors", t["puma"], "`ppi_logistic_ci`", t["ppi"])


def logit_memory():
    labeled, chunk = binary(1_000, 0), binary(100_000, 1)
    for copies in (5, 50):
        tracemalloc.start()
        puma(FORMULA, labeled, [chunk] * copies, PREDS, family="binomial")
        yield {
            "Logit rows": f"{copies * len(chunk):,}",
            "Peak MB allocated": round(tracemalloc.get_traced_memory()[1] / 1e6),
        }
        tracemalloc.stop()


def predicted_regressor(names):
    frames = [wide_sample(rows, rows) for rows in (1_000, 1_000_000)]
    frames = [f.assign(**{f"{p} x1": f["x1"] + f[p] - f["y"] for p in PREDS}) for f in frames]
    stand_ins = {name: {"x1": f"{name} x1"} for name in names}
    calls = {
        "regressor": lambda: puma(FORMULA, *frames, stand_ins).bse,
        "outcome": lambda: puma(FORMULA, *frames, names, criterion="risk").bse,
    }
    t = median_seconds(calls, rounds=9)
    case = f"A predicted regressor among 20, by {' and '.join(names)}"
    return row(case, t["regressor"], "a predicted outcome", t["outcome"])


if __name__ == "__main__":
    print_table([logit(), predicted_regressor(PREDS[:1]), predicted_regressor(PREDS)])
    print_table(list(logit_memory()))
