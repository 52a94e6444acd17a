import numpy as np
import pytest
from maketables import ETable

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
