# %% [markdown]
# # A panel with more people than labels
#
# Fixed effects compare each person with themselves. If the true outcome, the *label*, is known for
# only a few scattered rows, almost nobody has two labels to compare, and `feols` has next to
# nothing to work with. Predictions of the outcome for the other rows make the regression possible
# again.
#
# We ask how much more a person spends in a year with more visits to the doctor. The [RAND health
# data](../api.md#example-data) follows 4,408 people for up to five years. It records all their
# spending, but for the example we keep that of only 400 rows, drawn at random.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

everyone = pd.concat(load_randhie(panel=True, reveal=True), ignore_index=True)
everyone["visits"] = np.log1p(everyone["doctor_visits"])
everyone["admitted"] = everyone["admissions"] > 0
kept = np.random.default_rng(0).permutation(len(everyone)) < 400
panel = everyone.assign(log_spending=everyone["log_spending"].where(kept))

labels = panel.groupby("person")["log_spending"].count()
print(f"People with no label: {(labels == 0).sum():,}. With two or more: {(labels >= 2).sum()}.")

# %% [markdown]
# ## The fit
#
# Fixed effects go in `absorb`, and not after the bar as in `feols`. Here the bar is followed by
# auxiliary terms, which the fit may shrink, and `| 1` says that there are none. We pass a single
# frame, in which a missing outcome marks an unlabeled row. `gbm` and `forest` are two models'
# predictions of spending.

# %%
formula = "log_spending ~ visits + admitted + np.log1p(other_visits) | 1"
options = {"absorb": ["person", "year"], "criterion": "stein"}
res = puma(formula, panel, preds=["gbm", "forest"], **options)
print(res.summary())

# %% [markdown]
# The effects are taken out of the regressors and predictions on all the rows, which needs no
# labels. That is why there can be more people than labels. The standard errors are clustered by
# person, as the summary says. Pass `cluster` to choose otherwise.
#
# ## How close did it get?
#
# We compare the coefficient on `visits` with that of the labels alone, and with the one that all
# the hidden labels would give.

# %%
fits = {
    "Labels alone": puma(formula, panel, **options).full_model,
    "pumastat": res,
    "Every label": puma(formula, everyone, **options).full_model,
}
rows = {name: fit.tidy().set_index("term").loc["visits"] for name, fit in fits.items()}
table = pd.DataFrame(rows).T[["estimate", "std.error", "conf.low", "conf.high"]]
print(table.round(3))

figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
half_width = table["conf.high"] - table["estimate"]
ax.errorbar(table["estimate"], table.index, xerr=half_width, fmt="o")
ax.set(xlabel="Coefficient on visits, with 95% interval", ylim=(len(table) - 0.5, -0.5))
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/three_fits_with_fixed_effects.png")

# %% [markdown]
# The labels alone rest on the few people who have two, and cannot even sign the effect. The same
# 400 labels, with the predictions, give a short interval that holds the answer from every label.
#
# [Fixed effects](../fixed-effects.md) covers the rules for clustering, counts as the outcome, and
# the limits.
