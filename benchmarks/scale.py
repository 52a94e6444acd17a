"""Time and peak memory as a job grows:  python benchmarks/scale.py [growth | sources | models]

`growth` is a Parquet folder and the search over all subsets. `sources` is every other source that
streams from files, and `models` is every other kind of model. With no argument, all are run.

Each job runs in a new process, on Linux. The census is a folder of hard links to one Parquet file
of a million rows, so every row is really decoded and summed, but comes from the page cache.
"""

import argparse
import multiprocessing
import os
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pyarrow.dataset
from harness import ABSORB, FORMULA, PREDS, REGRESSORS, TEN, panel, print_table, wide_sample
from scipy import special

from pumastat import puma


def lazy_frame(census):
    import polars  # here, so that it adds nothing to the other jobs' memory

    return polars.scan_parquet(census / "*.parquet")


def relation(census):
    import duckdb

    return duckdb.read_parquet(str(census / "*.parquet"))


def filtered(census):
    return pyarrow.dataset.dataset(census).filter(pyarrow.dataset.field("x1") < 100)


SOURCES = {
    "List of files": lambda census: sorted(census.iterdir()),
    "Glob": lambda census: census / "*.parquet",
    "pyarrow `Dataset`": pyarrow.dataset.dataset,
    "The same, with a filter": filtered,
    "polars `LazyFrame`": lazy_frame,
    "DuckDB relation": relation,
}


CONTROLS = " + ".join(REGRESSORS[2:10])
STAND_IN = {"model": {"x1": "guess"}}
# Each kind of model → its formula, its predictors and its options.
MODELS = {
    "Logit": (TEN.replace("y", "event"), "chance", {"family": "logit"}),
    "Poisson": (TEN.replace("y", "count"), "rate", {"family": "poisson"}),
    "`calibrate=True`": (TEN, PREDS, {"calibrate": True}),
    "A predicted regressor": (TEN, STAND_IN, {}),
    "Clusters": (TEN, PREDS, {"cluster": "unit"}),
    "Fixed effects": (TEN, PREDS, {"absorb": ABSORB}),
    "The same, with a predicted regressor": (TEN, STAND_IN, {"absorb": ABSORB}),
    "Instruments": (f"y ~ [x2 ~ z] + {CONTROLS}", PREDS, {}),
    "Means of items": ("mean(y) ~ mean(x1) + mean(x2)", PREDS, {"collapse": "unit"}),
    "Poisson with fixed effects": (
        TEN.replace("y", "count"),
        "rate",
        {"family": "poisson", "absorb": ABSORB},
    ),
}


def every_model(rows, seed):
    """A panel of 10,000 units, with the columns of all of `MODELS`."""
    frame, rng = panel(rows, 10_000, seed), np.random.default_rng(seed)
    return frame.assign(
        event=frame["y"] > 2,
        chance=special.expit(3 * (frame["f1"] - 2)),
        count=rng.poisson(np.exp(frame["y"] / 3)),
        rate=np.exp(frame["f1"] / 3),
        guess=frame["x1"] + frame["f1"] - frame["y"],
        z=frame["x2"] + rng.standard_normal(rows),
    )


def open_census(name, census):
    return SOURCES[name](census)


def peak_megabytes():
    """Linux's VmHWM. getrusage would inherit the parent's peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def job(formula, source, options, preds=PREDS, make=wide_sample):
    labeled = make(1_000, 0)
    source = source() if callable(source) else source
    start = time.perf_counter()
    results = puma(formula, labeled, source, preds, **options)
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


def census(folder, millions, row_group=1_000_000, make=wide_sample):
    name = f"{make.__name__}-{row_group}"
    million, parts = folder / f"{name}.parquet", folder / f"{name}-{millions}"
    if not million.exists():
        make(1_000_000, 1).to_parquet(million, row_group_size=row_group)
    if not parts.exists():
        parts.mkdir()
        for part in range(millions):
            os.link(million, parts / f"part-{part}.parquet")
    return parts


def as_sources_grow(folder):
    table = []
    for row_group, name in product((100_000, 1_000_000), SOURCES):
        peaks = []
        for size in (1, 10, 100):
            source = partial(open_census, name, census(folder, size, row_group))
            found = measure(name, FORMULA, source, {}, rounds=1 if size == 100 else 3)
            assert found["Rows"] == size * 1_000_000
            peaks.append(found["Peak MB"])
        table.append(
            {
                "Source": name,
                "Row group": f"{row_group:,}",
                "Peak MB": " / ".join(f"{peak:,.0f}" for peak in peaks),
                "1 to 10 million": f"{peaks[1] / peaks[0]:.2f}",
                "10 to 100 million": f"{peaks[2] / peaks[1]:.2f}",
            }
        )
    print_table(table)


def as_models_grow(folder):
    table = []
    for name, (formula, preds, options) in MODELS.items():
        sources = (census(folder, size, make=every_model) for size in (10, 100))
        then, now = (
            measure(name, formula, source, options, preds, every_model, rounds=1)
            for source in sources
        )
        table.append(
            {
                "Model": name,
                "Seconds": f"{then['Seconds']:.0f} / {now['Seconds']:.0f}",
                "Peak MB": f"{then['Peak MB']:,.0f} / {now['Peak MB']:,.0f}",
                "Growth": f"{now['Peak MB'] / then['Peak MB']:.2f}",
            }
        )
    print_table(table)


def as_jobs_grow(folder):
    found = [measure("Parquet", FORMULA, census(folder, size), {}) for size in (1, 10, 100)]
    growth = [""] + [
        f"{now['Seconds'] / then['Seconds']:.1f}× time, "
        f"{now['Peak MB'] / then['Peak MB']:.2f}× memory"
        for then, now in pairwise(found)
    ]
    for criterion in ("mallows", "risk"):
        options = {"candidates": "all", "criterion": criterion}
        formula, rows = "y ~ " + " + ".join(REGRESSORS[:12]), partial(wide_sample, 10_000, 1)
        found.append(measure(f"All subsets, `{criterion}`", formula, rows, options))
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
    parts = {"growth": as_jobs_grow, "sources": as_sources_grow, "models": as_models_grow}
    parser = argparse.ArgumentParser(description="Time and peak memory as a job grows.")
    parser.add_argument("part", nargs="?", choices=parts)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        for part in [asked.part] if asked.part else parts:
            parts[part](Path(temporary))
