import re

import formulaic
import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, refused


@pytest.mark.parametrize(
    ("formula", "core", "auxiliary"),
    [
        ("y ~ a + a:b + c", ["Intercept"], ["a", "a:b", "c"]),
        ("y ~ c + a:b | b + a", ["Intercept", "c", "a:b"], ["b", "a"]),
        ("y ~ 0 + a | b", ["a"], ["b"]),
        ("y ~ a | b - 1", ["a"], ["b"]),
        ("y ~ 0 | a + b", [], ["a", "b"]),
        ("y ~ 1 | a * b - b", ["Intercept"], ["a", "a:b"]),
        ("y ~ a | 1", ["Intercept", "a"], []),
        ("y ~ 0 + a | 1", ["a"], []),
        ("y ~ a +\n b", ["Intercept"], ["a", "b"]),
    ],
)
def test_terms_keep_their_side_and_order(labeled, formula, core, auxiliary):
    results = puma(formula, labeled)
    assert list(results.params.index) == core + auxiliary
    assert list(results.simulate_asymptotic(1).delta.index) == auxiliary


def test_dot_is_every_other_column(labeled, unlabeled):
    design = {"sample_weights": "w", "cluster": "village"}
    for short, long in [("y ~ .", "y ~ a + b + c + g"), ("y ~ b | . - c", "y ~ b | a + g")]:
        results, expected = (puma(f, labeled, unlabeled, PREDS, **design) for f in (short, long))
        assert_same_fit(results, expected)


@pytest.mark.parametrize(
    "name", ["hourly wage", "a.b", "âge", "收入", "µ", "class", "2020", "x[0]", "a|b~c", "it's"]
)
def test_awkward_names(labeled, unlabeled, clean, name):
    frames = [f.rename(columns={"b": name, "f1": f"{name} hat"}) for f in (labeled, unlabeled)]
    results = puma(f"y ~ a | `{name}` + g + c", *frames, [f"{name} hat", "f2"])
    assert_same_fit(results, clean)
    assert_close(results.t_test(f"`{name}` = 0").tvalue, clean.tvalues["b"])
    inside = puma(f"y ~ a | scale(`{name}`) + g + c", *frames, [f"{name} hat", "f2"])
    assert_close(inside.predict(frames[1]), clean.predict(unlabeled))


def test_nothing_from_the_data_is_evaluated(labeled, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    frame = labeled[["y", "a", "g"]].replace({"west": code}).rename(columns={"a": f"a`+{code}+`a"})
    results = puma("y ~ .", frame)
    assert_close(results.predict(frame), results.fittedvalues)
    assert_close(results.t_test(f"g[T.{code}] = 0").effect, results.params.iloc[-1])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "term", ["center(b)", "scale(b)", "poly(b, 3)", "bs(b, df=4, extrapolation='extend')"]
)
def test_a_transform_learns_once_from_the_labeled_rows(labeled, unlabeled, term):
    unlabeled["b"] *= 1.2
    spec = formulaic.model_matrix(f"0 + {term}", labeled).model_spec
    by_hand = [
        frame.filter(["y", *PREDS]).join(pd.DataFrame(spec.get_model_matrix(frame).to_numpy()))
        for frame in (labeled, unlabeled)
    ]
    expected = puma("y ~ .", *by_hand, PREDS, candidates="full")
    results = puma(f"y ~ {term}", labeled, chunks(unlabeled, 7), PREDS, candidates="full")
    assert_same_fit(results, expected)
    assert_close(results.predict(unlabeled.iloc[[5]]), expected.predict(by_hand[1].iloc[[5]]))


def test_a_spline_is_extrapolated(labeled, unlabeled):
    assert unlabeled["b"].abs().max() > labeled["b"].abs().max()
    results, expected = (
        puma(f"y ~ bs(b, df=4{extra})", labeled, unlabeled, PREDS)
        for extra in ("", ", extrapolation='extend'")
    )
    assert_same_fit(results, expected)


def test_nested_transforms_each_keep_their_state(labeled, unlabeled):
    mean = labeled["b"].mean()
    results = puma("y ~ I(center(b) * center(b))", labeled, unlabeled, PREDS)
    assert_same_fit(results, puma(f"y ~ I((b - {mean}) ** 2)", labeled, unlabeled, PREDS))


