"""collapse and mean(), against pyfixest and against fits to the units' own means."""

import json
import pickle
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from stargazer.stargazer import Stargazer

from pumastat import PUMA, PumaWarning, choose_labels, compare, puma
from pumastat.sources import unlabeled as passes
from pumastat.studies import fit_methods
from pumastat.tools import totals
from tests.cases import assert_close, assert_finite, assert_same_fit, chunks, notes, refused

DATA = Path(__file__).parents[1] / "data" / "pyfixest"
UNIT, PREDS = "firm:quarter", {"gpt": {"risky": "guess"}}
FORMULA = "invest ~ mean(risky) + size | age"


def sentences(seed=0, firms=60):
    """Units of 1 to 30 items, in a random order."""
    rng = np.random.default_rng(seed)
    firm, quarter = np.divmod(np.arange(firms * 6), 6)
    effect, (size, age, level, shock, noise) = (
        rng.standard_normal(firms)[firm],
        rng.standard_normal((5, len(firm))),
    )
    units = pd.DataFrame({"firm": firm, "quarter": quarter, "size": size, "age": age})
    units["sector"], units["w"] = np.array(["mining", "retail", "steel"])[firm % 3], 1.0 + firm % 4
    units["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(91 * quarter, "D")
    unit = rng.permutation(np.repeat(units.index, rng.integers(1, 31, len(units))))
    items = units.iloc[unit].reset_index(drop=True)
    score = (level + 0.5 * effect)[unit] + rng.standard_normal(len(unit))
    guess = score + 0.4 * shock[unit] + 0.5 * rng.standard_normal(len(unit))
    items = items.assign(risky=(score > 0) * 1.0, guess=(guess > 0) * 1.0, score=score)
    items["tone"], items["tone_gpt"] = (np.where(v > 0, "hawk", "dove") for v in (score, guess))
    items["words"] = rng.integers(5, 40, len(unit))
    share = items.groupby(unit)["risky"].transform("mean")
    return items.assign(invest=2 * share + (0.5 * size + effect + 0.5 * noise)[unit])


@pytest.fixture(scope="module")
def items():
    return sentences()


@pytest.fixture(scope="module")
def split(items):
    chosen = choose_labels("~ 1", items, 600, seed=0, together=UNIT)["chosen"]
    return items[chosen], items[~chosen].drop(columns=["risky", "tone", "score"])


def means_of(items):
    averaged = dict.fromkeys(("risky", "words", "score"), "mean")
    constant = dict.fromkeys(("invest", "size", "age", "sector", "w", "day"), "first")
    return items.groupby(["firm", "quarter"], sort=False).agg(averaged | constant).reset_index()


@pytest.mark.parametrize("answer", json.loads((DATA / "answers.json").read_text()), ids=str)
def test_with_every_item_labeled_it_is_pyfixest_on_the_means(answer):
    panel, rng = pd.read_csv(DATA / "panel.csv").reset_index(), np.random.default_rng(0)
    items = panel.loc[rng.permutation(panel.index.repeat(rng.integers(1, 9, len(panel))))]
    noise = pd.DataFrame(rng.standard_normal((len(items), 2)), items.index, ["x", "y"])
    items[["x", "y"]] += noise - noise.groupby(level=0).transform("mean")
    options = {"absorb": answer["absorb"], "sample_weights": answer["weights"], "collapse": "index"}
    results = puma("mean(y) ~ mean(x) + z | 1", items.reset_index(drop=True), **options)
    assert_close(results.params, answer["params"], 1e-8)
    assert_close(
        [results.rsquared, results.rsquared_within], [answer["r2"], answer["within"]], 1e-8
    )
    assert (results.nobs, results.nobs_units, results.label_pairs) == (len(items), 400, None)


TERMS = [
    "mean(risky) * size | sector + mean(risky):sector",
    "mean(risky) + np.log(mean(words)) | mean(risky):mean(words) + scale(size)",
    "mean(risky) + bs(mean(words), df=4) | C(mean(words) > 22) + I(day.dt.month / mean(words))",
]
OPTIONS = [
    {},
    {"absorb": ["firm", "quarter"], "sample_weights": "w"},
    {"cluster": ["firm", "quarter"]},
]


def unaveraged(terms):
    return terms.replace("mean(risky)", "risky").replace("mean(words)", "words")


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("terms", TERMS)
def test_terms_are_learned_from_the_units(items, terms, options):
    results = puma(f"invest ~ {terms}", items, collapse=UNIT, **options)
    expected = puma(f"invest ~ {unaveraged(terms)}", means_of(items), **options)
    assert [*map(unaveraged, results.params.index)] == list(expected.params.index)
    assert_close(results.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)
    assert_close(results.resid, expected.resid, 1e-7)
    assert results.resid.index.names == ["firm", "quarter"]


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("terms", TERMS)
def test_a_perfect_predictor_gives_the_fit_with_every_label(items, split, terms, options):
    labeled, unlabeled = (frame.assign(guess=items["risky"]) for frame in split)
    results = puma(f"invest ~ {terms}", labeled, unlabeled, PREDS, collapse=UNIT, **options)
    expected = puma(f"invest ~ {terms}", items, collapse=UNIT, **options).full_model
    assert_close(results.full_model.params, expected.params, 1e-8)
    for name in ("rsquared", "rsquared_adj", "rsquared_within", "sigma2"):
        assert_close(getattr(results.full_model, name), getattr(expected, name), 1e-8)


def test_a_costly_outcome_needs_no_pairs(items):
    labeled = items.drop_duplicates(["firm", "quarter"]).iloc[:150]
    unlabeled = items.drop(labeled.index).drop(columns="risky")
    results = puma("mean(risky) ~ size | age", labeled, unlabeled, "guess", collapse=UNIT)
    assert results.label_pairs is None
    assert "No coefficient or standard error depends" in notes(results)
    assumed = puma(
        "mean(risky) ~ size | age",
        labeled,
        unlabeled,
        "guess",
        collapse=UNIT,
        independent_errors=True,
    )
    assert_same_fit(results, assumed)


def test_a_share_of_a_category_is_the_mean_of_its_dummy(split):
    formula = "invest ~ mean(tone == 'hawk') + size | age"
    results = puma(formula, *split, {"gpt": {"tone": "tone_gpt"}}, collapse=UNIT)
    assert results.params.index[1] == "mean(tone == 'hawk')"
    assert_same_fit(results, puma(FORMULA, *split, PREDS, collapse=UNIT))


def test_a_costly_value_of_the_whole_unit_is_its_own_mean(split):
    frames = [frame.assign(f=frame["invest"].round()) for frame in split]
    frames[1] = frames[1].drop(columns="invest")
    plain, averaged = (
        puma(f"{y} ~ size | age", *frames, "f", collapse=UNIT) for y in ("invest", "mean(invest)")
    )
    assert_same_fit(plain, averaged)
    with refused(r"predictions of invest vary.*mean\(invest\)"):
        puma("invest ~ size | age", *frames, "guess", collapse=UNIT)


def test_what_the_results_say(items, split):
    results = puma(FORMULA, *split, PREDS, collapse=UNIT)
    sizes = split[0].groupby(["firm", "quarter"]).size()
    assert (results.nobs, results.nobs_unlabeled, results.nobs_units) == (*map(len, split), 360)
    assert 30 < results.label_pairs < np.sum(sizes * (sizes - 1) / 2)
    assert results.glance().loc[0, ["nobs.units", "label.pairs"]].tolist() == [
        360,
        results.label_pairs,
    ]
    for fact in (
        "Units: 360",
        f"Items: {len(items):,}",
        f"Effective pairs: {results.label_pairs:.0f}",
    ):
        assert fact in notes(results)
    assert "Units" in Stargazer([results]).render_latex()
    assert not results.balance().flags
    assert_close(results.get_margeff().margeff, results.params[1:])
    assert_same_fit(pickle.loads(pickle.dumps(results)), results)
    for plot in (results.plot_coefficients, results.plot_weights, results.plot_balance):
        assert plot().has_data()
    for name, reason in {"predict": "not collapsed", "get_margeff": "not collapsed"}.items():
        with refused(reason):
            getattr(results, name)(items)
    with refused("no unit's true mean is seen"):
        results.resid  # noqa: B018


def test_the_marginal_effect_of_a_mean_of_dummies_is_a_derivative(split):
    labeled, unlabeled = (frame.assign(old=frame["age"] > 0) for frame in split)
    formula = "invest ~ mean(risky) * size + old | 1"
    results = puma(formula, labeled, unlabeled, PREDS, collapse=UNIT)
    effects, params = results.get_margeff(), results.params
    sizes = pd.concat(split).groupby(["firm", "quarter"])["size"].transform("size")
    size = np.average(labeled["size"], weights=1 / sizes[labeled.index])
    assert_close(effects.margeff[0], params["mean(risky)"] + params["mean(risky):size"] * size)
    assert "reference level: 'old'." in notes(effects)
    assert "get_margeff(unlabeled)" not in notes(effects)  # which collapse refuses


@pytest.mark.parametrize(("slip", "meant"), [("sise_usd", "size_usd"), ("aeg", "age"), ("W", "w")])
def test_choosing_blocks_doubts_a_misspelt_regressor(items, slip, meant):
    pool = items.rename(columns={"size": "size_usd"}).drop(columns="risky")
    with pytest.warns(PumaWarning, match=f"'{slip}' is not in frame.*Did you mean '{meant}'"):
        choose_labels(f"invest ~ risky + {slip}", pool, 100, together=UNIT)


@pytest.mark.parametrize("costly", ["tone", "sentiment", "rating1", "mean(word)", "scores"])
def test_choosing_blocks_accepts_an_absent_costly_column(items, costly):
    pool = items.drop(columns="tone").assign(sentiment_p=0.5, rating2=1, scores=np.nan)
    choose_labels(f"invest ~ {costly} + age", pool, 100, together=UNIT)


def test_equal_blocks_count_their_pairs():
    unit = np.repeat(np.arange(200), 8)
    x, noise = np.random.default_rng(0).standard_normal((2, len(unit)))
    pool = pd.DataFrame({"unit": unit, "x": x + unit % 3, "f": x + unit % 3 + noise, "y": unit % 7})
    chosen = choose_labels("y ~ mean(x)", pool.drop(columns="x"), 200, seed=1, together="unit")[
        "chosen"
    ]
    sizes = pool[chosen].groupby("unit").size()
    assert (chosen.sum(), set(sizes % 4)) == (200, {0})
    results = puma(
        "y ~ mean(x) | 1", pool[chosen], pool[~chosen], {"m": {"x": "f"}}, collapse="unit"
    )
    assert_close(results.label_pairs, np.sum(sizes * (sizes - 1) / 2))


def test_too_few_pairs_say_how_to_get_them(items):
    lone = items.drop_duplicates(["firm", "quarter"])
    frames = lone, items.drop(lone.index).drop(columns="risky")
    with refused(r"0 effective pairs.*together='firm:quarter'.*independent_errors=True"):
        puma(FORMULA, *frames, PREDS, collapse=UNIT)
    results = puma(FORMULA, *frames, PREDS, collapse=UNIT, independent_errors=True)
    assert results.label_pairs is None
    assert "assumed independent" in notes(results)


def test_label_plan_foresees_four_times_the_labels():
    items, errors = sentences(1, firms=600), {}
    for n in (1200, 4800):
        plan = choose_labels(
            "~ 1",
            items,
            n,
            1 / items.groupby(["firm", "quarter"])["w"].transform("size"),
            0,
            together=UNIT,
        )
        pool = items.assign(risky=items["risky"].where(plan["chosen"]), p=plan["label_prob"])
        errors[n] = puma(FORMULA, pool, None, PREDS, collapse=UNIT, label_prob="p").full_model.bse
        if n == 1200:
            foreseen = puma(FORMULA, pool, None, PREDS, collapse=UNIT, label_prob="p").label_plan(
                4800
            )
    assert foreseen["predictions"].all()
    np.testing.assert_allclose(foreseen["std.error"], errors[4800], rtol=0.2)


def test_every_source_is_read_once_and_agrees(split, tmp_path, monkeypatch):
    """Each unit's items are scattered over the chunks, and the parts are merged many times."""
    labeled, unlabeled = split
    formula = "invest ~ mean(risky) + I(day.dt.month) | sector + np.log(mean(words))"

    def fit(source):
        return puma(
            formula, labeled, source, PREDS, collapse=UNIT, cluster="firm", sample_weights="w"
        )

    expected, reads = fit(unlabeled), []
    run = passes.Reading.run
    monkeypatch.setattr(passes.Reading, "run", lambda *args: reads.append(run(*args)))
    monkeypatch.setattr(totals, "_LEAST_PENDING", 100)
    for i, part in enumerate(chunks(unlabeled, 900)):
        part.to_parquet(tmp_path / f"{i}.parquet")
    sources = (
        chunks(unlabeled, 37),
        tmp_path,
        dd.from_pandas(unlabeled, 5),
        pl.from_pandas(unlabeled),
    )
    for source in sources:
        assert_same_fit(fit(source), expected)
    assert len(reads) == len(sources)


def test_the_rows_order_and_the_ids_type_do_not_matter(split):
    options = {"collapse": UNIT, "absorb": ["firm", "quarter"]}
    renamed = [
        f.sample(frac=1, random_state=0).assign(
            firm=lambda f: "f" + (f["firm"] * 7 % 61).astype(str)
        )
        for f in split
    ]
    assert_same_fit(
        puma(FORMULA, *renamed, PREDS, **options), puma(FORMULA, *split, PREDS, **options)
    )


def test_an_item_with_a_gap_is_left_out_of_every_mean(split):
    labeled, unlabeled = split
    gappy = unlabeled.assign(guess=unlabeled["guess"].mask(unlabeled.index % 50 == 0))
    results = puma(FORMULA, labeled, gappy, PREDS, collapse=UNIT)
    assert_same_fit(results, puma(FORMULA, labeled, gappy.dropna(), PREDS, collapse=UNIT))
    assert "with missing values" in notes(results)


def test_a_value_in_single_precision_is_still_constant(split):
    rounded = split[1].astype({"size": "float32", "invest": "float32"})
    results, expected = (
        puma(FORMULA, split[0], u, PREDS, collapse=UNIT) for u in (rounded, split[1])
    )
    assert_close(results.params, expected.params, 1e-5)


@pytest.mark.parametrize("criterion", ["risk", "stein", "equal"])
def test_the_criteria_that_need_no_labeled_fit(split, criterion):
    results = puma(
        f"{FORMULA} + sector + mean(words)", *split, PREDS, collapse=UNIT, criterion=criterion
    )
    assert_finite(results)
    assert np.isfinite(results.simulate_asymptotic(20, seed=0).summary()).all(axis=None)


def never_read():
    raise AssertionError("The unlabeled rows were read.")
    yield


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("np.log(mean(risky) + 1)", {}, "cannot reveal a mean's logarithm"),
        ("I(mean(risky) * size)", {}, "transforms the mean"),
        ("mean(risky) * mean(risky * words)", {}, "multiplies two means"),
        ("mean(risky) + mean(sector)", {}, r"mean\(sector\) must average one number"),
        ("mean(risky, words)", {}, "must hold one value"),
        ("mean(risky - mean(risky))", {}, "no other mean"),
        ("mean(risky) + words", {}, r"'words' varies within a unit.*mean\(words\)"),
        ("mean(risky) + tone_gpt", {}, r"mean\(tone_gpt == '(hawk|dove)'\)"),
        ("risky", {}, r"'risky' varies within a unit.*mean\(risky\)"),
        ("mean(risky)", {"collapse": None}, "needs collapse="),
        ("mean(risky)", {"collapse": ["firm", "quarter"]}, "collapse='firm:quarter'"),
        ("mean(risky)", {"collapse": "firm + quarter"}, "with a colon"),
        ("mean(risky)", {"sample_weights": "words"}, "Weights belong to units"),
        ("mean(risky)", {"sample_weights": ("w", None)}, "must cover both samples"),
        ("mean(risky)", {"cluster": "words"}, "cluster='words' varies"),
        ("mean(risky)", {"absorb": "words"}, "absorb='words' varies"),
        ("mean(risky)", {"family": "poisson"}, "linear model"),
        ("mean(risky)", {"criterion": "mallows"}, "Use criterion='risk'"),
        ("mean(risky)", {"lambdas": [0, 1]}, "no trust to choose"),
        ("mean(risky)", {"sigma2": 1}, "only the Mallows"),
        ("mean(risky) | age", {"candidates": [["agee"]]}, "not an auxiliary term"),
    ],
)
def test_refusals_come_before_the_unlabeled_rows(split, right, options, message):
    with refused(message):
        puma(f"invest ~ {right}", split[0], never_read(), PREDS, **{"collapse": UNIT} | options)


