"""Dask frames, on local schedulers and on a cluster on the loopback address."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import Future

import dask
import dask.dataframe as dd
import numpy as np
import pytest
from dask.callbacks import Callback
from distributed import Client, Event, LocalCluster, SchedulerPlugin

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_same_fit, refused, samples

PATIENCE = 120  # seconds; only a hang reaches it


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with (
        # By default, a worker that takes 15 s to restart is given up.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        LocalCluster(
            host="127.0.0.1", worker_dashboard_address="127.0.0.1:0", silence_logs=50, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def on(client, fit):
    """Call `fit` with the cluster as the scheduler, and fail if it hangs."""
    future = Future()

    def run():
        try:
            with client.as_current():
                future.set_result(fit())
        except BaseException as error:
            future.set_exception(error)

    # A restarted worker is sent Dask's config, so the client itself cannot be in it.
    with dask.config.set(scheduler="distributed"):
        threading.Thread(target=run, daemon=True).start()
        return future.result(PATIENCE)


@pytest.mark.parametrize("cluster", [None, "village"])
def test_a_real_cluster_agrees(awkward, client, cluster):
    census, fit = awkward
    with dask.config.set(scheduler=client):
        results = fit(dd.from_pandas(census, npartitions=18), cluster=cluster)
    assert_same_fit(results, fit(census, cluster=cluster))


def test_a_bad_partition_is_named(labeled, unlabeled, client):
    unlabeled.loc[250, "a"] = np.inf
    for scheduler in ("threads", client):
        with (
            dask.config.set(scheduler=scheduler),
            refused("'a' in unlabeled partition 2 is infinite"),
        ):
            puma(FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=3), PREDS)


def test_dask_refuses_arrays(labeled, unlabeled):
    with refused("Put it in a column"):
        puma(
            FORMULA, labeled, dd.from_pandas(unlabeled, npartitions=2), {"m": ("f1", np.ones(300))}
        )


def with_predictor(predictor, source, **options):
    return puma(FORMULA, samples()[0], source, {"f1": predictor, "f2": "f2"}, **options)


def test_a_predictor_that_is_slow_to_pickle_and_changes_meanwhile(unlabeled, clean, client):
    parent = os.getpid()

    class Heavy:
        busy_until = 0

        def __reduce__(self):
            if os.getpid() != parent:
                self.busy_until = time.monotonic() + 2
                time.sleep(1.5)
            return Heavy, ()

    class Caching:
        def __init__(self):
            self.cache = {"weights": Heavy(), "more": None}

        def predict(self, frame):
            time.sleep(0.3)  # by now, a peer has asked this worker for the job
            while time.monotonic() < self.cache["weights"].busy_until:  # Dask tries twice
                self.cache[len(self.cache)] = None
                time.sleep(0.1)
            return frame["f1"]

    client.run(exec, "import pumastat, dask.dataframe", {})  # so that neither worker starts late
    source = dd.from_pandas(unlabeled, npartitions=8)
    assert_same_fit(on(client, lambda: with_predictor(Caching(), source)), clean)


@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_a_predictor_that_is_not_thread_safe(unlabeled, clean, client, scheduler):
    class Buffered:
        def predict(self, frame):
            self.buffer = frame["f1"].to_numpy()
            time.sleep(0.02)
            return self.buffer

    source = dd.from_pandas(unlabeled, npartitions=12)
    with dask.config.set(scheduler=client if scheduler == "cluster" else scheduler, num_workers=4):
        assert_same_fit(with_predictor(Buffered(), source), clean)


def test_a_predictor_that_cannot_be_pickled(unlabeled, clean, client):
    source, lock = dd.from_pandas(unlabeled, npartitions=3), threading.Lock()

    def guarded(frame):
        with lock:
            return frame["f1"]

    assert_same_fit(with_predictor(guarded, source), clean)
    with refused("cannot be sent to Dask's workers"):
        on(client, lambda: with_predictor(guarded, source))


def test_a_predictor_that_the_workers_cannot_load(unlabeled, client):
    class Absent:
        def __reduce__(self):
            return __import__, ("a_module_that_only_the_client_has",)

        def predict(self, frame):
            return frame["f1"]

    with refused("worker cannot load.*Install the same"):
        on(client, lambda: with_predictor(Absent(), dd.from_pandas(unlabeled, npartitions=3)))


def test_the_scheduler_of_local_processes(unlabeled, clean):
    with dask.config.set(scheduler="processes", num_workers=1):
        source = dd.from_pandas(unlabeled, npartitions=3)
        assert_same_fit(with_predictor(lambda frame: frame["f1"], source), clean)


def test_a_fit_inside_a_task_on_every_thread(labeled, unlabeled, clean, client):
    def fit(number):
        Event(f"started-{number}").set()
        for other in range(4):
            Event(f"started-{other}").wait(PATIENCE)
        source = dd.from_pandas(unlabeled, npartitions=3)
        return puma(FORMULA, labeled, source, PREDS, progress=number == 0)

    workers = list(client.nthreads())
    futures = [client.submit(fit, number, workers=workers[number % 2]) for number in range(4)]
    for future in futures:
        assert_same_fit(future.result(timeout=PATIENCE), clean)


class Watch(SchedulerPlugin):
    """Records the most partitions' sums held at once, and when the total is given up."""

    name = "watch"

    def start(self, scheduler):
        self.held, self.most, self.given_up = set(), 0, threading.Event()

    def transition(self, key, start, finish, *args, **kwargs):
        if isinstance(key, str) and key.startswith("_") and not key.startswith("_add"):
            (self.held.add if finish == "memory" else self.held.discard)(key)
            self.most = max(self.most, len(self.held))
        if isinstance(key, str) and key.startswith("_add") and finish == "forgotten":
            self.given_up.set()


