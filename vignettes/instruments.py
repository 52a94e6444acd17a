# %% [markdown]
# # An experiment as an instrument
#
# This tutorial runs two-stage least squares when the true outcome, the *label*, is known for only a
# few rows and predicted for the rest. It also checks the instrument's strength, and asks whether it
# is valid.
#
# How much does medical spending rise with visits to the doctor? Sick people both visit more and
# spend more, so least squares mixes the effect of a visit with that of being ill. The [RAND
# experiment](../api.md#example-data) assigned families to insurance plans at random, and those with
# free care went to the doctor more often. That makes free care a candidate instrument for visits.
#
# We know everyone's plan and visits, but for the example we keep the spending of only 300 of the
# 4,408 people. The columns `gbm` and `forest` hold two models' predictions of it.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie


def prepared(frame):
    free = (frame["coinsurance"] == 0) & (frame["deductible"] == 0)
    return frame.assign(free=1 * free, visits=np.log1p(frame["doctor_visits"]))


labeled, unlabeled = map(prepared, load_randhie())

# %% [markdown]
# ## The fit
#
# The endogenous term and its instrument go in square brackets. Controls before the bar are always
# kept, and those after it are averaged over. The sites offered different mixes of plans, so the
# instrument is random only within a site. `site` therefore goes before the bar, where it cannot be
# left out.

# %%
formula = "log_spending ~ [visits ~ free] + site | age + female + chronic + income"
res = puma(formula, labeled, unlabeled, preds=["gbm", "forest"], criterion="stein")
print(res.summary(drop="site"))

# %% [markdown]
# Both spending and visits are in logs, so the coefficient on `visits` is roughly an elasticity.
#
# ## Is the instrument strong?
#
# The first stage needs no labels here, so it uses all 4,408 people, and its F is large. As a second
# check, `anderson_rubin()` gives a confidence set that is valid however weak the instrument is.
# Where that set is close to the usual interval, weakness is no concern.

# %%
alone = puma(formula, labeled)
for name, fit in {"Labels alone": alone, "pumastat": res}.items():
    print(f"{name}: first-stage F = {fit.first_stage.loc['visits', 'f_statistic']:.1f}")
    print("  usual interval:", fit.full_model.conf_int().loc["visits"].round(2).tolist())
    print("  Anderson-Rubin:", np.round(fit.anderson_rubin(), 2).tolist())

# %% [markdown]
# On the labels alone the instrument is weak. The usual interval looks informative, but the valid
# set is two rays that hold almost every value. With the predictions, the two agree.
#
# ## Beside the alternatives
#
# The *naive* fit takes a prediction as the true outcome. The last fit uses the labels that we hid.
# `full_model` keeps every control, so without predictions it is ordinary two-stage least squares.

# %%
everyone = prepared(pd.concat(load_randhie(reveal=True), ignore_index=True))
fits = {
    "Labels alone": alone.full_model,
    "Naive": puma(formula, everyone.assign(log_spending=everyone["gbm"])).full_model,
    "pumastat": res,
    "Every label": puma(formula, everyone).full_model,
}
rows = {name: fit.tidy().set_index("term").loc["visits"] for name, fit in fits.items()}
table = pd.DataFrame(rows).T[["estimate", "std.error", "conf.low", "conf.high"]]
print(table.round(3))

figure, ax = plt.subplots(figsize=(7, 2.4), layout="constrained")
half_width = table["conf.high"] - table["estimate"]
ax.errorbar(table["estimate"], table.index, xerr=half_width, fmt="o")
ax.set(xlabel="Coefficient on visits, with 95% interval", ylim=(len(table) - 0.5, -0.5))
Path("figures").mkdir(exist_ok=True)
figure.savefig("figures/four_instrumented_fits.png")

# %% [markdown]
# The corrected interval is about a third as wide as that of the labels alone, and holds the
# estimate from every label. The naive interval stops just short of it.
#
# ## Is the instrument valid?
#
# Random assignment makes free care unrelated to health. It does not give the exclusion restriction,
# which is that free care changes spending *only* through visits to the doctor. That is very likely
# false: free care lowers the price of every other kind of care too. The data lets us see one such
# channel, which is visits to other providers.

# %%
other = puma("other_visits ~ free + site | 1", everyone)
print(other.tidy(keep="free").round(3).to_string(index=False))

# %% [markdown]
# Free care raises those visits, and they cost money. Two-stage least squares credits all the added
# spending to the doctor's visits, so the estimate probably overstates their effect. Read it as the
# ratio of two effects of free care: that on spending, over that on visits. Controlling for other
# visits is no cure, as they are an outcome of the plan too. And no number of labels or predictions
# repairs an instrument. They only bring the estimate closer to the one with every label.
#
# The effect of free care itself needs no exclusion restriction, and is the safer number to report.

# %%
reduced = "log_spending ~ free + site | age + female + chronic + income"
effect = puma(reduced, labeled, unlabeled, preds=["gbm", "forest"], criterion="stein")
print(effect.tidy(keep="free").round(3).to_string(index=False))

# %% [markdown]
# Two cautions remain. Plans were assigned to families, which this data does not mark, so every
# interval here is likely too short. With your own data, pass the level at which treatment was
# assigned as `cluster`. And the data holds only those who took part, so any refusals that depended
# on the plan offered would undo some of the randomisation.
#
# [Instruments](../instruments.md) covers a predicted treatment and several endogenous terms, and
# [Tables and figures](../reporting.md) takes these fits to LaTeX.