@pytest.mark.parametrize(
    "term",
    [
        "I(b - b.mean())",
        "I(b / np.std(b))",
        "I(b / b.max())",
        "I(c - c.min())",
        "I(b > b.median())",
        "I(b.rank())",
        "np.cumsum(b)",
        "I(b.shift(fill_value=0))",
        "I(b.fillna(b.mean()))",
        "I(b.groupby(g).transform('mean'))",
        "I(b.clip(upper=b.quantile(0.99)))",
        "C(pd.qcut(b, 3, labels=False))",
        "C(pd.cut(b, 3))",
        "I(pd.factorize(g)[0])",
        "I(b * len(b))",
        "lag(b)",
        "I(b.clip(upper=b.mean() + 5 * b.std()))",
        "I(b.groupby(f1).transform('mean'))",
    ],
)
def test_a_term_that_depends_on_other_rows(labeled, unlabeled, term):
    with refused(r"depends on other rows.*center\(x\)"):
        puma(f"y ~ a | {term}", labeled, unlabeled, PREDS)


def test_the_callers_functions_and_constants(labeled, unlabeled):
    def fit():
        knot = [0.5]

        def hinge(x, at):
            return np.maximum(x - at, 0)

        results = puma("y ~ a | hinge(b, knot[0])", labeled, unlabeled, PREDS)
        knot[0] = hinge  # a later change must not reach predict
        return results

    frames = [frame.assign(h=np.maximum(frame["b"] - 0.5, 0)) for frame in (labeled, unlabeled)]
    expected = puma("y ~ a | h", *frames, PREDS)
    assert_same_fit(fit(), expected)
    assert_close(fit().predict(unlabeled), expected.predict(frames[1]))


def test_names_imported_from_patsy(labeled):
    from patsy import Treatment, center  # noqa: F401

    results = puma("y ~ center(a) + C(g, Treatment('west'))", labeled, candidates="full")
    assert_close(results.fittedvalues, puma("y ~ a + g", labeled, candidates="full").fittedvalues)


def test_a_column_may_share_a_functions_name(labeled, unlabeled, clean):
    frames = [f.rename(columns={"a": "scale", "b": "C"}) for f in (labeled, unlabeled)]
    assert_same_fit(puma("y ~ scale | C + C(g) + c", *frames, PREDS), clean)


def test_an_array_from_the_callers_scope_is_not_a_column(labeled):
    outside = labeled["b"].to_numpy()
    for formula, message in [("y ~ I(outside)", "no column"), ("y ~ I(a * outside)", "other rows")]:
        with refused(message):
            puma(formula, labeled.iloc[: len(outside)])


def test_a_logarithm_of_zero_or_less(labeled, unlabeled):
    with refused(rf"np.log\(a\) in labeled is undefined.* {(labeled['a'] <= 0).sum()} rows"):
        puma("y ~ np.log(a)", labeled)
    with refused(rf"np.log\(y\) in labeled is undefined.* {(labeled['y'] <= 0).sum()} rows"):
        puma("np.log(y) ~ a", labeled)
    unlabeled.loc[3, "c"] = 0
    with refused(r"np.log\(c\) in unlabeled is undefined.* 1 row"):
        puma("y ~ np.log(c)", labeled, unlabeled, PREDS)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a | a + b", "'a' cannot be on both sides"),
        ("y ~ a:b | b:a", "both sides"),
        ("y + a", "needs an outcome and a '~'"),
        ("~ a", "needs an outcome"),
        ("y ~ a | b | c", r"more than one '\|'"),
        ("y + b ~ a", "one outcome"),
        ("poly(y, 2) ~ a", "one column of numbers"),
        ("y ~ a + y", "also a regressor"),
        ("y ~ vilage", "Did you mean 'village'"),
        ("y ~ np.log(vilage)", "Did you mean 'village'"),
        ("y ~ centre(a)", "Did you mean 'center'"),
        ("y ~ a**2", r"I\(a\*\*2\)"),
        ("y ~ 0", "no terms"),
        ("y ~ a | 0", "could mean no intercept or no auxiliary terms"),
        ("y ~ (a", "cannot be read"),
        (None, "must be text"),
    ],
)
def test_bad_formulas(labeled, formula, message):
    with refused(message):
        puma(formula, labeled)


