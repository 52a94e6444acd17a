"""A large chunk's sums are whitened after they are taken, and a small one's rows before."""

import numpy as np
import pytest
from scipy import special

from pumastat import puma
from pumastat.estimation import sums
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, samples


@pytest.fixture
def turns(monkeypatch):
    calls, turned = [], sums.Sums.turned
    monkeypatch.setattr(sums.Sums, "turned", lambda *given: calls.append(1) or turned(*given))
    return calls


def as_shares(frame):
    return frame.assign(**{c: special.expit(frame[c] - 1) for c in ("y", *PREDS) if c in frame})


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("stand_ins", [False, True])
def test_both_orders_give_one_fit(turns, monkeypatch, family, weights, stand_ins):
    monkeypatch.setattr(sums, "_BLOCK_CELLS", 0)  # several blocks, the last of them short
    labeled, unlabeled = map(as_shares, samples(200, 2_500))
    preds = {name: {"y": name, "b": f"b {name}"} for name in PREDS} if stand_ins else PREDS
    labeled, unlabeled = (
        frame.assign(**{f"b {name}": frame["b"] + frame[name] for name in PREDS})
        for frame in (labeled, unlabeled)
    )
    options = {"family": family, "sample_weights": weights}
    early = puma(FORMULA, labeled, list(chunks(unlabeled, 900)), preds, **options)
    assert not turns
    late = puma(FORMULA, labeled, unlabeled, preds, **options)
    assert turns
    assert_same_fit(late, early)
    assert_close(late.balance().pvalue, early.balance().pvalue)


@pytest.mark.parametrize("shift", [0, 10, 100, 2_000])
def test_a_large_chunk_keeps_its_digits_as_columns_grow_collinear(shift):
    frames = [frame.assign(t=shift + frame["c"]) for frame in samples(200, 2_500)]
    raw, centred = (
        puma(f"y ~ a + {x} + I({x}**2) | b", *frames, PREDS).full_model for x in ("t", "c")
    )
    np.testing.assert_allclose(raw.params.iloc[3:], centred.params.iloc[3:], rtol=1e-8)
    np.testing.assert_allclose(raw.bse.iloc[3:], centred.bse.iloc[3:], rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-55, 1e55])
def test_a_large_chunk_in_extreme_units(unit):
    frames = samples(200, 2_500)
    plain = puma(FORMULA, *frames, PREDS, sample_weights="w")
    scaled = [
        frame.assign(**{c: unit * frame[c] for c in ("y", "a", *PREDS) if c in frame})
        for frame in frames
    ]
    assert_close(puma(FORMULA, *scaled, PREDS, sample_weights="w").tvalues, plain.tvalues)
