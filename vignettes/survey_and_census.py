# %% [markdown]
# # A survey beside a census
#
# A household survey measures consumption well, but for few people. A census covers everyone, but
# has only a model's prediction of consumption. This tutorial joins the two. Along the way it
# handles survey weights, clusters, and a census that is read from disk. It needs the `arrow` and
# `plot` extras.
#
# **The data is simulated.** The census covers 2,000 villages of 200 households each. A year of
# schooling raises log consumption by 0.06, living in an urban area raises it by 0.3, and the number
# of members has no effect.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pumastat import puma

rng = np.random.default_rng(0)
villages, households = 2_000, 200
rural_village = rng.random(villages) < 0.3
village = np.repeat(np.arange(villages), households)
people = pd.DataFrame(
    {
        "village": village,
        "area": np.where(rural_village[village], "rural", "urban"),
        "schooling": rng.integers(0, 17, len(village)),
        "members": 1 + rng.poisson(3, len(village)),
    }
)
mean = 5 + 0.06 * people["schooling"] - 0.3 * rural_village[village]
luck = rng.normal(0, 0.3, villages)[village] + rng.normal(0, 0.4, len(village))
people["log_consumption"] = mean + luck
people["predicted"] = mean + 0.8 * luck + rng.normal(0, 0.2, len(village))

# %% [markdown]
# ## The two samples
#
# The survey visits 12 households in each of 80 villages, and picks rural villages three times as
# often. As usual, a household's weight is the inverse of its village's chance of a visit. We take
# the surveyed households out of the census, because no row may be in both samples.

# %%
chance = np.where(rural_village, 3.0, 1.0)
visited = rng.choice(villages, 80, replace=False, p=chance / chance.sum())
survey = people[people["village"].isin(visited)].groupby("village").sample(12, random_state=rng)
survey = survey.assign(weight=1 / chance[survey["village"]])
census = people.drop(index=survey.index, columns="log_consumption")

# %% [markdown]
# ## The fit
#
# In place of the unlabeled frame we pass the path of a Parquet folder. It is read in pieces, so it
# need not fit in memory. `sample_weights` names a column for each sample, and `None` says that the
# census has no weights. Both samples name their villages, and a village with rows in both counts as
# one cluster.
#
# All the terms stand before the bar, so all are kept. We also fit without the weights, to see below
# what goes wrong.

# %%
formula = "log_consumption ~ schooling + area + members | 1"
options = {"preds": "predicted", "cluster": "village", "criterion": "stein"}
with tempfile.TemporaryDirectory() as folder:
    census.to_parquet(folder, partition_cols=["area"], index=False)
    res = puma(formula, survey, folder, sample_weights=("weight", None), **options)
    unweighted = puma(formula, survey, folder, **options)
print(res.summary())

# %% [markdown]
# Each interval holds its true value.
#
# ## Do the samples describe one population?
#
# The survey corrects the predictions' errors in the census, which works only if both stand for the
# same population. `balance()` checks that by comparing the means of the regressors and predictions
# in the two samples.

# %%
print(res.balance())

# %% [markdown]
# With its weights, the survey looks like the census. Without them it has too few urban households,
# and the check finds that.

# %%
print(f"Without the weights, the joint test has p = {unweighted.balance().pvalue:.4f}.")

figure, axes = plt.subplots(2, figsize=(7, 5), layout="constrained")
res.plot_balance(ax=axes[0]).set(ylabel="With weights", xlabel="", xlim=(-0.7, 0.7))
unweighted.plot_balance(ax=axes[1]).set(ylabel="Without weights", xlim=(-0.7, 0.7))
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/balance_with_and_without_weights.png")

# %% [markdown]
# ## Planning the next survey
#
# How many households would give the urban gap an interval that is 0.1 wide? `label_plan` answers
# with the predictions and without them. In its output, `labels` is the number of surveyed
# households.

# %%
print(res.label_plan(width={"area[T.urban]": 0.1}).round(3))

# %% [markdown]
# Without the predictions, the survey would have to be about ten times as large.
#
# The guide has more on [survey weights](../sampling.md#survey-weights),
# [clusters](../sampling.md#clusters) and [large data](../large-data.md).
