"""A stand-in given as if it predicted the outcome: the error shows the nested dict to write."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from pumastat import PumaError, compare, crossfit, puma
from tests.cases import population, refused


@pytest.fixture
def pool():
    frame = population(400, rng := np.random.default_rng(0))
    for name, true in {"tone": frame["a"], "risk": frame["b"]}.items():
        frame[name] = true.where(frame.index < 100)
        for model in ("gpt", "bert"):
            frame[f"{name}_{model}"] = true + rng.normal(0, 0.3, len(frame))
    return frame.assign(score=frame["tone_gpt"], c=frame["c"].mask(frame.index == 5))


def without_gaps(frame):
    return frame.drop(columns=["tone", "risk"])


LAYOUTS = {
    "one frame": lambda f: (f,),
    "empty column": lambda f: (f[:100], f[100:]),
    "no column": lambda f: (f[:100], without_gaps(f[100:])),
    "one gap in the outcome": lambda f: (f.assign(y=f["y"].mask(f.index == 300)),),
}
ONE = {"model": {"tone": "tone_gpt"}}


def suggested(formula, frames, preds, function=puma):
    with pytest.raises(PumaError) as error:
        function(formula, *frames, preds=preds)
    return ast.literal_eval(re.search(r"write preds=(.*)\.$", str(error.value))[1])


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("preds", "nested"),
    [
        ("tone_gpt", ONE),
        ({"tone": "tone_gpt"}, ONE),
        ({"gpt": "tone_gpt"}, ONE),
        ("score", {"model": {"tone": "score"}}),
        (["tone_gpt", "tone_bert"], {name: {"tone": name} for name in ("tone_gpt", "tone_bert")}),
    ],
    ids=str,
)
def test_the_dict_that_is_shown_works(pool, layout, preds, nested):
    formula, frames = "y ~ c + I(2 * tone)", LAYOUTS[layout](pool)
    assert suggested(formula, frames, preds) == nested
    assert puma(formula, *frames, preds=nested).nobs_unlabeled >= 299


@pytest.mark.parametrize("layout", ["one frame", "empty column"])
@pytest.mark.parametrize(
    "preds", [["risk_gpt", "tone_gpt"], {"tone": "tone_gpt", "risk": "risk_gpt"}], ids=str
)
def test_two_costly_regressors(pool, layout, preds):
    nested = suggested("y ~ tone + risk", LAYOUTS[layout](pool), preds)
    assert nested == {"model": {"tone": "tone_gpt", "risk": "risk_gpt"}}


def test_a_model_and_compare(pool):
    assert suggested("y ~ tone", [pool], crossfit(Ridge(), ["a"])) == {"model": {"tone": ...}}
    assert suggested("y ~ tone", [pool], "tone_gpt", compare) == ONE


def test_no_regressor_has_gaps(pool):
    with refused(r"fit the labels alone\.$"):
        puma("y ~ a", pool, preds="f1")


@pytest.mark.parametrize("mark", [".", "#N/A", "NULL"])
def test_gaps_in_the_outcome_that_are_text(labeled, unlabeled, mark):
    frame = pd.concat([labeled.astype({"y": str}), unlabeled.assign(y=mark)])
    with refused(f"'y' in labeled holds text such as {re.escape(repr(mark))}.*na_values"):
        puma("y ~ a", frame, preds="f1")
