"""Very large jobs under a cap of 4 GB:  python benchmarks/oversize.py [part of a job's name ...]

Each must work, or be refused with its limit, within 30 seconds. Each runs in a new process, on
Linux. The seconds are the processor's, and the memory includes the job's own frame.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from harness import print_table
from threadpoolctl import threadpool_limits

from pumastat import PumaError, puma

CAP, SECONDS = 4 * 2**30, 30


def factors(rng, count, levels, rows, labels=None):
    ids = {f"g{j}": rng.integers(levels, size=rows) for j in range(count)}
    x, f, error = rng.standard_normal((3, rows))
    frame = pd.DataFrame(ids).assign(x=x, f=x + f, y=x + f + error)
    samples = (frame[:labels], frame[labels:], "f") if labels else (frame,)
    return partial(puma, "y ~ x", *samples, absorb=list(ids))


def dummies(rng, levels, rows):
    frame = pd.DataFrame({"g": rng.integers(levels, size=rows), "y": rng.standard_normal(rows)})
    return partial(puma, "y ~ C(g)", frame)


def wide(rng, columns, rows, predictors=0, **options):
    names, preds = [f"x{j}" for j in range(columns)], [f"f{j}" for j in range(predictors)]
    frame = pd.DataFrame(rng.standard_normal((columns, rows)).T, columns=names, copy=False)
    y = frame["x0"] + rng.standard_normal(rows)
    others = {name: y + rng.standard_normal(rows) for name in preds}
    others |= {"firm": rng.integers(5_000, size=rows), "day": rng.integers(500, size=rows), "y": y}
    others = pd.DataFrame(others)
    frame = pd.concat([frame, (others > 0) * 1.0 if "family" in options else others], axis=1)
    samples = (frame, frame[:20_000], preds) if preds else (frame,)
    return partial(puma, "y ~ " + " + ".join(names), *samples, **options)


TWO_WAYS = {"cluster": ["firm", "day"]}
JOBS = {
    "200 factors of 10 levels, 20,000 rows": (factors, (200, 10, 20_000), {}),
    "30 factors of 10 levels, 200,000 rows": (factors, (30, 10, 200_000), {}),
    "40 factors of 5,000 levels, 200,000 rows": (factors, (40, 5_000, 200_000), {}),
    "20 factors of 5,000 levels, 200,000 rows": (factors, (20, 5_000, 200_000), {}),
    "The same, with 2,000 of them labeled": (factors, (20, 5_000, 200_000, 2_000), {}),
    "11 factors of 5,000 levels, 200,000 rows": (factors, (11, 5_000, 200_000), {}),
    "5 factors of 50,000 levels, 200,000 rows": (factors, (5, 50_000, 200_000), {}),
    "1,900 dummies, 300,000 labels": (dummies, (1_900, 300_000), {}),
    "160 dummies, 300,000 labels": (dummies, (160, 300_000), {}),
    "300 columns, 300,000 labels, two-way clusters": (wide, (300, 300_000), TWO_WAYS),
    "80 columns, 300,000 labels, two-way clusters": (wide, (80, 300_000), TWO_WAYS),
    "100 columns, 100,000 labels, 3 predictors, two ways": (wide, (100, 100_000, 3), TWO_WAYS),
}


def run(name):
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    threadpool_limits(1)
    make, sizes, options = JOBS[name]
    fit, start = make(np.random.default_rng(0), *sizes, **options), time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(start) + 3 * SECONDS,) * 2)
    try:
        fit().summary()
        result = "works"
    except PumaError as error:
        at_a_limit = "limit is" in str(error) or "must be fewer effects than rows" in str(error)
        result = "refused" if at_a_limit else f"FAILS: {error}"
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    result += "" if seconds <= SECONDS else ", but FAILS on time"
    return {"Job": name, "Result": result, "Seconds": f"{seconds:.1f}", "GB": f"{peak / 2**20:.1f}"}


def in_new_process(name):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(run, name).result()
        except Exception as error:
            return {"Job": name, "Result": f"FAILS: {error!r}", "Seconds": "", "GB": ""}


if __name__ == "__main__":
    rows = []
    for job in JOBS:
        if any(words in job for words in sys.argv[1:] or [""]):
            rows.append(in_new_process(job))
            print(*rows[-1].values(), sep="  ", file=sys.stderr)
    print_table(rows)
    sys.exit(any("FAILS" in row["Result"] for row in rows))
