"""Makes panel.csv, and pyfixest's answers for it. In this folder:  python make.py"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest

rng, rows = np.random.default_rng(0), 400
worker = rng.integers(0, 120, rows)  # unbalanced, with singletons
moved = np.where(rng.random(rows) < 0.7, worker, rng.integers(0, 120, rows))
firm = moved % 9 + 9 * (worker >= 60)  # two sets of firms that no worker links
year = rng.integers(2001, 2007, rows)
effects = rng.standard_normal(120)[worker] + rng.standard_normal(18)[firm] + (year - 2003) / 3
x, z, error = rng.standard_normal((3, rows))
columns = {"x": x + effects, "z": z, "y": x + 0.3 * z + 2 * effects + error}
panel = pd.DataFrame(columns | {"w": rng.uniform(0.2, 3, rows)}).round(3)
panel = panel.assign(worker=worker, firm=firm, year=year)
panel.to_csv("panel.csv", index=False)

found = []
for absorb in (["worker"], ["worker", "firm"], ["worker", "firm", "year"], ["firm:year", "worker"]):
    for weights in (None, "w"):
        fit = pyfixest.feols(
            "y ~ x + z | " + " + ".join(absorb).replace(":", "^"),
            panel,
            weights=weights,
            fixef_rm="none",
            fixef_tol=1e-13,
            fixef_maxiter=100_000,
        )
        answers = {"params": list(fit.coef()), "r2": fit._r2, "within": fit._r2_within}
        found.append({"absorb": absorb, "weights": weights} | answers)
Path("answers.json").write_text(json.dumps(found, indent=1) + "\n")
