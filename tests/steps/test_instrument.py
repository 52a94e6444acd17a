"""[d ~ z], against other packages and against its equations written out."""

import json
import pickle
from functools import cache
from pathlib import Path

import dask.dataframe as dd
import duckdb
import maketables
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import pytest
from scipy import linalg, stats
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from pumastat import PUMA, PumaWarning, compare, puma
from tests.cases import assert_close, assert_same_fit, chunks, notes, refused

DATA = Path(__file__).parents[1] / "data" / "instruments"
ANSWERS = json.loads((DATA / "answers.json").read_text())
FORMULA = "y ~ [d ~ z + z2] + w | a + b"
REGRESSORS, EXOGENOUS = ["d", "w", "a", "b"], ["w", "a", "b", "z", "z2"]
LABELS = 200


@cache
def _population(strength, rows):
    rng = np.random.default_rng(0)
    firm, year = rng.integers(40, size=rows), rng.integers(12, size=rows)
    z, z2, z3, w, a, b, u, v, s, noise = rng.standard_normal((10, rows))
    u += 0.5 * rng.standard_normal(40)[firm]
    d, d2 = strength * (z + 0.5 * z2) + 0.3 * (w + a) + u + v, z3 - z2 + u + s
    y = 1 + 0.5 * d + w + 0.1 * a + u + noise * (1 + np.abs(z)) / 2
    columns = {"y": y, "d": d, "d2": d2, "z": z, "z2": z2, "z3": z3, "w": w, "a": a, "b": b}
    for name in ("y", "d", "w", "z"):
        columns[f"{name}_hat"] = 0.3 + 0.8 * columns[name] + 0.1 * z + rng.normal(0, 0.4, rows)
    others = {"g": rng.choice(list("pqr"), rows), "weight": rng.uniform(0.5, 2, rows)}
    return pd.DataFrame(columns | others | {"firm": firm, "year": year})


def population(strength=1.0, rows=1200):
    return _population(strength, rows).copy()


def predicted(frame, costly, formula=FORMULA, ending="_hat", **options):
    """With those columns hidden in all but the first rows."""
    frame = frame.assign(**{f"{name}_copy": frame[name] for name in costly})
    preds = {"model": {name: name + ending for name in costly}}
    return puma(formula, frame[:LABELS], frame[LABELS:].drop(columns=[*costly]), preds, **options)


def fitted(frame, costly, formula=FORMULA, **options):
    if costly:
        return predicted(frame, costly, formula, **options)
    return puma(formula, frame, **options)


def matrix(frame, names):
    return np.column_stack([np.ones(len(frame)), frame[names]])


def least_squares(x, y):
    return np.linalg.lstsq(x, y, rcond=None)[0]


def robust(x, residuals, clusters=None):
    """HC3, or CR2 with each cluster's block of the hat matrix."""
    bread = np.linalg.inv(x.T @ x)
    if clusters is None:
        scores = x * (residuals / (1 - ((x @ bread) * x).sum(axis=1)))[:, None]
        return bread @ scores.T @ scores @ bread
    meat = 0
    for rows in (np.flatnonzero(clusters == one) for one in np.unique(clusters)):
        left = np.eye(len(rows)) - x[rows] @ bread @ x[rows].T
        score = x[rows].T @ np.linalg.solve(linalg.sqrtm(left).real, residuals[rows])
        meat += np.outer(score, score)
    return bread @ meat @ bread


def wald(x, y, last):
    """Of the last few coefficients, under HC3."""
    params = least_squares(x, y)
    covariance = robust(x, y - x @ params)[-last:, -last:]
    return params[-last:] @ np.linalg.pinv(covariance, 1e-12) @ params[-last:]


def imputed(frame, costly):
    """Each costly column as its labeled fit on the stand-ins and on every known column."""
    known = [name for name in ["y", "d", *EXOGENOUS] if name not in costly]
    features = matrix(frame, known + [f"{name}_hat" for name in costly])
    fits = features @ least_squares(features[:LABELS], frame[[*costly]][:LABELS])
    return frame.assign(**dict(zip(costly, fits.T, strict=True)))


# Coefficients and standard errors


