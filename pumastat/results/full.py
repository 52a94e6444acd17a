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
    """The fit with every term, at the trust in each predictor that gives the least variance.

    Get it as ``res.full_model``. It has no bias from averaging, so its intervals are the shortest.
    In a linear model without predictions it is OLS, with HC3 standard errors, or CR2 for clusters.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Each coefficient's estimate, standard error, t statistic and p-value.
    lambdas : Series
        The trust in each predictor.
    notes : list of str
        The cautions that `summary` prints.
    model : PUMA
        The model that was fitted.

    References
    ----------
    Angelopoulos, Duchi and Zrnic (2023). PPI++: efficient prediction-powered inference.
    arXiv:2311.01453. The full model extends it to several predictors.

    Examples
    --------
    >>> from pumastat import datasets, puma
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
    >>> res.full_model.lambdas.round(2).to_dict()
    {'gbm': 0.95}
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
        """The trust (λ) in each predictor, where 0 ignores it. They add up to 1 at most."""
        return pd.Series(self._full.mix[1:], list(self._context.predictions), copy=True)

    @property
    def notes(self) -> list[str]:
        """The notes that `summary` prints, for a script that never prints one."""
        return notes.on_data(self._context)

    def summary(
        self, alpha: float = 0.05, *, keep: Names | None = None, drop: Names | None = None
    ) -> Summary:
        """Show the coefficients, the trust in each predictor, and any notes of caution.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.
        keep
            The terms or coefficients to show, as a name or a list. The default is all of them.
        drop
            The terms or coefficients to hide, such as a long run of dummies.

        Returns
        -------
        Summary
            Print it, or call its ``as_latex()``, ``as_html()`` or ``as_csv()``.
        """
        shown = self._context.layout.select(keep, drop)
        return of_full_model(self, self._context, self.lambdas, self.notes, alpha, shown)

    @property
    def _estimator(self) -> str:
        context = self._context
        has_rival = context.predictors and context.layout.auxiliary
        return "Full model" if has_rival else context.estimator

    def _own_facts(self) -> dict[str, object]:
        return {f"lambda.{name}": power for name, power in self.lambdas.items()}

    def __repr__(self) -> str:
        return f"<FullModelResults {self._context.formula!r}>"
