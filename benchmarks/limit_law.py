"""Theorem 4's simulator at the true δ, beside real refits:  python benchmarks/limit_law.py"""

import numpy as np
import pandas as pd
from harness import in_parallel, print_table

from pumastat import PUMA

N_LABELED, REFITS, DRAWS = 2_000, 5_000, 20_000
CRITERIA = ["mallows", "stein", "risk", "aic", "saic", "equal"]
DELTA = {"x2": 3.0, "x3": 1.5, "x4": 0.0}
TRUTH = np.array([1, 1, *(np.array([*DELTA.values()]) / np.sqrt(N_LABELED))])
DESIGNS = {
    "independent rows": {},
    "weights and shared clusters": {"sample_weights": "weight", "cluster": "cluster"},
}


def draw_model(n, rng, options):
    """Clusters hold 4 labeled and 12 unlabeled rows."""
    shocks = rng.standard_normal(n // 4) * ("cluster" in options)

    def sample(rows):
        cluster = np.arange(rows) % len(shocks)
        x = rng.standard_normal((rows, 4)) + rng.standard_normal((rows, 1))
        mean, error = TRUTH[0] + x @ TRUTH[1:], rng.standard_normal(rows) + shocks[cluster]
        return pd.DataFrame(x, columns=["x1", *DELTA]).assign(
            y=mean + error,
            f1=mean + 0.6 * error + rng.normal(0, 0.5, rows),
            f2=mean + rng.normal(0.5, 0.5, rows),
            weight=rng.uniform(0.2, 2, rows),
            cluster=cluster,
        )

    return PUMA("y ~ x1 | x2 + x3 + x4", sample(n), sample(3 * n), ["f1", "f2"], **options)


def run(name):
    rng, errors = np.random.default_rng(0), []
    for _ in range(REFITS):
        model = draw_model(N_LABELED, rng, DESIGNS[name])
        errors.append([model.fit(criterion=c, order="formula").params - TRUTH for c in CRITERIA])
    # The theorem is about the population's Ω and Q, so they come from one much larger sample.
    model, row = draw_model(50 * N_LABELED, rng, DESIGNS[name]), {"Design": name}
    for criterion, real in zip(
        CRITERIA, np.sqrt(N_LABELED) * np.swapaxes(errors, 0, 1), strict=True
    ):
        fit = model.fit(criterion=criterion, order="formula")
        limit = fit.simulate_asymptotic(DRAWS, DELTA, seed=rng).summary()
        gaps = limit["bias"] - real.mean(axis=0), limit["std"] - real.std(axis=0)
        row[f"`{criterion}`"] = " / ".join(
            f"{(abs(gap) / real.std(axis=0)).max():.3f}" for gap in gaps
        )
    return row


if __name__ == "__main__":
    print_table(in_parallel(run, DESIGNS))
