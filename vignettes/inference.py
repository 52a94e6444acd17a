# %% [markdown]
# # Inference and the Theorem 4 simulator
#
# Which interval to report, how to test, and what the limit law shows. It needs the `plot` extra,
# and writes to `figures/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie

labeled, unlabeled = load_randhie()
formula = "log_spending ~ coinsurance + deductible | female + limitation + site"
res = puma(formula, labeled, unlabeled, preds=["gbm", "forest"], criterion="risk")
Path("figures").mkdir(exist_ok=True)

# %% [markdown]
# ## Standard errors
#
# Averaging pulls auxiliary coefficients towards zero, and `bse` counts that bias. The full model
# has none, so its intervals are the shortest. Both gain from the predictions.

# %%
ols = puma(formula, labeled).full_model
print(pd.DataFrame({"average": res.bse, "full model": res.full_model.bse, "OLS": ols.bse}).round(3))
res.plot_coefficients().figure.savefig("figures/coefficients.png", dpi=110)

# %% [markdown]
# ## Tests and predictions

# %%
print(res.t_test("coinsurance = deductible"))
print(res.wald_test([name for name in res.params.index if name.startswith("site")]))
print(res.get_prediction(unlabeled.head(3)).summary_frame().round(2))

# %% [markdown]
# ## The limit law
#
# Theorem 4 gives the law of √n (θ̂ − θ) when the auxiliary coefficients are δ/√n. No sample pins δ
# down, so the draws answer "what if?". Their quantiles are not a confidence interval.

# %%
print(res.simulate_asymptotic(seed=0))

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
for ax, delta in zip(axes, [0, 6], strict=True):
    res.simulate_asymptotic(delta={"limitation": delta}, seed=0).plot("limitation", ax=ax)
    ax.set_title(f"δ = {delta}", loc="left")
figure.savefig("figures/limit_law.png", dpi=110)

# %% [markdown]
# Averaging beats the full model where δ is near zero, and costs a little where it is a few standard
# errors away.

# %%
res.plot_bias("limitation", draws=400).figure.savefig("figures/bias.png", dpi=110)
