"""Two-stage least squares: coverage, error, and speed beside pyfixest.

python benchmarks/instruments.py [repetitions [a pattern for the designs' names]]
python benchmarks/instruments.py speed
"""

import re
import sys
import time
import warnings
import zlib
from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
from harness import PREDS, REGRESSORS, beside_peer, median_seconds, print_table, wide_sample
from study_designs import Study

from pumastat import PumaWarning, puma

ROWS, LABELS, EFFECT = 5_000, 300, 0.5
FEWEST = 30  # fits that must carry a note for it to get a row
OPENING = 6  # words, which tell one note from another
FORMULA = "y ~ [d ~ z] + w | a + b"


def population(rng, strength, binary=(), effects=0.0, rows=ROWS):
    """A hidden u moves both d and y. The control a matters a little, and b is idle."""
    w, a, b, u, v, noise = rng.standard_normal((6, rows))
    z = rng.standard_normal(rows) + 0.3 * (w + effects)
    if "y" in binary:  # bounded parts, so that the chance of a 1 is linear in them
        w, a, b, u, v, z = rng.uniform(-1, 1, (6, rows))
    d = strength * z + 0.3 * (w + a) + 0.7 * (u + v) + effects
    if "d" in binary:
        d = 1.0 * (d > 0)
    y = 1 + EFFECT * d + 0.5 * w + 0.05 * a + 0.7 * (u + noise) + effects
    if "y" in binary:
        chance = 0.25 + EFFECT * d + 0.05 * w + 0.02 * a + 0.15 * u
        y = 1.0 * (rng.random(rows) < chance)
    return pd.DataFrame({"y": y, "d": d, "z": z, "w": w, "a": a, "b": b})


def stand_in(rng, pool, column, leaning):
    """Its errors lean on another column, if one is named. A 0/1 one errs in a tenth of the rows."""
    true = pool[column]
    lean = 0 if leaning is None else (pool[leaning] - pool[leaning].mean()) / pool[leaning].std()
    if true.isin([0, 1]).all():
        chance = 0.1 * (1 + 0.8 * np.sign(lean))
        return np.where(rng.random(len(pool)) < chance, 1 - true, true)
    return 0.2 + 0.8 * true + true.std() * (0.15 * lean + rng.normal(0, 0.3, len(pool)))


def study(rng, pool, costly, formula=FORMULA, leaning=None, n=LABELS, **options):
    pool = pool.assign(**{f"{c}_hat": stand_in(rng, pool, c, leaning) for c in costly})
    chosen = rng.permutation(len(pool)) < n
    preds = {"model": {column: f"{column}_hat" for column in costly}}
    truth = {"mean(d)" if "mean(d)" in formula else "d": EFFECT}
    return Study(truth, formula, pool[chosen], pool[~chosen], preds, options)


def plain(rng, costly, strength=0.6, binary=(), **settings):
    return study(rng, population(rng, strength, binary), costly, **settings)


