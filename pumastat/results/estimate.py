"""What any estimate of the coefficients offers, under statsmodels' names."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, cast, get_args

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.sandwich import standard_errors
from pumastat.families import GAUSSIAN, Family
from pumastat.formula.constraints import linear_constraints
from pumastat.formula.parser import term_name
from pumastat.reporting.other_packages import (
    TableFacts,
    Tabulated,
    meet_maketables,
    read_by_summary_col,
)
from pumastat.results import wald
from pumastat.results.context import Context
from pumastat.results.margins import MarginalEffects, check_arguments, marginal_effects
from pumastat.results.prediction import Prediction
from pumastat.tools import arguments
from pumastat.tools.arrays import Bools, Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame, Hypothesis, Names, Scale

if TYPE_CHECKING:
    from statsmodels.stats.contrast import ContrastResults


class Estimate(Versioned, Tabulated, ABC):
    """Every property returns a new object, so changing one changes no other result.

    Attributes
    ----------
    model : PUMA
        The model that was fitted.
    """

    def __init__(
        self, model: Any, context: Context, params: Floats, whitened: Floats, sigma2: float
    ) -> None:
        self.model, self._context = model, context
        self._params, self._whitened, self._sigma2 = params, whitened, sigma2

    @property
    @abstractmethod
    def _full(self) -> FullModel:
        """Whose degrees of freedom it has. An average fits it only when they are first needed."""

    @property
    @abstractmethod
    def _covariance(self) -> Floats:
        """In whitened coordinates, where a quadratic form loses no digits."""

    @property
    @abstractmethod
    def _estimator(self) -> str:
        """What tells it from the other estimates of the model, in a table."""

    @property
    def _size(self) -> float:
        return len(self._params)

    @property
    def _left_out(self) -> Bools:
        """The columns that no model with weight holds."""
        return np.zeros(len(self._params), dtype=bool)

    def _estimates(self, values: Floats) -> pd.Series:
        """By column. `summary_col` would print a term that was left out as an estimate of 0."""
        hidden = read_by_summary_col() and self._left_out
        return self._context.by_column(np.where(hidden, np.nan, values))

    @abstractmethod
    def _own_facts(self) -> dict[str, object]:
        """Its own columns of `glance`."""

    @property
    def params(self) -> pd.Series:
        """The coefficients: core first, then auxiliary, each as written."""
        meet_maketables()
        return self._estimates(self._params)

    @property
    def bse(self) -> pd.Series:
        """Standard errors, the square roots of the diagonal of `cov_params`."""
        return self._estimates(self._errors)

    @property
    def tvalues(self) -> pd.Series:
        """Coefficients over their standard errors."""
        return self._context.by_column(wald.t_ratios(self._params, self._errors))

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from Student's t. With clusters, `tidy` has each one's ``df``."""
        t = wald.t_ratios(self._params, self._errors)
        return self._context.by_column(2 * special.stdtr(self._full.df_params, -np.abs(t)))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals at level 1 − `alpha`, in columns 0 and 1."""
        half = wald.critical_value(alpha, self._full.df_params) * self._errors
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
        if not context.family.is_linear:
            row["family"] = context.family.name
        if context.cluster_names:
            row |= {
                "cluster": " and ".join(context.cluster_names),
                "nobs.clusters": context.labeled.cluster_count,
            }
        if context.report.fixed_effects and context.family.is_linear:
            row["within.r.squared"] = self.rsquared_within
        return pd.DataFrame([row | dict(context.report.glance)])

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
            if self._context.family.is_linear:
                raise PumaError(
                    "exponentiate gives odds or rate ratios, which the linear model does not have. "
                    "Use family='binomial' or 'poisson', or apply np.exp to the table yourself."
                )
            ratios = ["estimate", "conf.low", "conf.high"]
            table[ratios] = np.exp(table[ratios].clip(upper=700))
        if self._full.df_vary:
            table["df"] = self._full.df_params
        return table.iloc[self._context.layout.select(keep, drop)].rename_axis("term").reset_index()

    @property
    def sigma2(self) -> float:
        """σ²: as given, or the residual variance with every term; for a family, the dispersion."""
        return self._sigma2

    @property
    def scale(self) -> float:
        """statsmodels' name for `sigma2`.

        Unlike statsmodels', it takes the weights to have mean 1, and for a Poisson or a share it is
        Pearson's dispersion, not 1.
        """
        return self._sigma2

    @property
    def nobs(self) -> int:
        """The number of labeled rows used."""
        return self._context.row_counts["labeled"].used

    @property
    def nobs_unlabeled(self) -> int:
        """The number of unlabeled rows used."""
        counts = self._context.row_counts.get("unlabeled")
        return counts.used if counts else 0

    @property
    def nobs_units(self) -> int | None:
        """With `collapse`, the number of units, which are the regression's rows. Otherwise None."""
        return cast(int | None, self._context.report.glance.get("nobs.units"))

    @property
    def label_pairs(self) -> float | None:
        """The effective number of pairs of labels that share a unit or an absorbed group.

        They show how a predictor's errors are related there. It is None if the fit needs none.
        """
        return cast(float | None, self._context.report.glance.get("label.pairs"))

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """How strong the instruments are, with a row for each endogenous column; or else None.

        ``f_statistic`` is the robust F of the instruments, given every control, and counts the
        noise of the labels. ``p_value``, ``df_num`` and ``df_denom`` are its test's.
        ``conditional_f`` is Sanderson and Windmeijer's, which also holds the other endogenous
        columns fixed. Under 10 is weak. They are NaN if too few clusters carry the instruments.
        """
        table = self._context.report.results.get("first_stage")
        return table() if table else None

    def anderson_rubin(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """The endogenous coefficient's confidence set, which is valid however weak the instruments.

        It is for the model with every control, so an average and its full model have the same.

        Parameters
        ----------
        alpha
            The set is at level 1 − `alpha`.

        Returns
        -------
        list of (float, float)
            Its intervals, in order. An end is infinite if the instruments are too weak to bound
            the coefficient. The list is empty if several instruments contradict each other.
        """
        if (find := self._context.report.results.get("anderson_rubin")) is None:
            raise PumaError(
                "anderson_rubin is for a model with instruments, such as 'y ~ [d ~ z] + w | 1'. "
                "For this one, use conf_int."
            )
        return list(find(arguments.fraction("alpha", alpha)))

    @property
    def df_resid(self) -> int:
        """Labeled rows less design columns, and less what any absorbed effects cost."""
        return self._context.labeled.df_resid

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of tests, `df_resid`.

        With clusters it is their number less one, and each test has its own, seldom as many. Under
        the floor for heavy tails it is fewer.
        """
        return int(min(self._context.labeled.df_inference, self._full.most_df))

    @property
    def cov_type(self) -> str:
        """The kind of covariance, in a word or two."""
        return "cluster" if self._context.cluster_names else "HC3"

    @property
    def _errors(self) -> Floats:
        return standard_errors(self._context.labeled.to_raw, self._covariance)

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
        df = self._full.degrees_of_freedom(loadings)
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
            self._full,
            arguments.flag("use_f", use_f),
        )
        if not arguments.flag("scalar", scalar):
            test.statistic = np.atleast_2d(test.statistic)
            if use_f:
                test.fvalue = test.statistic
        return test

    def f_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """statsmodels' name for `wald_test` on F."""
        return self.wald_test(r_matrix)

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
        scale, index = self._scale(which), self._index(_either(frame, exog))[0]
        return pd.Series(scale.mean(index.to_numpy()), index.index)

    def get_prediction(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> Prediction:
        """Like `predict`, with standard errors and intervals."""
        self._context.check_can("predict")
        scale, (index, loadings) = self._scale(which), self._index(_either(frame, exog))
        errors = standard_errors(loadings, self._covariance)
        noise = (self._sigma2, self.df_resid_inference) if self._context.family.is_linear else None
        return Prediction(index, errors, self._full.degrees_of_freedom(loadings), noise, scale)

    def get_margeff(
        self,
        frame: Frame | None = None,
        *,
        at: str = "overall",
        method: str = "dydx",
        atexog: None = None,
        dummy: bool = True,
        count: bool = False,
    ) -> MarginalEffects:
        """Average marginal effects on the mean, over the labeled rows or those of a frame.

        There is one for each variable, through all its interactions and transforms. That of a dummy
        or a category is a discrete change. The labeled rows are averaged with their weights.

        Parameters
        ----------
        frame
            The rows to average over. For the effects at chosen values, put those values in it.
        at, method, atexog, dummy, count
            statsmodels' arguments. Any value but the default is an error that says what to pass.
        """
        check_arguments(frame, at=at, method=method, atexog=atexog, dummy=dummy, count=count)
        found = marginal_effects(self._context, self._full, self._params, self._covariance, frame)
        return MarginalEffects(*found, self._table_facts())

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means of the labeled rows that were used; with `absorb`, effects included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values."""
        return self._context.by_row(self._context.outcome) - self.predict()

    @property
    def rsquared(self) -> float:
        """R² on the labeled rows; uncentred if the design spans no constant, as in statsmodels.

        For a logit or Poisson it is McFadden's pseudo-R².
        """
        if not self._context.family.is_linear:
            return np.nan if read_by_summary_col() else self._pseudo_rsquared(0)
        if residuals := self._context.residuals:
            total = residuals.variance + (not self._context.has_constant) * residuals.mean**2
            return 1 - residuals.mean_square(self._params) / total if total > 0 else np.nan
        return self._explained(self._context.outcome, self._context.has_constant)

    @property
    def prsquared(self) -> float:
        """statsmodels' name for the pseudo-R². NaN for the linear model."""
        return np.nan if self._context.family.is_linear else self.rsquared

    @property
    def rsquared_within(self) -> float:
        """In a linear model with `absorb`, R² of the outcome less the fitted effects; or NaN."""
        labeled = self._context.labeled
        absorbed = self._context.report.fixed_effects and self._context.family.is_linear
        if absorbed and (residuals := self._context.residuals):
            total = residuals.mean_square(0 * self._params)
            return 1 - residuals.mean_square(self._params) / total if total > 0 else np.nan
        return self._explained(labeled.outcome, labeled.has_constant) if absorbed else np.nan

    @property
    def rsquared_adj(self) -> float:
        """R², adjusted for the number of columns; for an average, their weighted mean number."""
        if not self._context.family.is_linear:
            return np.nan if read_by_summary_col() else self._pseudo_rsquared(self._size)
        labeled, residuals = self._context.labeled, self._context.residuals
        rows = residuals.nobs if residuals else labeled.nobs
        left = rows - (residuals.effects if residuals else labeled.earlier_parameters) - self._size
        return 1 - (1 - self.rsquared) * (rows - self._context.has_constant) / max(left, 1)

    def _explained(self, outcome: Floats, centred: bool) -> float:
        """1 − RSS / TSS, where the total is of this outcome."""
        labeled = self._context.labeled
        total = (
            labeled.weights @ (outcome - centred * labeled.weights @ outcome / labeled.nobs) ** 2
        )
        gap = self._whitened - labeled.ols
        return (
            float(1 - (labeled.rss + gap @ gap) / total) if total > labeled.rounding_rss else np.nan
        )

    def _pseudo_rsquared(self, parameters: float) -> float:
        """McFadden's, 1 − (ℓ − parameters) / ℓ₀."""
        likelihood = self._context.moments.likelihood
        null = likelihood.null_log_likelihood(self._context.offset)
        return 1 - (likelihood.log_likelihood(self._params) - parameters) / null if null else np.nan

    def _table_facts(self) -> TableFacts:
        context, linear = self._context, self._context.family.is_linear
        fit = {"r2": self.rsquared, "adj_r2": self.rsquared_adj}
        fit |= {"r2_within": self.rsquared_within} if context.report.fixed_effects else {}
        return TableFacts(
            outcome=context.outcome_name,
            estimator=self._estimator,
            model=None if linear else context.family.title,
            labeled=self.nobs,
            unlabeled=self.nobs_unlabeled,
            predicted=list(context.stand_ins),
            absorbed=context.report.fixed_effects,
            clusters=context.cluster_names,
            cluster_count=context.labeled.cluster_count,
            statistics={"se_type": self.cov_type, "df_resid": self.df_resid}
            | (fit if linear else {"pseudo_r2": self._pseudo_rsquared(0)}),
            more_rows=context.report.table_rows,
            left_out={
                context.layout.names[i]: term_name(context.layout.terms[i])
                for i in np.flatnonzero(self._left_out)
            },
        )

    def _table_rows(self, alpha: float) -> pd.DataFrame:
        return self.tidy(alpha).set_index("term").iloc[:, :6]

    def _scale(self, which: Scale) -> Family:
        """The family whose mean takes an index to this scale."""
        linear = arguments.choice("which", which, get_args(Scale)) == "linear"
        return GAUSSIAN if linear else self._context.family

    def _index(self, frame: Frame | None) -> tuple[pd.Series, Floats]:
        """x'θ with any offset, and the rows in whitened coordinates."""
        context, labeled = self._context, self._context.labeled
        if frame is None:
            context.check_can("resid")
            if residuals := context.residuals:
                fitted = context.outcome - residuals.values(self._params)
                return context.by_row(fitted), residuals.labeled[:, :-1] @ labeled.to_raw
            rows = context.moments.likelihood.rows
            # The QR decomposition's own rows have more digits, but a family's are reweighted.
            z = labeled.whitened if context.family.is_linear else rows.design @ labeled.to_raw
            taken_by_steps = context.outcome - rows.outcome
            return context.by_row(rows.with_offset(z @ self._whitened) + taken_by_steps), z
        context.check_can("read")
        context.check_can("predict")
        usable, read, labels = context.read(frame, "the frame to predict")
        design = np.full((len(labels), len(self._params)), np.nan)
        design[read.kept] = usable
        index = design @ self._params
        index[read.kept] += 0 if read.offset is None else read.offset
        return pd.Series(index, labels), design @ labeled.to_raw


def _either(frame: Frame | None, exog: Frame | None) -> Frame | None:
    if frame is not None and exog is not None:
        raise PumaError("frame and exog are two names for one argument. Give one.")
    return exog if frame is None else frame
