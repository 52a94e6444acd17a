"""The summing threads, and what they do to BLAS."""

import threading

import pytest
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits

from pumastat import puma
from pumastat.sources.threads import overlapped
from tests.cases import FORMULA, PREDS, chunks, refused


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
