"""Each oversized job is refused before its memory is taken."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from tests.cases import refused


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
        (f"y ~ ({total(30)})**10", {}, "2,000.*lower powers"),
        ("y ~ " + " * ".join(f"x{j}" for j in range(30)), {}, "2,000"),
        ("y ~ x0", {"preds": [f"x{j}" for j in range(1, 52)]}, "limit is 50"),
        ("y ~ C(county)", {"preds": [f"x{j}" for j in range(10)]}, "too many together"),
        (f"y ~ {total(16)}", {"candidates": "all", "criterion": "jackknife"}, "criterion='risk'"),
    ],
)
def test_refused_at_once(wide, formula, options, message):
    tracemalloc.start()
    try:
        with refused(message):
            puma(formula, wide, wide if "preds" in options else None, **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_too_many_draws(clean):
    with refused("fewer draws"):
        clean.simulate_asymptotic(10**9)
