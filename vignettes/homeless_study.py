# %% [markdown]
# # The paper's homeless study
#
# The paper that introduced the method applies it to counts of homeless people in Los Angeles
# tracts. It splits the labeled tracts many times, fits each method on one part, and scores it on
# the other. This script follows that protocol, and is also an example of using `compare` to rank
# methods on your own data. It needs `xgboost`, and the `plot` and `ml` extras.
#
# The Los Angeles data is proprietary. **Without your own copy, the script runs on the RAND health
# data instead**, as it does here, and says so in all its output. **This page also shows a small
# run, with 2 splits at each share in place of 500, which is too few to rank the methods.** [The
# paper's studies](../accuracy.md#the-papers-studies) reports the full run.
#
# ```sh
# python vignettes/homeless_study.py                                   # in full, on the RAND data
# PUMASTAT_HOMELESS_CSV=tracts.csv python vignettes/homeless_study.py  # in full, on your copy
# PUMASTAT_QUICK=1 python vignettes/homeless_study.py                  # as on this page
# ```
#
# ## The data
#
# Your file needs one row for each tract. Its columns are the seven regressors named below,
# `Hotspot` (1 or 0), and the count `Total`, which is empty where a tract was not visited. The
# hotspots train the predictors. Of the other tracts, the visited ones are the labeled rows.

# %%
import os
from pathlib import Path

import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from xgboost import XGBRegressor

from pumastat import compare, plot_comparison
from pumastat.datasets import load_randhie

if path := os.environ.get("PUMASTAT_HOMELESS_CSV"):
    title, outcome = f"Homeless counts from {Path(path).name}", "Total"
    core = ["Commercial", "Industrial", "Residential"]
    auxiliary = ["PctVacant", "PctOwnerOcc", "MedianHouseholdIncome", "PctMinority"]
    order = auxiliary  # as the paper ranks them
    tracts = pd.read_csv(path)
    training, others = tracts[tracts["Hotspot"] == 1], tracts[tracts["Hotspot"] == 0]
    labeled, unlabeled = others[others[outcome].notna()], others[others[outcome].isna()]
else:
    title, outcome = "RAND health data, NOT the Los Angeles data", "log_spending"
    core = ["coinsurance", "deductible", "age"]
    auxiliary, order = ["female", "chronic", "income", "education"], "pvalue"
    # The same sample sizes as the study: 265 labeled rows, 244 to train on, 1,545 unlabeled.
    labeled, others = load_randhie(265, reveal=True)
    others = others.sample(244 + 1_545, random_state=0)
    training, unlabeled = others.iloc[:244], others.iloc[244:].drop(columns=outcome)
print(
    f"{title}: {len(labeled):,} labeled, {len(unlabeled):,} unlabeled, {len(training):,} to train"
)

# %% [markdown]
# ## The predictors
#
# Both predictors learn from the seven regressors, on rows that are in neither sample. The paper
# gives no settings for them, so these are the libraries' defaults.

# %%
features = training[core + auxiliary]
preds = {
    "XGBoost": XGBRegressor(random_state=0).fit(features, training[outcome]),
    "forest": RandomForestRegressor(random_state=0).fit(features, training[outcome]),
}

# %% [markdown]
# ## The comparison
#
# `shares` are the fractions of the labeled rows to fit on. `scaled_pmse` is a method's mean squared
# error on the remaining rows, less that of the best method in the same split, so lower is better.
# `stein` is not counted when the best is found, so its row can be negative. The second table has
# the standard errors. [Choosing a criterion](../criteria.md) explains the methods' names.

# %%
table = compare(
    f"{outcome} ~ {' + '.join(core)} | {' + '.join(auxiliary)}",
    labeled,
    unlabeled,
    preds,
    order=order,
    shares=[percent / 100 for percent in range(50, 86, 5)],
    repeats=2 if os.environ.get("PUMASTAT_QUICK") == "1" else 500,
)
for column in ("scaled_pmse", "scaled_pmse_se"):
    wide = table.pivot(index="method", columns="share", values=column)
    print(f"\n{title}: {column}\n{wide.loc[table['method'].unique()].round(3).to_string()}")

# %% [markdown]
# `plot_comparison` draws the first table, and the script saves that figure in `figures/`.

# %%
figure = plot_comparison(table).figure
figure.suptitle(title)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/comparison.png")
