import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import duckdb
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import pytest
import statsmodels.api as sm
from maketables import ETable
from scipy import optimize
from sklearn.linear_model import LinearRegression

from pumastat import PumaWarning, compare, crossfit, puma
from pumastat.rows import Rows
from pumastat.sources import unlabeled as reading
from pumastat.steps import conditional_poisson
from pumastat.steps.set_aside import separation
from tests.cases import assert_close, assert_finite, assert_same_fit, chunks, notes, refused
from tests.equations import FORMULA, design, study
from tests.poisson_equations import LiteralPoisson, residuals, stretch

DATA = Path(__file__).parents[1] / "data" / "pyfixest"
ANSWERS = json.loads((DATA / "poisson_answers.json").read_text())
COUNTS = pd.read_csv(DATA / "counts.csv")
POOL, LABELED = study("poisson")
PANEL = {"family": "poisson", "absorb": ["firm", "year"]}
BOTH = {"first": "f1", "second": "f2"}


def all_labeled(pool=POOL, formula=FORMULA, **options):
    return puma(formula, pool, **PANEL | options)


def imputed(pool=POOL, formula=FORMULA, preds="f1", **options):
    return puma(formula, pool[LABELED], pool[~LABELED], preds, **PANEL | options)


def dummies(pool, absorb=("firm", "year")):
    first, *others = (pd.get_dummies(pool[name]).to_numpy(float) for name in absorb)
    return np.hstack([first, *(some[:, 1:] for some in others)])


def with_dummies(pool, x, **options):
    model = sm.GLM(pool["y"], np.hstack([x, dummies(pool)]), sm.families.Poisson(), **options)
    return model.fit(tol=1e-12)


def assert_same_full(actual, expected, tolerance=1e-7):
    assert_close(actual.full_model.params, expected.full_model.params, tolerance)
    assert_close(actual.full_model.bse, expected.full_model.bse, tolerance)


# Every row labeled


@pytest.mark.parametrize("answer", ANSWERS, ids=lambda a: f"{a['outcome']} {a['options']}")
def test_it_matches_fepois(answer):
    results = all_labeled(COUNTS, f"{answer['outcome']} ~ x | z", **answer["options"])
    assert_close(results.full_model.params, answer["params"], 1e-8)
    assert results.nobs == answer["nobs"]
    assert f"Dropped {len(COUNTS) - answer['nobs']} of 500" in notes(results)


def test_the_summary_says_why_rows_were_set_aside():
    groups = COUNTS.groupby("worker")["y"]
    alone = groups.transform("size") == 1
    empty = ~alone & (groups.transform("sum") == 0)
    results = all_labeled(COUNTS, "y ~ x | z", absorb="worker")
    assert f"{alone.sum()} alone in their group; {empty.sum()} in groups whose" in notes(results)
    assert results.fittedvalues.index.equals(COUNTS.index[~alone & ~empty])


def test_fitted_values_are_those_with_dummies():
    options = {"exposure": POOL["days"], "var_weights": POOL["w"] / POOL["w"].mean()}
    expected = with_dummies(POOL, design(POOL)[:, 1:], **options)
    full = all_labeled(exposure="days", sample_weights="w").full_model
    assert_close(full.fittedvalues, expected.fittedvalues, 1e-7)
    assert_close(full.resid, expected.resid_response, 1e-7)
    assert_close(np.exp(full.predict(which="linear")), expected.fittedvalues, 1e-7)
    assert full.df_resid == expected.df_resid
    assert_close(full.sigma2, expected.pearson_chi2 / expected.df_resid, 1e-7)


def test_standard_errors_are_cr2_on_the_partialled_design():
    x = design(POOL)[:, 1:]
    means = with_dummies(POOL, x).fittedvalues.to_numpy()
    within = residuals(x, dummies(POOL), means)
    hessian, influences = (within.T * means) @ within, []
    for firm in range(60):
        own = (POOL["firm"] == firm).to_numpy()
        score = np.linalg.solve(hessian, (own * (POOL["y"].to_numpy() - means)) @ within)
        influences.append(stretch(hessian, (within.T * means * own) @ within) @ score)
    expected = np.transpose(influences) @ influences * 1500 / (1500 - 7)
    assert_close(all_labeled().full_model.bse, np.sqrt(expected.diagonal()), 1e-8)


def test_a_smaller_candidate_is_close_to_its_own_fit():
    own = all_labeled(formula="y ~ a + d | 1").full_model
    assert (abs(all_labeled(candidates=[[]]).params[:2] - own.params) < 0.01 * own.bse).all()


