import numpy as np
import pandas as pd
import pytest
from maketables import ETable
from scipy import special

from pumastat import PumaWarning, puma
from tests.cases import PREDS, assert_close, refused
from tests.fitting.test_glm import FAMILIES, PEER, frames


@pytest.mark.parametrize("family", FAMILIES)
def test_plain_terms_match_statsmodels(family):
    labeled = frames(family)[0].assign(d=lambda f: (f["b"] > 0) * 1)
    full = puma("y ~ a + d + c", labeled, family=family).full_model
    peer = PEER[family]("y ~ a + d + c", labeled).fit(disp=0, tol=1e-13)
    peer._results.cov_params_default = full.cov_params().to_numpy()
    ours, theirs = full.get_margeff(), peer.get_margeff(dummy=True)
    assert_close(ours.margeff, theirs.margeff)
    assert_close(ours.margeff_se, theirs.margeff_se, 1e-8)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())
    assert "discrete change from the reference level: 'd'" in str(ours.summary())


@pytest.mark.parametrize("family", [*FAMILIES, "gaussian"])
def test_through_interactions_logs_and_squares(family):
    labeled, unlabeled = (f.assign(d=f["b"] > 0) for f in frames("binomial", 600))
    region = "C(g, Treatment('west'))"
    formula = f"y ~ a * d + I(a^2) + np.log(w):{region} + I(d * c) | {region}"
    results = puma(formula, labeled, unlabeled, PREDS, family=family)

    def mean(**changes):
        return results.predict(unlabeled.assign(**changes)).mean()

    def slope(name):
        return (
            mean(**{name: unlabeled[name] + 1e-5}) - mean(**{name: unlabeled[name] - 1e-5})
        ) / 2e-5

    expected = {name: slope(name) for name in "awc"} | {"d": mean(d=True) - mean(d=False)}
    for level in ("east", "north"):
        expected[f"{region}[T.{level}]"] = mean(g=level) - mean(g="west")
    found = results.get_margeff(unlabeled).summary_frame()["dy/dx"]
    assert set(found.index) == set(expected)
    assert_close(found[list(expected)], list(expected.values()), 1e-8)


def test_steps_have_rows_of_their_own(labeled):
    full = puma("y ~ c + I(c > 4) + I(c * (c > 6))", labeled, sample_weights="w").full_model
    found, share = (
        full.get_margeff().summary_frame(),
        np.average(labeled["c"] > 6, weights=labeled["w"]),
    )
    assert_close(found.loc["c", "dy/dx"], full.params["c"] + share * full.params.iloc[-1])
    assert_close(found.loc["I(c > 4)"][:2], [full.params["I(c > 4)"], full.bse["I(c > 4)"]])


def test_an_effect_that_needs_an_empty_cell(labeled):
    frame = labeled.assign(d=labeled["b"] > 0).query("g != 'west' or not d")
    with pytest.warns(PumaWarning, match="Dropped"):
        results = puma("y ~ a + g * d", frame)
    with pytest.warns(PumaWarning, match=r"No marginal effect is given for 'g\[T.west\]', 'd'"):
        assert list(results.get_margeff().summary_frame().index) == ["a", "g[T.north]"]
    with refused("No variable"):
        puma("y ~ 1", labeled).get_margeff()


def test_a_variable_without_a_slope_leaves_the_others(labeled):
    results = puma("y ~ a + np.sqrt(c - 1)", labeled)
    with pytest.warns(PumaWarning, match="given for 'c'"):
        effects = results.get_margeff()
    assert_close(effects.margeff, [results.params["a"]])
    assert f"{results.params['a']:.3f}" in ETable([effects]).make(type="tex")
    assert "these rows" in str(effects)


def people(rows=600):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": rng.integers(20, 80, rows),
            "edu": rng.integers(6, 20, rows),
            "x": rng.standard_normal(rows),
            "g": rng.choice(list("abc"), rows),
            "k": rng.integers(1, 4, rows),
            "female": rng.integers(0, 2, rows),
            "works": rng.random(rows) < 0.7,
            "wealth": np.round(rng.lognormal(11, 2, rows)) * (rng.random(rows) < 0.8),
            "day": pd.Timestamp("2015") + pd.to_timedelta(rng.integers(0, 1300, rows), "D"),
        }
    )
    index = frame["x"] + (frame["age"] > 60) * frame["edu"] / 8 + (frame["g"] == "b") - 1
    hours = rng.uniform(10, 50, rows)
    return frame.assign(
        y=(rng.random(rows) < special.expit(index)) * 1.0,
        hours=np.where(frame["works"], hours, np.nan),
    )


