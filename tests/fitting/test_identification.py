"""Fixed effects written as terms."""

import pytest

from pumastat import PumaWarning, puma
from tests.cases import PREDS, refused, samples


@pytest.fixture
def panel():
    frame = samples(400)[0]
    return frame.assign(treated=frame["village"] < 15, sid=frame["village"], year=frame["c"])


@pytest.mark.parametrize(
    ("formula", "cluster", "names"),
    [("y ~ a | village + year", "village", "'village'"), ("y ~ a | sid + year", None, "'sid'")],
)
def test_an_id_after_the_bar(panel, formula, cluster, names):
    with pytest.warns(PumaWarning, match=rf"absorb=\[{names}\]"):
        puma(formula, panel, cluster=cluster)
    puma("y ~ a | I(sid) + year", panel, cluster="sid")


@pytest.mark.parametrize("right", ["treated + C(village) | a", "I(1e6 * treated) | C(village)"])
def test_a_treatment_that_displaces_a_dummy(panel, right):
    with pytest.warns(PumaWarning) as caught:
        puma(f"y ~ {right}", panel)
    assert "treated" in str(caught[-1].message).partition(" cannot be told apart from the")[0]
    assert "absorb=" in str(caught[-1].message)


def test_an_empty_cell_displaces_nothing(panel):
    with pytest.warns(PumaWarning, match="Dropped") as caught:
        puma("y ~ g * C(treated)", panel.query("g != 'west' or not treated"))
    assert len(caught) == 1


def test_errors_on_dummies_point_to_absorb(labeled, unlabeled):
    with refused("absorb="):
        puma("y ~ a + C(id)", labeled.assign(id=range(80)))
    with refused("absorb="):
        puma("y ~ a + C(village)", labeled.query("village < 20"), unlabeled, PREDS)


@pytest.mark.parametrize("argument", ["absorb", "cluster"])
def test_an_id_spelled_two_ways_in_labeled(labeled, argument):
    labeled.loc[0, "g"] = "North "
    with pytest.warns(PumaWarning, match=f"{argument} has both 'North ' and 'north'"):
        puma("y ~ a", labeled, **{argument: "g"})
