# %% [markdown]
# # A panel with more people than labels
#
# How much more does a person spend in a year with more doctor visits? Person effects remove
# what is fixed about someone's health and plan. The RAND panel has 4,408 people, and we keep the
# spending of only 400 person-years, so dummies are out of the question.

# %%
import numpy as np
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

everyone = pd.concat(load_randhie(panel=True, reveal=True), ignore_index=True)
everyone["visits"] = np.log1p(everyone["doctor_visits"])
everyone["admitted"] = everyone["admissions"] > 0
kept = np.random.default_rng(0).permutation(len(everyone)) < 400
panel = everyone.assign(log_spending=everyone["log_spending"].where(kept))

# %% [markdown]
# The effects are partialled out on all the rows, which needs no labels. Standard errors are
# clustered by person unless `cluster` says otherwise.

# %%
formula, effects = "log_spending ~ visits + admitted | np.log1p(other_visits)", ["person", "year"]
res = puma(formula, panel, preds=["gbm", "forest"], absorb=effects)
print(res.summary())

# %% [markdown]
# On the labeled rows alone, only people with two labels say anything. Here is that fit, beside the
# one that all the hidden labels would give.

# %%
fits = {
    "400 labels": puma(formula, panel, absorb=effects),
    "with predictions": res,
    "every label": puma(formula, everyone, absorb=effects),
}
table = {name: fit.full_model.tidy().set_index("term") for name, fit in fits.items()}
print(pd.concat(table)[["estimate", "std.error", "df"]].round(3))
