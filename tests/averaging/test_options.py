import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm

from pumastat import PumaWarning, puma
from tests.cases import FORMULA, PREDS, assert_close, refused, samples


def models(results):
    return list(dict.fromkeys(results.candidates["terms"]))


def test_nested_by_the_f_tests_of_the_full_fit(labeled, clean):
    pvalues = anova_lm(smf.ols("y ~ a + b + g + c", labeled).fit(), typ=2)["PR(>F)"]
    order = tuple(pvalues[["b", "g", "c"]].sort_values().index)
    assert models(clean) == [order[:size] for size in range(4)]
    assert len(clean.weights) == 4 * 9


@pytest.mark.parametrize("seed", range(5))
def test_a_term_is_ranked_without_its_interactions(seed):
    frame = samples(seed=seed)[0]
    pvalues = anova_lm(smf.ols("y ~ a + b * g + c * g", frame).fit(), typ=2)["PR(>F)"]
    order = [term for term in models(puma("y ~ a | b * g + c * g", frame))[-1] if ":" not in term]
    assert order == list(pvalues[["b", "g", "c"]].sort_values().index)


def test_pvalues_that_underflow_keep_their_order():
    x = np.random.default_rng(0).standard_normal((3000, 4))
    frame = pd.DataFrame(x, columns=list("abce")).assign(y=x @ [10, 30, 20, 1])
    assert models(puma("y ~ a + b + c", frame))[-1] == ("b", "c", "a")


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        (FORMULA, {"order": "formula"}, [(), ("b",), ("b", "g"), ("b", "g", "c")]),
        (FORMULA, {"order": ["c", "b", "g"]}, [(), ("c",), ("c", "b"), ("c", "b", "g")]),
        (FORMULA, {"candidates": "full"}, [("b", "g", "c")]),
        (FORMULA, {"candidates": [["c"], [], ["c"]]}, [("c",), ()]),
        ("y ~ 0 + a + b", {"order": "formula"}, [("a",), ("a", "b")]),
        ("y ~ a:b + a + b", {"order": "formula"}, [(), ("a",), ("a", "b"), ("a", "b", "a:b")]),
        ("y ~ a | a:b", {"order": ["b : a"]}, [(), ("a:b",)]),
        ("y ~ a * b", {"candidates": "all"}, [(), ("a",), ("b",), ("a", "b"), ("a", "b", "a:b")]),
        ("y ~ 1", {}, [()]),
    ],
)
def test_candidate_sets(labeled, formula, options, expected):
    assert models(puma(formula, labeled, **options)) == expected


def test_a_strong_interaction_waits_for_its_parts(labeled):
    frame = labeled.assign(y=labeled["y"] + 9 * labeled["a"] * labeled["b"])
    assert models(puma("y ~ a * b", frame))[-1][-1] == "a:b"


def test_sigma2_comes_from_every_term_or_the_user(labeled, clean):
    assert_close(clean.model.fit(candidates=[["b"]]).sigma2, clean.sigma2)
    assert clean.model.fit(sigma2=1e6).weights_by("model")["core"] == 1


def test_an_order_may_name_a_dropped_term(labeled):
    with pytest.warns(PumaWarning, match="collinear"):
        results = puma(
            "y ~ a + twice + b", labeled.assign(twice=2 * labeled["a"]), order=["twice", "b", "a"]
        )
    assert models(results)[-1] == ("b", "a")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambdas": [0, 1.5]}, r"\[0, 1\].*1\.5"),
        ({"lambdas": [-0.1]}, r"\[0, 1\]"),
        ({"lambdas": [np.nan]}, "finite"),
        ({"lambdas": []}, "empty"),
        ({"lambdas": "auto"}, "'plugin'"),
        ({"lambdas": "plugin"}, "one predictor, but this fit has 2"),
        ({"criterion": "malows"}, "Did you mean 'mallows'"),
        ({"candidates": "nestd"}, "Did you mean 'nested'"),
        ({"candidates": ["b", "c"]}, "list of lists"),
        ({"candidates": [["bb"]]}, "Did you mean 'b'"),
        ({"candidates": [["a"]]}, "It is core"),
        ({"order": ["b", "g"]}, "leaves out 'c'"),
        ({"order": ["b", "b", "g", "c"]}, "twice"),
        ({"order": {"b", "g", "c"}}, "list of terms"),
        ({"sigma2": -1}, "variance"),
        ({"missing": "ignore"}, "'drop', 'raise'"),
        ({"calibrate": "yes"}, "True or False"),
        ({"lamdas": [0]}, "Did you mean 'lambdas'"),
        ({"weights": "w"}, "Pass sampling weights as sample_weights"),
    ],
)
def test_bad_options(labeled, unlabeled, options, message):
    with refused(message):
        puma(FORMULA, labeled, unlabeled, PREDS, **options)


def test_powers_need_predictions(labeled):
    with refused("need predictions"):
        puma(FORMULA, labeled, lambdas=[0.5])
