"""A source that gives other rows on another pass is refused, and no other is."""

import dask.dataframe as dd
import numpy as np
import pytest
from scipy import special

from pumastat import PUMA, puma
from tests.cases import FORMULA, assert_same_fit, chunks, population, refused

MODELS = [{"absorb": "village"}, {"family": "logit"}]
OPTIONS = {"sample_weights": "w", "cluster": "village"}


def shares(frame):
    return frame.assign(**{c: special.expit(frame[c] - 1.5) for c in ("y", "f1") if c in frame})


class Versions:
    """Gives each frame in turn, and then the last for ever."""

    def __init__(self, *frames):
        self.frames, self.readings = list(frames), 0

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
    with refused("other rows on a second reading.*with a Dask frame.*persist"):
        puma(FORMULA, shares(labeled), frame, "f1", **options)


def test_a_dask_frame_that_samples_its_own_rows(labeled, unlabeled):
    rng, frame = np.random.default_rng(0), dd.from_pandas(unlabeled, 3)
    drawn = frame.map_partitions(lambda part: part.sample(50, random_state=rng), meta=unlabeled)
    with refused("other rows on a second reading.*with a Dask frame"):
        puma(FORMULA, labeled, drawn, "f1", absorb="village")
    # Dask's own sample fixes its seeds when it is built.
    for fixed in (drawn.persist(), frame.sample(frac=0.5)):
        fits = (puma("y ~ a", labeled, f, "f1", absorb="c") for f in (fixed, fixed.compute()))
        assert_same_fit(*fits)


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame[:0],
        lambda frame: frame[1:],
        lambda frame: frame.iloc[[1, *range(1, len(frame))]],
        lambda frame: frame.assign(a=np.nan),
    ],
    ids=["used up", "one row fewer", "one row replaced", "no usable row"],
)
def test_rows_that_go_missing(labeled, unlabeled, options, change):
    labeled, unlabeled = shares(labeled), shares(unlabeled)
    with refused("other rows on a second reading"):
        puma(FORMULA, labeled, Versions(unlabeled, change(unlabeled)), "f1", **options)


def test_a_stand_in_that_changes(labeled, unlabeled):
    labeled, unlabeled = shares(labeled), unlabeled.assign(y=special.expit(unlabeled["f2"]))
    source = Versions(unlabeled, unlabeled.assign(f1=unlabeled["f1"].array[::-1]))
    with refused("other rows on a second reading"):
        puma("y ~ a + b", labeled, source, {"m": {"a": "f1"}}, family="logit")


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_rows_that_change_before_a_refit_with_fewer_predictors(labeled, unlabeled, options):
    labeled, unlabeled = (shares(f).assign(f2=special.expit(f["f2"])) for f in (labeled, unlabeled))
    for source in (Versions(unlabeled), [unlabeled]):
        model = PUMA("y ~ a", labeled, source, ["f1", "f2"], **options)
        changed = unlabeled.assign(a=unlabeled["a"].array[::-1])
        getattr(source, "frames", source)[0] = changed
        with refused("other rows on a second reading"):
            model.fit(preds=["f1"])


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_the_remedy_reads_it_once(labeled, unlabeled, options):
    labeled, unlabeled = shares(labeled), shares(unlabeled)
    source = iter(Versions(unlabeled, unlabeled[:100]))
    assert_same_fit(*(puma(FORMULA, labeled, f, "f1", **options) for f in (source, unlabeled)))
