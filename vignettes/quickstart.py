# %% [markdown]
# # Quickstart
#
# How does cost sharing change medical spending? In the RAND Health Insurance Experiment, suppose
# that spending were known for only 300 people. For 4,108 more there are the regressors, and two
# machine-learning predictions of spending made from cheap records such as visit counts.
# (RAND recorded everyone's spending. The split is made for this example.)

# %%
from pumastat import puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie()

# %% [markdown]
# Terms left of `|` are in every model. Those right of it are averaged over. The default criterion,
# `mallows`, gives the published estimator.

# %%
formula = "log_spending ~ coinsurance + deductible | age + female + chronic + income + site"
res = puma(formula, labeled, unlabeled, preds=["gbm", "forest"])
print(res.summary())

# %% [markdown]
# These predictions know things that the regressors do not, and the Mallows criterion gives them
# little credit for it, as the notes say. `criterion="stein"` is the safe choice for that case, and
# `"risk"` suits many idle terms. Fitting the same model again does not reread the data.

# %%
stein = res.model.fit(criterion="stein")
risk = res.model.fit(criterion="risk")
print(stein.summary())

# %% [markdown]
# Here the hidden outcomes are at hand, so each fit can be checked against them.

# %%
hidden = load_randhie(reveal=True)[1]
ols = res.model.fit(lambdas=0, candidates="full")
fits = {"OLS": ols, "mallows": res, "stein": stein, "risk": risk}
for name, fit in fits.items():
    error = ((hidden["log_spending"] - fit.predict(hidden)) ** 2).mean()
    print(f"Mean squared error on the hidden outcomes, {name}: {error:.3f}")
