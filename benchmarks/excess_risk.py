"""Excess risk relative to labeled-only OLS:  python benchmarks/excess_risk.py"""

import warnings

import numpy as np
import pandas as pd
from harness import design, in_parallel, print_table, real_populations
from ppi_py import ppi_ols_pointestimate

from pumastat import PUMA, PumaWarning

REPETITIONS = 2_000
UNLABELED = 5_000
CRITERIA = ["mallows", "risk", "stein"]
METHODS = ["OLS", *(f"`{name}`" for name in [*CRITERIA, "full_model", "ppi_py"])]


def populations():
    found = real_populations(wealth=True)
    *x, error, noise = np.random.default_rng(0).standard_normal((14, 200_000))
    frame = pd.DataFrame({f"x{j + 1}": column for j, column in enumerate(x)})
    mean = 1 + x[0] + 0.7 * x[1] + 0.5 * x[2]
    idle = frame.assign(y=mean + error, f=mean + 0.7 * error + 0.5 * noise), "y", [*frame], ["f"]
    return found | {"simulated, 9 of 12 terms idle": idle}


def run(cell):
    name, n = cell
    frame, outcome, terms, preds = populations()[name]
    x, y, f = design(frame, terms), frame[outcome].to_numpy(float), frame[preds].to_numpy().T
    truth, second_moment = np.linalg.lstsq(x, y, rcond=None)[0], x.T @ x / len(x)
    formula, rng, estimates = f"{outcome} ~ {' + '.join(terms)}", np.random.default_rng(n), []
    for _ in range(REPETITIONS):
        own, other = (rng.integers(len(frame), size=size) for size in (n, UNLABELED))
        with warnings.catch_warnings(action="ignore", category=PumaWarning):
            model = PUMA(formula, frame.iloc[own], frame.iloc[other], preds)
        fits = [model.fit(criterion=criterion) for criterion in CRITERIA]
        ours = [fit.params for fit in (*fits, fits[0].full_model)]
        theirs = [ppi_ols_pointestimate(x[own], y[own], p[own], x[other], p[other]) for p in f]
        estimates.append([np.linalg.lstsq(x[own], y[own], rcond=None)[0], *ours, *theirs])

    errors = np.array(estimates) - truth
    losses = ((errors @ second_moment) * errors).sum(axis=2)
    best = 5 + losses[:, 5:].mean(axis=0).argmin()  # ppi_py gets its best predictor, in hindsight
    losses = pd.DataFrame(losses[:, [*range(5), best]] / losses[:, 0].mean(), columns=METHODS)
    ratios = losses.mean()[1:]
    texts = {k: f"**{r:.3f}**" if r == ratios.min() else f"{r:.3f}" for k, r in ratios.items()}
    gaps = losses.drop(columns="`stein`").rsub(losses["`stein`"], axis=0)
    ahead = (gaps.mean() / gaps.sem())[lambda t: t > 0]
    behind = ", ".join(f"{method} ({t:.1f})" for method, t in ahead.items())
    return {"Data": name, "n": n, **texts, "Ahead of `stein`": behind}


if __name__ == "__main__":
    print_table(in_parallel(run, [(name, n) for name in populations() for n in (100, 400)]))
