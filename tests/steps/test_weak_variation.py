"""A costly column whose own variation the labels barely show: its note, and its standard error."""

import numpy as np
import pandas as pd
import pytest

from pumastat import puma
from pumastat.estimation.imputation import Imputation

WEAK = "The labels barely show that 'mean(x)' varies"


def fit(seed, spread, noise=1.0):
    """500 units of 40 items, and four labels in each of 100 units. `spread` is the units' own."""
    rng, unit = np.random.default_rng(seed), np.arange(20_000) // 40
    own, z, error = rng.standard_normal((3, 500))[:, unit]
    x = spread * own + z + rng.standard_normal(20_000)
    columns = {"x": x, "f": x + noise * rng.standard_normal(20_000), "y": z + error, "z": z}
    frame = pd.DataFrame(columns | {"unit": unit})
    frame.loc[(unit >= 100) | (frame.index % 40 >= 4), "x"] = np.nan
    return puma("y ~ mean(x) + z | 1", frame, preds={"f": {"x": "f"}}, collapse="unit")


@pytest.mark.parametrize(("spread", "noise", "noted"), [(0.2, 3, True), (1, 1, False)])
def test_the_note_follows_the_true_variation(spread, noise, noted):
    results = fit(0, spread, noise)
    assert results.label_pairs > 500
    assert any(note.startswith(WEAK) for note in results.notes) == noted


def test_a_perfect_predictor_has_no_note():
    assert not any(note.startswith(WEAK) for note in fit(0, 0.0, noise=0.0).notes)


def test_the_standard_error_matches_the_spread_over_draws(monkeypatch):
    found, ratio = [], Imputation.own_variation

    def recorded(self, column, others):
        direction = np.eye(len(others))[column]
        direction[others] = -self.gram.regress(others)[:, column]
        value = self.gram.mean_square(direction)
        found.append((value, value / ratio(self, column, others)))
        return np.inf

    monkeypatch.setattr(Imputation, "own_variation", recorded)
    for seed in range(60):
        fit(seed, 0.5)
    values, errors = np.transpose(found)
    # The draws also vary in their units, which adds 2 v² / 500. 60 draws give a spread to 9%.
    expected = np.sqrt(np.mean(errors**2) + 2 * values.mean() ** 2 / 500)
    assert values.std(ddof=1) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize(("spread", "noise", "least", "most"), [(0.2, 3, 1.2, 10), (1, 1, 1, 1.01)])
def test_a_noisy_denominator_widens_the_interval(spread, noise, least, most, monkeypatch):
    allowed = fit(0, spread, noise).full_model
    params, errors = allowed.params, allowed.bse
    monkeypatch.setattr("pumastat.estimation.imputation._FIELLER", 0)
    plain = fit(0, spread, noise).full_model
    np.testing.assert_allclose(params, plain.params, rtol=1e-12)
    assert least < errors["mean(x)"] / plain.bse["mean(x)"] < most