@pytest.mark.parametrize(
    "case", ANSWERS, ids=lambda c: f"{c['formula']}{c['absorb']}{c['weights']}"
)
def test_other_packages_agree(case):
    options = {"absorb": case["absorb"] or None, "sample_weights": case["weights"]}
    full = puma(case["formula"], pd.read_csv(DATA / "panel.csv"), **options).full_model
    for peer in case.keys() & {"pyfixest", "linearmodels"}:
        assert {*full.params.index} == {*case[peer]}
        assert_close(full.params[[*case[peer]]], [*case[peer].values()], 1e-8)
    assert_close(full.rsquared, case["r2"], 1e-8)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("cluster", [None, "firm"])
def test_the_sandwich_has_the_structural_residual(cluster, weights):
    frame = population(rows=300)
    root = np.sqrt(frame[[weights]].to_numpy()) if weights else np.ones((300, 1))
    x, z = root * matrix(frame, REGRESSORS), root * matrix(frame, EXOGENOUS)
    first, y = z @ least_squares(z, x), root[:, 0] * frame["y"].to_numpy()
    params = least_squares(first, y)
    full = puma(FORMULA, frame, cluster=cluster, sample_weights=weights).full_model
    assert_close(full.params, params)
    assert_close(full.cov_params(), robust(first, y - x @ params, cluster and frame[cluster]))


@pytest.mark.parametrize("costly", ["y", "d", "w", "z", "yd", "ydwz"])
@pytest.mark.parametrize(
    "options", [{}, {"sample_weights": "weight"}, {"absorb": ["firm", "year"]}], ids=str
)
def test_a_perfect_predictor_gives_what_every_label_would(costly, options):
    formula = "y ~ [d + d:w ~ z + z:w + z2] + w | a + g"
    ours = predicted(population(), costly, formula, "_copy", **options).full_model
    whole = puma(formula, population(), **options).full_model
    assert_close(ours.params, whole.params, 1e-8)
    assert_close([ours.rsquared, ours.sigma2], [whole.rsquared, whole.sigma2], 1e-8)
    np.testing.assert_allclose(ours.bse, whole.bse, rtol=0.1)


def test_a_perfect_predictor_of_a_units_mean():
    frame = population().assign(unit=np.arange(1200) % 150)
    formula = "mean(y) ~ [mean(d) ~ mean(z) + mean(z2)] | mean(w)"
    means = frame.groupby("unit").mean(numeric_only=True)
    expected = puma("y ~ [d ~ z + z2] | w", means).full_model
    for costly in ("", "d", "y"):
        options = {"collapse": "unit"} | ({"ending": "_copy"} if costly else {})
        assert_close(fitted(frame, costly, formula, **options).full_model.params, expected.params)


@pytest.mark.parametrize("costly", ["", "y", "d", "yd"])
@pytest.mark.parametrize("kept", [[], ["b"], ["a", "b"]])
def test_a_candidate_keeps_the_first_stage(costly, kept):
    frame = imputed(population(), costly) if costly else population()
    z, x = matrix(frame, EXOGENOUS), matrix(frame, ["d", "w", *kept])
    first = z @ least_squares(z, x)
    params = fitted(population(), costly, candidates=[kept]).params
    expected = np.linalg.solve(first.T @ x, first.T @ frame["y"])
    assert_close(params[["Intercept", "d", "w", *kept]], expected)
    assert not params[[name for name in "ab" if name not in kept]].any()


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ 0 + [t ~ z + z2] + g | 1", "y ~ [t ~ z + z2] + g | 1"),
        ("y ~ [t:g ~ z:g + z2:g] | g", "y ~ [t + t:g ~ z + z2 + z:g + z2:g] + g | 1"),
    ],
)
def test_a_control_is_never_coded_into_an_endogenous_category(formula, same):
    frame = population().assign(t=lambda f: np.where(f["d"] > 0, "yes", "no"))
    ours, expected = (puma(one, frame).full_model for one in (formula, same))
    assert_close(ours.fittedvalues, expected.fittedvalues)
    assert len(ours.first_stage) == len(expected.first_stage)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("y ~ 1 + [d ~ z] + w | a", "y ~ [d ~ z] + w | a"),
        ("y ~ 1 + w + [d ~ z]", "y ~ [d ~ z] | w"),
        ("y ~ w | a + [d ~ 1 + z]", "y ~ w + [d ~ z] | a"),
        ("y ~ [d ~ z + w] + w | a", "y ~ [d ~ z] + w | a"),
        ("y ~ [d ~ z] | .", "y ~ [d ~ z] | w + a"),
        ("y ~ [d + d:w ~ z + z:w] + . | 1", "y ~ [d + d:w ~ z + z:w] + w + a | 1"),
    ],
)
def test_other_spellings(formula, same):
    frame = population()[["y", "d", "z", "w", "a"]]
    assert_same_fit(puma(formula, frame), puma(same, frame))


