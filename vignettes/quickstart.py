# %% [markdown]
# # Quickstart
#
# Suppose that your outcome is expensive to measure. You have its true value, the *label*, for a few
# hundred people, and a machine-learning prediction of it for thousands more. A regression on the
# labels alone is noisy. A regression on the predictions inherits the model's mistakes. pumastat
# uses both: the predictions bring precision, and the labels correct their mistakes.
#
# This tutorial fits one such regression, reads its output, and checks the answer.
#
# ## The data
#
# The RAND Health Insurance Experiment assigned families to insurance plans at random. We ask how
# much less people spend on medical care when they pay a larger share of the bill, the `coinsurance`
# rate.
#
# The data is real, but the shortage of labels is made for the example. RAND recorded everyone's
# spending, and we hide it for all but 300 people. The columns `gbm` and `forest` are two
# *predictors*: models that were trained on other people to predict spending from cheap records,
# such as visit counts.

# %%
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie()
print(f"{len(labeled):,} labeled rows, {len(unlabeled):,} unlabeled rows")
print(labeled[["log_spending", "gbm", "forest", "coinsurance", "age"]].head(3).round(2))

# %% [markdown]
# The unlabeled rows have the same columns, apart from `log_spending`.
#
# ## The fit
#
# The call looks like `feols`, with three differences.
#
# - It takes two frames, and `preds` names the columns that hold the predictions.
# - The bar does **not** introduce fixed effects. Terms before it are the *core*, which is always
#   kept, so put there whatever you will report. Terms after it are *auxiliary*: the fit averages
#   over models with and without them.
# - The [criterion](../criteria.md) is the rule that weights those models. Use `"stein"` unless you
#   have a reason not to.

# %%
formula = "log_spending ~ coinsurance + deductible | age + female + chronic + income"
res = puma(formula, labeled, unlabeled, preds=["gbm", "forest"], criterion="stein")
print(res.summary())

# %% [markdown]
# ## Reading the summary
#
# The coefficients read as in any regression. Going from free care to paying the whole bill lowers
# log spending by about 1. Two columns are new: `role` says on which side of the bar a term stands,
# and `incl` is the share of the weight that went to models with that term.
#
# The next block lists the *strategies* that were averaged. Each is a set of terms, a predictor, and
# a [trust](../glossary.md#trust) in that predictor, `lambda`. A trust of 0 ignores the predictions,
# and 1 uses them fully. Here nearly all the weight is on the model with every term, and `gbm` is
# trusted almost fully.
#
# Always read the notes at the bottom. Here one of them gives the payoff: it would take about five
# times as many labels to be this precise without the predictions.
#
# ## What did the predictions buy?
#
# The figure sets the intervals beside those of the labels alone. The *full model* is the fit that
# keeps every term, with no averaging. Figures need matplotlib, so the script skips this step
# without it.

# %%
if find_spec("matplotlib"):
    ax = res.plot_coefficients(["coinsurance", "deductible", "female"])
    Path("figures").mkdir(exist_ok=True)
    ax.figure.savefig("figures/intervals_with_and_without_predictions.png")

# %% [markdown]
# The intervals are less than half as wide as before. Because the spending was only hidden, we can
# also compare the coefficient on `coinsurance` with the one that every label would give, and with
# the *naive* fit, which takes the predictions as true. With no predictions, `full_model` is
# ordinary least squares.

# %%
everyone = pd.concat(load_randhie(reveal=True), ignore_index=True)
fits = {
    "Labels alone": puma(formula, labeled).full_model,
    "Naive": puma(formula, everyone.assign(log_spending=everyone["gbm"])).full_model,
    "pumastat": res,
    "Every label": puma(formula, everyone).full_model,
}
rows = {name: fit.tidy().set_index("term").loc["coinsurance"] for name, fit in fits.items()}
table = pd.DataFrame(rows).T[["estimate", "std.error", "conf.low", "conf.high"]]
print(table.round(3))

# %% [markdown]
# The naive fit happens to be close here. But its standard error is even smaller than that of every
# label, and allows nothing for the predictor's mistakes, so in a real study you could not tell
# whether it was close. The tutorial on [a predicted regressor](predicted_regressor.py) has a case
# where it is not.
#
# ## Why not the default criterion?
#
# The default here, `mallows`, is the published estimator. It judges a strategy by its fit to the
# labeled rows, and so gives little credit to a predictor that knows more than the regressors do. We
# can see that by scoring each fit on the hidden outcomes. `res.model.fit` refits without reading
# the data again.

# %%
hidden = load_randhie(reveal=True)[1]
scored = {name: res.model.fit(criterion=name) for name in ("mallows", "stein", "risk")}
for name, fit in {"labels alone": fits["Labels alone"], **scored}.items():
    error = ((hidden["log_spending"] - fit.predict(hidden)) ** 2).mean()
    print(f"Mean squared error on the hidden outcomes, {name}: {error:.3f}")

# %% [markdown]
# Most of this error is variation in spending that no regression on these terms can explain, so look
# at the differences. `mallows` does no better than the labels alone, while `stein` and `risk` both
# do.
#
# ## Before you use your own data
#
# The method rests on two conditions. The labeled rows must be a random draw from the same
# population as the others, or be [drawn with known
# chances](../sampling.md#unequal-chances-of-a-label). And the predictor must not have been trained
# on them, except by [cross-fitting](cross_fitting.py).
#
# [Choosing a call](../choosing.md) leads from your own study to the right options, and [Tables and
# figures](../reporting.md) takes the result to LaTeX.
