# %% [markdown]
# # A logit on a classifier's labels
#
# Does cost sharing make a large medical bill less likely? We have the true yes or no for 300
# people, and a classifier's for 4,108 more. Here the classifier is a cut in a model's prediction.

# %%
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

labeled, hidden = (
    frame.assign(large=frame["log_spending"] > 4.5, guess=frame["gbm"] > 4.5)
    for frame in load_randhie(reveal=True)
)
formula = "large ~ coinsurance + female | age + chronic"
res = puma(formula, labeled, hidden.drop(columns="large"), "guess", family="logit")
print(res.summary())

# %% [markdown]
# Odds ratios, and effects on the probability itself. `female` gets a discrete change.

# %%
print(res.tidy(exponentiate=True).round(3))
print(res.get_margeff().summary())

# %% [markdown]
# Taking the classifier's labels for the truth gives short intervals around its own coefficients.

# %%
everyone = pd.concat([labeled, hidden])
fits = {
    "300 labels": puma(formula, labeled, family="logit"),
    "with the classifier": res,
    "the classifier alone": puma(formula, everyone.assign(large=everyone["guess"]), family="logit"),
    "every label": puma(formula, everyone, family="logit"),
}
rows = {name: fit.full_model.tidy().set_index("term").loc["female"] for name, fit in fits.items()}
print(pd.DataFrame(rows).T[["estimate", "conf.low", "conf.high"]].round(3))
