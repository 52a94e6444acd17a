"""What the benchmarks share: timing, data, parallel runs and tables."""

import os
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pumastat.datasets import load_randhie

REGRESSORS = [f"x{j}" for j in range(1, 21)]
FORMULA = "y ~ " + " + ".join(REGRESSORS)
PREDS = ["f1", "f2"]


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


def print_table(rows):
    """Print a list of dicts as Markdown."""
    for line in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("| " + " | ".join(map(str, line)) + " |")
    print(flush=True)
