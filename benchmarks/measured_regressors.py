"""Coverage with a measured regressor in a panel, and with means of measured items.

python benchmarks/measured_regressors.py [repetitions [a pattern for the designs' names]]

Intervals are for a population's coefficient, so each repetition draws the rows as well as the
labels. A real data set is the population: its groups are drawn with replacement, and the target is
the fit to the whole file with every label. A simulation's target is its own coefficient.
"""

import re
import sys
import warnings
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import pandas as pd
from harness import print_table, reference_file
from sklearn.linear_model import LinearRegression

from pumastat import PumaError, PumaWarning, choose_labels, crossfit, puma

COMPARED = 150  # repetitions that also have the naive fit, and the labeled rows' own
FEWEST = 30  # fits that must carry a note for it to get a row
COMMON = 0.1  # of a design's fits
ROUTINE = ("Predicted:", "Standard errors include")  # notes that are no warning
OPENING = 6  # words, which tell one note from another


@dataclass(frozen=True)
class Pool:
    """Every row with its true values. `truth` has the coefficients of the costly terms."""

    frame: pd.DataFrame
    formula: str
    stand_ins: dict
    options: dict
    truth: dict = field(default_factory=dict)
    learned: dict | None = None  # stand-ins to use in place of the columns

    def fit(self, frame):
        return puma(self.formula, frame, candidates="full", **self.options).full_model


@cache
def real(name):
    """The whole file as a pool, and the rows of each group that is resampled."""
    if name == "matches":
        frame = reference_file("matches.csv")
        rating = frame.groupby(["team", "season"])["rating"]
        frame = frame.assign(first=rating.transform("first"), last=rating.transform("last"))
        frame, group = frame[["goals", "xg", "first", "last", "team", "season"]], ["team", "season"]
        model = "last ~ mean(goals) | first", {"goals": "xg"}, {"collapse": "group"}
    else:
        frame, group = reference_file("wealth.csv"), ["district", "year"]
        frame = frame[["wealth", "cnn_both", "urban", "lat", *group]]
        formula, options = "mean(urban) ~ mean(wealth) | mean(lat)", {"collapse": "group"}
        if name == "villages":
            formula, options = "urban ~ wealth | lat", {"absorb": "group"}
        elif name == "district effects":
            group, options = ["district"], {"collapse": "group:year", "absorb": "group"}
        model = formula, {"wealth": "cnn_both"}, options
    frame = frame.assign(group=frame.groupby(group).ngroup())
    params = Pool(frame, *model).fit(frame).params
    truth = {term: params[term] for term in params.index if re.search("wealth|goals", term)}
    return frame, model, truth, list(frame.groupby("group").indices.values())


def resampled(name, rng, favour_small=False):
    frame, model, truth, groups = real(name)
    drawn = [groups[g] for g in rng.integers(len(groups), size=len(groups))]
    ids = np.repeat(np.arange(len(drawn)), [len(rows) for rows in drawn])
    frame = frame.iloc[np.concatenate(drawn)].reset_index(drop=True)
    if favour_small:
        frame["doubt"] = 1 / np.bincount(ids)[ids]
    return Pool(frame.assign(group=ids), *model, truth)


def sentences(rng, absorb=False, kind="score"):
    """200 firms by 10 quarters, with 30 sentences in each. A sentence is risky or not.

    The model's errors are shared within a unit and a firm, and move with the outcome's noise.
    """
    firm, unit = np.arange(2_000) // 10, np.arange(60_000) // 30
    size, own, noise, style = rng.standard_normal((4, 2_000))
    effect, habit = rng.standard_normal((2, 200))[:, firm]
    share = 1 / (1 + np.exp(1 - 0.5 * effect - 0.3 * size - 0.7 * own))
    risky = (rng.random(60_000) < share[unit]) * 1.0
    mean = risky.reshape(-1, 30).mean(axis=1)
    y = 2 * mean + 0.3 * size + 0.3 * noise + absorb * effect
    shared = 0.05 * style + 0.05 * habit + 0.02 * noise
    if kind == "accurate":
        score = np.abs(risky - (rng.random(60_000) < 0.02))
    elif kind == "useless":
        score = (rng.random(60_000) < 0.3 + shared[unit]) * 1.0
    else:
        score = 0.15 + 0.55 * risky + shared[unit] + 0.2 * rng.standard_normal(60_000)
    units = {"y": y[unit], "size": size[unit], "firm": firm[unit], "unit": unit}
    frame = pd.DataFrame(units | {"risky": risky, "score": score.clip(0, 1)})
    options = {"collapse": "unit"} | ({"absorb": "firm"} if absorb else {})
    return Pool(frame, "y ~ mean(risky) | size", {"risky": "score"}, options, {"mean(risky)": 2})


