"""Fit again and again on a loopback cluster, while workers die:  python benchmarks/dask_rounds.py

In every other round, the worker that reads a partition drawn at random exits on the spot. Each
round must end within a time limit, and agree with the fit on the same rows in memory.
"""

import multiprocessing
import os
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from harness import print_table, wide_sample

from pumastat import puma

ROUNDS, SECONDS, TOLERANCE = 200, 60, 1e-10
ROWS, PARTITIONS, WORKERS = 2_400, 12, 2
FORMULA = "y ~ x1 | x2 + x3"


class Predictor:
    """It writes to itself as it runs, and ends its worker the first time that it meets `row`."""

    def __init__(self, row=None, marker=None):
        self.row, self.marker, self.client, self.calls = row, marker, os.getpid(), {}

    def predict(self, frame):
        self.calls[len(self.calls)] = len(frame)
        if os.getpid() != self.client and self.row in frame.index and not self.marker.exists():
            self.marker.touch()
            os._exit(1)
        return frame["f1"]


def numbers(labeled, source, predictor):
    results = puma(FORMULA, labeled, source, {"f1": predictor, "f2": "f2"}, progress=False)
    return np.r_[results.params, results.bse, results.nobs_unlabeled]


def within_limit(function, *arguments):
    future = Future()

    def run():
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result(SECONDS)


def main(client, folder, rounds):
    labeled, unlabeled = wide_sample(200, 0), wide_sample(ROWS, 1).drop(columns="y")
    expected = numbers(labeled, unlabeled, Predictor())
    source, rng = dd.from_pandas(unlabeled, npartitions=PARTITIONS), np.random.default_rng(0)
    found = {False: [], True: []}
    for number in range(rounds):
        client.wait_for_workers(WORKERS, timeout=SECONDS)
        marker, kill = folder / str(number), bool(number % 2)
        predictor = Predictor(int(rng.integers(ROWS)) if kill else None, marker)
        start = time.perf_counter()
        gap = np.abs(within_limit(numbers, labeled, source, predictor) - expected).max()
        found[kill].append((time.perf_counter() - start, gap))
        if marker.exists() != kill or not gap < TOLERANCE:
            sys.exit(f"Round {number}: killed a worker: {marker.exists()}; differs by {gap:g}")
    client.wait_for_workers(WORKERS, timeout=SECONDS)
    print_table(
        [
            {
                "Rounds": f"{len(runs)}, {'a' if kill else 'no'} worker killed",
                "Median seconds": f"{statistics.median(seconds for seconds, _ in runs):.2f}",
                "Longest": f"{max(seconds for seconds, _ in runs):.2f}",
                "Largest difference": f"{max(gap for _, gap in runs):.0e}",
            }
            for kill, runs in found.items()
        ]
    )


if __name__ == "__main__":
    dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"})
    # A worker that asks a dead peer for data keeps dialling it for this long, by default 30 s.
    dask.config.set({"distributed.comm.timeouts.connect": "3 s"})
    if "forkserver" in multiprocessing.get_all_start_methods():
        # A new worker is then forked with its imports done, which take longer than a round.
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        get_mp_context().set_forkserver_preload(["distributed", "dask.dataframe", "pumastat"])
    local = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory() as temporary,
        LocalCluster(
            host="127.0.0.1", n_workers=WORKERS, threads_per_worker=2, silence_logs=50, **local
        ) as cluster,
        Client(cluster) as connected,
    ):
        main(connected, Path(temporary), int(sys.argv[1]) if sys.argv[1:] else ROUNDS)
