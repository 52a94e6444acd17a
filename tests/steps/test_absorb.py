"""Fixed effects, against pyfixest, dummies and the literal steps."""

import json
import pickle
import tempfile
from contextlib import nullcontext
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from maketables import ETable
from sklearn.linear_model import LinearRegression

from pumastat import PUMA, PumaWarning, compare, crossfit, puma
from pumastat.sources import rereading
from pumastat.steps import effects
from pumastat.tools import totals
from tests import equations
from tests.cases import assert_close, assert_finite, assert_same_fit, chunks, notes, refused

DATA = Path(__file__).parents[1] / "data"
ANSWERS = json.loads((DATA / "pyfixest" / "answers.json").read_text())
FORMULA, BOTH = "y ~ x | z", ["unit", "year"]


def pool(units=300, rows=1500, seed=0, noise=0.4):
    rng = np.random.default_rng(seed)
    unit, year = rng.integers(units, size=rows), rng.integers(6, size=rows)
    effect = rng.standard_normal(units)[unit] + year / 3
    x, z, error, miss = rng.standard_normal((4, rows))
    y = x + 0.3 * z + 3 * effect + error
    columns = {"y": y, "x": x + effect, "z": z, "f": y + noise * miss, "unit": unit, "year": year}
    return pd.DataFrame(columns | {"w": rng.uniform(0.5, 2, rows), "state": unit % 20})


def split(frame, labels=200):
    return frame[:labels].copy(), frame[labels:].drop(columns="y")


def dummies(frame, factors):
    return pd.get_dummies(frame[factors].astype(str)).to_numpy(float)


@pytest.mark.parametrize("r", ANSWERS, ids=lambda r: f"{r['absorb']}, {r['weights']}")
@pytest.mark.parametrize("explicit", [0, 500])
def test_without_unlabeled_rows_it_is_pyfixest(r, explicit, monkeypatch):
    monkeypatch.setattr(effects, "_MOST_EXPLICIT", explicit)
    panel = pd.read_csv(DATA / "pyfixest" / "panel.csv")
    full = puma("y ~ x + z", panel, absorb=r["absorb"], sample_weights=r["weights"]).full_model
    assert_close(
        [*full.params, full.rsquared, full.rsquared_within], [*r["params"], r["r2"], r["within"]]
    )


def test_residuals_and_freedom_are_those_of_dummies():
    panel = pd.read_csv(DATA / "pyfixest" / "panel.csv")
    full = puma("y ~ x + z", panel, absorb=["worker", "firm"]).full_model
    design = np.column_stack([panel[["x", "z"]], dummies(panel, ["worker", "firm"])])
    fitted = design @ np.linalg.lstsq(design, panel["y"], rcond=None)[0]
    assert_close(full.predict(), fitted)
    assert_close(full.resid, panel["y"] - fitted)
    assert full.df_resid == len(panel) - np.linalg.matrix_rank(design)
    assert_close(full.sigma2, np.sum((panel["y"] - fitted) ** 2) / full.df_resid)


def test_nested_effects_give_club_sandwichs_errors():
    r = json.loads((DATA / "club_sandwich" / "answers.json").read_text())[2]
    panel = pd.read_csv(DATA / "club_sandwich" / "panel.csv")
    tidy = puma("y ~ x + z", panel, absorb="county", cluster="state").full_model.tidy()
    assert_close(tidy[["std.error", "df"]].T, [r["se"], r["df"]], 1e-8)


