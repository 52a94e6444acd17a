"""Each correction to a variance matches its equation, and the equation needs it."""

import numpy as np
import pytest

from pumastat import puma
from tests.cases import assert_close
from tests.equations import FORMULA, Literal, design, hat, outer, study

OUTCOME = {"first": "f1", "second": "f2"}
REGRESSOR = {"first": {"d": "d1"}}
CALIBRATED = [{"calibrate": True, "family": name} for name in ("gaussian", "binomial", "poisson")]
CALIBRATED += [options | {"cluster": "state", "label_prob": "chance"} for options in CALIBRATED]
CASES = [
    ("HC3", OUTCOME, {}),
    ("HC3", REGRESSOR, {"family": "poisson"}),
    ("one pool's overlap", OUTCOME, {"label_prob": "chance"}),
    ("CR2", OUTCOME, {"cluster": "state", "family": "binomial"}),
    ("CR2", REGRESSOR, {"cluster": "state"}),
    ("scores at the estimate", OUTCOME, {"cluster": "state"}),
    ("two-way overlap", OUTCOME, {"cluster": ["state", "year"]}),
    *(
        ("each way's positive part", preds, {"cluster": ["state", "year"]} | options)
        for preds, options in [
            (OUTCOME, {"absorb": ["firm", "year"]}),
            (OUTCOME, {"family": "poisson", "label_prob": "chance"}),
            (REGRESSOR, {"sample_weights": "w"}),
        ]
    ),
    ("floor", OUTCOME, {"family": "binomial"}),
    ("floor", REGRESSOR, {"family": "poisson", "cluster": "firm"}),
    ("controls' leverage", OUTCOME, {"absorb": "year"}),
    ("controls' leverage", OUTCOME, {"absorb": ["firm", "year"], "sample_weights": "w"}),
    ("effects' inflation", OUTCOME, {"absorb": ["firm", "year"], "cluster": "state"}),
    *(("calibration's influence", OUTCOME, options) for options in CALIBRATED),
    *(("calibration's leverage", OUTCOME, options) for options in CALIBRATED),
]


@pytest.mark.parametrize(("correction", "preds", "options"), CASES, ids=str)
def test_a_correction(correction, preds, options):
    pool, labeled = study(options.get("family", "gaussian"))
    full = puma(FORMULA, pool[labeled], pool[~labeled], preds, **options).full_model
    literal, lacking = (
        Literal(pool, labeled, preds, full.lambdas, without, **options).covariance()
        for without in ([], [correction])
    )
    scale = np.outer(full.bse, full.bse)
    assert_close(full.cov_params() / scale, literal / scale, 1e-6)
    assert np.abs((lacking - literal) / scale).max() > 1e-4


def test_a_row_with_leverage_one_borrows_the_pooled_variance():
    pool = study(rows=80)[0].assign(only=np.arange(80) == 0)
    full = puma("y ~ a + d + b + a:b + only", pool).full_model
    x = np.column_stack([design(pool), pool["only"]])
    bread, residuals = np.linalg.inv(outer(x)), full.resid.to_numpy()
    scores = x * residuals[:, None]
    meat = outer(scores[1:] / (1 - hat(x, np.ones(80))[1:, None]))
    meat += residuals @ residuals / (80 - 6) * outer(x[:1])
    assert_close(full.cov_params(), bread @ meat @ bread)
