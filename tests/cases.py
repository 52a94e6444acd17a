"""Data and assertions that many tests share."""

import numpy as np
import pandas as pd
import pytest

from pumastat import PumaError

FORMULA = "y ~ a | b + g + c"
PREDS = ["f1", "f2"]


def population(rows, rng, effects=(0.4, 0.1)):
    """Whole and dyadic numbers, so that float32 and Int64 copies hold the same values."""
    a, b, noise = np.round(64 * rng.standard_normal((3, rows))) / 64
    c, g = rng.integers(1, 9, rows), rng.choice(["east", "north", "west"], rows)
    mean = 1 + a + effects[0] * b + effects[1] * c + 0.5 * (g == "north")
    y, f1, f2 = (
        np.round(1024 * (mean + part)) / 1024
        for part in (noise, 0.8 * noise + rng.normal(0, 0.4, rows), rng.normal(0.3, 0.6, rows))
    )
    weight, village = rng.integers(1, 6, rows) / 2, rng.integers(0, 40, rows)
    columns = {"y": y, "a": a, "b": b, "c": c, "g": g, "f1": f1, "f2": f2}
    return pd.DataFrame(columns | {"w": weight, "village": village})


def samples(n=80, n_unlabeled=300, seed=0):
    rng = np.random.default_rng(seed)
    return population(n, rng), population(n_unlabeled, rng).drop(columns="y")


def design(frame):
    """The design of FORMULA, written out."""
    dummies = [frame["g"] == level for level in ("north", "west")]
    return np.column_stack([np.ones(len(frame)), frame["a"], frame["b"], *dummies, frame["c"]])


def chunks(frame, rows):
    return (frame.iloc[start : start + rows] for start in range(0, len(frame), rows))


def assert_close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


def assert_same_fit(actual, expected):
    assert (actual.nobs, actual.nobs_unlabeled) == (expected.nobs, expected.nobs_unlabeled)
    assert_close(actual.params, expected.params)
    assert_close(actual.cov_params(), expected.cov_params())
    assert_close(actual.criterion_value, expected.criterion_value)


def assert_finite(results):
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.conf_int()).all(axis=None)
    assert np.isfinite(results.pvalues).all()
    assert_close(results.weights.sum(), 1)
    assert "Regression Results" in str(results.summary())


def notes(results):
    """The summary's words, without its line breaks."""
    return " ".join(str(results.summary()).split())


def refused(pattern):
    return pytest.raises(PumaError, match=pattern)
