"""An imputed fit's moments: solve its equation, and take one pass for the scores there."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.imputation import ImputedMoments
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments, RareError
from pumastat.fitting.expansion import Expansion
from pumastat.steps.step import ModelData


def plan_fit(data: ModelData) -> Callable[[], Moments]:
    """The moments of an imputed or a linear fit, which are there once the next pass has run."""
    if (imputation := data.imputation) is None:
        likelihood = Likelihood(data.family, data.observed)
        return Expansion.at(data, likelihood, np.zeros(len(data.layout.names))).plan(data)

    q = len(data.layout.names)
    if len(independent_columns(data.observed.design, data.observed.row_weights, None)) < q:
        raise PumaError(imputation.no_fit)
    params = imputation.regress(np.arange(q + 1) < q)[:, -1]
    # With the errors' part of the residual in the outcome, a labeled row's score is Am_x (e'r).
    outcome = imputation.imputed[:, -1] + imputation.errors @ np.append(-params, 1)
    observed = replace(data.observed, outcomes=outcome[None])
    data = replace(data, observed=observed)
    plan = Expansion.at(data, Likelihood(data.family, observed), params, solved=True).plan(data)

    def completed() -> Moments:
        moments, changes = plan(), [*map(RareError, imputation.misclassified(params))]
        parts = moments.labeled, moments.unlabeled, moments.likelihood, [*data.steps, imputation]
        return ImputedMoments(*parts, changes, [0], np.ones(2), imputation=imputation)

    return completed
