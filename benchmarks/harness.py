"""What the benchmarks share: timing, data, parallel runs and tables."""

import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from threadpoolctl import threadpool_limits

from pumastat.datasets import load_randhie

REGRESSORS = [f"x{j}" for j in range(1, 21)]
FORMULA = "y ~ " + " + ".join(REGRESSORS)
PREDS = ["f1", "f2"]
TEN = "y ~ " + " + ".join(REGRESSORS[:10])
ABSORB = ["unit", "year"]


def median_seconds(calls, rounds, inner=1, clock=time.perf_counter):
    """Time each call in turn, after a warm-up, so that a slow spell hits them all alike."""
    times = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = clock()
            for _ in range(inner):
                call()
            times[name].append((clock() - start) / inner)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def wide_sample(rows, seed):
    """20 regressors, an outcome, and two predictors that each see part of its noise."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(REGRESSORS), rows))
    mean, noise = 1 + np.arange(1, 21) ** -1.0 @ x, rng.standard_normal((3, rows))
    columns = {
        "y": mean + noise[0],
        "f1": mean + 0.8 * noise[0] + 0.4 * noise[1],
        "f2": mean + 0.5 * noise[0] + 0.6 * noise[2],
    }
    return pd.DataFrame(dict(zip(REGRESSORS, x, strict=True)) | columns)


def binary(rows, seed):
    frame = wide_sample(rows, seed)
    return frame.assign(y=frame["y"] > 1, **{f: special.expit(3 * (frame[f] - 1)) for f in PREDS})


def panel(rows, units, seed):
    """Ten regressors, with unit and year effects."""
    rng, frame = np.random.default_rng(seed), wide_sample(rows, seed).drop(columns=REGRESSORS[10:])
    unit, year = rng.integers(units, size=rows), rng.integers(10, size=rows)
    frame[["y", "x1", *PREDS]] += (np.sin(unit) + year / 5)[:, None]
    return frame.assign(unit=7 * unit, year=year)


def reference_file(name):
    if "PUMASTAT_REFERENCE_DATA" not in os.environ:
        print(f"PUMASTAT_REFERENCE_DATA is unset: leaving out {name}.", file=sys.stderr)
        return None
    return pd.read_csv(Path(os.environ["PUMASTAT_REFERENCE_DATA"]) / name)


def real_populations(wealth=False):
    """Each real data set as (frame, outcome, terms, predictors)."""
    rand = pd.concat(load_randhie(reveal=True), ignore_index=True)
    terms = ["coinsurance", "deductible", "age", "female", "chronic", "income"]
    found = {"RAND": (rand, "log_spending", terms, ["gbm", "forest"])}
    trees, texts = map(reference_file, ("treecover.csv", "politeness.csv"))
    if trees is None:
        return found
    if wealth:
        preds = ["cnn_both", "cnn_daylight", "ridge_lights"]
        found["wealth"] = reference_file("wealth.csv"), "wealth", ["urban", "lat", "lon"], preds
    polite, sure = texts["Prediction_gpt-4o"] == "polite", texts["Confidence_gpt-4o"]
    texts = texts.assign(label=polite * 1.0, probability=sure.where(polite, 1 - sure))
    common = [c for c in texts if c.startswith("Feature") and (texts[c] != 0).mean() > 0.15][:5]
    terms = ["elevation", "log_population", "lon", "lat"]
    return {
        "tree cover": (trees, "treecover", terms, ["treecover_pred"]),
        "politeness": (texts, "Prediction_human", common, ["label", "probability"]),
        **found,
    }


def design(frame, terms):
    return np.column_stack([np.ones(len(frame)), frame[terms]])


def in_parallel(function, cells):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(function, cells))


def milliseconds(seconds):
    return f"{1e3 * seconds:,.{1 if seconds < 0.1 else 0}f} ms"


def beside_peer(case, ours, peer, theirs):
    times = f"{theirs / ours:.1f}× as fast" if ours < theirs else f"{ours / theirs:.1f}× as long"
    cells = case, milliseconds(ours), peer, milliseconds(theirs), times
    return dict(zip(["Case", "pumastat", "Peer", "Peer's time", "Ratio"], cells, strict=True))


def print_table(rows):
    """Print a list of dicts as Markdown."""
    for line in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("| " + " | ".join(map(str, line)) + " |")
    print(flush=True)
