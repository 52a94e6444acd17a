# %% [markdown]
# # A regressor that a model measured
#
# Simulated policy statements: does a hawkish tone move yields, and more so at a press conference?
# The yield is known for all 5,000 statements, the true tone for 250, and a model's reading for all.
# The model is noisy, and hears press conferences as more hawkish than they are.

# %%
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

# %% [markdown]
# The predictor is a dict from the costly column to its stand-in. The interaction follows by itself.

# %%
formula = "change ~ tone * press | surprise"
res = puma(formula, statements, preds={"model": {"tone": "tone_model"}})
print(res.summary())

# %% [markdown]
# The true coefficients are 0.3 for `tone`, 0 for `press` and 0.2 for both. Filling the column with
# the model's values misses them, and gives no sign of it.

# %%
fits = {
    "250 labels": puma(formula, statements),
    "with the stand-in": res,
    "naive": puma(formula, statements.assign(tone=statements["tone_model"])),
}
table = {name: fit.full_model.tidy().set_index("term") for name, fit in fits.items()}
print(pd.concat(table)[["estimate", "conf.low", "conf.high"]].round(3))
