# %% [markdown]
# # From unlabeled sentences to a table
#
# Do firms invest less when their earnings calls dwell on risk? A classifier has scored every
# sentence of every call, and there is a budget to read about 1,500 of them. This tutorial chooses
# those sentences, fits the regression, and compares it with the fit that trusts the scores.
#
# **The data is simulated**, so that the right answer is known: the coefficient on a call's share of
# risky sentences is −2. Nothing here is a finding about real firms.

# %%
import numpy as np
import pandas as pd

from pumastat import choose_labels, puma

rng, firms, quarters = np.random.default_rng(0), 300, 8
firm, quarter = np.divmod(np.arange(firms * quarters), quarters)
size, own, noise, style = rng.standard_normal((4, len(firm)))
effect = rng.standard_normal(firms)[firm]
call = np.repeat(np.arange(len(firm)), rng.integers(10, 80, len(firm)))
truth = rng.random(len(call)) < 1 / (1 + np.exp(1 - 0.5 * effect - 0.7 * own))[call]
share = np.bincount(call, truth) / np.bincount(call)
invest = effect + 0.05 * quarter - 2 * share + 0.3 * size + 0.3 * noise
# The classifier hedges, and each call's style shifts all of that call's scores.
score = 0.2 + 0.5 * truth + 0.03 * style[call] + 0.15 * rng.standard_normal(len(call))

accounts = pd.DataFrame({"firm": firm, "quarter": quarter, "invest": invest, "size": size})
sentences = pd.DataFrame({"firm": firm[call], "quarter": quarter[call], "score": score.clip(0, 1)})

# %% [markdown]
# ## 1. Join the tables
#
# The fit takes one row for each sentence, which carries its firm's accounts for that quarter.

# %%
items = sentences.merge(accounts, on=["firm", "quarter"], how="left", validate="many_to_one")
print(items.head())

# %% [markdown]
# ## 2. Choose the sentences to read
#
# `together` draws them four at a time from one call. Two labels in one call show whether the
# classifier's errors there are related, which one label cannot. A sentence of a short call moves
# that call's mean more, so `uncertainty` gives it a higher chance.

# %%
formula = "invest ~ mean(risky) + size | 1"
length = items.groupby(["firm", "quarter"])["score"].transform("size")
plan = choose_labels(formula, items, 1_500, 1 / length, seed=0, together="firm:quarter")
print(f"Read {plan['chosen'].sum():,} of {len(items):,} sentences.")

# %% [markdown]
# In a real study you would now save the plan and have those sentences read. Here the simulation
# supplies their labels. Every other sentence keeps a missing value.

# %%
items["risky"] = np.where(plan["chosen"], truth, np.nan)

# %% [markdown]
# ## 3. Fit
#
# `collapse` makes each firm's quarter one row of the regression, and `preds` says that `score`
# stands in for `risky`. The summary counts the units, the items, the labels and their pairs.

# %%
options = {"collapse": "firm:quarter", "absorb": ["firm", "quarter"]}
preds = {"classifier": {"risky": "score"}}
res = puma(formula, items, preds=preds, label_prob=plan["label_prob"], **options)
print(res.summary())

# %% [markdown]
# ## 4. Compare with the naive fit
#
# The naive fit averages the scores as if they were true. Its interval is short, and far from −2.
# The corrected interval is wider, because it allows for how little 1,500 labels can show. The last
# fit has every sentence's label, which only a simulation can afford.

# %%
fits = {
    "Naive": puma(formula, items.assign(risky=items["score"]), **options),
    "Corrected": res,
    "Every label": puma(formula, items.assign(risky=truth), **options),
}
table = pd.concat({name: fit.tidy().set_index("term") for name, fit in fits.items()})
print(table[["estimate", "std.error", "conf.low", "conf.high"]].round(3))

# %% [markdown]
# ## 5. Would more labels help?
#
# `label_plan` projects the interval's width, if more sentences were drawn in the same way.

# %%
print(res.label_plan([1_500, 3_000, 6_000]).query("term == 'mean(risky)'").round(3))
