"""What a summary shows, and what a script can ask for without one."""

import numpy as np
import pytest

from pumastat import puma
from pumastat.datasets import load_randhie
from tests.cases import FORMULA, PREDS, assert_close, notes, refused


def test_a_term_that_averaging_loses_is_named():
    formula = "log_spending ~ coinsurance + deductible | age + female + chronic"
    results = puma(formula, *load_randhie(), ["gbm", "forest"])
    full = results.full_model
    assert results.pvalues["chronic"] > 0.5 > 1e-4 > full.pvalues["chronic"]
    named = f"chronic = {full.params['chronic']:.4g} (t = {full.tvalues['chronic']:.1f})"
    assert named in notes(results)
    assert "shrank away" not in notes(results.model.fit(criterion="stein"))


def test_a_term_without_weight_is_left_out(clean):
    text = notes(clean.model.fit(candidates=[["b"]]))
    assert "c left out aux 0.00" in text
    assert text.count("left out") == 3


@pytest.mark.parametrize("part", [lambda fit: fit, lambda fit: fit.full_model])
def test_notes_selection_and_aliases(labeled, unlabeled, part):
    labeled.loc[0, "a"] = np.nan
    results = part(puma(FORMULA + " + a:b", labeled, unlabeled, PREDS, cluster="village"))
    assert any(note.startswith("Dropped 1 of 80") for note in results.notes)
    assert all(note in notes(results) for note in results.notes)
    assert list(results.tidy(keep=["b : a", "g"], drop="g[T.west]")["term"]) == [
        "a:b",
        "g[T.north]",
    ]
    brief = " ".join(str(results.summary(drop="g")).split())
    assert "Coefficients not shown: 2" in brief
    assert f"{results.bse['g[T.north]']:.4f}" not in brief
    assert "Clustered by: village" in brief
    assert results.f_test("a, b").pvalue == results.wald_test("a, b").pvalue
    assert_close(results.predict(exog=unlabeled), results.predict(unlabeled))
    assert_close(results.glance()[["r.squared", "nobs"]], [[results.rsquared, 79]])
    with refused("Did you mean 'Intercept'"):
        results.summary(keep="intercep")
    with refused("no coefficient"):
        results.tidy(keep="a", drop="a")
