# %% [markdown]
# # The paper's simulation
#
# This script repeats the simulation in Section 4 of the paper that introduced the method. It is for
# readers who want to check the paper's claims, and you do not need it to use the package. It needs
# the `plot` and `ml` extras.
#
# **This page shows a small run, with 5 repetitions on a coarse grid, which is too little to
# conclude anything.** The results of the full run are under [The paper's
# studies](../accuracy.md#the-papers-studies). The full run has 500 repetitions, takes about a
# quarter of an hour on two cores, and writes its figures and a CSV file to `figures/`.
#
# ```sh
# python vignettes/paper_simulation.py                   # in full
# PUMASTAT_QUICK=1 python vignettes/paper_simulation.py  # as on this page
# ```
#
# ## The designs
#
# All the data is simulated. The designs vary the number of labeled rows, n, and the regression's
# R², in each of the paper's two cases. With α = 0.1 every candidate model is misspecified, and with
# α = 0 the largest one is correct.

# %%
import itertools
import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from pumastat import PUMA
from pumastat.studies import fit_methods, make_paper_data

QUICK = os.environ.get("PUMASTAT_QUICK") == "1"
REPETITIONS = 5 if QUICK else 500
R2 = [0.1, 0.5, 0.9] if QUICK else [tenths / 10 for tenths in range(1, 10)]
SIZES = [30, 250] if QUICK else list(range(30, 251, 20))
CASES, ALPHAS = ["I", "II"], [0.1, 0.0]
FIGURES = Path("figures")
FIGURES.mkdir(exist_ok=True)

# %% [markdown]
# ## Scoring the methods
#
# `fit_methods` fits the paper's estimator, PUMA, and its rivals, which [Choosing a
# criterion](../criteria.md) lists. It adds this package's `risk` criterion.
#
# A method's error is its mean squared distance from the true mean, either on the labeled rows (in
# sample) or on as many new ones (out of sample). We average it over the repetitions and divide it
# by PUMA's, so a value above 1 favours PUMA.


# %%
def relative_errors(seed, case, alpha, n, r2):
    rng, errors = np.random.default_rng(seed), {"out": [], "in": []}
    for _ in range(REPETITIONS):
        data = make_paper_data(n, r2=r2, alpha=alpha, case=case, seed=rng)
        model = PUMA(data.formula, data.labeled, data.unlabeled, data.preds)
        fits = fit_methods(model)
        params = np.array([fit.params for fit in fits.values()])
        for sample, frame in {"out": data.test, "in": data.labeled}.items():
            fitted = params @ frame[model.exog_names].to_numpy().T
            errors[sample].append(((fitted - frame["mu"].to_numpy()) ** 2).mean(axis=1))
    means = {(s, case, alpha, n, r2): np.mean(found, axis=0) for s, found in errors.items()}
    return pd.DataFrame(means, index=list(fits)).T.pipe(lambda t: t.div(t["PUMA"], axis=0))


points = sorted({*itertools.product([50, 100], R2), *itertools.product(SIZES, [0.5])})
cells = [(case, alpha, *point) for case in CASES for alpha in ALPHAS for point in points]
jobs = (delayed(relative_errors)(seed, *cell) for seed, cell in enumerate(cells))
table = pd.concat(Parallel(n_jobs=1 if QUICK else -1)(jobs))
table = table.rename_axis(["sample", "case", "alpha", "n", "r2"]).sort_index()
table.to_csv(FIGURES / "paper_simulation.csv")

# %% [markdown]
# ## The figures
#
# These follow the paper's three figures: the error by R² at each α, and then by the number of
# labels. The full run also draws each of them in sample.


# %%
def draw(name, title, panels, xlabel):
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharey=True, layout="constrained")
    for ax, (heading, part) in zip(axes.flat, panels.items(), strict=True):
        ax.set_prop_cycle(color=[*plt.colormaps["tab10"].colors, "navy"])
        for (method, values), marker in zip(part.items(), "_os^vD<>Px+*h", strict=True):
            style = {"PUMA": {"color": "black", "lw": 2}, "risk": {"color": "black", "ls": ":"}}
            ax.plot(
                values, **{"marker": marker, "ms": 4, "lw": 1} | style.get(method, {}), label=method
            )
        ax.set(title=heading, xlabel=xlabel, ylim=(0.8, 1.6))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.supylabel("Error relative to PUMA's (cut off at 1.6)")
    figure.suptitle(f"{title} (small run, mostly noise)" if QUICK else title)
    figure.savefig(FIGURES / f"{name}.png", dpi=110)


samples = {"out": "Out of sample"} | ({} if QUICK else {"in": "In sample"})
for sample, words in samples.items():
    for alpha, name in zip(ALPHAS, ["misspecified", "correct"], strict=True):
        panels = {
            f"Case {c}, n = {n}": table.loc[sample, c, alpha, n] for c in CASES for n in (50, 100)
        }
        draw(f"paper_{name}_{sample}", f"{words}, α = {alpha:g}", panels, "R²")
    panels = {
        f"Case {case}, α = {alpha:g}": table.loc[sample, case, alpha].xs(0.5, level="r2").loc[SIZES]
        for case in CASES
        for alpha in ALPHAS
    }
    draw(f"paper_sizes_{sample}", f"{words}, R² = 0.5", panels, "Labeled rows, n")

# %% [markdown]
# ## The numbers behind the paper's claims
#
# A *cell* is one design. The first table sums up each method over all the cells. The others follow
# a few of the rivals by case, by R² and by n.

# %%
out = table.loc["out"]
overview = {
    "mean": out.mean(),
    "lowest": out.min(),
    "highest": out.max(),
    "cells at or above 1": (out >= 1).sum(),
    "mean in sample": table.loc["in"].mean(),
}
print(f"Error relative to PUMA's, over {len(out)} cells\n{pd.DataFrame(overview).round(3)}\n")
chosen = out[["PEMA", "PML[ML1]", "PML[ML2]", "PLAM1", "PLAM0"]]
for levels, part in [("case", chosen), ("r2", chosen), (["case", "n"], chosen.xs(0.5, level="r2"))]:
    print(part.groupby(levels).mean().round(3), end="\n\n")