def test_a_column_that_unlabeled_lacks(labeled, unlabeled):
    with refused("'g' is not in unlabeled. Did you mean 'G'"):
        puma(FORMULA, labeled, unlabeled.rename(columns={"g": "G"}), PREDS)


@pytest.mark.parametrize("keyword", ["colour", "clustr"])
def test_an_unknown_keyword_lists_every_option(labeled, keyword):
    with refused(f"no option '{keyword}'.*'formula'.*'cluster', 'absorb'.*'missing'.*'progress'"):
        puma(FORMULA, labeled, **{keyword: "village"})


@pytest.mark.parametrize("term", ["c == 1 & flag", "flag & c > 4", "c > 2 & c < 6", "a > 0 | flag"])
def test_logic_beside_a_comparison_needs_brackets(labeled, term):
    frame = labeled.assign(flag=labeled["b"] > 0)
    for formula in (f"y ~ I({term})", f"I({term}) ~ w"):
        with refused("each comparison in parentheses"):
            puma(formula, frame)


@pytest.mark.parametrize(
    "term", ["(c > 3) & (c < 8)", "c & 4 == 4", "(c & four) == 4", "{(c > 3) & (c < 8)}"]
)
def test_logic_that_is_clear(labeled, term):
    frame = labeled.assign(four=4, made=labeled["c"].between(4, 7))
    written = term if "{" in term else f"I({term})"
    assert_same_fit(puma(f"y ~ {written}", frame), puma("y ~ made", frame))


@pytest.mark.parametrize(
    ("right", "remedy"),
    [
        ("a | village^c + b", 'absorb="village:c"'),
        ("a | village^c^g", 'absorb="village:c:g"'),
        ("i(c, ref=2)", "C(c, Treatment(2))."),
        ("i(c, a, 2)", "C(c, Treatment(2)) * a."),
        ("factor(c)", "C(c)."),
        ("a + offset(log(w))", "exposure='w'"),
        ("a + offset(w)", "np.exp(w) as exposure="),
    ],
)
def test_fixests_syntax_is_translated(labeled, right, remedy):
    with refused(re.escape(remedy)):
        puma(f"y ~ {right}", labeled)


def test_the_callers_own_offset_is_a_term(labeled):
    def offset(x):
        return x + 1

    assert "offset(a)" in puma("y ~ offset(a)", labeled).params


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("village[a]", "write C(village):a before the bar, and pass absorb='village'."),
        ("village[[a]]", "write C(village):a before the bar. "),
        ("g + village[a, c]", "write C(village):a + C(village):c before"),
        ("g^village[a]", "C(g):C(village):a before the bar, and pass absorb='g:village'"),
        ("i.village", "write C(village); for fixed effects, pass absorb='village'"),
        ("ib3.village", "write C(village, Treatment(3))"),
        ("c.a", "Leave out Stata's 'c.'"),
        ("L.a", "no lags"),
        ("L2.D.a", "no lags"),
        ("i.g##c.a", "C(g) * x for i.g##c.x"),
    ],
)
def test_other_packages_terms_are_translated(labeled, term, remedy):
    with refused(re.escape(remedy)) as error:
        puma(f"y ~ b | {term}", labeled)
    assert "Did you mean" not in str(error.value)


def test_what_only_looks_like_another_packages_term(labeled):
    frame = labeled.rename(columns={"a": "i.a", "b": "b #", "c": "d_cost"})
    assert len(puma("y ~ i.a + `b #` + I(g.str[0] == 'n') | 1", frame).params) == 4
    with refused("Did you mean 'd_cost'"):
        puma("y ~ d.cost", frame)


def test_the_form_given_for_varying_slopes_fits(labeled):
    assert len(puma("y ~ b + C(g):a | 1", labeled, absorb="g").params) == 1 + labeled["g"].nunique()


def test_statas_instruments_get_our_form(labeled):
    with refused(r"Stata's form for instruments. Write \[a ~ b \+ c\] in"):
        puma("y ~ (a = b c) + g | 1", labeled)


def test_a_column_of_the_units_that_the_items_lack(labeled):
    with refused("'turnout', which is not a column.*merge that table onto the items"):
        puma("turnout ~ mean(a) | 1", labeled, collapse="village")