@pytest.mark.parametrize("fit", [all_labeled, imputed])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("columns", [["y", "f1"], ["f1"], ["days"], ["w"]], ids=str)
def test_units_do_not_matter(fit, scale, columns):
    options = {"exposure": "days", "sample_weights": "w"}
    scaled = POOL.assign(**{name: POOL[name] * scale for name in columns})
    assert_same_full(fit(scaled, **options), fit(**options))


@pytest.mark.parametrize("fit", [all_labeled, imputed])
def test_nearly_collinear_columns_of_any_scale(fit):
    """With b far from 0, a:b is almost a multiple of a."""
    moved = fit(POOL.assign(a=POOL["a"] * 1e9, b=POOL["b"] * 1e-9 + 1e-3)).full_model
    plain, units = fit().full_model, [1, 1e-9, 1]
    assert_close(moved.params[1:] * units, plain.params[1:], 1e-7)
    assert_close(moved.bse[1:] * units, plain.bse[1:], 1e-7)


# Separation


def test_a_separating_dummy_is_named_and_dropped():
    pool = POOL.assign(y=(POOL["y"] + 1) * (1 - POOL["d"]))
    with pytest.warns(PumaWarning, match="separation in 'd'.*587 rows.*'d' dropped") as caught:
        results = all_labeled(pool)
    assert len(caught) == 1 and "separation in 'd'" in notes(results)
    assert "absorbed or" not in notes(results)
    assert_same_full(results, all_labeled(pool[pool["d"] == 0], "y ~ a | b + a:b"))
    with refused("separation in 'd'"):
        all_labeled(pool, "y ~ d | 1")


def test_a_reference_category_with_no_events():
    pool = POOL.assign(g=POOL.index % 3, y=(POOL["y"] + 1) * (POOL.index % 3 > 0))
    with pytest.warns(PumaWarning, match=r"separation in .*T\.1.*T\.2.*compare the rows that are"):
        results = all_labeled(pool, "y ~ a + C(g) | 1")
    assert_same_full(results, all_labeled(pool[pool["g"] > 0], "y ~ a + I(g == 1) | 1"))


def test_separation_by_a_regressor_with_the_effects():
    """Every event is at its firm's own highest dose."""
    pool = POOL.assign(dose=POOL["firm"] - POOL["d"] * (1 + POOL["w"]))
    pool["y"] = (pool["y"] + 1) * (1 - pool["d"])
    with pytest.warns(PumaWarning, match="separation in 'dose':"):
        results = all_labeled(pool, "y ~ a + dose | 1")
    assert_same_full(results, all_labeled(pool[pool["d"] == 0], "y ~ a | 1"))


def test_separation_by_two_factors():
    """Only zeros link the early firms to the late years, and nothing links the reverse."""
    early, late = POOL["firm"] < 30, POOL["year"] > 3
    pool = POOL.assign(y=(POOL["y"] + 1) * ~(early & late))[early | late]
    results = all_labeled(pool)
    assert f"{(early & late).sum()} with counts of 0 and separation by the eff" in notes(results)
    assert_same_full(results, all_labeled(pool[pool["y"] > 0]))


def test_zeros_on_both_sides_are_not_separated():
    pool = POOL.assign(y=(POOL["y"] + 1) * (1 - POOL["d"]), v=POOL["d"] * POOL["b"])
    results = all_labeled(pool, "y ~ a + v | 1")
    assert_close(results.params, with_dummies(pool, pool[["a", "v"]]).params[:2], 1e-7)


def test_separated_rows_are_those_of_a_linear_program_with_dummies():
    rng, found = np.random.default_rng(0), 0
    for _ in range(30):
        groups = rng.integers(5, size=24), rng.integers(4, size=24)
        x, y = rng.binomial(2, 0.08, (3, 24)) * 1.0, rng.binomial(1, 0.5, 24) * 1.0
        if not all(np.bincount(ids, y)[ids].all() for ids in groups):
            continue
        z = np.hstack([x.T, *(np.eye(6)[ids] for ids in groups)])
        most = [
            optimize.linprog(-row, -z, np.zeros(24), z[y > 0], y[y > 0] * 0, (-1, 1)).fun
            for row in z[y == 0]
        ]
        zeros = separation(Rows(x[None], y[None], groups=groups))[0]
        assert list(zeros[y == 0]) == [value < -1e-7 for value in most] and not zeros[y > 0].any()
        found += zeros.any()
    assert found > 5


def test_a_dummy_with_no_labeled_event_is_an_error_or_has_a_note_and_a_floor():
    pool = POOL.assign(y=POOL["y"] * (1 - POOL["d"]))
    with refused("does not converge in 'd'.*separation"):
        imputed(pool.assign(f1=pool["y"]))
    # Here the predictions are right in every labeled row, and find three events elsewhere.
    pool.loc[np.flatnonzero(~LABELED & (pool["d"] == 1))[:3], "y"] = 1
    results = imputed(pool.assign(f1=pool["y"]))
    assert "labeled rows show separation in 'd'" in notes(results)
    assert results.full_model.bse["d"] > 3 * all_labeled(pool).full_model.bse["d"]


