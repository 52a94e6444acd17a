"""How well balance() and label_plan() work:  python benchmarks/diagnostics.py"""

import warnings

import numpy as np
from harness import in_parallel, print_table, real_populations
from sklearn.ensemble import RandomForestRegressor

from pumastat import PumaWarning, puma

N_LABELED, UNLABELED = 200, 3_000
warnings.simplefilter("ignore", PumaWarning)


def drawer(name):
    frame, outcome, terms, preds = real_populations()[name]
    rng = np.random.default_rng(0)

    def draw(rows, chances=None):
        return frame.iloc[rng.choice(len(frame), rows, p=chances)]

    return draw, f"{outcome} ~ {' + '.join(terms)}", preds


def alarms(name):
    frame, outcome, terms, _ = real_populations()[name]
    draw, formula, preds = drawer(name)
    high = (frame[terms[0]] > frame[terms[0]].mean()).to_numpy()
    tilted = (1 + 2 * high) / (1 + 2 * high).sum()

    def check(chances=None):
        return puma(formula, draw(N_LABELED, chances), draw(UNLABELED), preds).balance()

    def leak_is_flagged(features):
        labeled, forest = draw(N_LABELED), RandomForestRegressor(50, random_state=0)
        forest.fit(labeled[features], labeled[outcome])
        flags = puma(formula, labeled, draw(UNLABELED), {"forest": forest}).balance().flags
        return any("trained on the labeled rows" in flag for flag in flags)

    clean = [check() for _ in range(2_000)]
    rates = {
        "Clean: joint p < 0.05": [found.pvalue < 0.05 for found in clean],
        "Clean: spread p < 0.05": [found.spread["p.value"] < 0.05 for found in clean],
        "Clean: flagged": [bool(found.flags) for found in clean],
        "Shifted: flagged": [bool(check(tilted).flags) for _ in range(200)],
        "Leak, regressors only": [leak_is_flagged(terms) for _ in range(200)],
        "Leak, with the predictions": [leak_is_flagged(terms + preds) for _ in range(200)],
    }
    return {"Data": name} | {key: f"{100 * np.mean(hits):.1f}%" for key, hits in rates.items()}


def plans(name):
    """The worst coefficient's gap between the mean planned and the mean real standard error."""
    draw, formula, preds = drawer(name)
    sizes, row = [100, 400, 1_600], {"Data": name}
    pilots = [puma(formula, draw(N_LABELED), draw(UNLABELED), preds) for _ in range(400)]
    for size in sizes:
        planned = [p.label_plan(size)["std.error"].to_numpy().reshape(-1, 2).T for p in pilots]
        real = [
            [
                puma(formula, labeled, draw(UNLABELED), preds).full_model.bse,
                puma(formula, labeled).full_model.bse,
            ]
            for labeled in map(draw, [size] * 400)
        ]
        gaps = np.abs(np.mean(planned, axis=0) / np.mean(real, axis=0) - 1).max(axis=1)
        row[f"{size:,} labels"] = " / ".join(f"{100 * gap:.1f}%" for gap in gaps)
    return row


if __name__ == "__main__":
    for study in (alarms, plans):
        print_table(in_parallel(study, real_populations()))
