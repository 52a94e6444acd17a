# %% [markdown]
# # From sentences to a table
#
# Do firms invest less when their earnings calls dwell on risk? A classifier has scored every
# sentence of every call, and the regressor that we want is each call's share of risky sentences.
# Averaging the scores does not give that share, because the classifier's errors do not cancel.
#
# Suppose that there is a budget to read about 1,500 sentences and record the true answer, or
# *label*, for each. This tutorial chooses those sentences, fits a regression with firm and quarter
# effects, and ends with a LaTeX table. The sentences are the *items*, and the calls that they are
# averaged into are the *units*.
#
# **The data is simulated**, so that the right answer is known: the coefficient on a call's share of
# risky sentences is −2. Nothing here is a finding about real firms. You can skim the first block,
# which only makes the two tables that a real study would start from.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from maketables import ETable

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
# Do not average the scores yourself. The fit needs one row for each sentence, which carries its
# firm's accounts for that quarter.

# %%
items = sentences.merge(accounts, on=["firm", "quarter"], how="left", validate="many_to_one")
print(items.head(3).round(2))

# %% [markdown]
# ## 2. Choose the sentences to read
#
# Write the regression first. `risky` is the label that we are about to collect, `mean(risky)` is
# its mean in a call, and `| 1` says that there are no auxiliary terms to average over.
#
# Two things make a good draw. The fit must learn whether the classifier's errors within a call are
# related, and only a [pair](../glossary.md#pair) of labels in one call can show that. So `together`
# draws sentences four at a time from one call. Also, a sentence of a short call moves that call's
# mean more, so `uncertainty` gives it a higher chance.

# %%
formula = "invest ~ mean(risky) + size | 1"
length = items.groupby(["firm", "quarter"])["score"].transform("size")
plan = choose_labels(formula, items, 1_500, uncertainty=1 / length, seed=0, together="firm:quarter")
print(f"Read {plan['chosen'].sum():,} of {len(items):,} sentences.")

# %% [markdown]
# In a real study you would now save the plan and have those sentences read. Here the simulation
# supplies their labels. Every other sentence keeps a missing value.

# %%
items["risky"] = np.where(plan["chosen"], truth, np.nan)

# %% [markdown]
# ## 3. Fit
#
# `collapse` makes each firm's quarter one row of the regression, and `absorb` takes out the fixed
# effects. `preds` says that `score` stands in for `risky`, under a name of our choice. `label_prob`
# passes on each sentence's chance of being drawn, which the fit needs because the chances were not
# equal.

# %%
options = {"collapse": "firm:quarter", "absorb": ["firm", "quarter"], "criterion": "stein"}
preds = {"classifier": {"risky": "score"}}
res = puma(formula, items, preds=preds, label_prob=plan["label_prob"], **options)
print(res.summary())

# %% [markdown]
# The interval for `mean(risky)` holds the true −2. The header shows that most calls have no label
# at all, which is fine, and that the labels make plenty of pairs.
#
# ## 4. Compare with the naive fit
#
# The *naive* fit averages the scores as if they were true. The last fit below has every sentence's
# label, which only a simulation can afford.

# %%
fits = {
    "Naive": puma(formula, items.assign(risky=items["score"]), **options),
    "Corrected": res,
    "Every label": puma(formula, items.assign(risky=truth), **options),
}
rows = {name: fit.tidy().set_index("term").loc["mean(risky)"] for name, fit in fits.items()}
table = pd.DataFrame(rows).T[["estimate", "std.error", "conf.low", "conf.high"]]
print(table.round(3))

figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
half_width = table["conf.high"] - table["estimate"]
ax.errorbar(table["estimate"], table.index, xerr=half_width, fmt="o")
ax.axvline(-2, color="grey", linestyle=":")
ax.set(xlabel="Coefficient on the share, with 95% interval", ylim=(len(table) - 0.5, -0.5))
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/naive_and_corrected_fits.png")

# %% [markdown]
# The dotted line is the truth. The naive interval is short, and far from it: the scores move only
# half as much as the truth does, which inflates the coefficient. The corrected interval is wider,
# because it allows for how little 1,500 labels can show.
#
# ## 5. Would more labels help?
#
# `label_plan` projects the standard error and the interval's width, if more sentences were drawn in
# the same way.

# %%
print(res.label_plan([1_500, 3_000, 6_000]).query("term == 'mean(risky)'").round(3))

# %% [markdown]
# ## 6. Make the table
#
# The `maketables` package, which you install separately, sets the fits side by side. [Tables and
# figures](../reporting.md#a-latex-table-of-several-models) shows how to put the result in a paper.

# %%
names = {"invest": "Investment", "mean(risky)": "Share of risky sentences", "size": "Size"}
paper = ETable([fits["Naive"], res], model_heads=["Naive", "Corrected"], labels=names)
print(paper.make(type="tex"))

# %% [markdown]
# [Means of items](../means-of-items.md) has the rules for the formula, and says how many pairs are
# enough.
