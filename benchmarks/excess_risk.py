"""Excess risk relative to labeled-only OLS, on real data:  python benchmarks/excess_risk.py"""

import warnings

import numpy as np
from harness import design, in_parallel, print_table, real_populations
from ppi_py import ppi_ols_pointestimate

from pumastat import PumaWarning, puma

REPETITIONS = 2_000
UNLABELED = 5_000


def run(cell):
    name, n = cell
    frame, outcome, terms, preds = real_populations()[name]
    x, y, f = design(frame, terms), frame[outcome].to_numpy(float), frame[preds].to_numpy().T
    truth, second_moment = np.linalg.lstsq(x, y, rcond=None)[0], x.T @ x / len(x)
    rng, estimates = np.random.default_rng(n), []
    for _ in range(REPETITIONS):
        own, other = (rng.integers(len(frame), size=size) for size in (n, UNLABELED))
        with warnings.catch_warnings(action="ignore", category=PumaWarning):
            fit = puma(
                f"{outcome} ~ {' + '.join(terms)}", frame.iloc[own], frame.iloc[other], preds
            )
        ours = [fit.params, fit.model.fit(criterion="risk").params, fit.full_model.params]
        theirs = [ppi_ols_pointestimate(x[own], y[own], p[own], x[other], p[other]) for p in f]
        estimates.append([np.linalg.lstsq(x[own], y[own], rcond=None)[0], *ours, *theirs])

    errors = np.array(estimates) - truth
    losses = ((errors @ second_moment) * errors).sum(axis=2)
    ratios = losses.mean(axis=0) / losses[:, 0].mean()
    noise = (
        (losses - ratios * losses[:, :1]).std(axis=0) / losses[:, 0].mean() / np.sqrt(REPETITIONS)
    )
    shown = [*ratios[1:4], ratios[4:].min()]  # ppi_py gets its best predictor, in hindsight
    texts = [f"**{r:.3f}**" if r == min(shown) else f"{r:.3f}" for r in shown]
    methods = dict(zip(["`mallows`", "`risk`", "`full_model`", "`ppi_py`"], texts, strict=True))
    return {"Data": name, "n": n, **methods, "Largest std. error": f"{noise.max():.3f}"}


if __name__ == "__main__":
    print_table(in_parallel(run, [(name, n) for name in real_populations() for n in (100, 400)]))
