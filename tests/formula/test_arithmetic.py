"""`^`, and arithmetic on True and False, against columns made by hand."""

import numpy as np
import pytest

from pumastat import puma
from tests.cases import PREDS, assert_close, assert_same_fit, chunks, refused, samples


def total(first, second):
    return first + second


def opposite(values):
    return -values


def capped(values):
    values = values.copy()
    values[values > 1] = 1
    values.mask(values < -1, -1, inplace=True)
    return values


@pytest.fixture
def frames():
    return [f.assign(tv=f["a"] > 0, car=f["b"] > 0, phone=f["w"] > 1) for f in samples()]


def ones(frame, name):
    return frame[name].to_numpy(dtype=float)


POWERS = {
    "I(c^2)": lambda f: f.c**2,
    "{c ^ 2}": lambda f: f.c**2,
    "I(2*c^2 + b)": lambda f: 2 * f.c**2 + f.b,
    "I((c + b)^2)": lambda f: (f.c + f.b) ** 2,
    "{(c + b)^2}": lambda f: (f.c + f.b) ** 2,
    "I(c^2 + b^2/3)": lambda f: f.c**2 + f.b**2 / 3,
    "I(-b^2)": lambda f: -(f.b**2),
    "I((-b)^2)": lambda f: f.b**2,
    "I(c^-1)": lambda f: 1 / f.c,
    "I(c^(1/2))": lambda f: np.sqrt(f.c),
    "I(w^w^2)": lambda f: f.w ** (f.w**2),
    "I((w^w)^2)": lambda f: f.w ** (2 * f.w),
    "np.log(1 + b^2)": lambda f: np.log1p(f.b**2),
    "I(b * 10^2)": lambda f: 100 * f.b,
    "I((b^2 > 1) & (c^2 < 30))": lambda f: (f.b.abs() > 1) & (f.c < 6),
    "I((g != 'é^2') * c^2)": lambda f: f.c**2,
    "I(tv^2 * 200)": lambda f: 200 * ones(f, "tv"),
    "I(tv ^ car)": lambda f: f.tv != f.car,
    "I((a > 0) ^ (b > 0))": lambda f: f.tv != f.car,
    "I(tv & car ^ phone)": lambda f: (f.tv & f.car) != f.phone,
    "I(tv & (car ^ phone))": lambda f: f.tv & (f.car != f.phone),
}
SUMS = {
    "I(tv + car + phone)": lambda f: ones(f, "tv") + ones(f, "car") + ones(f, "phone"),
    "I(tv - car)": lambda f: ones(f, "tv") - ones(f, "car"),
    "I(-tv)": lambda f: -ones(f, "tv"),
    "I((a > 0) + (b > 0))": lambda f: ones(f, "tv") + ones(f, "car"),
    "I(~tv + (car | phone))": lambda f: 1 - ones(f, "tv") + (f.car | f.phone),
    "I(tv * car + phone)": lambda f: (f.tv & f.car) + ones(f, "phone"),
    "I(np.isin(c, [1, 2]) + np.isin(c, [2, 3]))": lambda f: f.c.map({1: 1, 2: 2, 3: 1}).fillna(0),
    "I(g.str.contains('e') + g.str.contains('w'))": lambda f: f.g.map(
        {"north": 0, "east": 1, "west": 2}
    ),
    "np.add(tv, car)": lambda f: ones(f, "tv") + ones(f, "car"),
    "I(tv.add(car))": lambda f: ones(f, "tv") + ones(f, "car"),
    "total(tv, b > 0)": lambda f: ones(f, "tv") + ones(f, "car"),
    "opposite(tv)": lambda f: -ones(f, "tv"),
    "capped(b)": lambda f: np.clip(f.b, -1, 1),
    "I(b.clip(-1, 1).where(tv, 0))": lambda f: np.clip(f.b, -1, 1) * ones(f, "tv"),
    "np.exp(tv)": lambda f: np.exp(ones(f, "tv")),
    "I(~(tv * car))": lambda f: ~(f.tv & f.car),
}


@pytest.mark.parametrize("term", POWERS | SUMS)
def test_a_term_is_the_column_made_by_hand(frames, term):
    made = [frame.assign(made=(POWERS | SUMS)[term]) for frame in frames]
    results = puma(f"y ~ a | {term}", frames[0], chunks(frames[1], 70), PREDS)
    expected = puma("y ~ a | made", *made, PREDS)
    assert_same_fit(results, expected)
    assert_close(results.predict(frames[1]), expected.predict(made[1]))


@pytest.mark.parametrize("term", ["I(2*c^2 + b)", "I(tv + car + phone)"])
def test_in_the_outcome(frames, term):
    made = frames[0].assign(made=(POWERS | SUMS)[term])
    assert_same_fit(puma(f"{term} ~ f1", frames[0]), puma("made ~ f1", made))


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]", object])
def test_true_and_false_in_any_dtype(frames, dtype):
    typed, counts = ([f.astype({"tv": t, "car": t}) for f in frames] for t in (dtype, int))
    formula = "y ~ I(tv + car)"
    assert_same_fit(puma(formula, *typed, PREDS), puma(formula, *counts, PREDS))


def test_a_caret_between_columns_of_0_and_1(frames):
    with refused("a power or an exclusive or"):
        puma("y ~ I(tv ^ car)", frames[0].astype({"tv": int}))


def test_a_power_keeps_its_spelling(labeled):
    results = puma("y ~ (a + b)^2 + I((a+c)^2)", labeled, candidates=[["I((a + c)^2)"]])
    assert list(results.params.index) == ["Intercept", "a", "b", "a:b", "I((a + c) ^ 2)"]
    assert_close(results.t_test("I((a+c)^2) = 0").effect, results.params.iloc[-1])
    assert results.params.iloc[-1] != 0


def test_a_long_sum(labeled):
    long = " + ".join(["a"] * 100)
    assert_same_fit(puma(f"y ~ I({long})", labeled), puma("y ~ I(100 * a)", labeled))


@pytest.mark.parametrize(
    "right", ["a | b ~ c", "a | village | b ~ c", "a + (b ~ c)", "1 | b~c + w"]
)
def test_instruments(labeled, right):
    with refused("outside square brackets"):
        puma(f"y ~ {right}", labeled)
