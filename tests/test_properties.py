"""What must hold for any data and any formula."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from pumastat import PumaError, PumaWarning, puma
from tests.cases import FORMULA, PREDS, assert_close, assert_same_fit, chunks, design, samples

seeds = st.integers(0, 2**32)
options = st.fixed_dictionaries(
    {
        "criterion": st.sampled_from(["mallows", "risk", "jackknife", "saic", "bic"]),
        "sample_weights": st.sampled_from([None, "w"]),
        "cluster": st.sampled_from([None, "village"]),
        "calibrate": st.booleans(),
    }
)
quick = settings(max_examples=40)


@quick
@given(seeds, st.sampled_from(["nested", "all"]))
def test_the_average_is_no_worse_than_any_strategy(seed, candidates):
    labeled, unlabeled = samples(40, 100, seed)
    results = puma(FORMULA, labeled, unlabeled, PREDS, candidates=candidates)

    errors = labeled["y"].to_numpy() - results.candidate_params.to_numpy() @ design(labeled).T
    alone = (errors**2).sum(axis=1) + 2 * results.sigma2 * results.candidates["edf"]
    assert results.criterion_value <= alone.min() * (1 + 1e-12)


@quick
@given(seeds, options, st.integers(7, 400))
def test_row_order_and_chunk_size(seed, options, rows):
    frames = samples(seed=seed)
    labeled, unlabeled = (frame.sample(frac=1, random_state=0) for frame in frames)
    results = puma(FORMULA, labeled, chunks(unlabeled, rows), PREDS, **options)
    assert_same_fit(results, puma(FORMULA, *frames, PREDS, **options))


@quick
@given(
    seeds, options, st.lists(st.integers(-12, 12), min_size=4, max_size=4), st.integers(0, 10**5)
)
def test_units_and_origins(seed, options, exponents, origin):
    ua, ub, uy, uw = 10.0 ** np.array(exponents)
    frames = samples(seed=seed)
    moved = [
        f.assign(a=ua * (f["a"] + origin), b=ub * f["b"], w=uw * f["w"]).assign(
            **{name: uy * (f[name] - origin) for name in ("y", *PREDS) if name in f}
        )
        for f in frames
    ]
    base, results = (puma(FORMULA, *pair, PREDS, **options) for pair in (frames, moved))
    units = uy / np.array([ua, ub, 1, 1, 1])
    assert_close(results.params.iloc[1:] / units, base.params.iloc[1:], 1e-7)
    assert_close(results.bse.iloc[1:] / units, base.bse.iloc[1:], 1e-7)


@quick
@given(
    seeds, options, st.sampled_from(["Treatment('north')", "Treatment('west')", "Sum", "Helmert"])
)
def test_reference_level(seed, options, coding):
    frames = samples(seed=seed)
    base, results = (
        puma(formula, *frames, PREDS, **options).get_prediction(frames[1]).summary_frame()
        for formula in ("y ~ a | b * g", f"y ~ a | b * C(g, {coding})")
    )
    assert_close(results, base, 1e-7)


PIECES = [
    *("y", "a", "b", "c", "g", "0", "1", "2", "3.5", ".", "nothing", "`a`", "`", "'x'", "I(", "C("),
    *("np.log(a)", "np.sqrt(c)", "center(a)", "C(c)", "C(g, Sum)", "bs(b, df=4)", "poly(a, 2)"),
    *("I(a > 0)", "I(a.mean())", "{a * b}", "scale(g)", "lag(a)", "hashed(g, levels=3)", "I(1)"),
    *("+", "-", "*", ":", "/", "**", "^", "|", "~", "(", ")", "[", "]", "{", "}", ",", "%in%"),
]
terms = st.recursive(
    st.sampled_from([p for p in PIECES[:28] if p not in ("`", "I(", "C(")]),
    lambda part: st.builds("({} {} {})".format, part, st.sampled_from("++++-*:/"), part),
    max_leaves=5,
)
formulas = st.one_of(
    st.builds("y ~ {}".format, terms),
    st.builds("{} ~ {} | {}".format, st.just("y") | terms, terms, terms),
    st.lists(st.sampled_from(PIECES), max_size=8).map(lambda parts: "y ~ " + " ".join(parts)),
    st.lists(st.sampled_from(PIECES), max_size=8).map("".join),
    st.text("yab~|+-*:()[]`'\\ \n\0é.01", max_size=12),
)


@settings(max_examples=500)
@given(formulas)
def test_any_formula_fits_or_is_refused(formula):
    labeled, unlabeled = samples()
    try:
        with warnings.catch_warnings(action="ignore", category=PumaWarning):
            results = puma(formula, labeled, unlabeled, PREDS)
    except PumaError as error:
        assert str(error)
        return
    assert np.isfinite(results.params).all()
    assert np.isfinite(results.bse).all()
    pd.testing.assert_series_equal(results.predict(labeled), results.fittedvalues, atol=1e-6)
