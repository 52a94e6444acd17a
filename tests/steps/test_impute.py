"""Stand-ins with absorb, and each part of an imputed fit's covariance."""

import numpy as np
import pandas as pd
import pytest

from pumastat import PUMA, PumaWarning, choose_labels, puma
from pumastat.sources import unlabeled as passes
from pumastat.steps import effects
from tests.cases import assert_close, assert_same_fit, notes, refused
from tests.equations import FORMULA, study
from tests.imputed_equations import UNIT, LiteralImputed, formula, with_instruments

PREDS = {"first": {"a": "a1", "d": "d1"}}


@pytest.fixture(scope="module")
def frames():
    pool, labeled = study()
    return pool[labeled], pool[~labeled]


@pytest.mark.parametrize(
    "part",
    [
        "pairs",
        "further factors",
        "the controls' term",
        "the regressors' errors",
        "the pairs' influence",
        "pairs' floor",
        "the imputation's leverage",
        "rare errors",
    ],
)
def test_each_part_of_the_equations_is_needed(part):
    (pool, labeled), options = study(), {"collapse": UNIT, "absorb": ["firm", "year"]}
    pool = with_instruments(pool, **options)
    full = puma(formula(**options), pool[labeled], pool[~labeled], PREDS, **options).full_model
    whole, short = (LiteralImputed(pool, labeled, PREDS, left, **options) for left in ((), [part]))
    assert_close(full.bse, np.sqrt(whole.covariance().diagonal()), 1e-8)
    assert np.abs(full.bse / np.sqrt(short.covariance().diagonal()) - 1).max() > 1e-4


def test_many_controls_leave_no_bias():
    """Over draws of the labels from one pool. Uncorrected, each control adds half a percent."""
    rng, names = np.random.default_rng(0), [f"w{j}" for j in range(15)]
    pool = pd.DataFrame(rng.standard_normal((1_500, 17)), columns=["x", "noise", *names])
    items = pool.loc[pool.index.repeat(4)].rename_axis("unit").reset_index()
    items["true"] = items["x"] + 1.3 * rng.standard_normal(len(items))
    items["y"] = items.groupby("unit")["true"].transform("mean") + 0.2 * items["noise"]
    items["guess"] = items["x"] + rng.standard_normal(len(items))
    written, options = f"y ~ mean(true) + {' + '.join(names)} | 1", {"collapse": "unit"}
    target, errors = puma(written, items, **options).params["mean(true)"], []
    for _ in range(40):
        chosen = items["unit"].isin(rng.choice(1_500, 120, replace=False)) & (items.index % 4 < 2)
        fit = puma(written, items[chosen], items[~chosen], {"m": {"true": "guess"}}, **options)
        errors.append(fit.params["mean(true)"] - target)
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(len(errors))


def test_a_candidate_is_the_equation_with_its_other_coefficients_at_zero():
    pool, labeled = study()
    results = puma(FORMULA, pool[labeled], pool[~labeled], PREDS, absorb="firm", candidates="all")
    literal = LiteralImputed(with_instruments(pool), labeled, PREDS, absorb="firm")
    assert len(results.candidate_params) == 3
    for params in results.candidate_params.to_numpy():
        held = params != 0
        assert_close(literal.hessian[held] @ (params - literal.params), 0, 1e-8)


@pytest.mark.parametrize("options", [{}, {"sample_weights": "w", "label_prob": "chance"}], ids=str)
@pytest.mark.parametrize("absorb", ["firm", ["firm", "year"], ["state:year", "firm"]], ids=str)
@pytest.mark.parametrize("costly", ["a", "d", "g", "a g y"])
def test_a_perfect_predictor_gives_the_fit_with_every_label(costly, absorb, options):
    pool, labeled = study()
    pool["g"] = pd.cut(pool["a2"], [-9, -0.5, 0.5, 9], labels=["low", "mid", "top"]).astype(str)
    pool = pool.assign(**{f"{name}_": pool[name] for name in costly.split()})
    preds, written = (
        {"m": {name: f"{name}_" for name in costly.split()}},
        f"{FORMULA} + g + g:d + I(a ** 2)",
    )
    unlabeled = pool[~labeled].drop(columns=costly.split())
    full = puma(written, pool[labeled], unlabeled, preds, absorb=absorb, **options).full_model
    expected = puma(written, pool, absorb=absorb, sample_weights=options.get("sample_weights"))
    assert_close(full.params, expected.full_model.params, 1e-8)
    assert_close(full.rsquared, expected.full_model.rsquared, 1e-8)


@pytest.mark.parametrize("explicit", [500, 0], ids=["solved at once", "solved in folds"])
def test_errors_by_industry_and_by_year_leave_no_bias(explicit, monkeypatch):
    """The industry's part of an error is in both factors, and must be taken out only once."""
    monkeypatch.setattr(effects, "_MOST_EXPLICIT", explicit)
    rng, (firm, year) = np.random.default_rng(0), np.divmod(np.arange(10_000), 10)
    industry, estimates = firm % 8, []

    def shocks():
        return rng.standard_normal(8)[industry] + 0.7 * rng.standard_normal((8, 10))[industry, year]

    for _ in range(12):
        x, miss, noise = rng.standard_normal((3, len(firm)))
        columns = {"x": x + shocks(), "f": x + shocks() + 0.5 * miss, "y": x + noise}
        pool = pd.DataFrame(columns | {"firm": firm, "year": year, "industry": industry})
        chosen, preds = rng.random(len(pool)) < 0.3, {"m": {"x": "f"}}
        fit = puma(
            "y ~ x | 1", pool[chosen], pool[~chosen], preds, absorb=["firm", "industry:year"]
        )
        estimates.append(fit.params["x"])
    assert abs(np.mean(estimates) - 1) < 3 * np.std(estimates, ddof=1) / np.sqrt(12) < 0.1


