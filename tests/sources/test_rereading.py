"""A source that gives other rows on another pass is refused, and no other is."""

import dask.dataframe as dd
import numpy as np
import pytest
from scipy import special

from pumastat import puma
from tests.cases import FORMULA, assert_same_fit, chunks, population, refused

MODELS = [{"absorb": "village"}, {"family": "logit"}]
OPTIONS = {"sample_weights": "w", "cluster": "village"}


def shares(frame):
    return frame.assign(**{c: special.expit(frame[c] - 1.5) for c in ("y", "f1") if c in frame})


class Versions:
    """Gives each frame in turn, and then the last for ever."""

    def __init__(self, *frames):
        self.frames, self.readings = frames, 0

    def __iter__(self):
        self.readings += 1
        return chunks(self.frames[min(self.readings, len(self.frames)) - 1], 23 * self.readings)


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("column", ["a", "b", "c", "g", "f1", "w", "village"])
def test_a_column_that_changes_its_rows(labeled, unlabeled, options, column):
    labeled, unlabeled = shares(labeled), shares(unlabeled)
    source = Versions(unlabeled, unlabeled.assign(**{column: unlabeled[column].array[::-1]}))
    with refused(r"other rows on a second reading.*iter\(source\)"):
        puma(FORMULA, labeled, source, "f1", **options, **OPTIONS)
    assert source.readings == 2


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_order_chunks_and_rounding_may_change(labeled, unlabeled, options):
    labeled, unlabeled = shares(labeled), shares(unlabeled)
    source = Versions(unlabeled, unlabeled[::-1].assign(a=unlabeled["a"] * (1 + 1e-15)))
    fits = (
        puma(FORMULA, labeled, rows, "f1", **options, **OPTIONS) for rows in (source, unlabeled)
    )
    assert_same_fit(*fits)


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_a_dask_frame_that_draws_new_rows(labeled, options):
    rng = np.random.default_rng(0)
    frame = dd.from_map(lambda _: shares(population(200, rng)), range(2), meta=labeled[:0])
    with refused("other rows on a second reading, as a Dask frame.*persist"):
        puma(FORMULA, shares(labeled), frame, "f1", **options)
