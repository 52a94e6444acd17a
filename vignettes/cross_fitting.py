# %% [markdown]
# # Training your own predictor
#
# The other tutorials start from a model that was trained elsewhere. If you have none, the few rows
# with a true outcome, the *labeled* rows, must do two jobs: train the predictor, and measure its
# errors. That is sound only if no row's prediction comes from a model that has seen that row's
# label. *Cross-fitting* arranges this for you.
#
# We use the [RAND health data](../api.md#example-data), with spending hidden for all but 500
# people, and train a random forest on cheap records of their care. This needs the `ml` and `plot`
# extras.

# %%
from pathlib import Path

import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from pumastat import crossfit, puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie(500)
records = ["doctor_visits", "other_visits", "admissions", "age", "female", "chronic"]
forest = RandomForestRegressor(50, random_state=0)

# %% [markdown]
# ## The fit
#
# Wrap the untrained model and the names of its inputs in `crossfit`, and pass that in `preds`. It
# trains five copies of the forest, each without a fifth of the labeled rows. A labeled row is
# predicted by the copy that never saw it.
#
# The inputs need not be regressors. In fact the gain comes from those that are not, such as the
# counts of visits here.

# %%
formula = "log_spending ~ coinsurance + deductible | age + female + chronic"
preds = {"forest": crossfit(forest, records)}
res = puma(formula, labeled, unlabeled, preds, criterion="stein")
print(res.summary())

# %% [markdown]
# No outside model was needed, and the intervals are still much shorter than those of the labels
# alone.

# %%
ax = res.plot_coefficients(["coinsurance", "deductible", "female"])
Path("figures").mkdir(exist_ok=True)
ax.figure.savefig("figures/intervals_with_a_cross_fitted_forest.png")

# %% [markdown]
# ## The mistake that it prevents
#
# It is tempting to train the forest once, on all the labeled rows. It then seems to predict those
# rows almost perfectly, so the fit underrates its errors. **Do not do this.** Here is what this
# *leak* does to the standard errors.

# %%
forest.fit(labeled[records], labeled["log_spending"])
leaky = puma(formula, labeled, unlabeled, {"forest": forest}, criterion="stein")
errors = {"cross-fitted": res.full_model.bse, "leaky": leaky.full_model.bse}
print(pd.DataFrame(errors).round(4))

# %% [markdown]
# The leaky standard errors are smaller by about a quarter, and that precision is not real.
#
# `balance()` looks for a leak. A predictor that has memorised the labeled rows tends to vary more
# around the regressors there than in the other rows, which would show as a ratio above 1.

# %%
print(leaky.balance().spread.round(3))

# %% [markdown]
# Here the check misses the leak, because a predictor that is strong anyway varies about as much in
# both samples. So a clean check is no proof, and you need to know what your predictor was trained
# on. The guide has [more on cross-fitting](../predictions.md#cross-fitting).
