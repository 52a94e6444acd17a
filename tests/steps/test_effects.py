"""The degrees of freedom that absorbed effects take, against the rank of their dummies."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from pumastat.steps import effects


def grid(**sizes):
    return pd.MultiIndex.from_product(map(range, sizes.values()), names=list(sizes)).to_frame(False)


def panel():
    return grid(unit=60, year=8).eval("state = unit % 6").eval("industry = unit // 12")


def cohorts():
    return grid(age=9, year=7, person=3).eval("cohort = year - age")


def trade():
    return grid(seller=7, buyer=7, year=5).query("seller != buyer")


def freedom(frame, absorb, weighted=False):
    """df_resid, and what it would be with dummies."""
    rng = np.random.default_rng(0)
    x, y, log_weight = rng.standard_normal((3, len(frame)))
    ids = [frame.groupby(name.split(":")).ngroup() for name in absorb]
    dummies = np.column_stack([x, *map(pd.get_dummies, ids)])
    frame = frame.assign(x=x, y=y, w=np.exp(3 * log_weight))
    fit = puma("y ~ x | 1", frame, absorb=list(absorb), sample_weights="w" if weighted else None)
    return fit.full_model.df_resid, len(frame) - np.linalg.matrix_rank(dummies)


PAIRWISE = [
    (panel, ["unit", "year", "state:year"]),
    (panel, ["unit", "state:year", "industry:year"]),
    (panel, ["state", "year", "state:year"]),
    (trade, ["seller:buyer", "seller:year", "buyer:year"]),
]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("design", "absorb"), [*PAIRWISE, (cohorts, ["age", "year", "cohort"])])
def test_it_is_that_of_dummies_in_any_order(design, absorb, weighted):
    for order in permutations(absorb):
        found, expected = freedom(design(), order, weighted)
        assert found == expected, order


@pytest.mark.parametrize(("design", "absorb"), PAIRWISE)
def test_the_usual_designs_are_exact_at_any_size(design, absorb, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_EXACT", 0)
    for order in permutations(absorb):
        found, expected = freedom(design(), order)
        assert found == expected, order


@pytest.mark.parametrize("seed", range(25))
def test_random_designs(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    frame = grid(a=7, b=6, c=5, d=3).sample(rng.integers(150, 400), random_state=seed)
    frame = frame.eval("e = a + b").eval("f = a // 2").eval("g = b - c")
    absorb = rng.choice([*"abcdefg", "a:b", "a:c", "b:c", "e:d", "f:c"], rng.integers(3, 7), False)
    found, expected = freedom(frame, absorb.tolist(), seed % 2)
    assert found == expected
    monkeypatch.setattr(effects, "_MOST_EXACT", 0)
    assert freedom(frame, absorb.tolist())[0] <= expected
