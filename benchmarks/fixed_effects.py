"""Coverage, bias and error with absorb:  python benchmarks/fixed_effects.py [repetitions]"""

import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from harness import in_parallel, print_table, reference_file

from pumastat import PumaWarning, puma
from pumastat.datasets import load_randhie

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000


@cache
def real(name):
    """The frame, the unit that is resampled, how many to draw, and the call."""
    if name == "RAND panel":
        frame = pd.concat(load_randhie(panel=True, reveal=True), ignore_index=True)
        frame = frame.assign(
            visits=np.log1p(frame["doctor_visits"]), admitted=frame["admissions"] > 0
        )
        formula = "log_spending ~ visits + admitted | np.log1p(other_visits)"
        found = frame, "person", 1_500, formula, ["gbm", "forest"], ["person", "year"]
    elif name == "villages":
        formula = "wealth ~ cnn_lights + year | 1"
        found = (
            reference_file("villages.csv"),
            "village",
            1_457,
            formula,
            "cnn_daylight",
            ["village"],
        )
    else:
        frame, preds = reference_file("wealth.csv"), ["cnn_both", "cnn_daylight", "ridge_lights"]
        frame = frame.assign(row=frame.index, survey=frame.groupby(["country", "year"]).ngroup())
        found = frame, "row", 5_000, "wealth ~ urban | lat + lon", preds, ["survey"]
    frame, unit, _, formula, _, absorb = found
    truth = puma(formula, frame, absorb=absorb).full_model.params
    return *found, truth, list(frame.groupby(unit).indices.values())


def resampled(rng, name):
    """Units are drawn with replacement, so that the whole file's fit is the truth."""
    frame, unit, size, formula, preds, absorb, truth, members = real(name)
    drawn = [members[i] for i in rng.integers(len(members), size=size)]
    pool = frame.iloc[np.concatenate(drawn)].reset_index(drop=True)
    pool[unit] = np.repeat(np.arange(size), [len(rows) for rows in drawn])
    return pool, formula, preds, absorb, truth


def event_study(rng, states, each):
    """Half of the states adopt a policy, in one of three years. Errors follow a random walk."""
    state, year = np.divmod(np.arange(states * 12 * each) // each, 12)
    start = np.where(state % 2, 4 + state % 3, 99)
    events = {"lead": year == start - 2, "first": year == start, "later": year > start}
    truth = pd.Series({"lead": 0, "first": 0.3, "later": 0.6, "z": 0.1})
    z, error, miss = rng.standard_normal((3, len(state)))
    error += 0.15 * rng.standard_normal((states, 12)).cumsum(axis=1)[state, year]
    pool = pd.DataFrame(events | {"z": z})
    y = pool.to_numpy(float) @ truth + rng.standard_normal(states)[state] + year / 5 + error
    pool = pool.assign(y=y, f=0.8 * y + 0.5 * miss, state=state, year=year)
    return pool, "y ~ lead + first + later | z", "f", ["state", "year"], truth


def unlike_groups(rng):
    """Each of 600 groups has its own slope, and a predictor with its own bias, slope and noise."""
    group = np.repeat(np.arange(600), rng.integers(2, 10, 600))
    effect, slope, bias, tilt, spread = rng.standard_normal((5, 600))[:, group]
    x, z, error, miss = rng.standard_normal((4, len(group)))
    y = (1 + 0.5 * slope) * x + 0.1 * z + 2 * effect + error
    f = y + bias + (0.2 + 0.3 * tilt) * x + 0.5 * np.exp(0.4 * spread) * miss
    pool = pd.DataFrame({"y": y, "f": f, "x": x + effect, "z": z, "group": group})
    return pool, "y ~ x | z", "f", ["group"], pd.Series({"x": 1, "z": 0.1})


def one_repetition(draw, labels, whole, rng):
    pool, formula, preds, absorb, truth = draw(rng)
    units = pool[absorb[0]].to_numpy() if whole else np.arange(len(pool))
    chosen = rng.permutation(units.max() + 1)[units] < labels
    average = puma(formula, pool[chosen], pool[~chosen], preds, absorb=absorb)
    fits = {"risk": average, "stein": average.model.fit(criterion="stein")}
    fits |= {"full": average.full_model}
    found = {name: fit.params - truth for name, fit in fits.items()}
    for name, fit in fits.items():
        limits = fit.conf_int()
        found[f"{name} covers"] = (limits[0] <= truth) & (truth <= limits[1])
    found["plain"] = puma(formula, pool[chosen], absorb=absorb).full_model.params - truth
    return found


def run(numbered):
    seed, (name, draw, labels, whole, core) = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        found = [one_repetition(draw, labels, whole, rng) for _ in range(REPETITIONS)]
    by = {key: pd.DataFrame([one[key] for one in found]) for key in found[0]}
    bias = {key: (by[key].mean() / by[key].std()).abs() for key in ("risk", "full")}
    error = {key: ((by[key] ** 2).mean() / (by["plain"] ** 2).mean()).mean() for key in bias}
    return {
        "Design": name,
        "Labels": f"{labels} {'groups' if whole else 'rows'}",
        "Coverage": " / ".join(
            f"{100 * by[f'{key} covers'].mean().min():.1f}" for key in ("risk", "stein", "full")
        ),
        "Bias": f"{bias['risk'][:core].max():.2f} / {bias['full'].max():.2f}",
        "Squared error": " / ".join(f"{value:.2f}" for value in error.values()),
    }


def cells():
    """Each design's name, its draw, the labels, whether they are groups, and its core columns."""
    files = [("RAND panel", 400, False, 2), ("RAND panel", 100, True, 2)]
    if reference_file("wealth.csv") is not None:
        files += [("wealth", 150, False, 1), ("wealth", 600, False, 1)]
        files += [("villages", 400, False, 2), ("villages", 200, True, 2)]
    return [
        *((name, partial(resampled, name=name), *rest) for name, *rest in files),
        ("event study, 50 states", partial(event_study, states=50, each=8), 480, False, 3),
        ("event study, 400 states", partial(event_study, states=400, each=1), 60, True, 3),
        ("unlike groups", unlike_groups, 400, False, 1),
        ("unlike groups", unlike_groups, 70, True, 1),
    ]


if __name__ == "__main__":
    print_table(in_parallel(run, enumerate(cells())))
