"""Time and memory with very many groups:  python benchmarks/groups_speed.py

It needs pyfixest. The census is ten Parquet files, one for each year, each linked ten times.
"""

import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from harness import FORMULA, PREDS, REGRESSORS, median_seconds, print_table, wide_sample
from scale import peak_megabytes
from speed import row

from pumastat import puma

TEN = "y ~ " + " + ".join(REGRESSORS[:10])
ABSORB = ["unit", "year"]


def panel(rows, units, seed, year=None):
    rng, frame = np.random.default_rng(seed), wide_sample(rows, seed).drop(columns=REGRESSORS[10:])
    unit = rng.integers(units, size=rows) if year is None else rng.permutation(units)
    year = rng.integers(10, size=rows) if year is None else year
    frame[["y", "x1", *PREDS]] += (np.sin(unit) + year / 5)[:, None]
    return frame.assign(unit=7 * unit, year=year)


def beside_pyfixest():
    import pyfixest

    pool = panel(1_000_000, 100_000, 0)
    labeled, unlabeled = pool[:1_000], pool[1_000:]
    calls = {
        "puma": lambda: puma(TEN, labeled, unlabeled, PREDS, absorb=ABSORB, cluster="unit").tidy(),
        "feols": lambda: pyfixest.feols(
            f"{TEN} | unit + year", pool, {"CRV1": "unit"}, fixef_rm="none"
        ).tidy(),
    }
    t = median_seconds(calls, rounds=5)
    return row("1,000,000 rows, 100,010 effects", t["puma"], "`pyfixest.feols`", t["feols"])


def many_clusters():
    rng = np.random.default_rng(0)
    frames = [
        wide_sample(rows, rows).assign(id=rng.integers(300_000, size=rows))
        for rows in (1_000, 1_000_000)
    ]
    calls = {
        way: lambda way=way: puma(FORMULA, *frames, PREDS, cluster=way).tidy()
        for way in ("id", None)
    }
    t = median_seconds(calls, rounds=5)
    return row("1,000,000 rows, 300,000 clusters", t["id"], "the same without clusters", t[None])


def census_job(folder):
    start = time.perf_counter()
    results = puma(TEN, panel(2_000, 1_000_000, 99), folder, PREDS, absorb=ABSORB)
    results.conf_int()
    return {
        "Parquet rows": f"{results.nobs_unlabeled:,}",
        "Groups": f"{results.glance()['levels.unit'].item():,}",
        "Seconds": f"{time.perf_counter() - start:.0f}",
        "Peak MB": f"{peak_megabytes():,.0f}",
    }


def census(folder):
    for year in range(10):
        panel(1_000_000, 1_000_000, year, year).drop(columns="y").to_parquet(
            folder / f"0-{year}.parquet"
        )
        for copy in range(1, 10):
            os.link(folder / f"0-{year}.parquet", folder / f"{copy}-{year}.parquet")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(census_job, folder).result()


if __name__ == "__main__":
    print_table([beside_pyfixest(), many_clusters()])
    if "--quick" not in sys.argv:
        with tempfile.TemporaryDirectory() as temporary:
            print_table([census(Path(temporary))])
