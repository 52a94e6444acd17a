"""What any estimate of the coefficients offers, under statsmodels' names."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from pumastat.estimation.full_model import FullModel
from pumastat.estimation.scores import standard_errors
from pumastat.formula.constraints import linear_constraints
from pumastat.frames import tables
from pumastat.reporting.stargazing import Stargazable
from pumastat.reporting.tabulating import meet_maketables
from pumastat.results import wald
from pumastat.results.context import Context
from pumastat.results.prediction import Prediction
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame, Hypothesis

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults

    from pumastat.model import PUMA


class LinearResults(Versioned, Stargazable, ABC):
    """Every property returns a new object, so changing one changes no other result.

    Attributes
    ----------
    model : PUMA
        The model that was fitted.
    """

    def __init__(
        self,
        model: "PUMA",
        context: Context,
        full: FullModel,
        params: Floats,
        whitened: Floats,
        sigma2: float,
    ) -> None:
        self.model = model
        self._context, self._full = context, full
        self._params, self._whitened, self._sigma2 = params, whitened, sigma2

    @property
    @abstractmethod
    def _covariance(self) -> Floats:
        """In whitened coordinates, where a quadratic form loses no digits."""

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

    def t_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """Test linear constraints one at a time.

        Parameters
        ----------
        r_matrix
            Text such as ``"educ = 0.1, union - exper = 0"``, a matrix R for Rθ = 0, or a pair
            ``(R, q)`` for Rθ = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, targets = linear_constraints(r_matrix, self._context.layout.names)
        loadings = matrix @ self._context.labeled.to_raw
        errors = standard_errors(loadings, self._covariance)
        df = self._full.sandwich.degrees_of_freedom(loadings)
        return wald.t_test(matrix @ self._params, targets, errors, df)

    def wald_test(
        self, r_matrix: Hypothesis, *, use_f: bool = True, scalar: bool = True
    ) -> "ContrastResults":
        """Test linear constraints together.

        Parameters
        ----------
        r_matrix
            As in `t_test`.
        use_f
            Refer the statistic to F, or else to χ². Only F allows for having few clusters.
        scalar
            Give the statistic as a number, or else as a 1 × 1 array, as statsmodels 0.14 does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, targets = linear_constraints(r_matrix, self._context.layout.names)
        test = wald.joint_test(
            matrix @ self._params - targets,
            matrix @ self._context.labeled.to_raw,
            self._covariance,
            self._full.sandwich,
            arguments.flag("use_f", use_f),
        )
        if not arguments.flag("scalar", scalar):
            test.statistic = np.atleast_2d(test.statistic)
            if use_f:
                test.fvalue = test.statistic
        return test

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each coefficient, with broom's column names. This is the form to store.

        With clusters, each coefficient has degrees of freedom of its own, in a last column ``df``.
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
        if self._context.labeled.clusters:
            table["df"] = self._full.degrees_of_freedom
        return table.rename_axis("term").reset_index()

    def predict(self, frame: Frame | None = None) -> pd.Series:
        """x'θ for each row of a frame, or for the labeled rows. No ML predictions are needed.

        The index is kept, and a row with a missing regressor gives NaN.
        """
        if frame is None:
            return self.fittedvalues
        self._context.no_effects()
        design, index = self._design(frame)
        return pd.Series(design @ self._params, index)

    def get_prediction(self, frame: Frame | None = None) -> Prediction:
        """Like `predict`, with standard errors and intervals."""
        self._context.no_effects()
        labeled = self._context.labeled
        if frame is None:
            means, whitened = self.fittedvalues, labeled.whitened
        else:
            design, index = self._design(frame)
            means, whitened = pd.Series(design @ self._params, index), design @ labeled.to_raw
        errors = standard_errors(whitened, self._covariance)
        df = self._full.sandwich.degrees_of_freedom(whitened)
        return Prediction(means, errors, self._sigma2, df, self.df_resid_inference)

    @property
    def fittedvalues(self) -> pd.Series:
        """x'θ for the labeled rows that were used; with `absorb`, plus the fitted effects."""
        context = self._context
        fitted = context.labeled.whitened @ self._whitened
        return context.by_row(fitted + context.effects.removed if context.effects else fitted)

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values."""
        labeled = self._context.labeled
        return self._context.by_row(labeled.outcome - labeled.whitened @ self._whitened)

    @property
    def rsquared(self) -> float:
        """R² on the labeled rows; uncentred if the design spans no constant, as in statsmodels."""
        return self._explained((self._context.effects or self._context.labeled).total_squares)

    @property
    def rsquared_within(self) -> float:
        """With `absorb`, R² of the outcome less the fitted effects. Otherwise NaN."""
        context = self._context
        return self._explained(context.labeled.total_squares) if context.effects else np.nan

    def _explained(self, total_squares: float) -> float:
        labeled = self._context.labeled
        if total_squares <= labeled.rounding_rss:
            return np.nan
        gap = self._whitened - labeled.ols
        return float(1 - (labeled.rss + gap @ gap) / total_squares)

    @property
    def rsquared_adj(self) -> float:
        """R², adjusted for the number of columns; for an average, their weighted mean number."""
        labeled = self._context.labeled
        total = self.nobs - bool(self._context.effects or labeled.has_constant)
        return 1 - (1 - self.rsquared) * total / (self.nobs - labeled.absorbed - self._size)

    @property
    def _size(self) -> float:
        return len(self._params)

    @property
    def sigma2(self) -> float:
        """σ²: as given, or else the residual variance of OLS with every term."""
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

    def _table_facts(self) -> dict[str, Any]:
        """What maketables can show beyond a statsmodels result, under its keys."""
        context = self._context
        clusters = "+".join(context.cluster_names)
        return {
            "absorb": list(context.effects.levels) if context.effects else [],
            "r2_within": self.rsquared_within if context.effects else None,
            "se_type": clusters and f"by: {clusters}",
            "n_clusters": context.labeled.units if clusters else None,
        }

    @property
    def _errors(self) -> Floats:
        return standard_errors(self._context.labeled.to_raw, self._covariance)

    def _design(self, frame: Any) -> tuple[Floats, pd.Index]:
        where, context = "the frame to predict", self._context
        frame = tables.as_pandas(frame, where, list(context.reader.encoder.columns))
        return context.design(frame, where), frame.index.copy()
