"""Draw the README's picture of four fits to the RAND data:  python benchmarks/readme_picture.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

DRAWS = 200
FORMULA = "log_spending ~ coinsurance + deductible | age + female + chronic"
OLS = "log_spending ~ coinsurance + deductible + age + female + chronic | 1"
TERM = "coinsurance"
COLOURS = {
    "Labels alone": "#777777",
    "Predictions taken as true": "#D55E00",
    "pumastat": "#0072B2",
    "Every label": "#000000",
}
TARGET = Path(__file__).parents[1] / "docs" / "images" / "four_fits.png"


def fits_on_labels(labeled, unlabeled):
    """The two fits that depend on who was labeled."""
    return {
        "Labels alone": puma(OLS, labeled),
        "pumastat": puma(FORMULA, labeled, unlabeled, "gbm", criterion="stein"),
    }


def redrawn_estimates(everyone, n_labeled):
    rng, estimates = np.random.default_rng(0), []
    for _ in range(DRAWS):
        shuffled = everyone.iloc[rng.permutation(len(everyone))]
        unlabeled = shuffled[n_labeled:].drop(columns="log_spending")
        fits = fits_on_labels(shuffled[:n_labeled], unlabeled)
        estimates.append({name: fit.params[TERM] for name, fit in fits.items()})
    return pd.DataFrame(estimates)


def draw(fits, redrawn, n_labeled):
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9.5, 3.1), sharex=True, sharey=True, layout="constrained"
    )
    jitter = np.random.default_rng(0).uniform(-0.22, 0.22, DRAWS)
    for row, (name, colour) in enumerate(COLOURS.items()):
        estimate = fits[name].params[TERM]
        left.hlines(row, *fits[name].conf_int().loc[TERM], color=colour, linewidth=2)
        left.plot(estimate, row, "o", color=colour)
        if name in redrawn:
            right.scatter(redrawn[name], row + jitter, 9, colour, alpha=0.45, linewidths=0)
        else:
            right.plot(estimate, row, "o", color=colour)
            right.text(estimate + 0.07, row, "the same in every draw", color=colour, va="center")
    left.set_title(f"One draw of {n_labeled} labels, with 95% intervals", fontsize=11)
    right.set_title(f"The estimates from {DRAWS} other draws", fontsize=11)
    left.set_yticks(range(len(COLOURS)), list(COLOURS), fontsize=11)
    left.set_ylim(len(COLOURS) - 0.5, -0.5)
    for axes in (left, right):
        axes.axvline(fits["Every label"].params[TERM], color="black", linewidth=0.8, linestyle="--")
        axes.set_xlabel("Effect of coinsurance on log spending")
        axes.tick_params(left=False)
        axes.spines[["top", "right", "left"]].set_visible(False)
    return figure


def main():
    labeled, unlabeled = load_randhie()
    everyone = pd.concat(load_randhie(reveal=True), ignore_index=True)
    fits = fits_on_labels(labeled, unlabeled) | {
        "Predictions taken as true": puma(OLS, everyone.assign(log_spending=everyone["gbm"])),
        "Every label": puma(OLS, everyone),
    }
    redrawn = redrawn_estimates(everyone, len(labeled))
    print(redrawn.agg(["mean", "std"]).round(3))
    draw(fits, redrawn, len(labeled)).savefig(TARGET, dpi=130)


if __name__ == "__main__":
    main()