def test_a_stand_in_on_any_scale_gives_the_same_fit(frames):
    moved = [frame.assign(a1=5e4 - 300 * frame["a1"]) for frame in frames]
    fits = (puma("y ~ a + d | b", *both, PREDS, absorb="firm") for both in (moved, frames))
    assert_same_fit(*fits)


def test_a_subset_of_the_predictors_is_a_model_with_only_those(frames):
    preds = {"first": {"a": "a1"}, "second": {"a": "a2"}}
    model = PUMA(FORMULA, *frames, preds, absorb="firm")
    assert_same_fit(
        model.fit(preds="second"),
        puma(FORMULA, *frames, {"second": preds["second"]}, absorb="firm"),
    )
    assert model.fit().full_model.lambdas.to_dict() == {"first + second": 1}


def test_three_passes(frames, monkeypatch):
    reads, run = [], passes.Reading.run
    monkeypatch.setattr(passes.Reading, "run", lambda *args: reads.append(run(*args)))
    puma(FORMULA, *frames, PREDS, absorb=["firm", "year"]).summary()
    assert len(reads) == 3


def test_a_costly_column_that_the_effects_absorb(frames):
    both = [frame.assign(a=np.sin(frame["firm"])) for frame in frames]
    with pytest.warns(PumaWarning, match="Dropped 'a': absorbed"):
        assert list(puma("y ~ a + d | 1", *both, PREDS, absorb="firm").params.index) == ["d"]


def test_few_pairs_get_a_note_and_fewer_are_refused():
    pool = study()[0].assign(pair=np.arange(1500) // 2)
    for pairs, check in ((20, None), (9, r"9 effective pairs.*together='pair'")):
        chosen = (pool.index < 2 * pairs) | (pool.index % 8 == 0)
        arguments = "y ~ a | 1", pool[chosen], pool[~chosen], {"m": {"a": "a1"}}
        if check:
            with refused(check):
                puma(*arguments, absorb="pair")
        else:
            assert "20 effective pairs" in notes(puma(*arguments, absorb="pair"))


def test_errors_that_leave_no_variation_are_refused():
    """The labeled pairs agree more than two rows can, so the corrected variance is negative."""
    pool = pd.DataFrame({"firm": np.arange(2000) // 2, "f": 0.0})
    pool["y"], noise = np.random.default_rng(0).standard_normal((2, len(pool)))
    pool["x"] = np.where(pool.index < 40, 10 * np.sin(pool["firm"]), 0) + 0.01 * noise
    chosen = (pool.index < 40) | (pool.index % 10 == 0)
    with refused("no variation of its own is left"):
        puma("y ~ x | 1", pool[chosen], pool[~chosen], {"m": {"x": "f"}}, absorb="firm")


def test_weights_on_two_scales_draw_a_warning(frames):
    labeled = frames[0].assign(w=50 * frames[0]["w"])
    with pytest.warns(PumaWarning, match="one scale"):
        puma(FORMULA, labeled, frames[1], PREDS, absorb="firm", sample_weights="w")


def test_blocks_keep_each_rows_chance():
    pool = study(rows=120)[0].drop(columns=["a", "y"]).assign(firm=lambda f: f["firm"] % 9)
    plans = [choose_labels(FORMULA, pool, 30, "w", seed, together="firm") for seed in range(400)]
    chances = choose_labels("~ d + b", pool, 30, "w")["label_prob"]
    assert_close(plans[0]["label_prob"], chances)
    drawn = np.array([plan["chosen"] for plan in plans])
    assert (np.abs(drawn.mean(axis=0) - chances) < 4 * np.sqrt(chances * (1 - chances) / 400)).all()
    assert np.abs(drawn.sum(axis=1) - 30).max() <= 8


def test_a_row_without_an_id_is_never_drawn():
    pool = study(rows=200)[0].assign(firm=lambda f: f["firm"].mask(f.index < 50))
    plan = choose_labels("y ~ mean(a) + b", pool, 40, seed=0, together="firm", block=2)
    assert not plan[:50].to_numpy().any()
    assert_close(plan["label_prob"].sum(), 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"block": 2}, "Name the groups"),
        ({"together": "firm", "block": 1}, "block"),
        ({"together": "frim"}, "'frim'"),
        ({"together": ["firm", "year"]}, "together='firm:year'"),
    ],
)
def test_bad_blocks(options, message):
    with refused(message):
        choose_labels("y ~ b", study(rows=200)[0], 40, **options)


def test_predictions_that_were_overwritten_by_the_labels(frames):
    labeled = frames[0].assign(f1=frames[0]["y"])
    assert "right in every labeled row" in notes(puma(FORMULA, labeled, frames[1], "f1"))


def test_instruments_that_contradict_each_other():
    pool = with_instruments(study()[0])
    for direct in (0, 1):
        results = puma("y ~ [a ~ z1 + z2] | 1", pool.assign(y=pool["y"] + direct * pool["z2"]))
        assert ("contradict each other" in notes(results)) == bool(direct)