def panel(rng, kind="plain"):
    """1,000 firms by 10 years. The predictor's errors have a firm's part, and follow the noise."""
    firm, year = np.divmod(np.arange(10_000), 10)
    size, own, noise, miss, own2, miss2 = rng.standard_normal((6, 10_000))
    effect, habit = rng.standard_normal((2, 1_000))[:, firm]
    second, absorb = year, ["firm", "year"]
    if kind == "two large factors":
        second, absorb = rng.integers(500, size=10_000), ["firm", "second"]
    elif kind == "industry":
        second, absorb = firm % 20 * 10 + year, ["firm", "second"]
    shock, drift = rng.standard_normal((2, 500))[:, second]
    x = 0.5 * (effect + shock) + 0.3 * size + own
    errors = 0.4 * habit + 0.3 * drift + 0.15 * noise + 0.4 * miss
    if kind == "industry":
        errors += 0.3 * (rng.standard_normal(20)[firm % 20] + rng.standard_normal(10)[year])
    rest = effect + shock + 0.3 * size + noise
    columns = {"x": x, "f": 0.2 + 0.7 * x + errors, "y": x + rest}
    formula, stand_ins, truth, learned = "y ~ x | size", {"x": "f"}, {"x": 1}, None
    if kind in ("accurate", "useless"):
        x = (x > 0.5) * 1.0
        wrong = rng.random(10_000) < (0.02 if kind == "accurate" else 0.5)
        columns = {"x": x, "f": np.abs(x - wrong), "y": x + rest}
    elif kind == "two regressors":
        w = 0.5 * x + own2
        columns |= {"w": w, "g": 0.7 * w + 0.5 * errors + 0.4 * miss2, "y": x - 0.5 * w + rest}
        formula, stand_ins, truth = "y ~ x + w | size", {"x": "f", "w": "g"}, {"x": 1, "w": -0.5}
    elif kind == "categorical":
        level, guess = (np.digitize(v, [-0.5, 0.5]) for v in (x, x + 0.6 * errors))
        x, f = (pd.Categorical.from_codes(codes, ["a", "b", "c"]) for codes in (level, guess))
        columns, truth = {"x": x, "f": f, "y": level + rest}, {"x[T.b]": 1, "x[T.c]": 2}
    elif kind == "costly outcome":
        columns["g"] = 0.8 * columns["y"] + 0.5 * errors + 0.5 * miss2
        stand_ins = {"x": "f", "y": "g"}
    elif kind == "uneven":
        columns["doubt"] = np.exp(0.6 * own2)
        columns["f"] += 0.4 * miss * (columns["doubt"] - 1)
    elif kind == "cross-fitted":
        columns["g"] = 0.5 * x + miss2
        learned = {"x": crossfit(LinearRegression(), ["f", "g"])}
    frame = pd.DataFrame(columns | {"size": size, "firm": firm, "year": year, "second": second})
    return Pool(frame, formula, stand_ins, {"absorb": absorb}, truth, learned)


def designs():
    """Each as (the pool's maker, the labels, the groups that they are drawn in, the block)."""
    villages, districts, effects, matches = (
        partial(resampled, name)
        for name in ("villages", "districts", "district effects", "matches")
    )
    firms = partial(sentences, absorb=True)
    found = {
        "Villages, district-year effects; 600 at random": (villages, 600),
        "Villages, district-year effects; 600 in twos": (villages, 600, "group", 2),
        "District-year means; 600 at random": (districts, 600),
        "District-year means; 600 in twos, small units favoured": (
            partial(districts, favour_small=True),
            *(600, "group", 2),
        ),
        "District-year means, district effects; 600 at random": (effects, 600),
        "District-year means, district effects; 2,000 at random": (effects, 2_000),
        "Team-season means; 600 at random": (matches, 600),
    }
    found = found if reference_file("matches.csv") is not None else {}
    found |= {
        "Sentences; 600 at random": (sentences, 600),
        "Sentences; 600 in fours": (sentences, 600, "unit", 4),
        "Sentences, firm effects; 600 in fours": (firms, 600, "unit", 4),
        "Sentences, firm effects; 2,000 in fours": (firms, 2_000, "unit", 4),
        "Sentences, accurate classifier; 600 in fours": (
            partial(sentences, kind="accurate"),
            *(600, "unit", 4),
        ),
        "Sentences, useless classifier; 600 in fours": (
            partial(sentences, kind="useless"),
            *(600, "unit", 4),
        ),
        "Panel; 400 at random": (panel, 400),
        "Panel; 400 in fours": (panel, 400, "firm", 4),
    }
    kinds = {
        "two large factors": "firm and 500 other effects",
        "industry": "firm and industry-year effects",
        "accurate": "accurate classifier",
        "useless": "useless classifier",
        "two regressors": "two costly regressors",
        "categorical": "three categories",
        "costly outcome": "costly outcome too",
        "uneven": "unequal chances",
        "cross-fitted": "cross-fitted",
    }
    return found | {
        f"Panel, {words}; 400 in fours": (partial(panel, kind=kind), 400, "firm", 4)
        for kind, words in kinds.items()
    }


