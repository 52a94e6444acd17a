"""Fixed effects written as terms."""

import numpy as np
import pandas as pd
import pytest

from pumastat import PumaWarning, puma
from pumastat.datasets import load_randhie
from tests.cases import PREDS, notes, refused, samples


@pytest.fixture
def panel():
    frame = samples(400)[0]
    return frame.assign(treated=frame["village"] < 15, year=frame["c"])


def firms(count, years):
    """Each firm's effect is in x too, so that a slope on its id leaves x biased."""
    rng, rows = np.random.default_rng(0), count * years
    firm, year = np.divmod(np.arange(rows), years)
    effect = rng.normal(0, 2, count)[firm]
    x = effect + rng.standard_normal(rows)
    codes = {"firm": firm + 1, "code": rng.choice(10**6, count, replace=False)[firm]}
    return pd.DataFrame(codes).assign(
        year=2000 + year, x=x, y=0.5 * x + effect + rng.standard_normal(rows)
    )


@pytest.mark.parametrize("unit", ["firm", "code"])
@pytest.mark.parametrize(("count", "share"), [(12, 1), (50, 1), (60, 0.6), (300, 0.4)])
def test_ids_after_the_bar(unit, count, share):
    frame = firms(count, 6).sample(frac=share, random_state=0)
    with pytest.warns(PumaWarning, match=rf"absorb=\['{unit}', 'year'\]"):
        puma(f"y ~ x | {unit} + year", frame)
    puma(f"y ~ x | I({unit}) + year", frame)


def test_the_example_panels_ids_and_a_cluster_after_the_bar(panel):
    with pytest.warns(PumaWarning, match=r"absorb=\['person', 'year'\]"):
        puma("log_spending ~ doctor_visits | person + year", load_randhie(panel=True)[0])
    with pytest.warns(PumaWarning, match=r"absorb=\['village'\]"):
        puma("y ~ a | village + c", panel, cluster="village")


@pytest.mark.parametrize("name", ["year", "Quarter", "state", "plant_id"])
@pytest.mark.parametrize("beside", ["", "site + "])
def test_a_few_periods_or_groups_are_known_by_name(name, beside):
    frame = load_randhie(panel=True)[0].rename(columns={"year": name})
    with pytest.warns(PumaWarning, match=rf"not fixed effects.*absorb=\['{name}'\]"):
        puma(f"log_spending ~ age | {beside}{name}", frame)


@pytest.mark.parametrize(
    "right",
    [
        "age | income + year",
        "age | female + year",
        "age | C(site) + year",
        "age | I(year)",
        "age | C(year)",
        "age + year | 1",
        "age + year",
        "age | years",
        "age | paid",
        "age | state",
    ],
)
def test_trends_and_ordinary_controls_draw_no_warning(right):
    frame = load_randhie(panel=True)[0].eval("years = year").eval("paid = year")
    puma(f"log_spending ~ {right}", frame.eval("state = female"))


@pytest.mark.parametrize("rows", [100, 1000, 20_000])
def test_whole_numbers_that_measure_something_are_not_ids(rows):
    rng = np.random.default_rng(0)
    columns = {
        "age": rng.integers(18, 66, rows),
        "experience": rng.integers(0, 40, rows),
        "schooling": rng.normal(12, 3, rows).round(),
        "score": rng.normal(500, 100, rows).round(),
        "born": rng.integers(1940, 2000, rows),
        "hours_paid": rng.poisson(35, rows),
        "visits": rng.geometric(0.1, rows),
    }
    frame = pd.DataFrame(columns).assign(x=rng.standard_normal(rows))
    frame["y"] = frame.eval("x + (experience - 20)**2 / 50") + 2 * (frame["schooling"] >= 12)
    puma(f"y ~ x | {' + '.join(columns)}", frame.assign(y=frame["y"] + rng.standard_normal(rows)))


@pytest.mark.parametrize("panel", [False, True])
def test_the_example_datas_whole_numbers_are_not_ids(panel):
    right = "age + education + family_size + doctor_visits + chronic + income"
    puma(f"log_spending ~ female | {right}", load_randhie(panel=panel)[0].round())


def test_an_outcome_that_never_varies(labeled):
    frame = labeled.assign(vote=np.where(labeled["y"] > 1, "yes", "no"))
    with pytest.warns(PumaWarning, match=r"I\(vote == 1\) never varies: it is 0"):
        results = puma("I(vote == 1) ~ a | b", frame, family="logit")
    assert "never varies" in notes(results.full_model)
    assert "never varies" in notes(puma("I(vote == 1) ~ a | b", frame))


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