@pytest.mark.parametrize("cluster", [None, "year"])
def test_effects_that_no_cluster_holds_widen_the_errors(cluster):
    frame = pool(40, 400)
    d = dummies(frame, ["unit"])
    values = frame[["y", "x", "z"]]
    within = (values - d @ np.linalg.lstsq(d, values, rcond=None)[0]).assign(year=frame["year"])
    plain = puma("y ~ 0 + x + z", within, cluster=cluster).full_model
    full = puma("y ~ x + z", frame, absorb="unit", cluster=cluster).full_model
    assert_close(full.cov_params(), plain.cov_params() * 400 / 360)


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_literal_steps(weights):
    frame, n = pool(), 200
    a = np.concatenate([p["w"] / p["w"].mean() for p in split(frame)]) if weights else np.ones(1500)
    d, values, root = dummies(frame, BOTH), frame[["x", "z", "f"]].to_numpy(), np.sqrt(a)[:, None]
    means = d @ np.linalg.lstsq(d * root, values * root, rcond=None)[0]
    design = np.column_stack([values - means, np.ones(1500), means])[:n]
    slopes = np.linalg.lstsq(design * root[:n], frame["y"][:n] * root[:n, 0], rcond=None)[0]
    frame[["x", "z", "f"]] = values - means
    labeled, unlabeled = split(frame)
    labeled["y"] -= design[:, 3:] @ slopes[3:]
    options = {"sample_weights": weights, "criterion": "risk", "cluster": "unit"}
    expected = puma("y ~ 0 + x | z", labeled, unlabeled, "f", **options)

    results = puma(FORMULA, *split(pool()), "f", absorb=BOTH, sample_weights=weights)
    assert results.criterion == "risk"
    assert_close(results.candidate_params, expected.candidate_params)
    assert_close(results.full_model.params, expected.full_model.params)
    assert_close(results.fittedvalues + results.resid, pool()["y"][:n])
    assert (results.full_model.bse / expected.full_model.bse).between(1, 1.03).all()


@pytest.mark.parametrize("right", ["x + z", "x + z + poly(w, 12)"], ids=["few", "many columns"])
def test_a_perfect_predictor_comes_close_to_all_the_labels(right):
    frame = pool(2000, 10_000, noise=0)
    everyone = puma(f"y ~ {right}", frame, absorb=BOTH).full_model
    full = puma(f"y ~ {right}", *split(frame), "f", absorb=BOTH).full_model
    assert (abs(full.params - everyone.params) < everyone.bse)[:2].all()
    assert (full.bse < 1.2 * everyone.bse)[:2].all()


def parquet(frame, folder):
    frame.to_parquet(folder / "rows.parquet", row_group_size=300)
    return folder