def test_with_no_bar_the_note_keeps_the_bracket():
    said = notes(puma("y ~ 1 + [d ~ z + z2] + w + a", population()))
    assert "every control is auxiliary" in said
    assert "y ~ [d ~ z + z2] + w | a." in said


@pytest.mark.parametrize("costly", ["", "y"])
def test_perfect_compliance(costly):
    frame = population().assign(z=lambda f: 1.0 * (f["z"] > 0), d=lambda f: f["z"])
    ours = fitted(frame, costly, "y ~ [d ~ z] + w | 1").full_model
    features = matrix(frame, ["d", "w", "y_hat"])
    y = features @ least_squares(features[:LABELS], frame["y"][:LABELS]) if costly else frame["y"]
    assert_close(ours.params, least_squares(matrix(frame, ["d", "w"]), y))
    assert ours.first_stage.loc["d", ["f_statistic", "p_value"]].tolist() == [np.inf, 0]
    assert_close(ours.anderson_rubin(), [ours.conf_int().loc["d"]], 1e-7)
    assert "weak" not in notes(ours)
    assert np.isfinite(ours.predict(frame.assign(d=1 - frame["z"]))).all()


def test_perfect_compliance_in_the_labels_leaves_room_for_an_error():
    frame = population().assign(z=lambda f: 1.0 * (f["z"] > 0), d=lambda f: f["z"])
    ours = predicted(frame, "d", "y ~ [d ~ z] + w | 1", "_copy").full_model
    assert_close(ours.params, least_squares(matrix(frame, ["d", "w"]), frame["y"]))
    assert 100 < ours.first_stage["f_statistic"]["d"] < np.inf


# The first stage


def test_the_first_stage_is_a_wald_test():
    frame = population(0.2, 300)
    f = wald(matrix(frame, EXOGENOUS), frame["d"].to_numpy(), 2) / 2
    expected = [f, stats.f.sf(f, 2, 294), 2, 294, f]
    assert_close(puma(FORMULA, frame).first_stage.loc["d"], expected)


@pytest.mark.parametrize(
    "options",
    [{"cluster": "firm"}, {"cluster": ["firm", "year"]}, {"absorb": ["firm", "year"]}],
    ids=str,
)
def test_with_clusters_it_is_the_f_test_of_its_own_regression(options):
    frame = population(0.2)
    test = puma("d ~ w + a + b + z + z2 | 1", frame, **options).full_model.f_test("z = 0, z2 = 0")
    found = puma(FORMULA, frame, **options).first_stage.loc["d"]
    assert_close(found.iloc[:4], [test.fvalue, test.pvalue, 2, test.df_denom], 1e-7)


def test_the_conditional_f_sees_instruments_that_move_two_columns_alike():
    frame = population().assign(d2=lambda f: f["d"] + f["b"])
    results = puma("y ~ [d + d2 ~ z + z2 + z3] | w", frame)
    z = matrix(frame, ["w", "z", "z2", "z3"])
    for own, other in (("d", "d2"), ("d2", "d")):
        x, d = matrix(frame, ["w", other]), frame[own].to_numpy()
        left = d - x @ least_squares(z @ least_squares(z, x), d)
        found = results.first_stage.loc[own, ["f_statistic", "conditional_f"]]
        assert_close(found, [wald(z, d, 3) / 3, wald(z, left, 3) / 2])
    assert results.first_stage["f_statistic"].min() > 100
    assert "The instruments are weak" in notes(results)
    with refused("for one endogenous column, but this fit has 2"):
        results.anderson_rubin()