def draw_labels(frame, rng, n, together=None, block=None):
    """Which rows get a label, and the options that tell the fit how."""
    if together is None:
        return rng.permutation(len(frame)) < n, {}
    uneven = "doubt" in frame
    plan = choose_labels(
        "y ~ size" if uneven and "size" in frame else "y ~ 1",
        frame.filter([together, "size", "doubt"] if uneven else [together]),
        n,
        "doubt" if uneven else None,
        rng,
        together=together,
        block=block,
    )
    chosen = plan["chosen"].to_numpy()
    return chosen, {"label_prob": plan["label_prob"].to_numpy()[chosen]} if uneven else {}


def scored(fit, truth):
    """Each costly coefficient's error, as a share of the truth, and whether it is covered."""
    target = np.array([*truth.values()])
    low, high = fit.conf_int().loc[[*truth]].to_numpy().T
    return fit.params[[*truth]].to_numpy() / target - 1, (low <= target) & (target <= high)


def one_repetition(design, rng, others):
    make, *labels = design
    pool = make(rng)
    frame, found = pool.frame, {}
    chosen, options = draw_labels(frame, rng, *labels)
    samples = frame[chosen], frame[~chosen].drop(columns=[*pool.stand_ins])
    if others:
        naive = frame.assign(**{name: frame[column] for name, column in pool.stand_ins.items()})
        found["naive"] = scored(pool.fit(naive), pool.truth)
        if make is panel:
            found["labels"] = scored(pool.fit(samples[0]), pool.truth)
    preds = {"model": pool.learned or pool.stand_ins}
    try:
        fit = puma(pool.formula, *samples, preds, **pool.options, **options)
    except PumaError as error:
        return found | {"refused": opening(str(error))}
    found |= {"default": scored(fit, pool.truth), "full": scored(fit.full_model, pool.truth)}
    return found | {"pairs": fit.label_pairs, "notes": {*map(opening, fit.notes)}}


def opening(message):
    return " ".join(re.sub(r"'[^']*'|\d[\d,.]*", "#", message).split()[:OPENING])


def repetitions(name, design, numbers):
    """Each has a seed of its own, so a short run is the start of a long one."""
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        seed = zlib.crc32(name.encode())
        return [
            one_repetition(design, np.random.default_rng([seed, number]), number < COMPARED)
            for number in numbers
        ]


def measures(found, key):
    """Of the worst costly coefficient: coverage, the median error in standard deviations and as
    a share of the truth, and the median absolute error."""
    errors, covers = map(np.array, zip(*(one[key] for one in found if key in one), strict=True))
    median = np.median(errors, axis=0)
    # A ratio's tails would swell the plain standard deviation, and so hide a bias.
    spread = np.subtract(*np.percentile(errors, [75, 25], axis=0)) / 1.349
    bias, share = (max(v, key=abs) for v in (median / np.minimum(spread, errors.std(0)), median))
    return 100 * covers.mean(axis=0).min(), bias, share, np.median(np.abs(errors), axis=0).max()


def design_row(name, found):
    fitted = [one for one in found if "full" in one]
    both = (measures(fitted, key) if fitted else [np.nan] * 4 for key in ("full", "default"))
    coverage, bias, _, error = zip(*both, strict=True)
    naive = measures(found, "naive")
    alone = f"{measures(found, 'labels')[3]:.3f}" if "labels" in found[0] else ""
    return {
        "Design": name,
        "Pairs": f"{np.median([one['pairs'] for one in fitted]):,.0f}",
        "Refused, %": f"{100 - 100 * len(fitted) / len(found):.1f}",
        "Coverage": "{:.1f} / {:.1f}".format(*coverage),
        "Bias": "{:+.2f} / {:+.2f}".format(*bias),
        "Error": "{:.3f} / {:.3f}".format(*error),
        "Naive: bias, coverage": f"{naive[2]:+.2f}, {naive[0]:.0f}",
        "Labels alone: error": alone,
    }


def note_rows(by_design):
    """Each note's fits, and the other fits of the designs in which it is common."""
    noted, others = defaultdict(list), defaultdict(list)
    for found in by_design.values():
        fits = [one for one in found if "notes" in one]
        for note in {n for one in fits for n in one["notes"] if not n.startswith(ROUTINE)}:
            some = [one for one in fits if note in one["notes"]]
            noted[note] += some
            if len(some) >= COMMON * len(fits):
                others[note] += [one for one in fits if note not in one["notes"]]

    def coverage(fits):
        shares = (np.mean([one[key][1].mean() for one in fits]) for key in ("full", "default"))
        return " / ".join(f"{100 * share:.1f}" for share in shares) if fits else ""

    return [
        {
            "Note": f"{note} …",
            "Fits": f"{len(fits):,}",
            "Coverage": coverage(fits),
            "Other fits": f"{len(others[note]):,}",
            "Their coverage": coverage(others[note]),
        }
        for note, fits in sorted(noted.items())
        if len(fits) >= FEWEST
    ]


def report(by_design):
    print_table([design_row(name, found) for name, found in by_design.items()])
    if rows := note_rows(by_design):
        print_table(rows)


if __name__ == "__main__":
    numbers = range(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000)
    pattern = sys.argv[2] if len(sys.argv) > 2 else ""
    wanted = {name: one for name, one in designs().items() if re.search(pattern, name)}
    report({name: repetitions(name, one, numbers) for name, one in wanted.items()})