def panel(rng, costly, strength=0.6):
    firm, year = np.divmod(np.arange(ROWS), 10)
    effects = rng.standard_normal(ROWS // 10)[firm] + rng.standard_normal(10)[year] / 2
    pool = population(rng, strength, effects=effects).assign(firm=firm, year=year)
    return study(rng, pool, costly, absorb=["firm", "year"])


def items(rng, strength=0.6):
    """The treatment is the mean of a unit's 10 items, and the rest belongs to the unit."""
    units = population(rng, strength, rows=ROWS // 10).rename_axis("unit").reset_index()
    pool, spread = units.loc[units.index.repeat(10)], rng.standard_normal((len(units), 10))
    pool = pool.assign(d=pool["d"] + (spread - spread.mean(axis=1, keepdims=True)).ravel())
    formula = FORMULA.replace("[d", "[mean(d)")
    return study(rng, pool.reset_index(drop=True), "d", formula, collapse="unit")


def designs():
    """Each design's name, and how to draw it."""
    for costly, role in {"y": "outcome", "d": "treatment"}.items():
        for kind, binary in (("", ""), ("0/1 ", "yd" if costly == "y" else "d")):
            draw = partial(plain, costly=costly, binary=binary, strength=1.0 if binary else 0.6)
            yield f"{kind}{role}", draw
            for leaning, what in {"z": "instrument", "y": "outcome"}.items():
                yield f"{kind}{role}, errors follow the {what}", partial(draw, leaning=leaning)
    yield "treatment, 60 labels", partial(plain, costly="d", n=60)
    yield "control", partial(plain, costly="w", leaning="z")
    yield "instrument", partial(plain, costly="z", leaning="y")
    yield "treatment, `absorb`", partial(panel, costly="d")
    yield "treatment, `collapse`", items
    yield "weak, outcome", partial(plain, costly="y", strength=0.025)
    yield "weak, treatment", partial(plain, costly="d", strength=0.04)
    yield "weak, 0/1 treatment", partial(plain, costly="d", binary="d", strength=0.09)


def opening(note):
    """Without the numbers and names that differ from fit to fit."""
    return " ".join(re.sub(r"'[^']*'(, '[^']*')*|\d[\d,.]*", "…", note).split()[:OPENING])


def two_stage(study, frame):
    """The textbook estimate on these rows, and its robust or clustered standard error."""
    options = study.options
    if "collapse" in options:
        frame = frame.groupby(options["collapse"]).mean()
    values = frame[["y", "d", "z", "w", "a", "b"]].assign(constant=1.0)
    groups = options.get("absorb")
    if groups:
        values = values.join(pd.get_dummies(frame[groups[1]], dtype=float))
        values -= values.groupby(frame[groups[0]]).transform("mean")
    own, controls = np.hsplit(values.to_numpy(), [3])
    y, d, z = (own - controls @ np.linalg.lstsq(controls, own, rcond=None)[0]).T
    estimate = z @ y / (z @ d)
    influence = z * (y - estimate * d) / (z @ d)
    totals = np.bincount(frame[groups[0]], influence) if groups else influence
    return estimate, np.linalg.norm(totals)


def one_repetition(study):
    """The naive fit takes the stand-ins for the truth, in every row."""
    default, (term,) = study.model().fit(), study.truth
    found = {"notes": {*map(opening, default.notes)}, "F": default.first_stage["f_statistic"][term]}
    found["set"] = any(low <= EFFECT <= high for low, high in default.anderson_rubin())
    for name, fit in {"default": default, "full": default.full_model}.items():
        low, high = fit.conf_int().loc[term]
        found |= {name: low <= EFFECT <= high, f"{name} error": abs(fit.params[term] - EFFECT)}
    pool = pd.concat([study.labeled, study.unlabeled])
    guessed = {name: pool[hat] for name, hat in study.preds["model"].items()}
    naive, error = two_stage(study, pool.assign(**guessed))
    found |= {"naive": abs(naive - EFFECT) <= 1.96 * error, "naive error": abs(naive - EFFECT)}
    return found | {"labeled error": abs(two_stage(study, study.labeled)[0] - EFFECT)}


def percent(fits, *names):
    return " / ".join(f"{100 * fits[name].mean():.1f}" for name in names)


def run(name, draw, repetitions):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        fits = pd.DataFrame([one_repetition(draw(rng)) for _ in range(repetitions)])
    errors = fits.filter(like="error").median() / fits["labeled error"].median()
    return fits, {
        "Costly column": name,
        "F": f"{fits['F'].median():,.1f}",
        "Coverage": percent(fits, "full", "default"),
        "Anderson–Rubin": percent(fits, "set"),
        "Error": f"{errors['full error']:.2f} / {errors['default error']:.2f}",
        "Naive: error": f"{errors['naive error']:.2f}",
        "Naive: coverage": percent(fits, "naive"),
    }


def by_note(studies):
    noted = defaultdict(list)
    for name, fits in studies.items():
        for note, some in fits.explode("notes").groupby("notes"):
            noted["weak" if name.startswith("weak") else "strong", note].append(some)
    return [
        {
            "Designs": kind,
            "Note": f"{note} …",
            "Fits": f"{len(fits):,}",
            "Coverage": percent(fits, "full", "default"),
            "Anderson–Rubin": percent(fits, "set"),
        }
        for (kind, note), parts in sorted(noted.items())
        if len(fits := pd.concat(parts)) >= FEWEST
    ]


def accuracy(repetitions="1000", pattern=""):
    studies, rows = {}, []
    for name, draw in designs():
        if re.search(pattern, name):
            studies[name], found = run(name, draw, int(repetitions))
            print(*found.values(), sep=" | ", file=sys.stderr)
            rows.append(found)
    print_table(rows)
    if notes := by_note(studies):
        print_table(notes)


def speed():
    """x1 is the treatment, with two instruments and nine controls. Times are the processor's."""
    import pyfixest

    pool, rng = wide_sample(1_000_000, 0).drop(columns=REGRESSORS[12:]), np.random.default_rng(1)
    pool["x1"] += 0.5 * (pool["x11"] + pool["x12"])
    pool["guess"] = pool["x1"] + rng.normal(0, 0.5, len(pool))
    pool["firm"] = rng.integers(10_000, size=len(pool))
    frames, controls = (pool[:1_000], pool[1_000:]), " + ".join(REGRESSORS[1:10])
    ours = partial(puma, f"y ~ [x1 ~ x11 + x12] | {controls}")
    cases = {
        "A predicted outcome": (*frames, PREDS),
        "A predicted treatment": (*frames, {"model": {"x1": "guess"}}),
        "Every row labeled": (pool,),
    }
    rows = []
    for effects, vcov in ((None, "hetero"), ("firm", {"CRV1": "firm"})):
        theirs = f"y ~ {controls}" + " | firm" * bool(effects) + " | x1 ~ x11 + x12"
        calls = {
            name: lambda given=given, effects=effects: ours(*given, absorb=effects).tidy()
            for name, given in cases.items()
        }
        calls["feols"] = lambda theirs=theirs, vcov=vcov: pyfixest.feols(theirs, pool, vcov).tidy()
        t, ending = median_seconds(calls, 3, clock=time.process_time), ", 10,000 effects"
        rows += [
            beside_peer(name + ending * bool(effects), t[name], "`pyfixest.feols`", t["feols"])
            for name in cases
        ]
    print_table(rows)


if __name__ == "__main__":
    speed() if sys.argv[1:] == ["speed"] else accuracy(*sys.argv[1:])
