# %% [markdown]
# # The paper's homeless study
#
# The paper predicts homeless counts in Los Angeles tracts. That data is proprietary, so this script
# takes the path of your own copy from `PUMASTAT_HOMELESS_CSV`. **Without one it runs the same
# protocol on the RAND health data**, and says so in all its output.
#
# The file needs one row for each tract, with the seven covariates named below, `Hotspot` (1 or 0),
# and the count `Total`, empty where a tract was not visited.
#
# It needs `xgboost` and the `plot` and `ml` extras, and writes to `figures/`. Set
# `PUMASTAT_QUICK=1` for 2 splits at each share in place of 500.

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
# Both predictors learn from the seven covariates, on rows that are in neither sample. The paper
# gives no settings for them, so these are the libraries' defaults.

# %%
features = training[core + auxiliary]
preds = {
    "XGBoost": XGBRegressor(random_state=0).fit(features, training[outcome]),
    "forest": RandomForestRegressor(random_state=0).fit(features, training[outcome]),
}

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

# %%
figure = plot_comparison(table).figure
figure.suptitle(title)
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/comparison.png", dpi=110)
