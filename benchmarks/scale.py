"""Time and peak memory as a job grows:  python benchmarks/scale.py

Each job runs in a new process, on Linux. The census is a folder of hard links to one Parquet file
of a million rows, so every row is really decoded and summed, but comes from the page cache.
"""

import multiprocessing
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import pyarrow.dataset  # noqa: F401  (so that its import is not timed)
from harness import FORMULA, PREDS, REGRESSORS, print_table, wide_sample

from pumastat import puma


def peak_megabytes():
    """Linux's VmHWM. getrusage would inherit the parent's peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def job(formula, source, options):
    labeled = wide_sample(1_000, 0)
    source = wide_sample(source, 1) if isinstance(source, int) else source
    start = time.perf_counter()
    results = puma(formula, labeled, source, PREDS, **options)
    results.conf_int()
    return (
        time.perf_counter() - start,
        peak_megabytes(),
        results.nobs_unlabeled,
        len(results.weights),
    )


def measure(name, *arguments, rounds=3):
    runs = []
    for _ in range(rounds):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(job, *arguments).result())
    seconds, memory, rows, strategies = map(statistics.median, zip(*runs, strict=True))
    return {
        "Job": name,
        "Rows": rows,
        "Strategies": strategies,
        "Seconds": seconds,
        "Peak MB": memory,
    }


def main(folder):
    wide_sample(1_000_000, 1).drop(columns="y").to_parquet(folder / "million.parquet")
    found = []
    for millions in (1, 10, 100):
        census = folder / f"{millions}"
        census.mkdir()
        for part in range(millions):
            os.link(folder / "million.parquet", census / f"part-{part}.parquet")
        found.append(measure("Parquet", FORMULA, census, {}))
    growth = [""] + [
        f"{now['Seconds'] / then['Seconds']:.1f}× time, "
        f"{now['Peak MB'] / then['Peak MB']:.2f}× memory"
        for then, now in pairwise(found)
    ]
    for criterion in ("mallows", "risk"):
        options = {"candidates": "all", "criterion": criterion}
        found.append(
            measure(
                f"All subsets, `{criterion}`", "y ~ " + " + ".join(REGRESSORS[:12]), 10_000, options
            )
        )
        growth.append("")
    print_table(
        [
            row
            | {key: f"{row[key]:,.0f}" for key in ("Rows", "Strategies", "Peak MB")}
            | {"Seconds": f"{row['Seconds']:.2f}", "Against the row above": ratio}
            for row, ratio in zip(found, growth, strict=True)
        ]
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