def test_a_year_with_no_events():
    pool = POOL.assign(y=POOL["y"] * (POOL["year"] != 2))
    expected = all_labeled(pool[pool["year"] != 2])
    assert_same_full(all_labeled(pool), expected)
    results = imputed(pool.assign(f1=pool["y"]))
    assert_close(results.full_model.params, expected.full_model.params, 1e-6)
    assert "no events, or almost none, in 1 level" in notes(results)


def test_a_year_whose_estimated_total_is_negative():
    """Only its labeled rows have predictions, and all are false."""
    year = POOL["year"] == 2
    pool = POOL.assign(y=POOL["y"] * ~year, f1=POOL["f1"].where(~year, 1.0 * LABELED))
    results, expected = imputed(pool), all_labeled(pool).full_model.params
    assert "almost none, in 1 level" in notes(results)
    assert (abs(results.full_model.params - expected) < 2 * results.full_model.bse).all()


# The imputed fit

OPTIONS = [
    {},
    {"absorb": "firm"},
    {"absorb": "state"},  # too few groups to cluster on
    {"absorb": ["state", "firm", "year"]},
    {"preds": {"only": "f2"}},
    {"exposure": "days"},
    {"sample_weights": "w"},
    {"label_prob": "chance"},
    {"cluster": "state"},
    {"cluster": ["state", "year"]},
    {"exposure": "days", "sample_weights": "w", "label_prob": "chance", "cluster": "year"},
]


def assert_literal(pool, rating=False, **options):
    options = PANEL | {"preds": BOTH} | options
    full, literal = (
        imputed(pool, **options).full_model,
        LiteralPoisson(pool, LABELED, rating=rating, **options),
    )
    scale = np.outer(full.bse, full.bse)
    assert_close(full.params, literal.params, 1e-7)
    assert_close(full.cov_params() / scale, literal.covariance() / scale, 1e-6)
    assert_close(full.fittedvalues, literal.means[LABELED], 1e-6)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_it_matches_its_equations(options):
    assert_literal(POOL, **options)


@pytest.mark.parametrize(
    "guess",
    [
        POOL["f1"] * (POOL["firm"] > 20) * (POOL["year"] != 3),
        POOL["f1"] - 5,
        -POOL["f1"],
        POOL["w"],
    ],
    ids=["zero in whole groups and a year", "often negative", "reversed", "useless"],
)
def test_awkward_predictions(guess):
    assert_literal(POOL.assign(f1=guess), preds={"only": "f1"})


def test_constant_predictions_are_all_alike():
    assert_same_full(imputed(POOL.assign(f1=0.0)), imputed(POOL.assign(f1=3.0)))


def test_sparse_counts_whose_groups_have_negative_totals():
    rng = np.random.default_rng(0)
    y = rng.binomial(POOL["y"].astype(int), 0.1)
    pool = POOL.assign(y=y, f1=y + rng.exponential(0.6, len(y)), firm=POOL.index % 300)
    assert_literal(pool, preds={"only": "f1"}, rating=True)


@pytest.mark.parametrize("options", [{}, {"exposure": "days", "sample_weights": "w"}], ids=str)
def test_a_perfect_predictor_gives_the_fit_with_every_label(options):
    assert_same_full(imputed(POOL.assign(f1=POOL["y"]), **options), all_labeled(**options))


def test_groups_of_one_row_are_counted():
    pool = POOL.assign(firm=POOL["firm"].where(POOL.index >= 7, 100 + POOL.index.to_numpy()))
    results = imputed(pool, preds=BOTH)
    assert "Set aside 7 rows, labeled or not" in notes(results)
    assert_close(
        results.full_model.params, LiteralPoisson(pool, LABELED, BOTH, **PANEL).params, 1e-7
    )


def test_a_subset_of_the_predictors():
    subset = imputed(preds=BOTH).model.fit(preds="second")
    assert_same_fit(subset, imputed(preds={"second": "f2"}))


def test_crossfit_is_close_to_the_feature_that_it_learns_from():
    trained, given = imputed(preds={"line": crossfit(LinearRegression(), ["f1"])}), imputed()
    assert (abs(trained.full_model.params - given.full_model.params) < given.bse / 4).all()


SOURCES = {
    "stream": lambda frame, _: chunks(frame, 100),
    "shuffled": lambda frame, _: frame.sample(frac=1, random_state=0),
    "parquet": lambda _, path: path,
    "dask": lambda frame, _: dd.from_pandas(frame, npartitions=3),
    "dataset": lambda _, path: ds.dataset(path),
    "polars": lambda _, path: pl.read_parquet(path),
    "duckdb": lambda _, path: duckdb.read_parquet(str(path)),
}


