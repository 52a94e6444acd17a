import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pumastat.tools.arrays import IdIndex, factorize
from pumastat.tools.totals import GroupTotals, add_up


def as_frame(totals):
    return pd.DataFrame(totals.values, totals.ids).sort_index()


def drawn(groups, rows=6000):
    """Whole numbers, whose sums are exact in any order."""
    rng = np.random.default_rng(groups)
    return 7 * rng.integers(-groups, groups, size=rows), rng.integers(9, size=(rows, 3)) * 1.0


def in_parts(ids, rows, count, overwrite=False):
    pairs = zip(np.array_split(ids, count), np.array_split(rows.copy(), count), strict=True)
    return [GroupTotals.of(*pair, overwrite) for pair in pairs]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("count", [1, 7, 200])
@pytest.mark.parametrize("groups", [1, 40, 1500, 10_000, 10**12])
@pytest.mark.parametrize("ordered", [False, True])
def test_the_totals_are_those_of_groupby(groups, count, overwrite, ordered):
    ids, rows = drawn(groups)
    ids = np.sort(ids) if ordered else ids
    first, *others = in_parts(ids, rows, count, overwrite)
    total = pickle.loads(pickle.dumps(add_up(first, others)))
    pd.testing.assert_frame_equal(as_frame(total), pd.DataFrame(rows).groupby(ids).sum())


def test_a_finished_total_can_be_added_again():
    """As Dask does, when it loses the worker that held a later total."""
    first, second, *others = in_parts(*drawn(40), 5)
    finished = add_up(first, [second])
    once, again = (as_frame(add_up(finished, others)) for _ in range(2))
    assert_array_equal(once, again)
    assert_array_equal(as_frame(first + second), as_frame(finished + GroupTotals.of(*drawn(1, 0))))
    assert_array_equal(as_frame(first), as_frame(in_parts(*drawn(40), 5)[0]))


def test_a_running_total_is_copied_only_once():
    ids = np.arange(20_000)
    table = GroupTotals.of(ids, np.ones((len(ids), 50)))
    parts = (GroupTotals.of(some, np.ones((len(some), 50))) for some in np.split(ids, 100))
    tracemalloc.start()
    try:
        total = add_up(table, parts)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (total.values == 2).all()
    assert peak < 1.5 * table.values.nbytes


@pytest.mark.parametrize("spacing", [1, 7, 10**6])
@pytest.mark.parametrize("least", [0, -40, -(2**63), 2**63 - 10**9])
def test_ids_are_found_as_pandas_finds_them(spacing, least):
    rng, ends = np.random.default_rng(0), [-(2**63), 2**63 - 1]
    ids = least + spacing * rng.integers(200, size=300)
    codes, distinct = factorize(ids)
    assert (distinct[codes] == ids).all()
    assert len(distinct) == len(set(ids))
    wanted = np.concatenate([ids, ids + 1, ids - 1, ends])
    for keys in (rng.permutation(distinct), distinct[:0], np.array(ends)):
        assert (IdIndex(keys)(wanted) == pd.Index(keys).get_indexer(wanted)).all()
