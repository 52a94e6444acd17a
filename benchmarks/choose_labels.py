"""What choose_labels saves over equal chances:  python benchmarks/choose_labels.py"""

import warnings

import numpy as np
from harness import design, in_parallel, print_table, real_populations
from sklearn.ensemble import RandomForestRegressor

from pumastat import PumaWarning, choose_labels, puma

REPETITIONS, LABELS, PILOT = 600, 300, 300


def run(name):
    """The file is the pool, and its own OLS with every label is the target."""
    frame, outcome, terms, preds = real_populations(wealth=True)[name]
    x, formula = design(frame, terms), f"{outcome} ~ {' + '.join(terms)}"
    truth, rng, losses = (
        np.linalg.lstsq(x, frame[outcome], rcond=None)[0],
        np.random.default_rng(0),
        [],
    )
    for repetition in range(REPETITIONS):
        if repetition % 30 == 0:  # a new pilot, whose labels serve only to learn the errors' size
            pilot = frame.sample(PILOT, random_state=rng)
            forest = RandomForestRegressor(30, min_samples_leaf=20, random_state=0)
            forest.fit(pilot[terms + preds], (pilot[outcome] - pilot[preds].mean(axis=1)) ** 2)
            sizes = np.sqrt(forest.predict(frame[terms + preds]))
        plans = [choose_labels("y ~ 1", frame, LABELS, seed=rng)]
        plans += [choose_labels(formula, frame, LABELS, given, rng) for given in (None, sizes)]
        for plan in plans:
            frames = frame[plan["chosen"]], frame[~plan["chosen"]]
            with warnings.catch_warnings(action="ignore", category=PumaWarning):
                fit = puma(
                    formula,
                    *frames,
                    preds,
                    label_prob=plan["label_prob"][plan["chosen"]],
                    criterion="stein",
                )
            losses.append(np.mean((x @ (fit.full_model.params - truth)) ** 2))
    losses = np.reshape(losses, (-1, 3))
    ratios = losses.mean(axis=0) / losses[:, 0].mean()
    errors = (
        (losses - ratios * losses[:, :1]).std(axis=0) / losses[:, 0].mean() / np.sqrt(REPETITIONS)
    )
    cells = [f"{ratio:.2f} ({error:.2f})" for ratio, error in zip(ratios, errors, strict=True)]
    return {"Data": name, "Leverage alone": cells[1], "With `uncertainty` from a pilot": cells[2]}


if __name__ == "__main__":
    print_table(in_parallel(run, real_populations(wealth=True)))