def test_the_f_counts_the_noise_of_the_labels():
    frame = population(0.3, 20_000).assign(d_hat=lambda f: f["z3"])  # useless
    fits = predicted(frame, "d"), predicted(frame, "d", ending="_copy"), puma(FORMULA, frame)
    useless, perfect, whole = (fit.first_stage["f_statistic"]["d"] for fit in fits)
    assert useless < 0.05 * whole  # the labels are 1% of the rows
    assert perfect == pytest.approx(whole, rel=0.01)


def test_an_arm_with_no_takers_does_not_make_the_f_infinite():
    frame = population().assign(d=lambda f: 1.0 * ((f["g"] == "r") & (f["d"] > 4)))
    frame["y"] *= frame["d"]  # nor does the outcome vary in those arms
    results = puma("y ~ [d ~ g] | 1", frame)
    z = np.column_stack([np.ones(len(frame)), frame["g"] == "q", frame["g"] == "r"])
    assert_close(results.first_stage["f_statistic"], wald(z, frame["d"].to_numpy(), 2) / 2)
    assert "The instruments are weak" in notes(results)
    (ends,) = results.anderson_rubin()
    found = [wald(z, (frame["y"] - b * frame["d"]).to_numpy(), 2) for b in ends]
    assert_close(found, 2 * stats.f.isf(0.05, 2, len(frame) - 3), 1e-7)


@pytest.mark.parametrize(
    ("instruments", "cluster"), [("C(year)", "year"), ("z + z2 + z3 + a", "g")]
)
def test_too_few_clusters_for_the_instruments(instruments, cluster):
    results = puma(f"y ~ [d ~ {instruments}] | w", population(), cluster=cluster)
    assert results.first_stage[["f_statistic", "p_value"]].isna().all(axis=None)
    assert "there is no first-stage F" in notes(results)
    with refused("Too few labeled clusters inform a test"):
        results.anderson_rubin()


def test_the_note_on_weak_instruments():
    assert "anderson_rubin() stays valid" in notes(predicted(population(0.1), "d"))
    assert "weak" not in notes(predicted(population(), "d"))


def test_with_few_clusters_a_large_f_can_be_chance():
    frame = population(0.3).assign(state=lambda f: f["firm"] % 4)
    results = puma("y ~ [d ~ z + z2 + z3] | w", frame, cluster="state")
    f, pvalue = results.first_stage.loc["d", ["f_statistic", "p_value"]]
    assert f > 10
    assert f"The instruments are weak (F = {f:.1f}, but p = {pvalue:.2f})" in notes(results)


# Anderson and Rubin's set


def holds(intervals, b):
    return any(low <= b <= high for low, high in intervals)


def assert_inverts(intervals, pvalue, alpha=0.05, grid=41):
    """The set is where the test accepts, from one end of the line to the other."""
    for b in np.tan(np.linspace(-1.57, 1.57, grid)):
        assert holds(intervals, b) == (pvalue(b) > alpha)
    for end in filter(np.isfinite, np.ravel(intervals)):
        assert_close(pvalue(end), alpha, 1e-7)


@pytest.mark.parametrize("instruments", [["z"], ["z", "z2"], ["z", "z2", "z3"]])
def test_every_shape_of_set(instruments):
    shapes, k = set(), len(instruments)
    # An instrument's own effect on y takes the set from the whole line to two rays, or to nothing.
    for strength, direct, alpha in [
        (1, 0, 0.05),
        (1, 0, 0.5),
        (0, 0, 1e-3),
        (0, 1, 1e-3),
        (1, 3, 0.05),
    ]:
        frame = population(strength, 300).assign(y=lambda f, c=direct: f["y"] + c * f["z"])
        z, (y, d) = matrix(frame, ["w", *instruments]), frame[["y", "d"]].to_numpy().T

        def pvalue(b, z=z, y=y, d=d):
            return stats.f.sf(wald(z, y - b * d, k) / k, k, 298 - k)

        found = puma(f"y ~ [d ~ {' + '.join(instruments)}] | w", frame).anderson_rubin(alpha)
        assert_inverts(found, pvalue, alpha, 201)
        shapes.add(tuple(np.isfinite(np.ravel(found))))
    bounded, line, rays = (True, True), (False, False), (False, True, True, False)
    assert shapes >= {bounded, line, rays, *[()] * (k > 1)}


