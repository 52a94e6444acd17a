"""What any estimate of the coefficients offers, under statsmodels' names."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.scores import standard_errors
from pumastat.formula.constraints import linear_constraints
from pumastat.reporting.stargazing import Stargazable
from pumastat.reporting.tabulating import meet_maketables
from pumastat.results import wald
from pumastat.results.context import Context
from pumastat.results.margins import MarginalEffects, marginal_effects
from pumastat.results.prediction import Prediction
from pumastat.results.responses import FamilyResponse, LinearResponse, response
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame, Hypothesis, Scale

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

    def tidy(self, alpha: float = 0.05, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row for each coefficient, with broom's column names. This is the form to store.

        With clusters or `label_prob`, each has degrees of freedom of its own, in a column ``df``.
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
        return table.rename_axis("term").reset_index()

    def predict(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> pd.Series:
        """The prediction for each row of a frame, or for the labeled rows.

        No ML predictions are needed. The index is kept, and a missing regressor gives NaN.

        Parameters
        ----------
        frame, exog
            Two names for the same thing.
        which
            ``"mean"``, or ``"linear"`` for x'θ with the logarithm of any exposure.
        """
        index, family = self._index(_either(frame, exog))[0], self._context.family
        if arguments.choice("which", which, get_args(Scale)) == "mean" and family:
            return pd.Series(family.mean(index.to_numpy()), index.index)
        return index

    def get_prediction(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> Prediction:
        """Like `predict`, with standard errors and intervals."""
        self._context.no_effects()
        which = arguments.choice("which", which, get_args(Scale))  # type: ignore[assignment]
        index, design = self._index(_either(frame, exog))
        loadings = (
            self._response.loadings if design is None else design @ self._context.labeled.to_raw
        )
        errors = standard_errors(loadings, self._covariance)
        df, family = self._full.sandwich.degrees_of_freedom(loadings), self._context.family
        noise = None if family else (self._sigma2, self.df_resid_inference)
        return Prediction(index, errors, df, noise, family if which == "mean" else None)

    def get_margeff(self, frame: Frame | None = None) -> MarginalEffects:
        """Average marginal effects on the mean, over the labeled rows or those of a frame.

        There is one for each variable, through all its interactions and transforms. That of a dummy
        or a category is a discrete change. The labeled rows are averaged with their weights.
        """
        return marginal_effects(self._context, self._full, self._params, self._covariance, frame)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means of the labeled rows that were used; with `absorb`, effects included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values."""
        return self._context.by_row(self._response.residuals)

    @property
    def rsquared(self) -> float:
        """R² on the labeled rows; uncentred if the design spans no constant, as in statsmodels.

        For a logit or Poisson it is McFadden's pseudo-R².
        """
        return self._response.rsquared()

    @property
    def prsquared(self) -> float:
        """statsmodels' name for the pseudo-R². NaN for the linear model."""
        return self.rsquared if self._context.family else np.nan

    @property
    def rsquared_within(self) -> float:
        """With `absorb`, R² of the outcome less the fitted effects. Otherwise NaN."""
        return self._response.rsquared(within=True) if self._context.effects else np.nan

    @property
    def rsquared_adj(self) -> float:
        """R², adjusted for the number of columns; for an average, their weighted mean number."""
        return self._response.adjusted(self._size)

    @property
    def _response(self) -> LinearResponse | FamilyResponse:
        return response(self._context, self._params, self._whitened)

    @property
    def _size(self) -> float:
        return len(self._params)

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

    def _index(self, frame: Frame | None) -> tuple[pd.Series, Floats | None]:
        """x'θ with any offset, and the design of a new frame."""
        if frame is None:
            return self._context.by_row(self._response.index), None
        self._context.no_effects()
        usable, rows, labels = self._context.read(frame, "the frame to predict")
        design = np.full((len(labels), len(self._params)), np.nan)
        design[rows.kept] = usable
        index = design @ self._params
        index[rows.kept] += 0 if rows.offset is None else rows.offset
        return pd.Series(index, labels), design


def _either(frame: Frame | None, exog: Frame | None) -> Frame | None:
    if frame is not None and exog is not None:
        raise PumaError("frame and exog are two names for one argument. Give one.")
    return exog if frame is None else frame
