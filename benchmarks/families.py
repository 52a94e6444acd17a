"""Coverage and excess risk of logit and Poisson:  python benchmarks/families.py [repetitions]"""

import sys
import warnings
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from harness import design, in_parallel, print_table, real_populations
from ppi_py import ppi_logistic_pointestimate, ppi_poisson_pointestimate
from scipy import special

from pumastat import puma

REPETITIONS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
PEERED = 200  # the repetitions that also run ppi_py, and read the notes
UNLABELED = 3_000
FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
PEERS = {"binomial": ppi_logistic_pointestimate, "poisson": ppi_poisson_pointestimate}


def simulated(name):
    """A population of 200,000 rows, in clusters of 20 that matter only where they are named."""
    rng, cluster = np.random.default_rng(0), np.arange(200_000) // 20
    x, z, miss = rng.standard_normal((3, len(cluster)))
    group, shocks = rng.random(len(x)) < (0.06 if name == "rare cell" else 0.4), 0
    if name == "clusters":
        shocks = rng.standard_normal(10_000)[cluster]
        x, group = x + 0.7 * rng.standard_normal(10_000)[cluster], cluster % 5 < 2
    latent = -0.5 + 0.8 * x + (-1.5 if name == "rare cell" else 0.5) * group + 0.1 * z
    latent += shocks + rng.logistic(size=len(x))
    y, f = latent > 0, special.expit(1.5 * (latent + miss))
    if name == "accurate classifier":
        f = y & ~(group & (rng.random(len(x)) < 0.1))
    columns = {"y": y, "f": f, "x": x, "z": z, "group": group, "cluster": cluster}
    return pd.DataFrame(columns).astype(float), "y", ["group", "x", "z"], ["f"]


def real(name, change):
    frame, outcome, terms, preds = real_populations()[name]
    return frame.assign(**{c: change(frame[c]) for c in (outcome, *preds)}), outcome, terms, preds


DESIGNS = {
    "accurate classifier": ("binomial", partial(simulated, "accurate classifier")),
    "rare cell": ("binomial", partial(simulated, "rare cell")),
    "clusters": ("binomial", partial(simulated, "clusters")),
    "politeness": ("binomial", partial(real, "politeness", lambda v: v * 1.0)),
    "tree cover over 50": ("binomial", partial(real, "tree cover", lambda v: (v > 50) * 1.0)),
    "tree cover": ("poisson", partial(real, "tree cover", lambda v: v.clip(0))),
}


@cache
def population(name):
    """With the whole population's fit, and the curvature of its loss."""
    family, make = DESIGNS[name]
    frame, outcome, terms, preds = make()
    x = design(frame, terms)
    fit = sm.GLM(frame[outcome].to_numpy(), x, FAMILIES[family]).fit()
    curvature = (x.T * FAMILIES[family].variance(fit.mu)) @ x / len(x)
    return family, frame, outcome, terms, preds, fit.params, curvature


def one_repetition(name, n, rng, peered):
    family, frame, outcome, terms, preds, truth, curvature = population(name)
    rows, options = (
        [rng.integers(len(frame), size=size) for size in (n, UNLABELED)],
        {"family": family},
    )
    if name == "clusters":  # 50 clusters, which both samples share
        starts = 20 * rng.choice(10_000, 50, replace=False)
        rows = [starts[np.arange(len(some)) % 50] + some % 20 for some in rows]
        options["cluster"] = "cluster"
    labeled, unlabeled = (frame.iloc[some] for some in rows)
    formula = f"{outcome} ~ {terms[0]} | {' + '.join(terms[1:])}"
    risk = puma(formula, labeled, unlabeled, preds, **options)
    if len(risk.params) < len(truth):  # no labeled row fell in the rare cell
        return one_repetition(name, n, rng, peered)
    fits = {"risk": risk, "stein": risk.model.fit(criterion="stein"), "full": risk.full_model}
    fits["labeled"] = puma(formula, labeled, candidates="full", **options)

    estimates, found = {key: fit.params.to_numpy() for key, fit in fits.items()}, {}
    for key, fit in fits.items():
        low, high = fit.conf_int().to_numpy().T
        found[f"{key} covers"] = (low <= truth) & (truth <= high)
    if peered:
        x, x_unlabeled = design(labeled, terms), design(unlabeled, terms)
        y, f, f_unlabeled = (
            np.array(s) for s in (labeled[outcome], labeled[preds[-1]], unlabeled[preds[-1]])
        )
        with suppress(np.linalg.LinAlgError, ValueError):  # it fails on some separated samples
            estimates["ppi"] = PEERS[family](x, y, f, x_unlabeled, f_unlabeled)
        text = str(risk.summary())
        found |= {"separated": "separation" in text, "tail": "heavy-tailed" in text}
    return found | {key: (e - truth) @ curvature @ (e - truth) for key, e in estimates.items()}


def run(numbered):
    seed, (name, n) = numbered
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        found = [one_repetition(name, n, rng, i < PEERED) for i in range(REPETITIONS)]
    keys, ours = {key for one in found for key in one}, ("risk", "stein", "full")
    mean = {key: np.mean([one[key] for one in found if key in one], axis=0) for key in keys}
    peered = np.mean([one["labeled"] for one in found if "ppi" in one])
    return {
        "Design": f"{name} ({DESIGNS[name][0]})",
        "n": n,
        "Coverage": " / ".join(f"{100 * mean[f'{key} covers'].min():.1f}" for key in ours),
        "Labels alone": f"{100 * mean['labeled covers'].min():.1f}",
        "Excess risk": " / ".join(f"{mean[key] / mean['labeled']:.2f}" for key in ours),
        "`ppi_py`": f"{mean['ppi'] / peered:.3g}",
        "Separation note": f"{100 * mean['separated']:.0f}",
        "Tail note": f"{100 * mean['tail']:.0f}",
    }


if __name__ == "__main__":
    names = list(DESIGNS)[: None if len(real_populations()) > 1 else 4]
    print_table(in_parallel(run, enumerate((name, n) for name in names for n in (150, 600))))
