# %% [markdown]
# # A regressor that a model measured
#
# Often the outcome is known for every row, and it is a regressor that a model has measured. The
# model's errors then bias the coefficients, and not only the one on that regressor. This tutorial
# corrects them with a small sample of true values, or *labels*.
#
# Does a hawkish tone in a central bank's statement move yields, and more so at a press conference?
# We know the change in yields for 5,000 statements, and have a model's reading of the tone of each.
# The true tone is known for 250 of them. The model is noisy, and hears press conferences as more
# hawkish than they are.
#
# **The data is simulated**, so that the right answer is known. The true coefficients are 0.3 for
# `tone`, 0 for `press`, 0.2 for their interaction and 0.5 for `surprise`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pumastat import puma

rng, rows = np.random.default_rng(0), 5_000
surprise, own, error, miss = rng.standard_normal((4, rows))
press, tone = rng.random(rows) < 0.4, 0.5 * surprise + own
statements = pd.DataFrame(
    {
        "change": 0.3 * tone + 0.2 * tone * press + 0.5 * surprise + 0.5 * error,
        "tone": np.where(np.arange(rows) < 250, tone, np.nan),
        "tone_model": tone + 0.4 * press + 0.5 * miss,
        "press": press,
        "surprise": surprise,
    }
)
print(statements.iloc[248:252].round(2))

# %% [markdown]
# One frame holds everything. A row is unlabeled where `tone` is missing.
#
# ## The fit
#
# Write the formula with the true column, `tone`, as if every row had it. We call that the *costly
# column*. Then tell `preds` which column is its *stand-in*. The outer key, `"model"`, is a name of
# your choice for the predictor. The interaction needs nothing more, as it is rebuilt from the
# stand-in.
#
# All the terms matter here, so they all go before the bar. The closing `| 1` says that there are no
# auxiliary terms to average over.

# %%
formula = "change ~ tone * press + surprise | 1"
res = puma(formula, statements, preds={"model": {"tone": "tone_model"}}, criterion="stein")
print(res.summary())

# %% [markdown]
# Each interval holds its true value. `Lambda` is the [trust](../glossary.md#trust) that the fit
# placed in the stand-in, which it chose from the data.
#
# ## What the usual practice gives
#
# The *naive* fit puts the model's reading in the place of the true tone. We draw it beside the
# corrected fit and the fit on the 250 labels alone, with a dotted line at each true value.

# %%
fits = {
    "Labels alone": puma(formula, statements).full_model,
    "Naive": puma(formula, statements.assign(tone=statements["tone_model"])).full_model,
    "pumastat": res,
}
truth = {"tone": 0.3, "press": 0.0, "tone:press": 0.2}

figure, axes = plt.subplots(1, 3, figsize=(8, 2.4), sharey=True, layout="constrained")
for ax, (term, value) in zip(axes, truth.items(), strict=True):
    for name, fit in fits.items():
        low, high = fit.conf_int().loc[term]
        ax.errorbar(fit.params[term], name, xerr=(high - low) / 2, fmt="o", color="C0")
    ax.axvline(value, color="grey", linestyle=":")
    ax.set(title=term, ylim=(2.5, -0.5))
figure.supxlabel("Estimate, with 95% interval", size="medium")
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/three_fits_beside_the_true_coefficients.png")

# %% [markdown]
# The naive intervals are the shortest, and all three miss. The model's noise pulls the coefficients
# on `tone` toward zero, and its bias creates an effect of `press` where there is none. The labels
# alone are valid but imprecise. The corrected fit is valid too, with shorter intervals.
#
# See [Predicted regressors](../predictions.md#predicted-regressors) for several costly columns, or
# several models. If the model scored sentences that you then average, read [From sentences to a
# table](means_of_sentences.py) instead.