@pytest.mark.parametrize("strength", [1, 0.1])
@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "firm"},
        {"cluster": "firm", "sample_weights": "weight"},
        {"absorb": ["firm", "year"]},
    ],
    ids=str,
)
def test_the_set_with_clusters(strength, options):
    frame = population(strength)

    def pvalue(b):
        left = frame.assign(y=frame["y"] - b * frame["d"])
        full = puma("y ~ w + a + b + z + z2 | 1", left, **options).full_model
        return full.f_test("z = 0, z2 = 0").pvalue

    assert_inverts(puma(FORMULA, frame, **options).anderson_rubin(), pvalue, grid=9)


@pytest.mark.parametrize("strength", [1, 0.1])
def test_with_two_ways_of_clustering_the_ends_are_only_near_the_tests(strength):
    """That covariance drops negative parts, so it is not exactly quadratic in b."""
    frame, ways = population(strength), ["firm", "year"]
    for b in np.ravel(puma(FORMULA, frame, cluster=ways).anderson_rubin()):
        left = frame.assign(y=frame["y"] - b * frame["d"])
        full = puma("y ~ w + a + b + z + z2 | 1", left, cluster=ways).full_model
        assert 0.04 < full.f_test("z = 0, z2 = 0").pvalue < 0.06


@pytest.mark.parametrize("strength", [1, 0.1])
@pytest.mark.parametrize("costly", ["y", "d", "yd", "w"])
def test_with_one_instrument_the_set_is_where_the_t_test_of_y_less_bd_accepts(costly, strength):
    frame = population(strength)
    found = predicted(frame, costly, "y ~ [d ~ z] + w | 1").anderson_rubin()
    known = [name for name in ("y", "d", "w", "z") if name not in costly]
    features = matrix(frame, known + [f"{name}_hat" for name in costly])
    true = frame[["y", "d", "w", "z"]].to_numpy()
    fits = features @ least_squares(features[:LABELS], true[:LABELS])
    fits, errors = np.insert(fits, 2, 1, axis=1), np.insert((true - fits)[:LABELS], 2, 0, axis=1)
    gram = fits.T @ fits / len(fits) + errors.T @ errors / LABELS
    for b in filter(np.isfinite, np.ravel(found)):
        params = np.linalg.solve(gram[2:, 2:], gram[2:, :2] @ [1, -b])
        direction, bread = np.r_[1, -b, -params], np.r_[0, 0, np.linalg.inv(gram[2:, 2:])[-1]]
        influence = (fits @ direction) * (fits @ bread) / len(fits)
        whole = ((fits[:LABELS] + errors) @ direction) * ((fits[:LABELS] + errors) @ bread)
        influence[:LABELS] += (whole - influence[:LABELS] * len(fits)) / LABELS
        # This plain sandwich lacks the enlargement for leverage, of about 7 / 200.
        assert 1.96 < abs(params[-1]) / np.linalg.norm(influence) < 2.15
    assert strength < 1 or np.isfinite(found).all()


@pytest.mark.parametrize("costly", ["", "d"])
@pytest.mark.parametrize("strength", [1, 0.05])
@pytest.mark.parametrize(
    "scales", [(1e9, 1e-9, 1e5), (1e-12, 1e12, 1e-7), (1e30, 1e30, 1e-30)], ids=str
)
def test_units_do_not_matter(scales, strength, costly):
    frame, (y, d, z) = population(strength), scales
    wild = frame.assign(y=y * (frame["y"] + 1e4), d=d * (frame["d"] - 1e4), z=z * frame["z"])
    ours, plain = fitted(wild, costly), fitted(frame, costly)
    assert_close(np.multiply(ours.anderson_rubin(), d / y), plain.anderson_rubin(), 1e-6)
    assert_close(ours.first_stage, plain.first_stage, 1e-6)
    assert_close(
        ours.full_model.conf_int().loc["d"] * d / y, plain.full_model.conf_int().loc["d"], 1e-6
    )


def test_a_huge_coefficient_costs_the_set_no_digits():
    frame = population()
    shifted = puma(FORMULA, frame.assign(y=frame["y"] + 1e7 * frame["d"])).anderson_rubin()
    assert_close(np.subtract(shifted, 1e7), puma(FORMULA, frame).anderson_rubin(), 1e-6)


