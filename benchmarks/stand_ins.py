"""Coverage and error with a predicted regressor:  python benchmarks/stand_ins.py [repetitions]"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from harness import in_parallel, print_table, reference_file

from pumastat import PumaWarning, puma

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
UNLABELED = 3_000
NAMES = ["noisy", "biased", "useless", "accurate 0/1", "errors related to the outcome"]
NAMES += ["three levels, in an interaction", "logit"]


def simulated(name, rows=300_000):
    """The costly column is t, and its stand-in is m. The outcome is known on every row."""
    rng = np.random.default_rng(0)
    x, z, own, error, miss = rng.standard_normal((5, rows))
    t, formula, luck = 0.5 * x + own, "y ~ t | x + z", rng.random(rows)
    m = {
        "biased": 0.5 + 0.7 * t + 0.3 * x + 0.3 * miss,
        "useless": miss,
        "errors related to the outcome": t + 0.4 * error + 0.3 * miss,
    }.get(name, t + 0.5 * miss)
    if name == "accurate 0/1":
        t = t > 0.3
        m = t ^ (luck < 0.03)
    y = 1 + 0.5 * t + 0.5 * x + 0.1 * z + error
    if name == "logit":
        y = y - 1 - error + rng.logistic(size=rows) > 0
    elif name.startswith("three"):
        level, labels = np.digitize(t, [-0.5, 0.5]), np.array(["a", "b", "c"])
        y, formula = 1 + 0.4 * level + (0.5 + 0.2 * level) * x + error, "y ~ t * x | z"
        t, m = labels[level], labels[np.where(luck < 0.85, level, rng.integers(3, size=rows))]
    return pd.DataFrame({"y": y, "t": t, "m": m, "x": x, "z": z}), formula


@cache
def population(name):
    if name == "tree cover":
        frame = reference_file("treecover.csv").rename(
            columns={"treecover": "t", "treecover_pred": "m"}
        )
        formula = "log_population ~ t | elevation + lon + lat"
    else:
        frame, formula = simulated(name)
    family = "binomial" if name == "logit" else "gaussian"
    return frame, formula, family, puma(formula, frame, family=family).full_model.params


def one_repetition(name, n, rng):
    frame, formula, family, truth = population(name)
    pool = frame.iloc[rng.integers(len(frame), size=n + UNLABELED)]
    risk = puma(formula, pool[:n], pool[n:].drop(columns="t"), {"m": {"t": "m"}}, family=family)
    fits = {"risk": risk, "stein": risk.model.fit(criterion="stein"), "full": risk.full_model}
    for key, rows in {"labeled": pool[:n], "naive": pool.assign(t=pool["m"])}.items():
        fits[key] = puma(formula, rows, candidates="full", family=family)
    found = {key: (fit.params - truth).to_numpy() ** 2 for key, fit in fits.items()}
    for key, fit in fits.items():
        low, high = fit.conf_int().to_numpy().T
        found[f"{key} covers"] = (low <= truth.to_numpy()) & (truth.to_numpy() <= high)
    return found


def run(numbered):
    seed, (name, n) = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        found = [one_repetition(name, n, rng) for _ in range(REPETITIONS)]
    mean = {key: np.mean([one[key] for one in found], axis=0) for key in found[0]}

    def coverage(*keys):
        return " / ".join(f"{100 * mean[f'{key} covers'].min():.1f}" for key in keys)

    def error(column, *keys):
        return " / ".join(f"{np.mean((mean[key] / mean['labeled'])[column]):.2f}" for key in keys)

    return {
        "Stand-in": name,
        "n": n,
        "Coverage": coverage("risk", "stein", "full"),
        "Error": error(slice(None), "risk", "full"),
        "Its own error": error(1, "risk", "full"),
        "Naive: own error": error(1, "naive"),
        "Naive: coverage": coverage("naive"),
    }


if __name__ == "__main__":
    names = NAMES + ["tree cover"] * (reference_file("treecover.csv") is not None)
    print_table(in_parallel(run, enumerate((name, n) for name in names for n in (100, 400))))
