"""How often do nominal 95% intervals cover?

python benchmarks/coverage_study.py [repetitions [a pattern for the designs' names]]
"""

import re
import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from harness import in_parallel, print_table
from scipy import linalg, special
from sklearn.ensemble import RandomForestRegressor
from study_designs import STUDIES, UNLABELED, Study, populations, resampled

from pumastat import PumaError, PumaWarning, crossfit

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000
PATTERN = sys.argv[2] if len(sys.argv) > 2 else ""
THOROUGH = 1_000  # the repetitions that also try the other criteria
NOTED = 300  # and those that try the plug-in interval, and read the notes
PLUG_IN_DRAWS = 199  # the 5th and 195th of these bound 95% of the law, on average exactly
CLUSTERS = 60
TERMS = ["x1", "x2", "x3", "x4", "x5"]
ROOT = np.linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(5)))
MAIN = ["mallows", "stein", "risk"]
OTHERS = ["jackknife", "aic", "bic", "saic", "sbic", "equal"]


def simulated(n, rng, name, delta=3, quality=0.7):
    """`quality` is the correlation of the first predictor's extra signal with the error."""
    truth = np.array([1, 1, *(delta * np.array([1, -0.5, 0.25, 0]) / np.sqrt(n))])
    shocks = rng.standard_normal((2 * CLUSTERS, 7))

    def sample(rows, first_cluster=0):
        cluster = first_cluster + np.arange(rows) % CLUSTERS
        normal = rng.standard_normal((rows, 7))
        if "clusters" in name:
            normal = np.sqrt(0.6) * normal + np.sqrt(0.4) * shocks[cluster]
        x, error, noise = normal[:, :5] @ ROOT.T, normal[:, 5], normal[:, 6]
        signal = quality * (quality * error + np.sqrt(1 - quality**2) * noise)
        spread = np.sqrt(0.2 + 0.8 * x[:, 1] ** 2) if name == "heteroskedastic" else 1
        mean = truth[0] + x @ truth[1:]
        f = (mean + spread * signal, mean + rng.normal(0.5, 0.5, rows))
        if not quality:
            f = rng.normal(1, 1, (2, rows))
        columns = {"y": mean + spread * error, "f1": f[0], "f2": f[1], "record": signal}
        chance = 0.1 + 0.9 * special.expit(2 * (x[:, 0] + error))
        columns |= {"cluster": cluster, "weight": 1 / chance}
        return pd.DataFrame(dict(zip(TERMS, x.T, strict=True)) | columns)

    frames = sample(n), sample(UNLABELED, CLUSTERS * (name == "60 clusters, not shared"))
    named = dict(zip(["Intercept", *TERMS], truth, strict=True))
    study = Study(named, "y ~ x1 | x2 + x3 + x4 + x5", *frames, ["f1", "f2"])
    if "clusters" in name:
        return replace(study, options={"cluster": "cluster"})
    if name == "unequal weights":
        pool = sample(5 * n)
        labeled = pool[rng.random(len(pool)) * pool["weight"] < 1].head(n)
        return replace(study, labeled=labeled, options={"sample_weights": ("weight", None)})
    if name == "`calibrate`":
        labeled, unlabeled = (f.assign(f1=100 + 20 * f["f1"]) for f in frames)
        return replace(study, labeled=labeled, unlabeled=unlabeled, options={"calibrate": True})
    if name == "`crossfit`":
        forest = RandomForestRegressor(10, min_samples_leaf=3)
        return replace(study, preds={"forest": crossfit(forest, [*TERMS, "record"])})
    return study


def rejects(fit, places, truth):
    """The joint test of the true slopes. One that is refused for too few clusters rejects none."""
    slopes = places > 0
    try:
        test = fit.wald_test((np.eye(len(fit.params))[places[slopes]], truth[slopes]))
    except PumaError:
        return False
    return test.pvalue < 0.05


def one_repetition(study, rng, number):
    model = study.model()
    fits = {name: model.fit(criterion=name) for name in MAIN + OTHERS * (number < THOROUGH)}
    fits |= {"full": fits["mallows"].full_model, "ols": study.labeled_only().fit(candidates="full")}
    truth = np.array([*study.truth.values()])
    places = np.array([model.exog_names.index(name) for name in study.truth])
    limits = {name: fit.conf_int().to_numpy()[places].T for name, fit in fits.items()}
    if number < NOTED:
        paper = fits["mallows"]
        draws = np.sort(paper.simulate_asymptotic(PLUG_IN_DRAWS, seed=rng).draws, axis=0)
        plug_in = paper.params.to_numpy() - draws[[-5, 4]] / np.sqrt(paper.nobs)
        limits["plug-in"] = plug_in[:, places]

    found = {name: (low <= truth) & (truth <= high) for name, (low, high) in limits.items()}
    for name in ("mallows", "risk", "full", "ols"):
        found[f"{name} width"] = limits[name][1] - limits[name][0]
        found[f"{name} joint"] = name != "full" and rejects(fits[name], places, truth)
    found["error"] = fits["full"].bse.to_numpy()[places]
    found["square"] = (fits["full"].params.to_numpy()[places] - truth) ** 2
    if number < NOTED:
        found["tail"] = "heavy-tailed" in str(fits["full"].summary())
    return found


def run(numbered):
    seed, (name, draw, n) = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        found = [one_repetition(draw(n, rng), rng, i) for i in range(REPETITIONS)]
    mean = {key: np.mean([one[key] for one in found if key in one], axis=0) for key in found[0]}

    def worst(*names):
        return f"{100 * min(mean[name].min() for name in names):.1f}"

    def width(name):
        return f"{np.mean(mean[f'{name} width'] / mean['ols width']):.2f}"

    return {
        "Design": name,
        "n": n,
        **{f"`{criterion}`": worst(criterion) for criterion in MAIN},
        "Other criteria": worst(*OTHERS),
        "Full model": worst("full"),
        "OLS": worst("ols"),
        "Plug-in": worst("plug-in"),
        "Width": " / ".join(map(width, ("mallows", "risk", "full"))),
        "Error": f"{np.mean(mean['error'] / np.sqrt(mean['square'])):.2f}",
        "Joint test": " / ".join(
            f"{100 * mean[f'{name} joint']:.1f}" for name in ("mallows", "risk", "ols")
        ),
        "Tail note": f"{100 * mean['tail']:.0f}",
    }


def cells():
    designs = [{"name": f"δ = {delta}", "delta": delta} for delta in (0, 1, 2, 3, 5, 10, 30)]
    designs += [
        {"name": "useless predictors", "quality": 0},
        {"name": "near-perfect predictor", "quality": 0.99},
    ]
    names = ["heteroskedastic", "unequal weights", "60 clusters, shared", "60 clusters, not shared"]
    designs += [{"name": name} for name in (*names, "`calibrate`", "`crossfit`")]
    draws = [(settings["name"], partial(simulated, **settings)) for settings in designs]
    draws += [(name, partial(resampled, name=name)) for name in populations()]
    studies = [(name, draw, (80, 400)) for name, draw in draws] + STUDIES
    return [(name, draw, n) for name, draw, sizes in studies for n in sizes]


if __name__ == "__main__":
    print_table(in_parallel(run, [c for c in enumerate(cells()) if re.search(PATTERN, c[1][0])]))
