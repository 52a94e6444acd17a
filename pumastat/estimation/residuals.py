"""The regression's own residuals, where the rows that are fitted do not show them."""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.gram import Gram
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Residuals:
    """What R², σ² and `resid` come from in two-stage least squares, and in an imputed fit."""

    labeled: Floats  # labeled rows × (the regressors, then the outcome), less any effects
    gram: Gram  # of those columns, over all the regression's rows
    mean: float  # of the outcome over those rows, and
    variance: float  # its variance before any effects were taken out
    nobs: int  # those rows
    effects: int  # the parameters that were taken out

    def combined(self, matrix: Floats) -> "Residuals":
        """Of new columns, each a row of `matrix` times these."""
        return replace(self, labeled=self.labeled @ matrix.T, gram=self.gram.combined(matrix))

    def values(self, params: Floats) -> Floats:
        return np.asarray(self.labeled @ np.append(-params, 1))

    def mean_square(self, params: Floats) -> float:
        return self.gram.mean_square(np.append(-params, 1))

    def error_variance(self, params: Floats) -> float:
        return self.mean_square(params) * self.nobs / max(self.nobs - self.effects - len(params), 1)
