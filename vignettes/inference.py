# %% [markdown]
# # Intervals, tests and the cost of averaging
#
# pumastat averages over models that keep or drop the *auxiliary* terms, those after the bar. That
# makes the estimates less noisy, at the price of a little bias. This tutorial shows what the bias
# means for intervals and tests, and then uses the simulator to show when averaging pays. Read the
# [quickstart](quickstart.py) first. The figures need the `plot` extra.
#
# We use the [RAND health data](../api.md#example-data) again. `criterion="stein"` is the one to
# start with, but it hardly shrinks this regression, which would leave little to see. So this page
# uses `"risk"`, which shrinks more boldly.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie()
formula = "log_spending ~ coinsurance + deductible | female + limitation + site"
res = puma(formula, labeled, unlabeled, preds=["gbm", "forest"], criterion="risk")

# %% [markdown]
# ## Which interval to report
#
# Every result holds two fits. `res` is the average. `res.full_model` uses the predictions too, but
# keeps every term, so it has no bias from averaging. Here are their standard errors, beside those
# of the labels alone.

# %%
alone = puma(formula, labeled).full_model
errors = {"average": res.bse, "full model": res.full_model.bse, "labels alone": alone.bse}
print(pd.DataFrame(errors).round(3))

Path("figures").mkdir(exist_ok=True)
res.plot_coefficients().figure.savefig("figures/average_full_model_and_labels_alone.png")

# %% [markdown]
# The large gain comes from the predictions, and both fits have it. Averaging pulls the auxiliary
# coefficients toward zero, and the average's standard errors count that bias, so they are never
# below the full model's.
#
# Use the average for the most accurate predictions, or coefficients taken together. Use the full
# model for the shortest interval around one coefficient, and to test an auxiliary term. Decide
# before you look, since reporting whichever came out better voids both.
#
# ## Tests
#
# Tests are written as in statsmodels. The first asks whether two coefficients are equal. The second
# asks whether the sites differ at all, and goes to the full model because `site` is auxiliary.

# %%
print(res.t_test("coinsurance = deductible"))

sites = [name for name in res.params.index if name.startswith("site")]
test = res.full_model.f_test(sites)
print(f"All sites alike: F = {test.fvalue:.1f}, p = {test.pvalue:.1g}")

# %% [markdown]
# Both hypotheses are rejected.
#
# ## Predictions
#
# `get_prediction` gives the regression's fitted value for new rows. The `mean_ci` columns are an
# interval for the mean outcome of such people. The far wider `obs_ci` columns are for one person's
# own outcome.

# %%
print(res.get_prediction(unlabeled.head(3)).summary_frame().round(2))

# %% [markdown]
# ## When does averaging pay?
#
# Dropping a term helps if its true coefficient is near zero, and hurts if it is not. The paper's
# Theorem 4 makes this exact in large samples. It writes each auxiliary coefficient as δ/√n, where n
# is the number of labels, and gives the distribution of the estimate's error, times √n.
# `simulate_asymptotic` draws from that distribution.

# %%
print(res.simulate_asymptotic(seed=0))

# %% [markdown]
# Those draws set δ to its estimate. But no sample pins δ down, so **these quantiles are not a
# confidence interval**. The simulator is for asking "what if?". Here we ask what would happen if
# `limitation` had no effect, and if it had a modest one.

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
for ax, delta in zip(axes, [0, 6], strict=True):
    res.simulate_asymptotic(delta={"limitation": delta}, seed=0).plot("limitation", ax=ax)
    ax.set_title(f"δ = {delta}", loc="left")
figure.savefig("figures/errors_with_and_without_a_true_effect.png")

# %% [markdown]
# The spike in each panel is the samples in which the term is left out. On the left, leaving it out
# is exactly right. On the right, it is an error of the whole coefficient, which makes the estimate
# biased. `plot_bias` repeats this over a range of δ.

# %%
res.plot_bias("limitation", draws=400).figure.savefig("figures/bias_and_spread_by_delta.png")

# %% [markdown]
# Compare the root mean squared error with the dotted line, which is the full model's. Averaging
# wins where δ is near zero, and loses where δ is a few standard errors away. That is why a term
# that you care about belongs before the bar.
#
# [Inference](../inference.md) has the rest, including what to do about [heavy
# tails](../inference.md#heavy-tails).