def margins(right, frame=None, family="logit"):
    fit = puma(f"y ~ {right} | 1", people(), family=family).full_model
    return fit.get_margeff(frame).summary_frame().iloc[:, :2]


def old(age):
    return (age > 60) * 1


def schooling_if_old(age, edu):
    return old(age) * edu


STEP = "age + edu + I(age > 60)"


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize(
    ("written", "plain"),
    [
        *(
            (f"{STEP} + {term}", "age + edu * I(age > 60)")
            for term in (
                "I((age > 60) * edu)",
                "I(edu * (age <= 60))",
                "I((age >= 61) * edu)",
                "np.where(60 < age, edu, 0)",
                "I(old(age) * edu)",
                "edu:I(age <= 60)",
                "center(edu * age.gt(60))",
            )
        ),
        (f"{STEP} + I((age > 60) * (age - 60))", f"{STEP} + I(age > 60):I(age - 60)"),
        (f"{STEP} + female + I((age > 60) * female)", f"{STEP} * female"),
        (f"{STEP} + I(x > 0) + I((age > 60) & (x > 0))", f"{STEP} * I(x > 0)"),
        ("x + I(age > 4 * edu) + I(x * (age > 4 * edu))", "x * I(age > 4 * edu)"),
        ("x + C(age // 20) + I(x * (age // 20 == 2)) + I(x * (age >= 60))", "x * C(age // 20)"),
        (
            "I(wealth > 0) + np.where(wealth > 0, np.log(wealth), 0)",
            "I(wealth > 0) + np.log(np.maximum(wealth, 1))",
        ),
        ("x + I(g == 'b') + I(g == 'c')", "x + C(g)"),
        ("x + I(g == 'b') + I(g == 'c') + I(x * (g == 'b')) + x:I(g == 'c')", "x * C(g)"),
        ("x + I(k == 2) + I(k == 3)", "x + C(k)"),
        ("I(k == 2) + I(k == 3) + x:k", "C(k) + x:k"),
        ("x + I((age >= 40) & (age < 60)) + I(age >= 60)", "x + C(age // 20)"),
    ],
)
def test_one_model_in_two_spellings(written, plain, family):
    assert_close(margins(written, family=family), margins(plain, family=family), 1e-7)


def test_nested_steps_are_taken_in_turn():
    steps, bands = margins("x + I(age >= 40) + I(age >= 60)"), margins("x + C(age // 20)")
    assert_close(steps["dy/dx"].iloc[1:].cumsum(), bands["dy/dx"].iloc[1:], 1e-7)


def test_unrelated_steps_of_one_column_stay_as_they_are():
    frame = people().assign(year=lambda f: f["day"].dt.year, weekend=lambda f: f["day"].dt.day > 9)
    made = puma("y ~ C(year) + weekend | 1", frame, family="logit").get_margeff()
    assert_close(margins("C(day.dt.year) + I(day.dt.day > 9)")["dy/dx"], made.margeff, 1e-7)


@pytest.mark.parametrize(
    ("term", "slope"),
    [
        ("np.arcsinh(wealth)", lambda w: 1 / np.hypot(1, w)),
        ("np.log1p(wealth)", lambda w: 1 / (1 + w)),
        ("np.log(wealth + 0.01)", lambda w: 1 / (0.01 + w)),
        ("I(wealth ** 1.5)", lambda w: 1.5 * np.sqrt(w)),
        ("np.where(wealth > 0, np.log(wealth), 0)", lambda w: (w > 0) / np.maximum(w, 1)),
        ("I(wealth % 1000)", np.ones_like),
    ],
)
def test_dollars_with_zeros(term, slope):
    fit = puma(f"y ~ {term} | 1", frame := people())
    expected = fit.params.iloc[1] * slope(frame["wealth"].to_numpy()).mean()
    np.testing.assert_allclose(fit.get_margeff().margeff, [expected], 1e-6)


