"""A Poisson with absorb:  python benchmarks/poisson_effects.py [repetitions] [pattern]

It prints the coverage and error of the designs that match the pattern, or of all but the hard ones.
"""

import re
import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from harness import in_parallel, print_table, reference_file
from scipy import sparse

from pumastat import PumaError, PumaWarning, puma

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
PATTERN = sys.argv[2] if len(sys.argv) > 2 else "^(?!hard)"
TEAMS = 120
ESTIMATES = ("default", "full", "naive")
TRUTH = pd.Series({"d": 0.3, "x": 0.4, "z": 0.05})


def plain_fit(frame, outcome, terms, absorb):
    """The conditional Poisson fit, for the comparisons: it is far quicker with no covariance."""
    y, group = frame[outcome].to_numpy(float), pd.factorize(frame[absorb[0]])[0]
    dummies = [pd.factorize(frame[name])[0] for name in absorb[1:]]
    x = np.hstack([frame[terms].to_numpy(float), *(np.eye(k.max() + 1)[k] for k in dummies)])
    members = sparse.csr_array((np.ones(len(y)), (group, np.arange(len(y)))))
    params = np.zeros(x.shape[1])
    for _ in range(25):
        shares = np.exp(x @ params)
        shares /= (members @ shares)[group]
        within = x - (members @ (shares[:, None] * x))[group]
        curvature = (within.T * shares * (members @ y)[group]) @ within
        step = np.linalg.lstsq(curvature, y @ within, rcond=1e-10)[0]
        params += step / max(1, np.abs(within @ step).max() / 3)
        if np.abs(step[: len(terms)]).max() < 1e-5:
            break
    return params[: len(terms)]


@cache
def football():
    frame, terms = reference_file("matches.csv"), ["home", "rating_opponent"]
    frame = frame.assign(y=frame["goals"], group=frame.groupby(["team", "season"]).ngroup())
    frame = frame[["y", "group", "xg", "forecast", *terms]].dropna()
    truth = pd.Series(plain_fit(frame, "y", terms, ["group"]), terms)
    return frame, list(frame.groupby("group").indices.values()), truth


def matches(rng, preds):
    """Teams' seasons are drawn with replacement, so that the whole file's fit is the truth."""
    frame, members, truth = football()
    drawn = [members[i] for i in rng.integers(len(members), size=TEAMS)]
    pool = frame.iloc[np.concatenate(drawn)].reset_index(drop=True)
    pool["group"] = np.repeat(np.arange(TEAMS), [*map(len, drawn)])
    return pool, "y ~ home | rating_opponent", preds, ["group"], truth


def panel(
    rng,
    groups,
    size,
    rate=2.0,
    dispersion=0.0,
    unlike=False,
    years=False,
    useless=False,
    spread=0.5,
):
    """A detector misses events, the more so where d = 1, and reports some that did not happen."""
    group, year = np.divmod(np.arange(groups * size), size)
    effect, bias, tilt = rng.standard_normal((3, groups))[:, group]
    x, z, miss = rng.standard_normal((3, len(group)))
    d = rng.random(len(group)) < 0.4 + 0.1 * np.tanh(effect)
    pool = pd.DataFrame({"d": d * 1.0, "x": x + 0.5 * effect, "z": z})
    mean = rate * np.exp(
        pool.to_numpy() @ TRUTH + spread * effect + years * 0.3 * np.sin(year) - 0.4
    )
    shock = rng.gamma(1 / dispersion, dispersion, len(mean)) if dispersion else 1
    y = rng.poisson(mean * shock)
    f = (rng.binomial(y, 0.9 - 0.15 * d) + rng.poisson(0.1 * rate, len(y))) * np.exp(0.1 * miss)
    f = f * np.exp(0.4 * bias + 0.15 * tilt * x) if unlike else f
    pool = pool.assign(y=y, f=rng.permutation(f) if useless else f, group=group, year=year)
    return pool, "y ~ d + x | z", ["f"], ["group", "year"][: 1 + years], TRUTH