SOURCES = {
    "stream": lambda frame, _: chunks(frame, 170),
    "list": lambda frame, _: list(chunks(frame, 170)),
    "parquet": parquet,
    "dask": lambda frame, _: dd.from_pandas(frame, npartitions=5),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("options", [{}, {"cluster": ["state", "year"], "sample_weights": "w"}])
def test_sources_agree(source, options, tmp_path, monkeypatch):
    frame = pool()
    labeled, unlabeled = split(frame.assign(unit=frame["unit"].map("u{}".format)))
    options = options | {"absorb": ["unit", "state:year"]}
    expected = puma(FORMULA, labeled, unlabeled, "f", **options)
    monkeypatch.setattr(totals, "_LEAST_PENDING", 0)
    results = puma(FORMULA, labeled, SOURCES[source](unlabeled, tmp_path), "f", **options)
    assert_same_fit(results, expected)
    assert notes(results) == notes(expected)
    assert_same_fit(results, puma(FORMULA, *split(frame), "f", **options))


def test_two_passes_and_one_call_of_a_function():
    labeled, unlabeled = split(pool())
    readings, calls = [], []

    class Counted:
        def __iter__(self):
            readings.append(1)
            yield unlabeled

    def function(frame):
        calls.append(len(frame))
        return frame["f"]

    puma(FORMULA, labeled, Counted(), "f", absorb=[*BOTH, "state:year"])
    assert len(readings) == 2
    puma(FORMULA, labeled, unlabeled, {"f": function}, absorb=BOTH)
    assert calls == [200, 1300]


@pytest.mark.parametrize("broken", [False, True])
def test_the_temporary_file_is_always_removed(broken, tmp_path, monkeypatch):
    monkeypatch.setattr(rereading, "_IN_MEMORY", 1)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    opened, real = [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **k: opened.append(real(**k)) or opened[-1]
    )
    labeled, unlabeled = split(pool())
    stream = iter([unlabeled, unlabeled.assign(x=np.inf if broken else 0)])
    with refused("infinite") if broken else nullcontext():
        puma(FORMULA, labeled, stream, "f", absorb=BOTH)
    assert [file.closed for file in opened] == [True]
    assert not list(tmp_path.iterdir())


def test_a_source_that_changes_between_passes():
    labeled, unlabeled = split(pool())

    class Fickle:
        versions = iter([unlabeled, unlabeled.assign(unit=unlabeled["unit"] + 1000)])

        def __iter__(self):
            yield next(self.versions)

    with refused("other rows on a second reading"):
        puma(FORMULA, labeled, Fickle(), "f", absorb=BOTH)


def test_a_solve_that_does_not_converge(monkeypatch):
    monkeypatch.setattr(effects, "_MOST_STEPS", 2)
    with refused("did not converge"):
        puma(FORMULA, *split(pool()), "f", absorb=BOTH)


@pytest.mark.parametrize("term", ["I(state > 9)", "I(1e4 * state + year)", "I(x + year)"])
def test_an_absorbed_regressor_is_dropped(term):
    frames = split(pool())
    with pytest.warns(PumaWarning, match="Dropped 'I.*absorbed by the fixed effects"):
        results = puma(f"y ~ x + {term} | z", *frames, "f", absorb=BOTH)
    assert_same_fit(results, puma(FORMULA, *frames, "f", absorb=BOTH))
    assert "Dropped as absorbed" in notes(results)


def test_a_lost_reference_brings_advice():
    with pytest.warns(PumaWarning, match="absorbed by the fixed effects.*has become a reference"):
        puma("y ~ C(year):I(state > 9) | z", *split(pool()), "f", absorb=BOTH)


def test_an_event_studys_main_effects_go_without_a_warning():
    frames = split(pool().assign(treated=lambda f: f["state"] > 9))
    formula = "y ~ C(year, Treatment(2)) * treated | z"
    results = puma(formula, *frames, "f", absorb=BOTH)
    assert len(results.params) == 6
    assert "Dropped as absorbed" in notes(results)
    with pytest.warns(PumaWarning, match="Dropped 'state': absorbed"):
        puma(formula + " + state", *frames, "f", absorb=BOTH)


@pytest.mark.parametrize("absorb", ["unit", BOTH], ids=str)
@pytest.mark.parametrize("predicted", [False, True])
@pytest.mark.parametrize("size", [1e5, 1e8, 1e12])
def test_huge_effects_in_the_outcome(absorb, predicted, size):
    def fit(size):
        frame = pool()
        frame[["y", "f"]] += size * frame[["unit"]].to_numpy()
        return puma(FORMULA, *(*split(frame), "f") if predicted else [frame], absorb=absorb)

    if size > 1e6:
        with refused("leave nothing of the outcome 'y'"):
            fit(size)
    else:  # with predictions, the mean prediction is another control than it was
        assert_close(fit(size).full_model.params, fit(0).full_model.params, 0.01 * predicted + 1e-8)


def test_a_prediction_that_huge_effects_drown_is_constant_in_both_samples():
    frame = pool()
    drowned, constant = (
        puma(FORMULA, *split(frame.assign(f=f + 1e9 * frame["unit"])), "f", absorb="unit")
        for f in (frame["f"], 0)
    )
    assert_close(drowned.full_model.params, constant.full_model.params, 1e-6)


@pytest.mark.parametrize("units", [7, 20, 45])
@pytest.mark.parametrize("predicted", [False, True])
def test_a_small_panel_is_clustered_on_its_units(units, predicted):
    given = (*split(pool(units)), "f") if predicted else [pool(units)]
    results = puma(FORMULA, *given, absorb=["year", "unit"])
    assert_same_fit(results, puma(FORMULA, *given, absorb=BOTH, cluster="unit"))
    assert "clustered on 'unit', the absorbed factor with the most levels" in notes(results)


@pytest.mark.parametrize(
    "options", [{}, {"sample_weights": "w"}, {"label_prob": "chance"}], ids=str
)
def test_a_small_panel_matches_its_equations(options):
    (frame, labeled), preds = equations.study(), {"first": "f1"}
    options = options | {"absorb": ["year", "state"]}
    full = puma(equations.FORMULA, frame[labeled], frame[~labeled], preds, **options).full_model
    literal = equations.Literal(frame, labeled, preds, full.lambdas, **options)
    assert_close(full.cov_params(), literal.covariance(), 1e-8)


def test_groups_that_cannot_carry_clusters():
    frame = pool(20).sort_values("unit")
    in_two, all_but_one = (np.sum(frame["unit"] < last) for last in (2, 19))
    for labels, fewest in ((in_two, 3), (all_but_one, 50)):
        results = puma(FORMULA, *split(frame, labels), "f", absorb=BOTH)
        assert f"not clustered, as under {fewest} groups" in notes(results)


def test_a_regressor_that_varies_only_where_there_are_no_labels():
    frame = pool().sort_values("unit")
    frame["policy"] = np.where(frame["unit"] < 100, frame["unit"] % 2, frame["year"] > 2)
    with refused("'policy' varies only in groups that have no labeled row"):
        puma("y ~ x + policy", *split(frame), "f", absorb="unit")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {}, "no other term"),
        ("y ~ state", {}, "absorb every regressor"),
        (FORMULA, {"criterion": "jackknife"}, "cannot be used with absorb"),
        (FORMULA, {"absorb": "unti"}, "Did you mean 'unit'"),
        (FORMULA, {"absorb": "unit + year"}, "write a list"),
        (FORMULA, {"absorb": np.arange(200)}, "must be a column name"),
    ],
)
def test_refusals(formula, options, message):
    with refused(message):
        puma(formula, *split(pool()), "f", **{"absorb": "unit"} | options)