@pytest.mark.parametrize("held", [True, False], ids=["held in memory", "read in each pass"])
@pytest.mark.parametrize("source", SOURCES)
def test_every_source_agrees(source, held, tmp_path, monkeypatch):
    pool = POOL.assign(firm="firm " + POOL["firm"].astype(str), y=POOL["y"] * (POOL["year"] != 2))
    pool["f1"] *= pool["year"] != 2
    options = {"preds": BOTH, "exposure": "days", "sample_weights": "w"}
    expected, frame = imputed(pool, **options), pool[~LABELED].drop(columns="y")
    frame.to_parquet(path := tmp_path / "rows.parquet", row_group_size=400)
    monkeypatch.setattr(reading, "_HELD_CELLS", held * reading._HELD_CELLS)
    results = puma(FORMULA, pool[LABELED], SOURCES[source](frame, path), **PANEL | options)
    assert_close(results.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-8)
    assert_same_full(results, expected, 1e-8)


# Refusals


@pytest.mark.parametrize("fit", [all_labeled, imputed])
def test_a_fit_that_does_not_converge_is_an_error(fit, monkeypatch):
    monkeypatch.setattr(conditional_poisson, "_MOST_PASSES", 2)
    with refused("does not converge"):
        fit()


def test_two_large_factors():
    with refused("only one large factor, and 'other' has .* 268 labels support only 53"):
        imputed(POOL.assign(firm=POOL.index // 3, other=POOL.index % 100), absorb=["firm", "other"])
    pool = pd.concat([POOL] * 6, ignore_index=True)
    pool = pool.assign(y=pool["y"] + 1, firm=pool.index // 3, other=pool.index % 2_250)
    with refused("only one large factor, and 'other' has 2,250 levels.*the limit is 2,000"):
        all_labeled(pool, absorb=["firm", "other"])


@pytest.mark.parametrize("fit", [all_labeled, imputed])
def test_outcomes_that_have_no_fit(fit):
    with refused("0 in every labeled row"):
        fit(POOL.assign(y=0))
    with refused("0 or more|negative"):
        fit(POOL.assign(y=POOL["y"] - 1))


def test_nothing_but_groups_of_one_row():
    with refused("No row is left"):
        all_labeled(POOL.assign(firm=POOL.index))


def test_compare_says_why_it_cannot():
    with refused("cannot judge this fit"):
        compare(FORMULA, POOL[LABELED], POOL[~LABELED], "f1", **PANEL)


# Results


@pytest.fixture(scope="module", params=[all_labeled, imputed])
def results(request):
    return request.param()


def test_nothing_leaves_the_effects_out(results):
    for fit in (results, results.full_model, pickle.loads(pickle.dumps(results))):
        for call in (fit.predict, fit.get_prediction):
            with refused("would leave them out"):
                call(POOL)
        with refused("would leave them out"):
            fit.get_prediction()
        for frame in (None, POOL):
            with refused("depends on each group's own effect.*rate ratios"):
                fit.get_margeff(frame)


def test_rate_ratios(results):
    table = results.tidy(exponentiate=True)
    assert_close(table["estimate"], np.exp(results.params))
    assert_close(table[["conf.low", "conf.high"]], np.exp(results.conf_int()))


@pytest.mark.parametrize("criterion", ["risk", "stein", "equal"])
def test_criteria(results, criterion):
    fit = results.model.fit(criterion=criterion)
    assert_finite(fit)
    assert (fit.bse >= fit.full_model.bse * (1 - 1e-9)).all()


def test_label_plan_starts_from_the_fit(results):
    plan = results.label_plan().set_index(["labels", "term"])["std.error"]
    assert_close(plan[results.nobs], results.full_model.bse)
    assert (plan[2 * results.nobs] < plan[results.nobs]).all()


def test_balance_sees_predictions_that_differ_between_the_samples():
    assert not imputed().balance().flags
    assert imputed(POOL.assign(f1=POOL["f1"] + 3 * LABELED)).balance().flags


def test_plots_tables_and_pickles(results):
    twin = pickle.loads(pickle.dumps(results))
    assert_same_fit(twin.model.fit(), results)
    assert str(twin.summary()) == str(results.summary())
    assert "firm" in ETable([twin, twin.full_model]).make(type="tex")
    for plot in ("coefficients", "weights", *["balance"] * bool(results.nobs_unlabeled)):
        assert getattr(twin, f"plot_{plot}")() is not None
    assert twin.plot_bias("a") is not None
    plt.close("all")