@pytest.mark.parametrize("slope", [0, 2])
def test_an_exact_fit_leaves_one_point(slope):
    frame = population().assign(y=lambda f: slope * f["d"])
    assert_close(puma(FORMULA, frame).anderson_rubin(), [(slope, slope)])


def test_the_order_of_the_instruments_does_not_matter():
    formulas = "y ~ [d ~ z + I(z**2) + g] | w", "y ~ [d ~ g + I(z**2 + z) + z] | w"
    one, other = (predicted(population(), "d", formula) for formula in formulas)
    assert_close(one.first_stage, other.first_stage)
    assert_close(one.anderson_rubin(), other.anderson_rubin())


def test_with_one_instrument_the_tests_have_the_coefficients_degrees_of_freedom():
    full = predicted(population(), "d", "y ~ [d ~ z] | w", sample_weights="weight").full_model
    assert_close(full.first_stage["df_denom"], full.tidy(keep="d")["df"])


def test_without_instruments():
    results = puma("y ~ d | w", population())
    assert results.first_stage is None
    with refused("for a model with instruments"):
        results.anderson_rubin()


# Results


@pytest.mark.parametrize("costly", ["", "y", "d", "z"])
def test_predictions_are_structural_and_need_no_instrument(costly):
    frame = population()
    results, rows = fitted(frame, costly), frame[: LABELS if costly else None]
    for fit in (results, results.full_model):
        x = matrix(rows, REGRESSORS)
        assert_close(fit.predict(rows[REGRESSORS]), x @ fit.params)
        assert_close(fit.fittedvalues, x @ fit.params)
        assert_close(fit.resid, rows["y"] - x @ fit.params)
        errors = np.sqrt(((x @ fit.cov_params().to_numpy()) * x).sum(axis=1))
        for given in (None, rows[REGRESSORS]):
            assert_close(fit.get_prediction(given).summary_frame()["mean_se"], errors)
        if not costly:
            assert_close(fit.rsquared, 1 - np.mean(fit.resid**2) / rows["y"].var(ddof=0))
    if not costly:
        assert_close(results.sigma2, np.sum(results.full_model.resid**2) / (len(rows) - 5))


def test_residuals_with_effects_are_those_of_dummies():
    frame = population()
    ours = puma("y ~ [d ~ z] + w | 1", frame, absorb="firm").full_model
    dummies = puma("y ~ [d ~ z] + w + C(firm) | 1", frame).full_model
    assert_close(ours.resid, dummies.resid)
    assert_close(ours.sigma2, dummies.sigma2)


@pytest.mark.parametrize("costly", ["", "d"])
def test_marginal_effects_are_structural(costly):
    frame = population()
    full = fitted(frame, costly, "y ~ [d + d:w ~ z + z:w] + w | 1").full_model
    for given in (None, frame[["d", "w"]][-50:]):
        rows = frame[: LABELS if costly else None] if given is None else given
        effects = full.get_margeff(given).summary_frame()
        assert effects.index.tolist() == ["d", "w"]
        contrast = pd.Series({"d": 1, "d:w": rows["w"].mean()}).reindex(full.params.index).fillna(0)
        test = full.t_test(contrast.to_numpy()[None])
        assert_close(effects.loc["d"].iloc[:2], np.ravel([test.effect, test.sd]))


def test_a_control_that_float32_made_collinear_is_watched_in_new_rows():
    frame = population().astype({"w": "float32", "a": "float32"})
    frame["total"] = frame["w"] + frame["a"]
    with pytest.warns(PumaWarning, match="Dropped 'total'"):
        results = puma("y ~ [d ~ z] + w + a + total | 1", frame)
    assert np.isfinite(results.predict(frame)).all()
    with refused("departs from its collinearity"):
        results.predict(frame.assign(total=0.0))


def test_a_row_without_its_instrument_is_dropped():
    frame = population()
    gappy = frame.assign(z2=frame["z2"].mask(frame.index % 7 == 0))
    frames = [
        (one[one.index < LABELS], one[one.index >= LABELS]) for one in (gappy, gappy.dropna())
    ]
    assert_same_fit(*(puma(FORMULA, *pair, "y_hat") for pair in frames))


