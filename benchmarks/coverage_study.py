"""How often do nominal 95% intervals cover?  python benchmarks/coverage_study.py [repetitions]"""

import sys
import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from harness import design, in_parallel, print_table, real_populations
from scipy import linalg, special
from sklearn.ensemble import RandomForestRegressor

from pumastat import PUMA, PumaWarning, crossfit

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000
THOROUGH = 1_000  # the repetitions that also try the other criteria and the plug-in interval
PLUG_IN_DRAWS = 199  # the 5th and 195th of these bound 95% of the law, on average exactly
UNLABELED = 2_000
CLUSTERS = 60
TERMS = ["x1", "x2", "x3", "x4", "x5"]
ROOT = np.linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(5)))
OTHERS = ["jackknife", "aic", "bic", "saic", "sbic", "equal"]
populations = cache(real_populations)


@dataclass(frozen=True)
class Cell:
    name: str
    n: int
    delta: float = 3
    quality: float = 0.7  # the correlation of the first predictor's extra signal with the error


def simulated(cell, rng):
    """The truth, and a model of one draw from it."""
    truth = np.array([1, 1, *(cell.delta * np.array([1, -0.5, 0.25, 0]) / np.sqrt(cell.n))])
    shocks = rng.standard_normal((2 * CLUSTERS, 7))

    def sample(rows, first_cluster=0):
        cluster = first_cluster + np.arange(rows) % CLUSTERS
        normal = rng.standard_normal((rows, 7))
        if "clusters" in cell.name:
            normal = np.sqrt(0.6) * normal + np.sqrt(0.4) * shocks[cluster]
        x, error, noise = normal[:, :5] @ ROOT.T, normal[:, 5], normal[:, 6]
        signal = cell.quality * (cell.quality * error + np.sqrt(1 - cell.quality**2) * noise)
        spread = np.sqrt(0.2 + 0.8 * x[:, 1] ** 2) if cell.name == "heteroskedastic" else 1
        mean = truth[0] + x @ truth[1:]
        f = (mean + spread * signal, mean + rng.normal(0.5, 0.5, rows))
        if not cell.quality:
            f = rng.normal(1, 1, (2, rows))
        columns = {"y": mean + spread * error, "f1": f[0], "f2": f[1], "record": signal}
        chance = 0.1 + 0.9 * special.expit(2 * (x[:, 0] + error))
        columns |= {"cluster": cluster, "weight": 1 / chance}
        return pd.DataFrame(dict(zip(TERMS, x.T, strict=True)) | columns)

    labeled, options = sample(cell.n), {"preds": ["f1", "f2"]}
    unlabeled = sample(UNLABELED, CLUSTERS * (cell.name == "60 clusters, not shared"))
    if "clusters" in cell.name:
        options["cluster"] = "cluster"
    elif cell.name == "unequal weights":
        pool = sample(5 * cell.n)
        labeled = pool[rng.random(len(pool)) * pool["weight"] < 1].head(cell.n)
        options["sample_weights"] = ("weight", None)
    elif cell.name == "`calibrate`":
        labeled, unlabeled = (f.assign(f1=100 + 20 * f["f1"]) for f in (labeled, unlabeled))
        options["calibrate"] = True
    elif cell.name == "`crossfit`":
        forest = RandomForestRegressor(10, min_samples_leaf=3)
        options["preds"] = {"forest": crossfit(forest, [*TERMS, "record"])}
    formula = "y ~ x1 | x2 + x3 + x4 + x5"
    plain = {key: options.get(key) for key in ("cluster", "sample_weights")}
    return truth, PUMA(formula, labeled, unlabeled, **options), PUMA(formula, labeled, **plain)


def resampled(cell, rng):
    """Rows drawn with replacement, so that the whole file's OLS is the truth."""
    frame, outcome, terms, preds = populations()[cell.name]
    labeled, unlabeled = (frame.iloc[rng.integers(len(frame), size=n)] for n in (cell.n, UNLABELED))
    formula = f"{outcome} ~ {' + '.join(terms)}"
    return whole_file(cell.name), PUMA(formula, labeled, unlabeled, preds), PUMA(formula, labeled)


@cache
def whole_file(name):
    frame, outcome, terms, _ = populations()[name]
    return np.linalg.lstsq(design(frame, terms), frame[outcome], rcond=None)[0]


def one_repetition(cell, rng, thorough):
    truth, model, plain = (resampled if cell.name in populations() else simulated)(cell, rng)
    fits = {name: model.fit(criterion=name) for name in ["mallows", "risk"] + OTHERS * thorough}
    fits |= {"full": fits["mallows"].full_model, "ols": plain.fit(candidates="full")}
    limits = {name: fit.conf_int().to_numpy().T for name, fit in fits.items()}
    if thorough:
        draws = np.sort(fits["mallows"].simulate_asymptotic(PLUG_IN_DRAWS, seed=rng).draws, axis=0)
        limits["plug-in"] = fits["mallows"].params.to_numpy() - draws[[-5, 4]] / np.sqrt(cell.n)

    found = {name: (low <= truth) & (truth <= high) for name, (low, high) in limits.items()}
    for name in ("mallows", "risk", "full", "ols"):
        found[f"{name} width"] = limits[name][1] - limits[name][0]
        found[f"{name} joint"] = (
            fits[name].wald_test((np.eye(len(truth))[1:], truth[1:])).pvalue < 0.05
        )
    return found


def run(numbered):
    seed, cell = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        found = [one_repetition(cell, rng, i < THOROUGH) for i in range(REPETITIONS)]
    mean = {key: np.mean([one[key] for one in found if key in one], axis=0) for key in found[0]}

    def worst(*names):
        return f"{100 * min(mean[name].min() for name in names):.1f}"

    def width(name):
        return f"{np.mean(mean[f'{name} width'] / mean['ols width']):.2f}"

    return {
        "Design": cell.name,
        "n": cell.n,
        "`mallows`": worst("mallows"),
        "`risk`": worst("risk"),
        "Other criteria": worst(*OTHERS),
        "Full model": worst("full"),
        "OLS": worst("ols"),
        "Plug-in": worst("plug-in"),
        "Width": " / ".join(map(width, ("mallows", "risk", "full"))),
        "Joint test": " / ".join(
            f"{100 * mean[f'{name} joint']:.1f}" for name in ("mallows", "risk", "ols")
        ),
    }


def cells():
    designs = [{"name": f"δ = {delta}", "delta": delta} for delta in (0, 1, 2, 3, 5, 10, 30)]
    designs += [
        {"name": "useless predictors", "quality": 0},
        {"name": "near-perfect predictor", "quality": 0.99},
    ]
    names = ["heteroskedastic", "unequal weights", "60 clusters, shared", "60 clusters, not shared"]
    designs += [{"name": name} for name in (*names, "`calibrate`", "`crossfit`", *populations())]
    return [Cell(n=n, **settings) for settings in designs for n in (80, 400)]


if __name__ == "__main__":
    print_table(in_parallel(run, enumerate(cells())))
