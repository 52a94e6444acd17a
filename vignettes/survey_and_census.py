# %% [markdown]
# # A survey with weights and clusters, beside a Parquet census
#
# The data here is simulated. A survey measures consumption in 80 villages, and visits rural ones
# more often. A census covers all 2,000 villages, those 80 included, with a prediction of
# consumption for every household. It needs the `arrow` extra.

# %%
import tempfile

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
# A household's weight is the inverse of its village's chance of a visit. Surveyed households are
# taken out of the census, so that no row is in both samples.

# %%
chance = np.where(rural_village, 3.0, 1.0)
visited = rng.choice(villages, 80, replace=False, p=chance / chance.sum())
survey = people[people["village"].isin(visited)].groupby("village").sample(12, random_state=rng)
survey = survey.assign(weight=1 / chance[survey["village"]])
census = people.drop(index=survey.index, columns="log_consumption")

# %% [markdown]
# The census is streamed from disk, so its size does not matter. Only the survey has weights. Both
# samples name their villages, and a village with rows in both counts as one cluster.

# %%
formula = "log_consumption ~ schooling | area + members"
with tempfile.TemporaryDirectory() as folder:
    census.to_parquet(folder, partition_cols=["area"], index=False)
    design = {"sample_weights": ("weight", None), "cluster": "village"}
    res = puma(formula, survey, folder, "predicted", criterion="risk", **design)
    unweighted = puma(formula, survey, folder, "predicted", cluster="village")
print(res.summary())

# %% [markdown]
# The method needs both samples to stand for one population. With its weights the survey does, and
# without them it does not.

# %%
print(res.balance())
print("\nWithout the weights:", *unweighted.balance().flags)

# %% [markdown]
# How large a survey would give the rural gap an interval 0.1 wide?

# %%
print(res.label_plan(width={"area[T.urban]": 0.1}))
