"""The summing threads, and what they do to BLAS."""

import threading

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits

from pumastat import puma
from pumastat.samples.reader import Reader
from pumastat.sources.threads import overlapped
from tests.cases import FORMULA, PREDS, assert_same_fit, chunks, refused, samples


def test_a_bad_chunk_is_named_and_threads_are_put_back(labeled, unlabeled):
    before = threading.active_count(), [pool["num_threads"] for pool in threadpool_info()]
    with refused("'a' in unlabeled chunk 4 holds text such as '41,200'"):
        puma(FORMULA, labeled, [*chunks(unlabeled, 100), unlabeled.assign(a="41,200")], PREDS)
    assert threading.active_count() <= before[0]
    assert [pool["num_threads"] for pool in threadpool_info()] == before[1]


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("limit", [1, 3])
def test_a_limit_that_ends_during_the_pass_stays_ended(labeled, unlabeled, limit):
    """BLAS's count belongs to the process, so this is what another thread's limit does."""
    before = blas_threads()
    other = threadpool_limits(limit, "blas")

    def stream():
        yield from chunks(unlabeled, 100)
        other.restore_original_limits()

    puma(FORMULA, labeled, stream(), PREDS)
    assert blas_threads() == before


class PerThread(threading.local):
    """A BLAS built on OpenMP, as threadpoolctl shows it."""

    user_api, threading_layer, prefix, filepath = "blas", "openmp", "libopenblas", "libopenblas.so"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count

    def info(self, **_):
        return {"user_api": self.user_api, "num_threads": self.num_threads}


@pytest.mark.parametrize("own", [1, 2])
def test_a_count_kept_for_each_thread_is_limited_in_each(monkeypatch, own):
    library = PerThread()
    library.set_num_threads(own)
    controller = threadpoolctl.ThreadpoolController().select(user_api=[])
    controller.lib_controllers = [library]
    monkeypatch.setattr("pumastat.sources.threads.ThreadpoolController", lambda: controller)
    assert set(overlapped(iter([lambda: library.num_threads] * 8))) == {1}
    assert library.num_threads == own


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "village"}, {"absorb": "village"}, {"family": "poisson"}]
)
def test_a_large_frame_gives_one_fit_on_any_number_of_threads(monkeypatch, options):
    monkeypatch.setattr("pumastat.fitting.chain._MANY_ROWS", 0)
    monkeypatch.setattr("pumastat.sources.unlabeled._CHUNK_CELLS", 0)
    labeled, unlabeled = samples(200, 9_000)
    labeled["y"], calls, fits = labeled["y"].abs(), [], []

    def predictor(frame):
        calls.append((threading.current_thread(), len(frame)))
        return frame["f1"].abs()

    for threads in (1, 4):
        with threadpool_limits(threads, "blas"):
            before = blas_threads()
            fits.append(puma(FORMULA, labeled, unlabeled, {"m": predictor}, **options))
            assert blas_threads() == before
    assert_same_fit(*fits)
    assert {thread for thread, _ in calls} == {threading.current_thread()}
    assert sum(rows for _, rows in calls) < 2 * 2 * len(unlabeled)  # no row is predicted twice


def test_threads_are_put_back_after_an_error_between_passes(monkeypatch, labeled, unlabeled):
    monkeypatch.setattr("pumastat.fitting.chain._MANY_ROWS", 0)
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with refused("absorb every regressor"):
            puma("y ~ village | 1", labeled, unlabeled, PREDS, absorb="village")
        assert blas_threads() == before


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA.replace("g + ", ""), {"sample_weights": "w", "cluster": "village"}),
        ("mean(y) ~ size | 1", {"collapse": "village"}),
    ],
)
def test_a_stream_that_refills_one_buffer(labeled, unlabeled, formula, options):
    labeled, unlabeled = (
        frame.drop(columns="g").assign(size=np.sqrt(frame["village"])).astype(float)
        for frame in (labeled, unlabeled)
    )

    def stream():
        buffer = np.empty((100, unlabeled.shape[1]))
        for chunk in chunks(unlabeled, 100):
            buffer[:] = chunk
            yield pd.DataFrame(buffer, columns=unlabeled.columns, copy=False)

    expected = puma(formula, labeled, unlabeled, PREDS, **options)
    assert_same_fit(puma(formula, labeled, stream(), PREDS, **options), expected)


def test_workers_read_plain_numbers_and_name_a_bad_chunk(monkeypatch):
    monkeypatch.setattr("pumastat.sources.unlabeled._CHUNK_CELLS", 0)
    labeled, unlabeled = samples(100, 9_000)
    readers, rows, formula = set(), Reader.rows, "y ~ a | b + c"
    monkeypatch.setattr(
        Reader, "rows", lambda *given: readers.add(threading.current_thread()) or rows(*given)
    )
    expected = puma(formula, labeled, chunks(unlabeled, 5_000), "f1")
    puma("y ~ a | np.abs(b) + c", labeled, unlabeled, "f1")
    assert readers == {threading.current_thread()}
    as_arrays = {"f1": (labeled["f1"].to_numpy(), unlabeled["f1"].to_numpy())}
    assert_same_fit(puma(formula, labeled, unlabeled, as_arrays), expected)
    assert len(readers) > 1
    unlabeled.loc[[4_500, 6_500], "a"] = np.inf
    with refused("'a' in unlabeled, rows 4,001 to 6,000 is infinite"):
        puma(formula, labeled, unlabeled, "f1")
