"""Coverage with a cross-fitted tree:  python benchmarks/cross_fitting.py [repetitions] [design ...]

The tree is grown in full, so that the folds' models disagree as much as they can.
"""

import re
import sys
import warnings
from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
from harness import print_table
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from pumastat import PumaWarning, crossfit, puma

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
DESIGNS = sys.argv[2:] or ["continuous", "few cells", "many cells", "clusters"]
KINDS = ["numeric", "0/1", "category", "logit", "poisson"]
POPULATION, UNLABELED, CLUSTER = 400_000, 5_000, 20


@cache
def population(design, kind, n):
    """The costly column is t, or y for a calibrated family. The tree sees s."""
    rng = np.random.default_rng(0)
    x, s, own, error = rng.standard_normal((4, POPULATION))
    if design == "clusters":  # s names the cluster, so that a tree can recall its labels
        s, shock = np.repeat(rng.standard_normal((2, POPULATION // CLUSTER)), CLUSTER, axis=1)
        own = 0.9 * shock + 0.4 * own
    elif design != "continuous":  # s, x and any known outcome make about 16 cells, or n
        levels = (16 if design == "few cells" else n) // (2 if kind in KINDS[3:] else 4)
        s, x = np.linspace(-1.5, 1.5, levels)[rng.integers(levels, size=POPULATION)], np.sign(x)
    t, formula, options = s + 0.3 * x + 0.4 * own, "y ~ t | x", {}
    if kind == "logit":
        y = 1.5 * t + 0.3 * rng.logistic(size=POPULATION) > 0.3
    elif kind == "poisson":
        y = rng.poisson(np.exp(0.6 * t))
    else:
        t = {"numeric": t, "0/1": 1 * (t > 0.3), "category": np.digitize(t, [-0.5, 0.5])}[kind]
        y = 1 + 2 * t + 0.5 * x + error
        y = y > np.median(y) if "cells" in design else y
        t = np.array(["a", "b", "c"])[t] if kind == "category" else t
    if kind in KINDS[3:]:
        formula, options = "y ~ 1 | x", {"family": kind}
    frame = pd.DataFrame({"y": y * 1.0, "t": t, "x": x, "s": s})
    return frame, formula, options, puma(formula, frame, **options).full_model.params


def one_repetition(design, kind, n, rng):
    frame, formula, options, truth = population(design, kind, n)
    size = n + UNLABELED
    if design == "clusters":  # the labels fall at random, so most clusters are in both samples
        firsts = CLUSTER * rng.integers(POPULATION // CLUSTER, size=size // CLUSTER)
        rows, ids = (firsts[:, None] + np.arange(CLUSTER)).ravel(), np.arange(size) // CLUSTER
        pool = frame.iloc[rows].assign(id=ids).iloc[rng.permutation(size)]
        options = options | {"cluster": "id"}
    else:
        pool = frame.iloc[rng.integers(POPULATION, size=size)]
    tree = DecisionTreeRegressor if kind in ("numeric", "poisson") else DecisionTreeClassifier
    recipe, calibrated = crossfit(tree(), "s", seed=int(rng.integers(2**31))), "family" in options
    preds = {"tree": recipe if calibrated else {"t": recipe}}
    fit = puma(formula, pool[:n], pool[n:], preds, calibrate=calibrated, **options)
    alone = puma(formula, pool[:n], candidates="full", **options)
    intervals = np.array([one.conf_int() for one in (fit.full_model, fit)])
    covers = (intervals[..., 0] <= truth.to_numpy()) & (truth.to_numpy() <= intervals[..., 1])
    return covers, [one.params - truth for one in (fit.full_model, alone)], fit.notes


def percents(shares):
    return " / ".join(f"{100 * share:.1f}" for share in shares)


def opening(note):
    """Enough of a note to tell it from the others."""
    return " ".join(re.sub(r"-?\d[\d,.]*", "#", note).split()[:7])


def run(design, kind, n, by_note):
    rng = np.random.default_rng([KINDS.index(kind), n])
    found = [one_repetition(design, kind, n, rng) for _ in range(REPETITIONS)]
    covers, errors = (np.array([one[i] for one in found]) for i in (0, 1))
    for covered, _, notes in found:
        for note in set(map(opening, notes)):
            by_note[note].append(covered.mean(axis=1))
    full, alone = errors[:, 0], errors[:, 1]
    row = {
        "Design": design,
        "Tree": kind,
        "n": n,
        "Coverage: full / default": percents(covers.mean(axis=0).min(axis=1)),
        "Bias / spread": f"{np.abs(full.mean(axis=0) / full.std(axis=0)).max():.2f}",
        "Error": f"{np.mean((full**2).mean(axis=0) / (alone**2).mean(axis=0)):.2f}",
    }
    print(*row.values(), sep="  ", file=sys.stderr)
    return row


if __name__ == "__main__":
    by_note = defaultdict(list)
    cells = [(d, k, n) for d in DESIGNS for k in KINDS for n in (500, 2_000)]
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        print_table([run(*c, by_note) for c in cells if c[0] == "continuous" or c[2] == 500])
    print_table(
        [
            {"Note": f"{note} …", "Fits": len(fits), "Coverage": percents(np.mean(fits, axis=0))}
            for note, fits in sorted(by_note.items(), key=lambda item: -len(item[1]))
        ]
    )
