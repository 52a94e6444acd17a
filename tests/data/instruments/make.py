"""Makes panel.csv, and pyfixest's and linearmodels' answers. In this folder:  python make.py"""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pyfixest
from linearmodels.iv import IV2SLS

rng, rows = np.random.default_rng(0), 300
firm, year = rng.integers(0, 30, rows), rng.integers(2001, 2006, rows)
region, arm = rng.choice(["east", "north", "west"], rows), rng.choice(list("pqrs"), rows)
effects = rng.standard_normal(30)[firm] + (year - 2003) / 3
z, z2, z3, w, u, v, s, noise = rng.standard_normal((8, rows))
d = z + 0.5 * z2 + (arm == "q") - (arm == "r") + 0.3 * w + u + v + effects
d2 = z3 - z2 + 2 * (arm == "s") + u + s
y = 1 + 0.5 * d - d2 + 0.4 * w + (region == "west") + effects + u + noise * (1 + np.abs(z))
columns = {"y": y, "d": d, "d2": d2, "z": z, "z2": z2, "z3": z3, "w": w}
panel = pd.DataFrame(columns | {"weight": rng.uniform(0.2, 3, rows)}).round(3)
dose = np.array(["low", "mid", "top"])[np.digitize(d, [-1, 1])]
panel = panel.assign(firm=firm, year=year, region=region, arm=arm, dose=dose)
panel.to_csv("panel.csv", index=False)

# The peers get each column written out, so that their answers owe nothing to a formula's coding.
names = {}
for factor in ("region", "arm", "dose"):
    for level in sorted({*panel[factor]})[1:]:
        panel[level], names[level] = 1.0 * (panel[factor] == level), f"{factor}[T.{level}]"
for left, right in product(("d", "z"), ("w", "north", "west")):
    panel[f"{left}_{right}"] = panel[left] * panel[right]
    names[f"{left}_{right}"] = f"{left}:{names.get(right, right)}"

MODELS = {  # endogenous columns, instruments and controls
    "[d ~ z] | w": ("d", "z", "w"),
    "[d ~ z + z2] + w | region": ("d", "z z2", "w north west"),
    "[d + d2 ~ z + z3] | w": ("d d2", "z z3", "w"),
    "[d ~ z + z2] + [d2 ~ z3] + w | 1": ("d d2", "z z2 z3", "w"),
    "[d ~ arm] | w": ("d", "q r s", "w"),
    "[dose ~ arm + z] | w": ("mid top", "q r s z", "w"),
    "[d + d:w ~ z + z:w] + w | 1": ("d d_w", "z z_w", "w"),
    "[d + d:region ~ z + z:region + z2] | region": (
        "d d_north d_west",
        "z z_north z_west z2",
        "north west",
    ),
}
found = []
for (right, sides), absorb, weights in product(
    MODELS.items(), ([], ["firm", "year"]), (None, "weight")
):
    endogenous, instruments, controls = (side.split() for side in sides)
    dummies = [pd.get_dummies(panel[name], prefix=name, drop_first=True) for name in absorb]
    exog = pd.concat([panel[controls].assign(Intercept=1), *dummies], axis=1).astype(float)
    data = panel["y"], exog, panel[endogenous], panel[instruments]
    fit = IV2SLS(*data, weights=weights and panel[weights]).fit()
    shown = endogenous + controls + ["Intercept"] * (not absorb)
    answers = {"linearmodels": fit.params[shown].rename(names).to_dict(), "r2": fit.rsquared}
    if len(endogenous) == 1:  # pyfixest takes no more
        parts = controls, absorb, [f"d ~ {' + '.join(instruments)}"]
        formula = "y ~ " + " | ".join(" + ".join(part) for part in parts if part)
        fit = pyfixest.feols(formula, panel, weights=weights, fixef_rm="none", fixef_tol=1e-13)
        answers["pyfixest"] = fit.coef().rename(names).to_dict()
    found.append({"formula": f"y ~ {right}", "absorb": absorb, "weights": weights} | answers)
Path("answers.json").write_text("[\n" + ",\n".join(map(json.dumps, found)) + "\n]\n")
