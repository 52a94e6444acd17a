"""Time and memory of a Poisson with very many groups:  python benchmarks/poisson_speed.py

It needs pyfixest. Times are the processor's, so that other work on the machine matters less.
"""

import multiprocessing
import shutil
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import ABSORB, PREDS, REGRESSORS, TEN, beside_peer, print_table, wide_sample
from scale import peak_megabytes

from pumastat import puma

ROUNDS = 3
OPTIONS = {"family": "poisson", "absorb": ABSORB}


def panel(rows, units, seed):
    rng, frame = np.random.default_rng(seed), wide_sample(rows, seed)[REGRESSORS[:10]]
    unit, year = rng.integers(units, size=rows), rng.integers(10, size=rows)
    y = rng.poisson(np.exp(frame @ (0.3 / np.arange(1, 11)) + np.sin(unit) / 2 + year / 20))
    guesses = {name: rng.binomial(y, 0.8) + rng.exponential(0.3, rows) for name in PREDS}
    return frame.assign(y=y, **guesses, unit=7 * unit, year=year)


def beside_pyfixest():
    import pyfixest

    def fepois(pool):
        return pyfixest.fepois(f"{TEN} | unit + year", pool, {"CRV1": "unit"})

    calls = {
        "1,000 labeled": lambda pool: puma(TEN, pool[:1_000], pool[1_000:], PREDS, **OPTIONS),
        "all labeled": lambda pool: puma(TEN, pool, **OPTIONS),
        "fepois": fepois,
    }
    times, pool = {name: [] for name in calls}, panel(1_000_000, 100_000, 0)
    for rows in [panel(5_000, 500, 0)] + [pool] * ROUNDS:  # after a warm-up
        for name, call in calls.items():
            start = time.process_time()
            call(rows).tidy()
            times[name].append(time.process_time() - start)
    *ours, theirs = (statistics.median(seconds[1:]) for seconds in times.values())
    return [
        beside_peer(
            f"1,000,000 rows, 100,010 effects, {name}", seconds, "`pyfixest.fepois`", theirs
        )
        for name, seconds in zip(calls, ours, strict=False)
    ]


def census_job(files, units):
    results = puma(TEN, panel(2_000, units, 99), files, PREDS, **OPTIONS)
    results.conf_int()
    return {
        "Parquet rows": f"{results.nobs_unlabeled:,}",
        "Groups": f"{results.glance()['levels.unit'].item():,}",
        "Seconds": f"{time.process_time():.0f}",
        "Peak MB": f"{peak_megabytes():,.0f}",
    }


def census(folder, millions, units=10_000):
    """Each job has too many rows to hold in memory, and a process of its own."""
    files = [folder / f"{copy}.parquet" for copy in range(max(millions))]
    panel(1_000_000, units, 1).drop(columns="y").to_parquet(files[0], row_group_size=100_000)
    for copy in files[1:]:
        shutil.copy(files[0], copy)
    for size in millions:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(census_job, files[:size], units).result()


if __name__ == "__main__":
    print_table(beside_pyfixest())
    if "--quick" not in sys.argv:
        with tempfile.TemporaryDirectory() as temporary:
            print_table(list(census(Path(temporary), [2, 6])))