@pytest.fixture
def watch(client):
    scheduler, plugin = client.cluster.scheduler, Watch()
    plugin.start(scheduler)
    client.sync(asynchronously, scheduler.add_plugin, plugin)
    yield plugin
    client.sync(asynchronously, scheduler.remove_plugin, plugin.name)


async def asynchronously(function, argument):
    function(argument)


def test_sums_are_freed_once_added(unlabeled, clean, client, watch):
    source = dd.from_pandas(unlabeled, npartitions=100)
    assert_same_fit(on(client, lambda: with_predictor("f1", source, progress=True)), clean)
    assert 0 < watch.most < 100


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_the_cluster(unlabeled, client, watch, tmp_path):
    parent = os.getpid()

    def held_up(frame):
        if os.getpid() != parent:
            (tmp_path / str(frame.index[0])).touch()
            Event("reading").set()
            Event("resume").wait(PATIENCE)
        return frame["f1"]

    def interrupt():
        Event("reading", client).wait(PATIENCE)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    source = dd.from_pandas(unlabeled, npartitions=30)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        # A notebook keeps the traceback, and every future in its frames, as `kept` does.
        with dask.config.set(scheduler=client), pytest.raises(KeyboardInterrupt) as kept:
            with_predictor(held_up, source, progress=True)
        assert watch.given_up.wait(PATIENCE), kept
    finally:
        signal.signal(signal.SIGINT, handler)
        Event("resume", client).set()
    assert len(list(tmp_path.iterdir())) < 30


def test_the_bar_moves_before_the_cluster_is_done(unlabeled, client, monkeypatch):
    parent, steps = os.getpid(), []

    def last_waits_for_the_bar(frame):
        if os.getpid() != parent and 299 in frame.index:
            assert Event("moved").wait(PATIENCE)
        return frame["f1"]

    def update(_, step):
        steps.append(step)
        if sum(steps):
            Event("moved", client).set()

    monkeypatch.setattr("tqdm.tqdm.update", update)
    source = dd.from_pandas(unlabeled, npartitions=4)
    on(client, lambda: with_predictor(last_waits_for_the_bar, source, progress=True))
    assert sum(steps) == 4


def test_the_users_callbacks_still_run(unlabeled, capsys):
    keys = []
    with Callback(posttask=lambda key, *_: keys.append(key)):
        with_predictor("f1", dd.from_pandas(unlabeled, npartitions=4), progress=True)
    assert len(keys) > 4
    assert "4/4" in capsys.readouterr().err


def test_a_worker_killed_in_mid_run(labeled, unlabeled, clean, client, tmp_path, capsys):
    marker, parent = tmp_path / "killed", os.getpid()

    def fatal_once(frame):
        if os.getpid() == parent:
            assert len(frame) == len(labeled), "unlabeled rows came back to the client"
        elif 150 in frame.index and not marker.exists():
            marker.touch()
            os._exit(1)
        return frame["f1"]

    source, preds = dd.from_pandas(unlabeled, npartitions=12), {"f1": fatal_once, "f2": "f2"}
    results = on(client, lambda: puma(FORMULA, labeled, source, preds, progress=True))
    client.wait_for_workers(2, timeout=PATIENCE)
    assert marker.exists()
    assert_same_fit(results, clean)
    assert " 12/12 " in capsys.readouterr().err.split("\r")[-1]
