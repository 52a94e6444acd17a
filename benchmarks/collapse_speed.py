"""Time and memory with means of items:  python benchmarks/collapse_speed.py [speed | memory]

`speed` needs pyfixest. `memory` runs each job in a new process, on Linux. Its files are written to
a temporary folder, and are read from the page cache.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from harness import print_table
from scale import peak_megabytes

from pumastat import puma

FORMULA = "invest ~ mean(risky) + size | age"
OPTIONS = {"collapse": "firm:quarter", "absorb": ["firm", "quarter"]}
PREDS = {"model": {"risky": "score"}}
QUARTERS, FILES, UNITS = 20, 100, 1_000_000


def items(unit, seed):
    """An item of each of these units. A unit's own values follow from its number."""
    rng, (firm, quarter) = np.random.default_rng(seed), np.divmod(unit, QUARTERS)
    share, size, age, noise = (np.sin(k * unit) for k in (1.1, 2.3, 3.7, 5.9))
    share = 0.3 + 0.2 * share + 0.05 * np.sin(firm)
    risky = (rng.random(len(unit)) < share) * 1.0
    columns = {"firm": firm, "quarter": quarter, "size": size, "age": age, "risky": risky}
    invest = 2 * share + 0.3 * size + 0.3 * noise + np.cos(firm) + quarter / 10
    score = 0.1 + 0.6 * risky + 0.2 * rng.random(len(unit))
    return pd.DataFrame(columns | {"invest": invest, "score": score})


def labels(units):
    """2,000 items, in fours."""
    return items(np.random.default_rng(0).choice(units, 500, replace=False).repeat(4), 0)


def fit(labeled, unlabeled):
    results = puma(FORMULA, labeled, unlabeled, PREDS, **OPTIONS)
    results.tidy()
    return results


def naive(frame):
    import pyfixest

    means = frame.groupby(["firm", "quarter"], as_index=False).mean()
    formula = "invest ~ score + size + age | firm + quarter"
    return pyfixest.feols(formula, means, {"CRV1": "firm"}).tidy()


def beside_pandas(name, unit, rounds=5):
    """Medians of the processor's time, which other jobs on the machine disturb less."""
    labeled, frame = labels(100_000), items(unit, 1).drop(columns="risky")
    calls, times = (lambda: fit(labeled, frame), lambda: naive(frame)), []
    for _ in range(rounds + 1):
        for call in calls:
            start = time.process_time()
            call()
            times.append(time.process_time() - start)
    ours, theirs = statistics.median(times[2::2]), statistics.median(times[3::2])
    return {
        "Order of the items": name,
        "pumastat": f"{ours:.2f} s",
        "`groupby().mean()` and `feols`": f"{theirs:.2f} s",
        "Ratio": f"{ours / theirs:.2f}",
    }


def speed():
    unit = np.arange(10_000_000) // 100
    shuffled = np.random.default_rng(0).permutation(unit)
    print_table([beside_pandas("by unit", unit), beside_pandas("shuffled", shuffled)])


def job(folder):
    start = time.process_time()
    results = fit(labels(UNITS), folder)
    return {
        "Items": f"{results.nobs_unlabeled:,}",
        "Units": f"{results.nobs_units:,}",
        "Seconds": f"{time.process_time() - start:.0f}",
        "Peak MB": f"{peak_megabytes():,.0f}",
    }


def write(folder, scattered):
    """A million items in each file. Scattered, each file has one item of every unit."""
    for part in range(FILES):
        unit = np.arange(part * UNITS, (part + 1) * UNITS) // FILES
        unit = np.random.default_rng(part).permutation(UNITS) if scattered else unit
        frame = items(unit, part + 1).drop(columns="risky")
        frame.to_parquet(folder / f"{part}.parquet", use_dictionary=False)


def memory():
    table = []
    for scattered in (False, True):
        with tempfile.TemporaryDirectory() as temporary:
            write(Path(temporary), scattered)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found = pool.submit(job, Path(temporary)).result()
        table.append({"A unit's items": "in every file" if scattered else "in one file"} | found)
    print_table(table)


if __name__ == "__main__":
    parts = {"speed": speed, "memory": memory}
    parser = argparse.ArgumentParser(description="Time and memory with means of items.")
    parser.add_argument("part", nargs="?", choices=parts)
    asked = parser.parse_args()
    for part in [asked.part] if asked.part else parts:
        parts[part]()
