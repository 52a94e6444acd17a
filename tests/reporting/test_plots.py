from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from pumastat import compare, plot_comparison, puma
from tests.cases import FORMULA, PREDS, assert_close, refused, samples

PLOTS = {
    "coefficients": lambda fit, **ax: fit.plot_coefficients(**ax),
    "weights": lambda fit, **ax: fit.plot_weights(**ax),
    "weights by term": lambda fit, **ax: fit.plot_weights("term", **ax),
    "weights by model": lambda fit, **ax: fit.plot_weights("model", **ax),
    "distribution": lambda fit, **ax: fit.simulate_asymptotic(50, seed=0).plot(**ax),
    "bias": lambda fit, **ax: fit.plot_bias(fit.params.index[1], draws=5, **ax),
    "balance": lambda fit, **ax: fit.plot_balance(**ax),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def crowded():
    """30 long names, which would be an error if they were read as mathtext."""
    names = [
        f"$\\frac$ spent on <b>item</b> number {j} & its share_of_% of income" for j in range(30)
    ]
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((900, 30)), columns=names)
    frame["y"] = frame @ np.linspace(0, 0.3, 30) + rng.standard_normal(900)
    frame["_$\\frac$"] = frame["y"] + rng.standard_normal(900)
    return puma("y ~ .", frame[:200], frame[200:], "_$\\frac$")


@pytest.mark.parametrize("name", PLOTS)
def test_each_figure_draws_on_the_given_axes(clean, name):
    ax = plt.subplots()[1]
    assert PLOTS[name](clean, ax=ax) is ax
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("name", PLOTS)
def test_long_names_neither_overlap_nor_leave_the_figure(crowded, name):
    ax = PLOTS[name](crowded)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.get_yticklabels()]
    assert not any(upper.overlaps(lower) for upper, lower in pairwise(boxes))
    assert all(
        ax.figure.bbox.padded(1).contains(*corner) for corner in ax.get_tightbbox().corners()
    )


def test_coefficients_stand_beside_ols(labeled, clean):
    ax = clean.plot_coefficients(["c", "a"], alpha=0.1)
    fits = clean, clean.full_model, puma(FORMULA, labeled).full_model
    for fit, (points, _, (bars,)) in zip(fits, ax.containers, strict=True):
        assert_close(points.get_xdata().astype(float), fit.params[["c", "a"]])
        assert_close(np.array(bars.get_segments())[:, :, 0], fit.conf_int(0.1).loc[["c", "a"]])


def test_the_grid_holds_every_weight(clean):
    cells = clean.plot_weights().images[0].get_array()
    assert_close(cells.sum(axis=1), clean.weights_by("model"))


def test_the_bias_pulls_towards_zero(clean):
    delta, bias = clean.plot_bias("b", draws=200).lines[0].get_data()
    far = np.abs(delta) > np.abs(delta).max() / 5
    assert (np.sign(bias[far]) == -np.sign(delta[far])).mean() > 0.9


def test_the_comparison_puts_the_best_first():
    table = compare(FORMULA, *samples(), PREDS, shares=[0.5, 0.8], repeats=3)
    names = [text.get_text() for text in plot_comparison(table).get_yticklabels()]
    assert table.groupby("method")["scaled_pmse"].mean()[names].is_monotonic_increasing


def test_bad_arguments(clean):
    with refused("Did you mean 'a'"):
        clean.plot_coefficients("aa")
    with refused("one matplotlib Axes"):
        clean.plot_balance(ax=plt.subplots(2)[1])
    with refused("table that compare returns"):
        plot_comparison(clean.tidy())


def test_terms_by_name_and_no_long_runs_of_dummies():
    results = puma("y ~ a + g | C(village)", samples(400)[0])
    names = [
        [label.get_text() for label in results.plot_coefficients(given).get_yticklabels()]
        for given in (None, ["g", "a"])
    ]
    assert names == [["a", "g[T.north]", "g[T.west]"], ["g[T.north]", "g[T.west]", "a"]]


def test_an_event_study(labeled):
    term = "C(c - 4, Treatment(-1))"
    results = puma(f"y ~ a + {term} | 1", labeled)
    by_hand = {"periods": [-3, -2, 0, 1, 2, 3, 4], "reference": -1}
    for options in ({"periods": True}, by_hand):
        ax = results.plot_coefficients(term, **options)
        periods, estimates = ax.containers[0].lines[0].get_data()
        assert list(np.round(periods.astype(float))) == by_hand["periods"]
        assert_close(estimates.astype(float), results.params[2:])
        (marked,) = (line for line in ax.lines if line.get_label() == "Reference period")
        assert marked.get_xydata().tolist() == [[-1, 0]]
    with refused("not a dummy for a numbered period"):
        results.plot_coefficients(periods=True)
    with refused("a period of its own"):
        results.plot_coefficients(term, periods=[1, 2])


@pytest.mark.parametrize(
    "term", ["C(year)", "C(year):d", "C(d):C(year)", "C(year, Treatment(2012)):C(d)"]
)
def test_an_event_study_of_two_periods(labeled, term):
    frame = labeled.assign(year=2012 + labeled["c"] % 2, d=(labeled["a"] > 0) * 1)
    results = puma(f"y ~ {term.replace(':', '*')} | 1", frame)
    ax = results.plot_coefficients(term, periods=True)
    period, estimate = ax.containers[0].lines[0].get_xydata().astype(float).T
    assert_close([*period.round(), *estimate], [2013, results.params.iloc[-1]])
    (marked,) = (line for line in ax.lines if line.get_label() == "Reference period")
    assert marked.get_xydata().tolist() == [[2012, 0]]
