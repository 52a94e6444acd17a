import pandas as pd
import pytest
import statsmodels.formula.api as smf

from pumastat import PumaWarning, puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, notes, refused


def test_labeled_sets_the_order_of_the_levels(labeled, unlabeled, clean):
    orders = ["east", "north", "west"], ["west", "east", "north"]
    types = [{"g": pd.CategoricalDtype(order)} for order in orders]
    assert_same_fit(
        puma(FORMULA, labeled.astype(types[0]), unlabeled.astype(types[1]), PREDS), clean
    )
    other = puma(FORMULA, labeled.astype(types[1]), unlabeled.astype(types[0]), PREDS)
    assert list(other.params.index[3:5]) == ["g[T.east]", "g[T.north]"]
    assert_close(other.fittedvalues, clean.fittedvalues)


def test_one_and_one_point_zero_are_one_level(labeled, unlabeled):
    expected = puma("y ~ C(c)", labeled, unlabeled, PREDS)
    floats = {"c": float}
    for frames in ((labeled.astype(floats), unlabeled), (labeled, unlabeled.astype(floats))):
        results = puma("y ~ C(c)", *frames, PREDS)
        assert_same_fit(results, expected)
        assert results.params.index[1] == "C(c)[T.2]"


@pytest.mark.parametrize(
    "right",
    [
        "a * g",
        "0 + g + a",
        "g:a",
        "g / a",
        "g * C(w > 1)",
        "g:C(w > 1)",
        "0 + g:C(w > 1):a",
        "(a + b + g)**2",
        "C(g, Sum) * a",
        "C(g, Treatment('west')) + C(c, Poly)",
        "C(g, levels=['west', 'east', 'north'])",
    ],
)
def test_codings_match_statsmodels(labeled, right):
    results, peer = (
        puma(f"y ~ {right}", labeled, candidates="full"),
        smf.ols(f"y ~ {right}", labeled).fit(),
    )
    assert_close(results.fittedvalues, peer.fittedvalues)
    assert_close(sorted(results.params.abs()), sorted(peer.params.abs()))


def test_the_two_sides_are_one_design(labeled):
    names = puma("y ~ 0 + g | C(w > 1)", labeled).params.index
    assert list(names) == ["g[east]", "g[north]", "g[west]", "C(w > 1)[T.True]"]


@pytest.mark.parametrize("term", ["g", "C(g)", "a:g"])
def test_a_category_only_in_unlabeled(labeled, unlabeled, term):
    formula, design = f"y ~ a | {term}", {"sample_weights": "w", "cluster": "village"}
    unlabeled.loc[:59, "g"] = "south"
    with pytest.warns(PumaWarning, match="Dropped 60 rows of unlabeled.*'south'") as caught:
        results = puma(formula, labeled, chunks(unlabeled, 50), PREDS, **design)
    assert len(caught) == 1
    assert_same_fit(results, puma(formula, labeled, unlabeled.iloc[60:], PREDS, **design))
    assert "60 in categories that labeled lacks" in notes(results)

    unlabeled.loc[60, "g"] = "south"
    with refused("61 of 300 rows.*'south'.*over a fifth"):
        puma(formula, labeled, unlabeled, PREDS)


def test_a_category_whose_labeled_rows_were_all_dropped(labeled, unlabeled):
    labeled.loc[0, ["g", "a"]], unlabeled.loc[0, "g"] = ("south", float("nan")), "south"
    with pytest.warns(PumaWarning, match="Dropped 1 row of unlabeled"):
        puma(FORMULA, labeled, unlabeled, PREDS)


@pytest.mark.parametrize("spelling", ["North", "north ", " NORTH"])
def test_spellings_that_differ_between_frames(labeled, unlabeled, clean, spelling):
    unlabeled.loc[4, "g"] = spelling
    with refused(f"'{spelling}' where labeled has 'north'"):
        puma(FORMULA, labeled, unlabeled, PREDS)
    with refused(f"'{spelling}' where labeled has 'north'"):
        clean.predict(unlabeled)
    assert puma("y ~ C(g.str.strip().str.lower())", labeled, unlabeled, PREDS).nobs_unlabeled == 300


def test_another_unicode_form_is_another_spelling(labeled, unlabeled):
    unlabeled.loc[4, "g"] = "\uff4eorth"
    with refused("where labeled has 'north'.*normalize"):
        puma(FORMULA, labeled, unlabeled, PREDS)


def test_spellings_that_differ_within_labeled(labeled):
    labeled.loc[:4, "g"] = "North"
    with pytest.warns(PumaWarning, match="both 'North' and 'north'"):
        puma(FORMULA, labeled)


def test_codes_in_one_frame_and_labels_in_the_other(labeled, unlabeled):
    with refused("holds numbers.*text in labeled"):
        puma(FORMULA, labeled, unlabeled.assign(g=unlabeled["c"]), PREDS)


def test_an_unseen_category_in_predict(unlabeled, clean):
    with refused("g is 'south'.*never in labeled"):
        clean.predict(unlabeled.assign(g="south"))
