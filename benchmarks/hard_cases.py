"""Coverage where the plain sandwich falls short, overall and among the fits with each note.

python benchmarks/hard_cases.py [repetitions [a pattern for the designs' names]]
"""

import re
import sys
import warnings
import zlib
from collections import defaultdict
from functools import cache, partial

import numpy as np
import pandas as pd
from harness import print_table
from scipy import special
from study_designs import UNLABELED, Study

from pumastat import PumaWarning, puma
from pumastat.datasets import load_randhie

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
PATTERN = sys.argv[2] if len(sys.argv) > 2 else ""
FEWEST = 30  # fits that must carry a note, and lack it, for it to get a row
OPENING = 6  # words, which tell one note from another


def split(pool, n, rng):
    chosen = rng.permutation(len(pool)) < n
    return pool[chosen], pool[~chosen]


def two_way(firms, years, rng, shocks, absorbed, rows):
    """With one row in a cell there are no predictions. With more, a quarter have labels."""
    firm, year = np.divmod(np.arange(firms * years * rows) // rows, years)
    x, error, z, miss = rng.standard_normal((4, len(firm)))
    by_firm, by_year = (rng.standard_normal((3, size)) for size in (firms, years))
    if shocks:  # in the slope too, since absorbed effects would take out those in the level
        x += 0.6 * (by_firm[0, firm] + by_year[0, year])
        error += 0.6 * (by_firm[1, firm] + by_year[1, year])
        error += 0.2 * x * (by_firm[2, firm] + by_year[2, year])
    mean = 1 + x + 0.1 * z
    columns = {"y": mean + error, "f": 0.2 + 0.9 * mean + 0.8 * error + 0.4 * miss}
    pool = pd.DataFrame(columns | {"x": x, "z": z, "firm": firm, "year": year})
    options = {"cluster": ["firm", "year"]} | ({"absorb": ["firm", "year"]} if absorbed else {})
    frames = (pool, None, None) if rows == 1 else (*split(pool, len(pool) // 4, rng), "f")
    return Study({"x": 1, "z": 0.1}, "y ~ x | z", *frames, options)


def persistent_panel(units, years, rng):
    """The regressor, the error and the predictor's error are AR(1) at 0.8. No `cluster`."""
    series = rng.standard_normal((years, 4, units))
    for t in range(1, years):
        series[t] = 0.8 * series[t - 1] + 0.6 * series[t]
    x, z, error, miss = series.transpose(1, 2, 0).reshape(4, -1)
    unit, year = np.divmod(np.arange(units * years), years)
    effects = rng.standard_normal(units)[unit] + rng.standard_normal(years)[year]
    x = x + 0.5 * effects
    mean = effects + x + 0.1 * z
    columns = {"y": mean + error, "f": 0.2 + 0.9 * mean + 0.8 * error + 0.4 * miss}
    pool = pd.DataFrame(columns | {"x": x, "z": z, "unit": unit, "year": year})
    frames, options = split(pool, len(pool) // 2, rng), {"absorb": ["unit", "year"]}
    return Study({"x": 1, "z": 0.1}, "y ~ x | z", *frames, "f", options)


def rare_cell(n, rng, family, noise=0.5, outcome_too=False):
    """A stand-in for x, and a dummy for 5% of the rows, nearly all of which have one outcome."""
    x, miss, slip = rng.standard_normal((3, n + UNLABELED))
    cell = rng.random(len(x)) < 0.05
    cell[:2] = True  # so that it has labels
    if family == "binomial":
        truth = {"Intercept": 0.3, "x": 0.8, "cell": 2.2}
        y = 1.0 * (rng.random(len(x)) < special.expit(0.3 + 0.8 * x + 2.2 * cell))
        f = special.expit(4 * y - 2 + slip)
    else:
        truth = {"Intercept": 0, "x": 0.5, "cell": -2.6}
        y = rng.poisson(np.exp(0.5 * x - 2.6 * cell))
        f = (y + 0.1) * np.exp(0.3 * slip)
    pool = pd.DataFrame({"y": y, "f": f, "x": x, "m": x + noise * miss, "cell": cell * 1.0})
    preds = {"m": {"x": "m"} | ({"y": "f"} if outcome_too else {})}
    return Study(truth, "y ~ x + cell | 1", pool[:n], pool[n:], preds, {"family": family})


def rating(n, rng):
    """A score from 1 to 5. The predictor is exact, but for a point too few in 6% of one group."""

    def sample(rows):
        group, x = rng.random(rows) < 0.4, rng.uniform(-1, 1, rows)
        y = 1 + rng.binomial(4, 0.5 + 0.1 * group + 0.05 * x)
        low = group & (y > 1) & (rng.random(rows) < 0.06)
        return pd.DataFrame({"y": y, "f": y - low, "group": group, "x": x})

    truth = {"Intercept": 3, "group": 0.4, "x": 0.2}
    return Study(truth, "y ~ group | x", sample(n), sample(UNLABELED))


def five_levels(n, rng, wrong, kind):
    """A share `wrong` of one group's predictions are a point low, or are any level at all."""
    group, x = rng.random(n + UNLABELED) < 0.3, rng.uniform(-1, 1, n + UNLABELED)
    y = 1 + rng.binomial(4, 0.5 + 0.1 * group + 0.05 * x)
    slips = group & (rng.random(len(y)) < wrong)
    f = np.where(slips, rng.integers(1, 6, len(y)) if kind == "any" else (y - 1).clip(1), y)
    if kind == "expected":  # a classifier's mean level, which is never quite whole
        f = 3 + 0.95 * (f - 3) + rng.normal(0, 0.05, len(y))
    pool = pd.DataFrame({"y": y, "f": f, "group": group, "x": x})
    return Study({"Intercept": 3, "group": 0.4, "x": 0.2}, "y ~ group | x", pool[:n], pool[n:])


@cache
def dollars(family, panel):
    frame = pd.concat(load_randhie(reveal=True, panel=panel), ignore_index=True)
    costly = ("log_spending", "gbm", "forest")
    frame = frame.assign(**{name: np.expm1(frame[name]).clip(0) for name in costly})
    formula = "log_spending ~ coinsurance | deductible + age + female + chronic + income"
    return frame, formula, puma(formula, frame, family=family).full_model.params.to_dict()


def spending(n, rng, family="gaussian", **options):
    """Drawn with replacement, by row or by person, so that the whole file's fit is the truth."""
    frame, formula, truth = dollars(family, "cluster" in options)
    pool = frame.iloc[rng.integers(len(frame), size=n + UNLABELED)]
    chosen = np.arange(len(pool)) < n
    if "cluster" in options:
        people = list(frame.groupby("person").indices.values())
        drawn = [people[i] for i in rng.integers(len(people), size=len(pool) // 3)]
        ids = np.repeat(np.arange(len(drawn)), [*map(len, drawn)])
        pool, chosen = frame.iloc[np.concatenate(drawn)].assign(person=ids), ids < n // 3
    if "label_prob" in options:
        appeal = np.sqrt(pool["gbm"] + pool["gbm"].median())
        pool = pool.assign(chance=(n * appeal / appeal.sum()).clip(upper=1))
        chosen = rng.random(len(pool)) < pool["chance"].to_numpy()
    options["family"] = family
    return Study(truth, formula, pool[chosen], pool[~chosen], ["gbm", "forest"], options)


def lognormal(n, rng, seen, **options):
    """The outcome is exp of a normal, of whose variance the predictor sees the share `seen`."""
    x, z, known, unknown, miss = rng.standard_normal((5, n + UNLABELED))
    group, truth = rng.integers(20, size=len(x)), {"x": 0.5, "z": 0.1}
    mean = 0.5 * x + 0.1 * z + (group / 10 if "absorb" in options else 0)
    f = np.exp(1.3 * seen**0.5 * known)
    y = mean + f * np.exp(1.3 * (1 - seen) ** 0.5 * unknown)
    truth |= {} if "absorb" in options else {"Intercept": np.exp(1.3**2 / 2)}
    pool = pd.DataFrame({"y": y, "f": mean + f, "x": x, "m": x + 0.5 * miss, "z": z, "g": group})
    preds = {"m": {"x": "m"}} if options.pop("stand_in", False) else "f"
    return Study(truth, "y ~ x | z", pool[:n], pool[n:], preds, options)


def light_tail(n, rng, kind):
    """Outcomes that the floor for heavy tails should leave alone."""
    x, z, error, miss = rng.standard_normal((4, n + UNLABELED))
    truth, options = {"Intercept": 1, "x": 0.5, "z": 0.1}, {}
    if kind == "lognormal regressor":
        x = np.exp(x)
    if kind == "exponential":
        error, miss = rng.exponential(size=(2, len(x))) - 1
    mean = 1 + 0.5 * x + 0.1 * z
    y, f = mean + error, mean + 0.8 * error + 0.4 * miss
    if kind.endswith("counts"):
        truth["Intercept"], options = (-3 if kind == "rare counts" else 1), {"family": "poisson"}
        rate = np.exp(mean - 1 + truth["Intercept"])
        while not (y := rng.poisson(rate))[:n].any():  # labels with no event are refused
            pass
        f = (y + rate) / 2 * np.exp(0.2 * miss)
    pool = pd.DataFrame({"y": y, "f": f, "x": x, "z": z})
    return Study(truth, "y ~ x | z", pool[:n], pool[n:], "f", options)


def designs():
    """Each design's name, and how to draw it."""
    for firms, years, rows in ((10, 5, 1), (10, 5, 8), (30, 30, 2)):
        for shocks in (False, True):
            for absorbed in (False, True):
                name = f"two-way, {firms} × {years}" + ", predicted" * (rows > 1)
                name += ", shocks" * shocks + ", absorbed" * absorbed
                settings = {"shocks": shocks, "absorbed": absorbed, "rows": rows}
                yield name, partial(two_way, firms, years, **settings)
    yield "two-way, 50 × 5, absorbed", partial(two_way, 50, 5, shocks=False, absorbed=True, rows=1)
    for units, years in ((20, 15), (45, 15)):
        yield f"persistent panel, {units} units", partial(persistent_panel, units, years)
    for family in ("binomial", "poisson"):
        name, draw = f"rare cell, {family}", partial(rare_cell, family=family)
        yield f"{name}, n = 200", partial(draw, 200)
        yield f"{name}, n = 500", partial(draw, 500)
        yield f"{name}, weak stand-in, n = 200", partial(draw, 200, noise=2)
        yield f"{name}, outcome predicted too, n = 200", partial(draw, 200, outcome_too=True)
    for n in (100, 400):
        yield f"rating, 6% a point low, n = {n}", partial(rating, n)
        for name, wrong, kind in (
            ("40% a point low", 0.4, "low"),
            ("5% at any level", 0.05, "any"),
            ("mean levels, 6% a point low", 0.06, "expected"),
        ):
            yield f"rating, {name}, n = {n}", partial(five_levels, n, wrong=wrong, kind=kind)
    for family in ("gaussian", "poisson"):
        for n in (150, 400):
            yield f"dollars, {family}, n = {n}", partial(spending, n, family=family)
    for option, value in {"calibrate": True, "label_prob": "chance", "cluster": "person"}.items():
        yield f"dollars, `{option}`, n = 400", partial(spending, 400, **{option: value})
    for name, settings in {
        "well predicted": {"seen": 0.8},
        "well predicted, `absorb`": {"seen": 0.8, "absorb": "g"},
        "not predicted": {"seen": 0},
        "with a stand-in": {"seen": 0.8, "stand_in": True},
    }.items():
        yield f"lognormal, {name}, n = 150", partial(lognormal, 150, **settings)
    for kind in ("lognormal regressor", "exponential", "counts", "rare counts"):
        yield f"light tail, {kind}, n = 200", partial(light_tail, 200, kind=kind)


def opening(note):
    """Without the numbers and names that differ from fit to fit."""
    return " ".join(re.sub(r"'[^']*'(, '[^']*')*|\d[\d,.]*", "…", note).split()[:OPENING])


def one_repetition(study):
    default = study.model().fit()
    truth, found = pd.Series(study.truth), {"notes": {*map(opening, default.notes)}}
    for name, fit in {"default": default, "full": default.full_model}.items():
        low, high = fit.conf_int().loc[truth.index].to_numpy().T
        found[name] = (low <= truth.to_numpy()) & (truth.to_numpy() <= high)
    errors = default.full_model.params[truth.index] - truth
    return found | {"error": np.abs(errors.to_numpy()), "half width": (high - low) / 2}


def coverage(fits):
    worst = (np.mean([fit[name] for fit in fits], axis=0).min() for name in ("default", "full"))
    return " / ".join(f"{100 * share:.1f}" for share in worst)


def run(name, draw):
    """The design's row, and one for each note that some of its fits carry and others lack."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        fits = [one_repetition(draw(rng=rng)) for _ in range(REPETITIONS)]
    needed = np.quantile([fit["error"] for fit in fits], 0.95, axis=0)
    width = np.mean(np.median([fit["half width"] for fit in fits], axis=0) / needed)
    noted = defaultdict(list)
    for fit in fits:
        for note in fit["notes"]:
            noted[note].append(fit)
    by_note = [
        {
            "Design": name,
            "Note": note,
            "Share": f"{100 * len(some) / len(fits):.1f}",
            "With it": coverage(some) if len(some) >= FEWEST else "",
            "Without": coverage(rest) if len(rest) >= FEWEST else "",
        }
        for note, some in sorted(noted.items())
        if (rest := [fit for fit in fits if note not in fit["notes"]])
    ]
    return {"Design": name, "Coverage": coverage(fits), "Width": f"{width:.2f}"}, by_note


if __name__ == "__main__":
    rows, by_note = zip(*(run(*d) for d in designs() if re.search(PATTERN, d[0])), strict=True)
    print_table(rows)
    if by_note := [row for some in by_note for row in some]:
        print_table(by_note)
