# %% [markdown]
# # Cross-fitting with scikit-learn
#
# With no model trained elsewhere, the labeled rows must both train the predictor and correct it.
# That is sound only if no row's prediction has seen that row's label. It needs the `ml` extra.

# %%
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from pumastat import crossfit, puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie(500)
formula = "log_spending ~ coinsurance + deductible | age + female + chronic"
records = ["doctor_visits", "other_visits", "admissions", "age", "female", "chronic"]
forest = RandomForestRegressor(50, random_state=0)

# %% [markdown]
# `crossfit` trains five copies of the forest, each without a fifth of the labeled rows.

# %%
res = puma(formula, labeled, unlabeled, {"forest": crossfit(forest, records)}, criterion="risk")
print(res.summary())

# %% [markdown]
# ## The mistake that it prevents
#
# A forest trained on all the labeled rows seems to predict them almost perfectly, so the standard
# errors come out too small.

# %%
forest.fit(labeled[records], labeled["log_spending"])
leaky = puma(formula, labeled, unlabeled, {"forest": forest}, criterion="risk")
errors = {"cross-fitted": res.full_model.bse, "leaky": leaky.full_model.bse}
print(pd.DataFrame(errors).round(4))

# %% [markdown]
# `balance()` looks for this: a leaky predictor spreads more around the regressors in the rows that
# it memorised. A predictor that is strong anyway spreads about as much in both samples, and here
# the check misses the leak. A clean check is no proof.

# %%
print(leaky.balance().spread)
