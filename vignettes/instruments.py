# %% [markdown]
# # An experiment as an instrument
#
# How much does medical spending rise with visits to the doctor? Sick people both visit more and
# spend more, so least squares mixes the effect of a visit with that of being ill. The RAND
# experiment assigned families to insurance plans at random, and those with free care went to the
# doctor more often. That makes free care a candidate instrument for visits.
#
# We know everyone's plan and visits, but keep the spending of only 300 of the 4,408 people.

# %%
import numpy as np
import pandas as pd

from pumastat import puma
from pumastat.datasets import load_randhie


def prepared(frame):
    free = (frame["coinsurance"] == 0) & (frame["deductible"] == 0)
    return frame.assign(free=1 * free, visits=np.log1p(frame["doctor_visits"]))


labeled, unlabeled = map(prepared, load_randhie())

# %% [markdown]
# The endogenous term and its instrument go in square brackets. The sites offered different mixes
# of plans, so the instrument is random only within a site. `site` therefore goes before the bar,
# where no candidate model can leave it out.

# %%
formula = "log_spending ~ [visits ~ free] + site | age + female + chronic + income"
res = puma(formula, labeled, unlabeled, ["gbm", "forest"])
print(res.summary(drop="site"))

# %% [markdown]
# The first stage needs no labels here, so it uses all 4,408 people. The labeled rows alone give a
# far smaller F. The Anderson–Rubin set is valid however weak the instrument is, so where it is
# close to the usual interval, that interval can be trusted.
#
# Below are both fits, beside the one that all the hidden labels would give, and the naive one that
# takes a prediction for the outcome.

# %%
everyone = prepared(pd.concat(load_randhie(reveal=True), ignore_index=True))
fits = {
    "300 labels": puma(formula, labeled),
    "with predictions": res,
    "every label": puma(formula, everyone),
    "naive": puma(formula, everyone.assign(log_spending=everyone["gbm"])),
}
table = {
    name: {
        "estimate": fit.full_model.params["visits"].round(2),
        "interval": fit.full_model.conf_int().loc["visits"].round(2).tolist(),
        "F": fit.first_stage.loc["visits", "f_statistic"].round(1),
        "Anderson-Rubin": np.round(fit.anderson_rubin(), 2).tolist(),
    }
    for name, fit in fits.items()
}
print(pd.DataFrame(table).T.to_string())

# %% [markdown]
# ## Is the instrument valid?
#
# Random assignment makes free care unrelated to health. It does not give the exclusion
# restriction, which is that free care changes spending *only* through visits to the doctor. That
# is very likely false: free care lowers the price of every other kind of care too. The file lets
# us see one such channel, which is visits to other providers.

# %%
other = puma("other_visits ~ free + site | 1", everyone)
print(other.tidy(keep="free").round(3).to_string(index=False))

# %% [markdown]
# Free care raises those visits, and they cost money. Two-stage least squares credits all the added
# spending to the doctor's visits, so the estimate probably overstates their effect. Read it as the
# ratio of two effects of free care: that on spending, over that on visits. Controlling for other
# visits is no cure, as they are an outcome of the plan too. And no number of labels or predictions
# repairs an instrument: they only bring the estimate closer to the one with every label.
#
# The effect of free care itself needs no exclusion restriction, and is the safer number to report.

# %%
reduced = "log_spending ~ free + site | age + female + chronic + income"
effect = puma(reduced, labeled, unlabeled, ["gbm", "forest"], criterion="risk")
print(effect.tidy(keep="free").round(3).to_string(index=False))

# %% [markdown]
# Two cautions remain. Plans were assigned to families, which this file does not mark, so every
# interval here is likely too short; with your own data, pass the unit of assignment as `cluster`.
# And the file holds only those who took part, so any refusals that depended on the plan offered
# would undo some of the randomisation.
