"""What any estimate of the coefficients offers, under statsmodels' names."""

from abc import abstractmethod

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError
from pumastat.estimation.scores import standard_errors
from pumastat.reporting.stargazing import Stargazable
from pumastat.reporting.tabulating import meet_maketables
from pumastat.results import wald
from pumastat.results.predicting import Predicting
from pumastat.results.testing import Testing
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats
from pumastat.typing import Names


class LinearResults(Testing, Predicting, Stargazable):
    """Every property returns a new object, so changing one changes no other result.

    Attributes
    ----------
    model : PUMA
        The model that was fitted.
    """

    @abstractmethod
    def _own_facts(self) -> dict[str, object]:
        """Its own columns of `glance`."""

    @property
    def params(self) -> pd.Series:
        """The coefficients: core first, then auxiliary, each as written."""
        meet_maketables()
        return self._context.by_column(self._params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, the square roots of the diagonal of `cov_params`."""
        return self._context.by_column(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self._context.by_column(wald.t_ratios(self._params, self._errors))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from Student's t. With clusters, `tidy` has each one's ``df``."""
        t = wald.t_ratios(self._params, self._errors)
        return self._context.by_column(2 * special.stdtr(self._full.degrees_of_freedom, -np.abs(t)))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals at level 1 − `alpha`, in columns 0 and 1."""
        half = wald.critical_value(alpha, self._full.degrees_of_freedom) * self._errors
        return pd.DataFrame(
            {0: self._params - half, 1: self._params + half}, self._context.columns()
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients. For an average, it includes the squared bias."""
        to_raw, columns = self._context.labeled.to_raw, self._context.columns
        covariance = to_raw @ self._covariance @ to_raw.T
        return pd.DataFrame((covariance + covariance.T) / 2, columns(), columns())

    def glance(self) -> pd.DataFrame:
        """The fit in one row, with broom's column names where broom has them."""
        context = self._context
        row: dict[str, object] = {
            "r.squared": self.rsquared,
            "adj.r.squared": self.rsquared_adj,
            "sigma": self.sigma2**0.5,
            "df.residual": self.df_resid,
            "nobs": self.nobs,
            "nobs.unlabeled": self.nobs_unlabeled,
            **self._own_facts(),
        }
        if context.family:
            row["family"] = context.family.name
        if context.cluster_names:
            row |= {
                "cluster": " and ".join(context.cluster_names),
                "nobs.clusters": context.labeled.units,
            }
        if effects := context.effects:
            row |= {"within.r.squared": self.rsquared_within, "absorb": " + ".join(effects.levels)}
            row |= {f"levels.{name}": size for name, size in effects.levels.items()}
        return pd.DataFrame([row])

    def tidy(
        self,
        alpha: float = 0.05,
        *,
        keep: Names | None = None,
        drop: Names | None = None,
        exponentiate: bool = False,
    ) -> pd.DataFrame:
        """One row for each coefficient, with broom's column names. This is the form to store.

        With clusters or `label_prob`, each has degrees of freedom of its own, in a column ``df``.
        `keep` and `drop` name terms or columns to show, or to leave out.
        `exponentiate` gives odds or rate ratios and their intervals. As in broom, the standard
        errors stay on the scale of the coefficients.
        """
        limits = self.conf_int(alpha)
        table = pd.DataFrame(
            {
                "estimate": self.params,
                "std.error": self.bse,
                "statistic": self.tvalues,
                "p.value": self.pvalues,
                "conf.low": limits[0],
                "conf.high": limits[1],
            }
        )
        if arguments.flag("exponentiate", exponentiate):
            if not self._context.family:
                raise PumaError(
                    "exponentiate gives odds or rate ratios, which the linear model does not have. "
                    "Use family='binomial' or 'poisson', or apply np.exp to the table yourself."
                )
            ratios = ["estimate", "conf.low", "conf.high"]
            table[ratios] = np.exp(table[ratios].clip(upper=700))
        if self._full.sandwich.varied_freedom:
            table["df"] = self._full.degrees_of_freedom
        return table.iloc[self._context.layout.select(keep, drop)].rename_axis("term").reset_index()

    @property
    def sigma2(self) -> float:
        """σ²: as given, or the residual variance with every term; for a family, the dispersion."""
        return self._sigma2

    @property
    def scale(self) -> float:
        """statsmodels' name for `sigma2`."""
        return self._sigma2

    @property
    def nobs(self) -> int:
        """The number of labeled rows used."""
        return self._context.labeled.nobs

    @property
    def nobs_unlabeled(self) -> int:
        """The number of unlabeled rows used."""
        return self._context.scores.moments.nobs_unlabeled

    @property
    def df_resid(self) -> int:
        """Labeled rows less design columns, and less what any absorbed effects cost."""
        return self._context.labeled.df_resid

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of tests, `df_resid`.

        With clusters it is their number less one, and each test has its own, seldom as many.
        """
        return self._context.labeled.degrees_of_freedom

    @property
    def cov_type(self) -> str:
        """The kind of covariance, in a word or two."""
        return "cluster" if self._context.cluster_names else "HC3"

    @property
    def _errors(self) -> Floats:
        return standard_errors(self._context.labeled.to_raw, self._covariance)