def test_ids_are_matched_as_cluster_ids_are():
    labeled, unlabeled = (f.assign(unit=f["unit"].map("u{}".format)) for f in split(pool()))
    with refused("absorb has 'U.*' in unlabeled where labeled has 'u"):
        puma(
            FORMULA,
            labeled,
            unlabeled.assign(unit=unlabeled["unit"].str.upper()),
            "f",
            absorb="unit:year",
        )
    with refused("no group would match"):
        puma(FORMULA, labeled, split(pool())[1], "f", absorb="unit")


def test_what_the_results_say():
    labeled, unlabeled = split(frame := pool())
    results = puma(FORMULA, labeled, unlabeled, "f", absorb=["unit", "state:year"])
    units, text, glance = frame["unit"].nunique(), notes(results), results.glance().iloc[0]
    for words in (
        f"Absorbed, unit: {units} levels",
        "state:year: 120 levels",
        "Clustered by: unit",
    ):
        assert words in text
    assert list(glance[["cluster", "levels.unit", "levels.state:year"]]) == ["unit", units, 120]
    table = ETable([results, smf.ols("y ~ x", labeled).fit()]).df.droplevel(0)
    assert (
        table.rename(str.strip).loc[["unit", "state^year"]].to_numpy().tolist() == [["x", "-"]] * 2
    )
    for call in (results.predict, results.get_prediction):
        with refused("would leave them out"):
            call(unlabeled)
    assert_same_fit(pickle.loads(pickle.dumps(results)), results)
    assert "not clustered" not in text
    few = puma(FORMULA, *split(pool(40)), "f", absorb="unit")
    assert few.cov_type == "bias-aware HC3"
    assert "not clustered" in notes(few)
    with pytest.warns(PumaWarning, match="from new groups"):
        puma(FORMULA, *split(pool(100)), "f", absorb="unit").label_plan()


@pytest.mark.filterwarnings("ignore:label_plan takes")
@pytest.mark.parametrize(
    "options",
    [
        {"calibrate": True},
        {"preds": {"m": crossfit(LinearRegression(), ["f", "z"])}},
        {"label_prob": np.full(200, 200 / 1500), "sample_weights": "w"},
        {"cluster": ("state", None)},
        {"cluster": (None, "state")},
    ],
)
def test_everything_else_works_on_the_absorbed_problem(options):
    model = PUMA("y ~ x | z + w + I(z**2)", *split(pool()), **{"preds": "f"} | options, absorb=BOTH)
    for criterion in ("mallows", "stein", "saic", "risk"):
        assert_finite(results := model.fit(criterion=criterion))
        assert np.isfinite(results.simulate_asymptotic(20, seed=0).draws).all(axis=None)
    assert abs(results.params["x"] - 1) < 4 * results.bse["x"] < 0.3
    assert not results.balance().flags
    assert_close(results.label_plan(200).query("predictions")["std.error"], results.full_model.bse)


def test_compare_scores_within_the_groups():
    frames = split(pool())
    table = compare(FORMULA, *frames, "f", absorb=BOTH, repeats=10).set_index("method")
    variance = puma(FORMULA, *frames, "f", absorb=BOTH).sigma2
    assert_close(table.loc["risk", "pmse"] / variance, 1, 0.1)
    with refused("Make it a column"):
        compare("y ~ scale(x)", *frames, "f", absorb=BOTH)


@pytest.mark.parametrize(("treated", "named"), [(1, True), (3, False)])
def test_a_single_treated_cluster_is_named(treated, named):
    frame = pool().assign(policy=lambda f: (f["state"] < treated) & (f["year"] > 2))
    text = notes(puma("y ~ policy + x", frame, absorb=BOTH, cluster="state"))
    assert ("errors of 'policy' are too small" in text) == named
