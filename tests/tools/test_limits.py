"""Each oversized job is refused before its memory is taken."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from pumastat.tools import limits
from tests.cases import chunks, refused


@contextmanager
def refused_at_once(message):
    tracemalloc.start()
    try:
        with refused(message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def total(count):
    return " + ".join(f"x{j}" for j in range(count))


@pytest.fixture(scope="module")
def wide():
    values = np.random.default_rng(0).standard_normal((3000, 61))
    frame = pd.DataFrame(values, columns=["y", *(f"x{j}" for j in range(60))])
    return frame.assign(id=np.arange(3000), county=np.arange(3000) % 1500)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (f"y ~ {total(40)}", {"candidates": "all"}, "200,000.*candidates='nested'"),
        ("y ~ C(id)", {}, "3,000 categories.*2,000.*cluster="),
        ("y ~ C(county):poly(x0, 3)", {}, "2,000"),
        ("y ~ poly(x0, 100000)", {}, "2,000"),
        (f"y ~ ({total(30)})**10", {}, "2,000.*lower degree"),
        ("y ~ " + " * ".join(f"x{j}" for j in range(30)), {}, "2,000"),
        ("y ~ x0", {"preds": [f"x{j}" for j in range(1, 52)]}, "limit is 50"),
        ("y ~ C(county)", {"preds": [f"x{j}" for j in range(10)]}, "too many together"),
        (f"y ~ {total(16)}", {"candidates": "all", "criterion": "jackknife"}, "criterion='risk'"),
    ],
)
def test_refused_at_once(wide, formula, options, message):
    with refused_at_once(message):
        puma(formula, wide, wide if "preds" in options else None, **options)


def with_ids(rows, levels, count):
    rng = np.random.default_rng(0)
    ids = {f"g{j}": rng.integers(levels, size=rows) for j in range(count)}
    x, error = rng.standard_normal((2, rows))
    return pd.DataFrame(ids).assign(x=x, y=x + error), list(ids)


@pytest.mark.parametrize(
    ("rows", "levels", "count", "message"),
    [
        (2_000, 10, 200, "200 factors; the limit is 30"),
        (60_000, 1_000, 25, "the limit is 10,000,000.*fewer or coarser"),
        (4_000, 1_500, 4, "effects for 4,000 rows, but there must be fewer"),
    ],
)
def test_too_many_effects(rows, levels, count, message):
    frame, names = with_ids(rows, levels, count)
    with refused_at_once(message):
        puma("y ~ x", frame, absorb=names)


@pytest.mark.parametrize("size", [100, 2_000])
def test_the_limit_on_links_counts_the_whole_pool_in_any_chunks(size, monkeypatch):
    frame, names = with_ids(2_000, 50, 6)  # 15 pairs of factors, each with up to 2,000 links
    monkeypatch.setattr(limits, "MAX_LINKS", 5 * 2_000)
    puma("y ~ x", frame[:200], chunks(frame[200:], size), "y", absorb=names)
    monkeypatch.setattr(limits, "MAX_LINKS", 5 * 2_000 - 1)
    with refused("too many levels together"):
        puma("y ~ x", frame[:200], chunks(frame[200:], size), "y", absorb=names)


@pytest.mark.parametrize(
    ("levels", "options", "most"),
    [
        (1_900, {}, 500),
        (300, {"cluster": ["g1", "g2"]}, 250),
        (300, {"absorb": "g1", "preds": "x"}, 250),
    ],
)
def test_too_large_a_labeled_design(levels, options, most):
    frame = with_ids(100_000, levels, 3)[0]
    with refused_at_once(
        f"the limit is 100,000,000, which here allows {most} coefficients.*absorb="
    ):
        puma("y ~ C(g0)", frame, frame if "preds" in options else None, **options)


def test_too_many_draws(clean):
    with refused("fewer draws"):
        clean.simulate_asymptotic(10**9)