@pytest.mark.parametrize("costly", ["", "d"])
def test_pickles(costly):
    results = fitted(population(), costly, cluster="firm")
    for copy in (
        pickle.loads(pickle.dumps(results)),
        pickle.loads(pickle.dumps(results.model)).fit(),
    ):
        assert_same_fit(copy, results)
        assert copy.anderson_rubin() == results.anderson_rubin()
        assert copy.first_stage.equals(results.first_stage)


def test_a_pickle_does_not_grow_with_the_unlabeled_rows():
    small, large = (pickle.dumps(predicted(population(rows=n), "d")) for n in (1200, 20_000))
    assert len(large) < 1.05 * len(small)


def test_a_subset_of_the_predictors():
    frame = population().assign(rough=lambda f: f["d"] + 2 * f["z3"])
    frames, preds = (frame[:LABELS], frame[LABELS:]), {"a": {"d": "d_hat"}, "b": {"d": "rough"}}
    model = PUMA(FORMULA, *frames, preds)
    ours, alone = model.fit(preds="b"), puma(FORMULA, *frames, {"b": preds["b"]})
    assert_same_fit(ours, alone)
    assert_close(ours.anderson_rubin(), alone.anderson_rubin())
    assert_close(ours.first_stage, alone.first_stage)
    assert model.fit().first_stage["f_statistic"]["d"] > ours.first_stage["f_statistic"]["d"]


@pytest.mark.parametrize(
    "render",
    [
        lambda fit: str(fit.summary()),
        lambda fit: fit.summary().as_latex(),
        lambda fit: fit.summary()._repr_html_(),
        lambda fit: fit.summary().as_csv(),
        lambda fit: summary_col([fit]).as_text(),
        lambda fit: Stargazer([fit]).render_html(),
        lambda fit: Stargazer([fit]).render_latex(),
        lambda fit: maketables.ETable([fit]).make(type="tex"),
    ],
)
def test_tables_show_the_instruments_and_the_f(render):
    results = predicted(population(), "d")
    f = results.first_stage["f_statistic"]["d"]
    for fit in (results, results.full_model):
        table = render(fit)
        assert all(text in table for text in ("Instruments", "z, z2", "First-stage F", f"{f:.1f}"))
    assert results.glance().loc[0, ["instruments", "first.stage.f"]].tolist() == ["z + z2", f]


# Sources


class Counted:
    def __init__(self, frame):
        self.frame, self.passes = frame, 0

    def __iter__(self):
        self.passes += 1
        return chunks(self.frame, 300)


SOURCES = {
    "stream": lambda frame, path: chunks(frame, 170),
    "path": lambda frame, path: path,
    "dataset": lambda frame, path: ds.dataset(path),
    "polars": lambda frame, path: pl.read_parquet(path),
    "duckdb": lambda frame, path: duckdb.read_parquet(str(path)),
    "dask": lambda frame, path: dd.from_pandas(frame, npartitions=3),
}


@pytest.mark.parametrize("absorb", [None, "firm"])
@pytest.mark.parametrize("source", SOURCES)
def test_every_source(source, absorb, tmp_path):
    frame, path = population(), tmp_path / "rows.parquet"
    unlabeled = frame[LABELS:].drop(columns="d")
    unlabeled.to_parquet(path, row_group_size=300)
    given = SOURCES[source](unlabeled, path)
    ours = puma(FORMULA, frame[:LABELS], given, {"model": {"d": "d_hat"}}, absorb=absorb)
    expected = predicted(frame, "d", absorb=absorb)
    assert_same_fit(ours, expected)
    assert_close(ours.anderson_rubin(), expected.anderson_rubin())


@pytest.mark.parametrize(("absorb", "passes"), [(None, 2), (["firm", "year"], 3)])
def test_passes(absorb, passes):
    frame = population()
    source = Counted(frame[LABELS:])
    results = puma(FORMULA, frame[:LABELS], source, {"m": {"d": "d_hat"}}, absorb=absorb)
    results.anderson_rubin(), results.summary()
    assert source.passes == passes


