"""Labeled rows that separate, with a predicted regressor."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from pumastat import PUMA, puma
from tests.cases import assert_close, assert_same_fit, chunks, notes
from tests.equations import FORMULA, Literal, study

PREDS = {"first": {"a": "a1"}, "second": {"a": "a2"}}


def separated(family):
    pool, labeled = study(family)
    pool.loc[labeled & (pool["d"] == 1), "y"] = float(family == "binomial")
    return pool, labeled


@pytest.mark.parametrize(
    "options",
    [
        {"family": "binomial"},
        {"family": "binomial", "cluster": "state", "sample_weights": "w"},
        {"family": "binomial", "label_prob": "chance"},
        {"family": "poisson", "exposure": "days"},
        {"family": "poisson", "cluster": ["state", "year"]},
    ],
    ids=str,
)
def test_the_meat_is_at_least_its_expectation(options):
    pool, labeled = separated(options["family"])
    full = puma(FORMULA, pool[labeled], pool[~labeled], PREDS, **options).full_model
    literal, lacking = (
        Literal(pool, labeled, PREDS, full.lambdas, without, **options).covariance()
        for without in ([], ["expected scores"])
    )
    scale = np.outer(full.bse, full.bse)
    assert_close(full.cov_params() / scale, literal / scale, 1e-6)
    assert np.abs((lacking - literal) / scale).max() > 1e-2


def test_chunks_subsets_and_plans_agree():
    pool, labeled = separated("binomial")
    both, alone = (
        PUMA(FORMULA, pool[labeled], source, preds, family="logit")
        for source, preds in [
            (pool[~labeled], PREDS),
            (chunks(pool[~labeled], 170), {"second": PREDS["second"]}),
        ]
    )
    fit = alone.fit()
    assert_same_fit(both.fit(preds="second"), fit)
    assert_close(fit.label_plan(fit.nobs).query("predictions")["std.error"], fit.full_model.bse)


@pytest.mark.parametrize(("family", "truth"), [("binomial", 2.2), ("poisson", -2.6)])
def test_a_rare_cell_is_covered_where_it_separates(family, truth):
    rng, hits, powers = np.random.default_rng(0), [], []
    while len(hits) < 40:
        (x, miss), cell = rng.standard_normal((2, 2300)), np.arange(2300) % 20 == 0
        index = 0.6 * x + truth * cell
        y = rng.poisson(np.exp(index)) if truth < 0 else rng.binomial(1, special.expit(index))
        if np.ptp(y[:300][cell[:300]]):
            continue
        pool = pd.DataFrame({"y": y, "x": x, "m": x + 0.5 * miss, "cell": cell * 1.0})
        fit = puma("y ~ x + cell | 1", pool[:300], pool[300:], {"m": {"x": "m"}}, family=family)
        low, high = fit.full_model.conf_int().loc["cell"]
        hits.append(low < truth < high)
        powers.append(fit.full_model.lambdas["m"])
    assert "separation in 'cell'" in notes(fit)
    assert np.mean(hits) >= 0.88
    assert np.median(powers) > 0.5
