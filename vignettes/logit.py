# %% [markdown]
# # A yes-or-no outcome from a classifier
#
# A classifier has answered yes or no for every row, and you have checked a sample of its answers.
# This tutorial fits a logit to such an outcome, with clustered standard errors, and reports odds
# ratios and marginal effects.
#
# We ask whether cost sharing makes a large medical bill less likely, in the [RAND health
# data](../api.md#example-data). Each person is seen for several years. We keep the true answer for
# 300 people and hide it for the rest. Our classifier says yes when a model's prediction of spending
# passes the same threshold that defines a large bill.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

labeled, hidden = (
    frame.assign(large=frame["log_spending"] > 4.5, guess=frame["gbm"] > 4.5)
    for frame in load_randhie(panel=True, reveal=True)
)
unlabeled = hidden.drop(columns=["large", "log_spending"])
print(pd.crosstab(labeled["large"], labeled["guess"]))

# %% [markdown]
# The classifier is right about nine times in ten, but it misses more large bills than it invents.
#
# ## The fit
#
# `preds` names the classifier's column, which could as well hold probabilities. A person's years
# are not independent, so we cluster by `person`. The terms that we will report go before the bar,
# and the controls that the fit may shrink go after it.

# %%
formula = "large ~ coinsurance + female | age + chronic + income"
options = {"family": "logit", "cluster": "person", "criterion": "stein"}
res = puma(formula, labeled, unlabeled, preds="guess", **options)
print(res.summary())

# %% [markdown]
# The coefficients are in log odds. The [quickstart](quickstart.py#reading-the-summary) explains the
# rest of the summary. For a linear probability model, leave `family` out.
#
# ## Odds ratios and marginal effects
#
# `exponentiate=True` turns the estimates and their intervals into odds ratios.

# %%
odds = res.tidy(exponentiate=True, keep=["coinsurance", "female"])
print(odds[["term", "estimate", "conf.low", "conf.high"]].round(3))

# %% [markdown]
# Effects on the probability itself are often easier to read. `get_margeff` averages them over the
# rows that you give it. For `female`, which takes two values, the effect is the change from 0 to 1.

# %%
print(res.get_margeff(unlabeled).summary())

# %% [markdown]
# ## Beside the alternatives
#
# Here is the coefficient on `female` in four fits. The *naive* one takes the classifier's answers
# as true. The last uses the labels that we hid, which a real study would not have.

# %%
everyone = pd.concat([labeled, hidden], ignore_index=True)
fits = {
    "Labels alone": puma(formula, labeled, **options).full_model,
    "Naive": puma(formula, everyone.assign(large=everyone["guess"]), **options).full_model,
    "pumastat": res,
    "Every label": puma(formula, everyone, **options).full_model,
}
rows = {name: fit.tidy().set_index("term").loc["female"] for name, fit in fits.items()}
table = pd.DataFrame(rows).T[["estimate", "std.error", "conf.low", "conf.high"]]
print(table.round(3))

figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
half_width = table["conf.high"] - table["estimate"]
ax.errorbar(table["estimate"], table.index, xerr=half_width, fmt="o")
ax.set(xlabel="Log odds for female, with 95% interval", ylim=(len(table) - 0.5, -0.5))
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/four_logit_fits.png")

# %% [markdown]
# The classifier shortens the interval of the labels alone. The naive interval is shorter still, but
# it is an interval for the classifier's coefficient. That is close to the true one in this data,
# and only the labels can tell you whether it is in yours.
#
# [Logit and Poisson](../families.md) has the details, and [Tables and figures](../reporting.md)
# puts such fits side by side in LaTeX.