@pytest.mark.parametrize("term", ["bs(x, df=5)", "cr(x, df=4) - 1", "poly(x, 3)"])
def test_bases(term):
    fit = puma(f"y ~ {term} | 1", frame := people())
    up, down = (fit.predict(frame.assign(x=frame["x"] + h)).mean() for h in (1e-5, -1e-5))
    assert_close(fit.get_margeff().margeff, [(up - down) / 2e-5], 1e-7)


def test_single_precision():
    frame = people().assign(x=lambda f: f["x"].round(2))
    double, single = (
        puma("y ~ x + I(x * (x > 0.2)) | 1", f).get_margeff().margeff
        for f in (frame, frame.astype({"x": "float32"}))
    )
    assert_close(single, double, 1e-6)
    found = margins("x + I(x.astype('float32') ** 2)")
    np.testing.assert_allclose(found, margins("x + I(x ** 2)"), 1e-3)


@pytest.mark.parametrize("term", ["I(hours.fillna(0))", "np.where(works, hours, 0)"])
def test_a_variable_with_gaps(term):
    fit = puma(f"y ~ x + {term} | 1", frame := people())
    with pytest.warns(PumaWarning) as caught:
        found = fit.get_margeff().summary_frame()["dy/dx"]
    assert_close(found[["x", "hours"]], fit.params.iloc[1:] * [1, frame["works"].mean()])
    assert "'hours' is missing in" in str(caught[0].message)
    assert ("given for 'works'" in str(caught[-1].message)) == ("works" in term)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("I(day.dt.year)", "'day': a date"),
        ("np.sqrt(wealth)", r"'wealth': np.sqrt\(wealth\) has no finite slope in \d+ rows"),
        ("np.sqrt(np.maximum(age - 40, 0))", "'age': .* no finite slope"),
        ("np.sqrt(np.abs(age - 40))", "'age': .* no finite slope"),
        ("np.log(wealth + (wealth == 0))", "'wealth': .* no finite slope"),
        ("np.floor(age / 10)", "'age': its terms do not change"),
    ],
)
def test_a_variable_without_an_effect_is_named(right, words):
    with pytest.warns(PumaWarning, match=words):
        assert list(margins(f"x + {right}").index) == ["x"]
    with refused(words):
        margins(right)


def test_a_step_inside_a_function_is_not_passed_over():
    with pytest.warns(PumaWarning, match=r"'I\(age > 60\)': schooling_if_old\(age, edu\) changes"):
        found = margins(f"{STEP} + schooling_if_old(age, edu)")
    assert_close(found, margins("age + edu * I(age > 60)").iloc[:2], 1e-7)
    assert len(margins("I(wealth > 0) + np.log1p(wealth) + I(age > 60) + I(age**2)")) == 4


def test_statsmodels_arguments():
    labeled = people()
    fit = puma("y ~ x + age | 1", labeled, family="logit").full_model
    same = fit.get_margeff(at="overall", method="dydx", atexog=None, dummy=True, count=False)
    assert_close(same.margeff, fit.get_margeff().margeff)
    for options in ({"at": "mean"}, {"atexog": {1: 0}}, {"frame": "mean"}):
        with refused(r"get_margeff\(labeled.mean\(numeric_only=True\).to_frame\(\).T\)"):
            fit.get_margeff(**options)
    for options in ({"dummy": False}, {"count": True}, {"method": "eyex"}):
        with refused("Leave it out"):
            fit.get_margeff(**options)
    peer = PEER["binomial"]("y ~ x + age", labeled).fit(disp=0, tol=1e-13)
    at_means = fit.get_margeff(labeled.mean(numeric_only=True).to_frame().T)
    assert_close(at_means.margeff, peer.get_margeff(at="mean").margeff)