# Errors


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("[d + d2 ~ z] | w", {}, "2 endogenous columns, but only 1 instrument"),
        ("[g ~ z] | w", {}, "2 endogenous columns, but only 1 instrument"),
        ("[d ~ w] | w", {}, "no instrument that is not also a control"),
        ("[d ~ I(2 * w)] | w", {}, r"'I\(2 \* w\)' is constant in labeled, or collinear"),
        ("[I(0 * d) ~ z] | w", {}, "The endogenous term .* is constant"),
        ("[d ~ d + z] | w", {}, "'d' cannot be its own instrument"),
        ("[d*w ~ z*w] | 1", {}, r"write d \+ d:w inside"),
        ("[d + d:w ~ z + d:z] | w", {}, "'d:z' is an interaction with an endogenous term"),
        ("[d ~ z] | I(d**2)", {}, "is built from it, and would count as exogenous"),
        ("[d ~ z] + d:w | w", {}, "'d:w' outside the brackets is built from it"),
        ("[d ~ z]*w | 1", {}, "Put an interaction inside it"),
        ("[d ~ [z ~ z2]] | 1", {}, "can only be added"),
        ("[d ~ 1] | w", {}, "terms on both sides"),
        ("[d ~ z + .] | w", {}, "cannot use '.'"),
        ("[d + . ~ z] | w", {}, "cannot use '.'"),
        ("[d ~ z] - d | w", {}, "subtracts the endogenous term 'd'"),
        ("w - [d ~ z] | 1", {}, "subtracts the endogenous term 'd'"),
        ("[d ~ zz] | w", {}, "'zz', which is not a column"),
        ("w | d ~ z", {}, r"Write it as 'y ~ \[d ~ z\] \+ w \| 1'\."),
        ("1 | d ~ z + z2", {}, r"Write it as 'y ~ \[d ~ z \+ z2\] \| 1'\."),
        ("w | firm | d ~ z", {}, r"'y ~ \[d ~ z\] \+ w \| 1', with absorb=\['firm'\]"),
        ("w | firm^year + g | d ~ z", {}, r"absorb=\['firm:year', 'g'\]"),
        ("w | 0 | (d ~ z)", {}, r"'y ~ \[d ~ z\] \+ w \| 1'\."),
        ("[d ~ z] | w", {"family": "poisson"}, "is for a linear model"),
        ("[d ~ z] | w", {"family": "binomial"}, "is for a linear model"),
        ("[d ~ z] | w", {"criterion": "jackknife"}, "Use criterion='risk' or 'stein'"),
        ("[d ~ z] | w", {"criterion": "mallows"}, "Use criterion='risk' or 'stein'"),
        ("[d ~ z] | w", {"calibrate": True}, "always calibrates"),
        ("[d ~ z] | w", {"candidates": [["z"]]}, "not an auxiliary term"),
        ("[d ~ z] | w", {"candidates": [["d"]]}, "It is core"),
    ],
)
def test_what_is_refused_before_any_unlabeled_row_is_read(right, options, message):
    source = Counted(population()[LABELS:])
    with refused(message):
        puma(f"y ~ {right}", population()[:LABELS], source, "y_hat", **options)
    assert source.passes == 0


@pytest.mark.parametrize("costly", ["", "y", "d"])
def test_an_absorbed_instrument(costly):
    frame = population().assign(policy=lambda f: np.sin(f["firm"]) + f["year"])
    with refused("The fixed effects absorb the instrument 'policy'"):
        fitted(frame, costly, "y ~ [d ~ z + policy] | w", absorb=["firm", "year"])


@pytest.mark.parametrize("costly", ["", "y"])
def test_an_absorbed_treatment(costly):
    frame = population().assign(d=lambda f: np.sin(f["firm"]))
    with refused("The endogenous term 'd' is absorbed"):
        fitted(frame, costly, absorb="firm")


def test_an_instrument_that_moves_nothing():
    frame = population()
    x = matrix(frame, ["w", "d"])
    frame["z"] -= x @ least_squares(x, frame["z"])
    with refused("do not move 'd' at all"):
        puma("y ~ [d ~ z] | w", frame)


def test_a_repeated_instrument_is_dropped():
    with pytest.warns(PumaWarning, match=r"Dropped 'I\(z \+ w\)'"):
        ours = puma("y ~ [d ~ z + I(z + w)] | w", population())
    expected = puma("y ~ [d ~ z] | w", population())
    assert_same_fit(ours, expected)
    assert_close(ours.first_stage, expected.first_stage)


def test_compare_is_refused():
    with refused("instruments do not aim to predict"):
        compare(FORMULA, population()[:LABELS], population()[LABELS:], "y_hat")
