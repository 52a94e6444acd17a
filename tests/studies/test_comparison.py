import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression

from pumastat import PUMA, PumaWarning, compare, crossfit, puma
from pumastat.studies import fit_methods
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, refused

METHODS = ["PUMA", "PEMA", "PAIC", "PBIC", "PLARM", "PML[f1]", "PML[f2]", "PLAM1", "PLAM0"]
METHODS += ["PPI++[f1]", "PPI++[f2]", "LARM", "risk"]


def test_each_method_is_what_the_paper_says(labeled, unlabeled):
    fits = fit_methods(PUMA(FORMULA, labeled, unlabeled, PREDS))
    assert list(fits) == METHODS
    assert [len(fit.weights) for fit in fits.values()] == [36] * 4 + [9, 20, 20, 8, 4, 1, 1, 1, 36]
    assert_same_fit(fits["PML[f2]"], puma(FORMULA, labeled, unlabeled, "f2"))
    assert_close(fits["PLAM0"].params, puma(FORMULA, labeled).params)
    assert_close(
        fits["LARM"].fittedvalues, smf.ols("y ~ a + b + g + c", labeled).fit().fittedvalues
    )


@pytest.mark.parametrize("design", [{}, {"sample_weights": "w", "cluster": "village"}])
def test_the_table_against_the_protocol_by_hand(labeled, unlabeled, design):
    preds = {"f1": "f1", "f2": crossfit(LinearRegression(), ["a", "f2"])}
    table = compare(FORMULA, labeled, unlabeled, preds, shares=0.75, repeats=4, seed=3, **design)

    units = pd.factorize(labeled["village"], sort=True)[0] if design else np.arange(80)
    rng, errors = np.random.default_rng(3), []
    for _ in range(4):
        train = rng.permutation(units.max() + 1)[units] < round(0.75 * (units.max() + 1))
        test, model = labeled[~train], PUMA(FORMULA, labeled[train], unlabeled, preds, **design)
        fits = fit_methods(model) | {"stein": model.fit(criterion="stein")}
        weights = test["w"] if design else None
        errors.append(
            [np.average((test["y"] - f.predict(test)) ** 2, weights=weights) for f in fits.values()]
        )
    raw = pd.DataFrame(errors)
    scaled = raw.sub(raw.iloc[:, :-1].min(axis=1), axis=0)
    assert list(table["method"]) == [*METHODS, "stein"]
    assert_close(table.iloc[:, 2:].T, [raw.mean(), raw.sem(), scaled.mean(), scaled.sem()])


def test_every_form_of_input_gives_the_same_table(labeled, unlabeled):
    labeled.loc[3, "a"] = unlabeled.loc[3, "a"] = np.nan
    calls = []

    def function(frame):
        calls.append(len(frame))
        return frame["f1"]

    options = {"shares": [0.6, 0.8], "repeats": 2}
    expected = compare(FORMULA, labeled, unlabeled, PREDS, **options)
    preds = {"f1": function, "f2": (labeled["f2"].to_numpy(), unlabeled["f2"].to_numpy())}
    pd.testing.assert_frame_equal(compare(FORMULA, labeled, unlabeled, preds, **options), expected)
    assert calls == [79, 299]
    for frames in [(pd.concat([unlabeled, labeled]), None), (labeled, list(chunks(unlabeled, 99)))]:
        pd.testing.assert_frame_equal(compare(FORMULA, *frames, preds, **options), expected)


def test_a_rare_category_in_the_test_rows(labeled, unlabeled):
    labeled.loc[0, "g"] = unlabeled.loc[0, "g"] = "south"
    with pytest.warns(PumaWarning, match="test rows? had a category"):
        table = compare(FORMULA, labeled, unlabeled, PREDS, shares=0.5, repeats=8)
    assert table.notna().all(axis=None)


def test_options_may_be_generators(labeled, unlabeled):
    tables = [
        compare(
            FORMULA,
            labeled,
            unlabeled,
            PREDS,
            repeats=2,
            lambdas=form([0, 0.5]),
            candidates=form([["b"], []]),
        )
        for form in (list, iter)
    ]
    pd.testing.assert_frame_equal(*tables)


def test_progress(labeled, unlabeled, capsys):
    compare(FORMULA, labeled, unlabeled, PREDS, repeats=2, progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": 70}, "between 0 and 1"),
        ({"shares": 0.999}, "none to test on"),
        ({"shares": 0.05}, "In a split at share 0.05"),
        ({"repeats": 1}, "at least 2"),
        ({"preds": None}, "needs predictions"),
        ({"unlabeled": iter([])}, "one-shot iterator"),
        ({"formula": "center(y) ~ a"}, "Make it a column"),
    ],
)
def test_bad_arguments(labeled, unlabeled, change, message):
    arguments = {"formula": FORMULA, "labeled": labeled, "unlabeled": unlabeled, "preds": PREDS}
    with refused(message):
        compare(**arguments | change)