def test_a_column_that_varies_only_between_chunks_or_samples(split):
    labeled, unlabeled = split
    with refused("'size' varies"):
        puma(
            FORMULA, labeled, unlabeled.assign(size=unlabeled["size"] + 1e-3), PREDS, collapse=UNIT
        )
    with refused("'age' varies"):
        puma(FORMULA, labeled, [unlabeled, unlabeled.assign(age=0.0)], PREDS, collapse=UNIT)


def test_a_category_that_no_labeled_unit_has(split):
    frames = [frame.assign(late=frame["quarter"].astype(str) + "q") for frame in split]
    with refused(r"late\[T.5q\].*no labeled item"):
        puma(f"{FORMULA} + late", frames[0].query("quarter < 5"), frames[1], PREDS, collapse=UNIT)


def test_the_callers_own_mean_is_used_without_collapse(items):
    def mean(values):
        return 2 * values

    assert_close(
        2 * puma("invest ~ mean(size) | 1", items).params.iloc[1],
        puma("invest ~ size | 1", items).params.iloc[1],
    )


def test_what_has_no_meaning_says_why(items, split):
    with refused("cannot judge this fit"):
        compare(FORMULA, *split, PREDS, collapse=UNIT)
    with refused("settles itself"):
        fit_methods(PUMA(FORMULA, *split, PREDS, collapse=UNIT))
    with refused("no more to plan"):
        puma(FORMULA, items, collapse=UNIT).label_plan()
    with refused("label_prob has no use"):
        puma(FORMULA, items.assign(p=0.5), collapse=UNIT, label_prob="p")
    with refused("independent_errors=True has no meaning"):
        puma("invest ~ risky | 1", *split, PREDS, independent_errors=True)
    with pytest.warns(PumaWarning, match="absorbed by the fixed effects"):
        puma(f"{FORMULA} + sector", *split, PREDS, collapse=UNIT, absorb="firm")