def one_repetition(draw, labels, whole, rng):
    pool, formula, preds, absorb, truth = draw(rng)
    units = pool["group"].to_numpy() if whole else np.arange(len(pool))
    chosen, terms = rng.permutation(units.max() + 1)[units] < labels, list(truth.index)
    try:
        fit = puma(formula, pool[chosen], pool[~chosen], preds, family="poisson", absorb=absorb)
    except PumaError:
        return None
    found = {"notes": {opening(note) for note in fit.notes}}
    for name, one in {"default": fit, "full": fit.full_model}.items():
        low, high = one.conf_int().to_numpy().T
        found[name] = one.params.to_numpy() - truth.to_numpy()
        found[f"{name} covers"] = (low <= truth.to_numpy()) & (truth.to_numpy() <= high)
    found["labeled"] = plain_fit(pool[chosen], "y", terms, absorb) - truth.to_numpy()
    found["naive"] = plain_fit(pool, preds[0], terms, absorb) - truth.to_numpy()
    return found


def opening(note):
    return " ".join(re.sub(r"\d[\d.,e+-]*", "#", note).split()[:7]) + " …"


def run(numbered):
    seed, (name, draw, labels, whole) = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        tried = [one_repetition(draw, labels, whole, rng) for _ in range(REPETITIONS)]
    found = [one for one in tried if one]
    by = {key: np.array([one[key] for one in found]) for key in found[0]}
    typical = {key: np.median(np.abs(by[key]), axis=0) for key in ("labeled", *ESTIMATES)}
    bias = {key: np.abs(by[key].mean(axis=0) / by[key].std(axis=0)).max() for key in ESTIMATES}
    row = {
        "Design": name,
        "Labels": f"{labels:,} {'groups' if whole else 'rows'}",
        "Refused": f"{100 * (1 - len(found) / len(tried)):.1f}",
        "Coverage": " / ".join(
            f"{100 * by[f'{key} covers'].mean(axis=0).min():.1f}" for key in ("default", "full")
        ),
        "Error": " / ".join(f"{np.mean(typical[k] / typical['labeled']):.2f}" for k in ESTIMATES),
        "Bias": " / ".join(f"{bias[key]:.2f}" for key in ("full", "naive")),
    }
    print(*row.values(), sep=" | ", file=sys.stderr)
    return row, [
        (note, one["default covers"].mean(), one["full covers"].mean())
        for one in found
        for note in one["notes"]
    ]


def by_note(found):
    notes = pd.DataFrame(found, columns=["note", "default", "full"]).groupby("note")
    return [
        {
            "Note": note,
            "Fits": f"{len(fits):,}",
            "Coverage": f"{100 * fits['default'].mean():.1f} / {100 * fits['full'].mean():.1f}",
        }
        for note, fits in sorted(notes, key=lambda pair: -len(pair[1]))
    ]


def cells():
    """Each design's name, its draw, the labels, and whether those are whole groups."""
    tens = partial(panel, groups=300, size=10)
    simulated = [
        ("1,500 groups of 2", partial(panel, groups=1_500, size=2), 400, False),
        ("300 groups of 10", tens, 400, False),
        ("20 groups of 200", partial(panel, groups=20, size=200), 400, False),
        ("overdispersed", partial(tens, dispersion=1.0), 400, False),
        ("unlike groups", partial(tens, unlike=True), 400, False),
        ("unlike groups", partial(tens, unlike=True), 40, True),
        ("useless predictor", partial(tens, useless=True), 400, False),
        ("sparse, with years", partial(tens, rate=0.1, years=True), 400, False),
    ]
    real = [
        (f"matches, {' and '.join(preds)}", partial(matches, preds=preds), 400, False)
        for preds in (["xg"], ["forecast"], ["xg", "forecast"])
    ]
    hard = [
        (
            "hard: sparse, with years, useless",
            partial(tens, rate=0.1, years=True, useless=True),
            400,
            False,
        ),
        ("hard: very unequal groups", partial(tens, spread=1.5), 400, False),
    ]
    return simulated + real * (reference_file("matches.csv") is not None) + hard


if __name__ == "__main__":
    wanted = [cell for cell in enumerate(cells()) if re.search(PATTERN, cell[1][0])]
    rows, notes = zip(*in_parallel(run, wanted), strict=True)
    print_table(rows)
    print_table(by_note([one for some in notes for one in some]))
