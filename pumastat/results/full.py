"""The estimate with every term."""

from typing import TYPE_CHECKING

import pandas as pd

from pumastat.estimation.full_model import FullModel
from pumastat.reporting.summary import Summary
from pumastat.results.context import Context
from pumastat.results.linear import LinearResults
from pumastat.results.summary import of_full_model
from pumastat.tools.arrays import Floats

if TYPE_CHECKING:
    from pumastat.model import PUMA


class FullModelResults(LinearResults):
    """The model with every term, with the predictors mixed for the least variance.

    It has no averaging bias, so its intervals are the shortest. Without predictions it is OLS with
    HC3 standard errors, or CR2 for clusters.
    """

    def __init__(self, model: "PUMA", context: Context, full: FullModel, sigma2: float) -> None:
        super().__init__(model, context, full, full.params, full.whitened, sigma2)

    @property
    def _covariance(self) -> Floats:
        return self._full.covariance

    @property
    def lambdas(self) -> pd.Series:
        """The power given to each predictor. They add up to 1 at most."""
        return pd.Series(self._full.mix[1:], list(self._context.predictors), copy=True)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The coefficient table, with intervals at level 1 − `alpha`."""
        return of_full_model(self, self._context, self.lambdas, alpha)

    def __repr__(self) -> str:
        return f"<FullModelResults {self._context.formula!r}>"