def test_means_of_only_some_items_draw_a_warning(items, split):
    gaps = items.index % 3 == 0
    with pytest.warns(PumaWarning, match="'risky' is missing for 33%.*preds="):
        puma(FORMULA, items.assign(risky=items["risky"].mask(gaps)), collapse=UNIT)
    frames = [frame.assign(guess=items["guess"].mask(gaps)) for frame in split]
    with pytest.warns(PumaWarning, match="missing for 33%.*Fill the gaps"):
        puma(FORMULA, *frames, PREDS, collapse=UNIT)
    whole_units = items.assign(size=items["size"].mask(items["quarter"] == 0))
    assert puma(FORMULA, whole_units, collapse=UNIT).nobs_units == 300


def test_ids_after_the_bar_draw_a_warning(split):
    with pytest.warns(PumaWarning, match="'firm'.*looks like an id"):
        puma(f"{FORMULA} + firm", *split, PREDS, collapse=UNIT, cluster="firm")


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(
    ("term", "options"), [("mean(risky == 2)", {"collapse": UNIT}), ("I(risky == 2)", {})]
)
def test_no_costly_term_is_left(split, term, options):
    with refused("Every term that uses 'risky' was dropped"):
        puma(f"invest ~ {term} + size | 1", *split, PREDS, **options)