# Code for a column `v` of 0 or more with the scale `s`, and the code's value and derivative.
TRANSFORMS = [
    ("{v}", lambda v, s: (v, 1 + 0 * v)),
    ("I({v} ** 2)", lambda v, s: (v**2, 2 * v)),
    ("I(({v} - {s}) ** 3)", lambda v, s: ((v - s) ** 3, 3 * (v - s) ** 2)),
    ("np.log({v} + {s} / 1e6)", lambda v, s: (np.log(v + s / 1e6), 1 / (v + s / 1e6))),
    (
        "np.arcsinh({v} * 1e4 / {s})",
        lambda v, s: (np.arcsinh(v * 1e4 / s), 1 / np.hypot(s / 1e4, v)),
    ),
    ("np.sqrt({v} + {s} / 1e3)", lambda v, s: (np.sqrt(v + s / 1e3), 0.5 / np.sqrt(v + s / 1e3))),
    ("np.exp(-{v} / {s})", lambda v, s: (np.exp(-v / s), -np.exp(-v / s) / s)),
    ("np.sin({v} / {s})", lambda v, s: (np.sin(v / s), np.cos(v / s) / s)),
    ("np.minimum({v}, {s})", lambda v, s: (np.minimum(v, s), 1.0 * (v < s))),
    ("I({v} * ({v} > {s} / 2))", lambda v, s: (v * (v > s / 2), 1.0 * (v > s / 2))),
]


@pytest.mark.parametrize("seed", range(60))
def test_random_formulas_and_scales_give_the_analytic_derivative(seed):
    rng, rows = np.random.default_rng(seed), 400
    family = ("gaussian", "binomial", "poisson")[seed % 3]
    scales = {name: float(10 ** rng.uniform(-6, 9)) for name in "uvw"}
    frame = pd.DataFrame({"y": rng.random(rows)})
    for name, scale in scales.items():
        zeros = rng.random(rows) < rng.choice([0, 0.2])
        frame[name] = scale * rng.lognormal(0, rng.uniform(0.3, 1), rows) * ~zeros
    terms, slopes = [], []
    for choice in rng.permutation(len(TRANSFORMS))[: rng.integers(1, 5)]:
        picks = [choice, rng.integers(len(TRANSFORMS))][: rng.integers(1, 3)]
        names = rng.choice(list(scales), len(picks), replace=False).tolist()
        codes, parts = [], []
        for name, (code, exact) in zip(names, (TRANSFORMS[i] for i in picks), strict=True):
            codes.append(code.format(v=name, s=scales[name]))
            parts.append(exact(frame[name].to_numpy(), scales[name]))
        terms.append(":".join(codes) if rng.random() < 0.5 else f"I({' * '.join(codes)})")
        others = [value for value, _ in parts[::-1]] if len(parts) == 2 else [1]
        slopes.append({n: part[1] * o for n, part, o in zip(names, parts, others, strict=True)})

    fit = puma(f"y ~ {' + '.join(terms)} | 1", frame, family=family).full_model
    mean = fit.predict().to_numpy()
    link = {"gaussian": 1, "binomial": mean * (1 - mean), "poisson": mean}[family]
    found = fit.get_margeff().summary_frame()["dy/dx"]
    assert set(found.index) == {name for term in slopes for name in term}
    for name, effect in found.items():
        pairs = zip(fit.params.iloc[1:], slopes, strict=True)
        parts = np.array([link * b * term[name] for b, term in pairs if name in term])
        # Relative to the terms' own sizes: those of a log and an arcsinh can all but cancel.
        assert abs(effect - parts.sum(axis=0).mean()) < 1e-8 * np.abs(parts).mean(), terms


@pytest.mark.parametrize("df", [4, 5, 6])
def test_a_spline_has_a_slope_at_its_knots(df):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.integers(18, 80, 401), "y": rng.standard_normal(401)})
    results = puma(f"y ~ bs(age, df={df}) | 1", frame)
    up, down = (results.predict(frame.assign(age=frame["age"] + h)) for h in (1e-4, -1e-4))
    assert_close(results.get_margeff().margeff, (up - down).mean() / 2e-4, 1e-7)


def test_a_cycle_in_a_timestamp():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"ts": 1.7e9 + rng.uniform(0, 1e6, 400), "y": rng.standard_normal(400)})
    results, rate = puma("y ~ np.sin(2 * np.pi * ts / 3600) | 1", frame), 2 * np.pi / 3600
    expected = results.params.iloc[1] * rate * np.cos(rate * frame["ts"]).mean()
    np.testing.assert_allclose(results.get_margeff().margeff, expected, rtol=1e-4)
