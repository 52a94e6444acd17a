"""The estimate with every term."""

from typing import Any

import pandas as pd

from pumastat.estimation.full_model import FullModel
from pumastat.reporting.formats import Summary
from pumastat.results import notes
from pumastat.results.context import Context
from pumastat.results.estimate import Estimate
from pumastat.results.summary import of_full_model
from pumastat.tools.arrays import Floats
from pumastat.typing import Names


class FullModelResults(Estimate):
    """The model with every term, with the predictors mixed for the least variance.

    It has no averaging bias, so its intervals are the shortest. Without predictions it is OLS with
    HC3 standard errors, or CR2 for clusters.
    """

    def __init__(self, model: Any, context: Context, full: FullModel, sigma2: float) -> None:
        super().__init__(model, context, full.params, full.whitened, sigma2)
        self._fitted = full

    @property
    def _full(self) -> FullModel:
        return self._fitted

    @property
    def _covariance(self) -> Floats:
        return self._full.covariance

    @property
    def lambdas(self) -> pd.Series:
        """The power given to each predictor. They add up to 1 at most."""
        return pd.Series(self._full.mix[1:], list(self._context.predictions), copy=True)

    @property
    def notes(self) -> list[str]:
        """The notes of `summary`, for a script that never prints one."""
        return notes.on_data(self._context)

    def summary(
        self, alpha: float = 0.05, *, keep: Names | None = None, drop: Names | None = None
    ) -> Summary:
        """The coefficient table, with intervals at level 1 − `alpha`.

        `keep` and `drop` name terms or columns to show, or to leave out.
        """
        shown = self._context.layout.select(keep, drop)
        return of_full_model(self, self._context, self.lambdas, self.notes, alpha, shown)

    @property
    def _estimator(self) -> str:
        return "Full model"

    def _own_facts(self) -> dict[str, object]:
        return {f"lambda.{name}": power for name, power in self.lambdas.items()}

    def __repr__(self) -> str:
        return f"<FullModelResults {self._context.formula!r}>"
