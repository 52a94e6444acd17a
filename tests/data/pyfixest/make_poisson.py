"""Makes counts.csv, and fepois's answers for it. In this folder:  python make_poisson.py"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest

rng, rows = np.random.default_rng(0), 500
worker = rng.integers(0, 150, rows)  # unbalanced, with singletons
moved = np.where(rng.random(rows) < 0.7, worker, rng.integers(0, 150, rows))
firm = moved % 6 + 6 * (worker >= 75)  # two sets of firms that no worker links
year = rng.integers(2001, 2007, rows)
effects = rng.standard_normal(150)[worker] + rng.normal(0, 0.3, 12)[firm] + (year - 2003) / 8
(x, z), days = rng.standard_normal((2, rows)), rng.uniform(0.5, 3, rows)
y = rng.poisson(days * np.exp(0.5 * x + 0.2 * z + effects - 0.5))
columns = {"x": x + effects / 2, "z": z, "y": y, "amount": y * rng.gamma(3, 1, rows)}
panel = pd.DataFrame(columns | {"w": rng.uniform(0.2, 3, rows), "days": days}).round(3)
panel = panel.assign(worker=worker, firm=firm, year=year, region=worker // 25)
panel["shift"] = np.where((y == 0) & (rng.random(rows) < 0.1), 9, rng.integers(3, size=rows))
panel.to_csv("counts.csv", index=False)
panel["log_days"] = np.log(panel["days"])

ABSORB = [
    ["worker"],
    ["year", "worker"],
    ["worker", "firm"],
    ["worker", "region"],  # nested
    ["worker", "shift"],  # one level has no events
    ["worker", "firm", "year"],
    ["region:year", "worker"],
]
OPTIONS = [("y", None, None), ("y", "w", None), ("y", None, "days"), ("amount", "w", "days")]
found = []
for absorb in ABSORB:
    for outcome, weights, exposure in OPTIONS:
        fit = pyfixest.fepois(
            f"{outcome} ~ x + z | " + " + ".join(absorb).replace(":", "^"),
            panel,
            weights=weights,
            offset=exposure and "log_days",
            iwls_tol=1e-11,
            iwls_maxiter=200,
            fixef_tol=1e-10,
            fixef_maxiter=100_000,
        )
        call = {"absorb": absorb, "sample_weights": weights, "exposure": exposure}
        answers = {"params": list(fit.coef()), "nobs": int(fit._N)}
        found.append({"outcome": outcome, "options": call} | answers)
Path("poisson_answers.json").write_text("[\n" + ",\n".join(map(json.dumps, found)) + "\n]\n")
