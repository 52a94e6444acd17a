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
        """The coefficients: those of the core terms first, then the auxiliary ones.

        In an average, a term that no model with weight includes has a coefficient of 0.
        """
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
        """Two-sided p-values, from Student's t.

        With clusters each has degrees of freedom of its own, which `tidy` gives as ``df``.
        """
        t = wald.t_ratios(self._params, self._errors)
        return self._context.by_column(2 * special.stdtr(self._full.df_params, -np.abs(t)))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give a confidence interval for each coefficient.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        DataFrame
            One row for each coefficient. As in statsmodels, column 0 is the lower end and column 1
            the upper.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> res.conf_int(alpha=0.1).round(2)
                        0     1
        Intercept    1.93  2.34
        coinsurance -1.16 -0.71
        age          0.01  0.02
        female       0.24  0.59
        chronic      0.05  0.07
        """
        half = wald.critical_value(alpha, self._full.df_params) * self._errors
        return pd.DataFrame(
            {0: self._params - half, 1: self._params + half}, self._context.columns()
        )

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of the coefficients.

        Returns
        -------
        DataFrame
            A row and a column for each coefficient. For an average, it is the full model's
            covariance plus the square of the estimated bias.
        """
        to_raw, columns = self._context.labeled.to_raw, self._context.columns
        covariance = to_raw @ self._covariance @ to_raw.T
        return pd.DataFrame((covariance + covariance.T) / 2, columns(), columns())

    def glance(self) -> pd.DataFrame:
        """Describe the fit in one row, to store or to stack with those of other fits.

        Returns
        -------
        DataFrame
            R², the numbers of rows and the like, under the column names of R's broom where it has
            them. Clusters, fixed effects and other options add columns of their own.
        """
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
        """Give the coefficient table as a frame, with every digit. This is the form to store.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.
        keep
            The terms or coefficients to show, as a name or a list. The default is all of them.
        drop
            The terms or coefficients to hide, such as a long run of dummies.
        exponentiate
            For a logit or a Poisson, True gives odds or rate ratios and their intervals. As in R's
            broom, the standard errors stay on the scale of the coefficients.

        Returns
        -------
        DataFrame
            One row for each coefficient, with broom's columns: ``term``, ``estimate``,
            ``std.error``, ``statistic``, ``p.value``, ``conf.low`` and ``conf.high``. If each
            coefficient has degrees of freedom of its own, as with clusters or `label_prob`, a
            column ``df`` has them.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> res.tidy(drop="Intercept").round(2)
                  term  estimate  std.error  statistic  p.value  conf.low  conf.high
        0  coinsurance     -0.93       0.14      -6.90      0.0     -1.20      -0.67
        1          age      0.02       0.00       6.05      0.0      0.01       0.02
        2       female      0.42       0.11       3.95      0.0      0.21       0.63
        3      chronic      0.06       0.01       7.94      0.0      0.04       0.07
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
        """The error variance: as you gave it, or else the residual variance with every term.

        For a logit or a Poisson it is the dispersion.
        """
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

        The fit learns from such pairs how a predictor's errors are related there. With under 30 the
        intervals can be too short. It is None if the fit needs no pairs.
        """
        return cast(float | None, self._context.report.glance.get("label.pairs"))

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """How strong the instruments are, with a row for each endogenous regressor.

        ``f_statistic`` is the robust F of the instruments, given every control, and counts the
        noise of the labels. ``p_value``, ``df_num`` and ``df_denom`` belong to its test.
        ``conditional_f`` is that of Sanderson and Windmeijer (2016), which also holds the other
        endogenous regressors fixed. An F under 10 is weak: use `anderson_rubin` then. The values
        are NaN if too few clusters carry the instruments. Without instruments this is None.
        """
        table = self._context.report.results.get("first_stage")
        return table() if table else None

    def anderson_rubin(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        """Give a confidence set for the endogenous coefficient that allows for weak instruments.

        The usual interval can be far too short when the first stage is weak, and this set is not.
        It needs a model with one endogenous regressor. It is for the model with every control, so
        an average and its full model have the same set.

        Parameters
        ----------
        alpha
            The set is at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        list of (float, float)
            The intervals that make up the set, in order. Usually there is one. An end is infinite
            if the instruments are too weak to bound the coefficient. The list is empty if several
            instruments contradict each other.

        References
        ----------
        Anderson and Rubin (1949). Estimation of the parameters of a single equation in a complete
        system of stochastic equations. *Annals of Mathematical Statistics* 20, 46–63.

        Examples
        --------
        The randomly assigned coinsurance rate instruments visits to the doctor. This shows the call
        only, since the rate can also change spending in other ways.

        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ [doctor_visits ~ coinsurance] + age | 1"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> for low, high in res.anderson_rubin():
        ...     print(f"{low:.2f} to {high:.2f}")
        0.67 to 1.48
        """
        if (find := self._context.report.results.get("anderson_rubin")) is None:
            raise PumaError(
                "anderson_rubin is for a model with instruments, such as 'y ~ [d ~ z] + w | 1'. "
                "For this one, use conf_int."
            )
        return list(find(arguments.fraction("alpha", alpha)))

    @property
    def df_resid(self) -> int:
        """The labeled rows less the coefficients, and less what any absorbed effects cost."""
        return self._context.labeled.df_resid

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of tests, which are usually `df_resid`.

        With clusters it is their number less one, though each test then has its own, and seldom as
        many. It is fewer if heavy tails have put a floor under the standard errors.
        """
        return int(min(self._context.labeled.df_inference, self._full.most_df))

    @property
    def cov_type(self) -> str:
        """The kind of covariance: ``"HC3"``, or ``"cluster"`` for CR2."""
        return "cluster" if self._context.cluster_names else "HC3"

    @property
    def _errors(self) -> Floats:
        return standard_errors(self._context.labeled.to_raw, self._covariance)

    def t_test(self, r_matrix: Hypothesis) -> "ContrastResults":
        """Test linear constraints on the coefficients, one at a time.

        Parameters
        ----------
        r_matrix
            Text such as ``"educ = 0.1, union - exper = 0"``, a matrix R for Rθ = 0, or a pair
            ``(R, q)`` for Rθ = q.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Print it, or read its ``effect``, ``sd``, ``tvalue`` and ``pvalue``.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> print(f"p = {res.t_test('coinsurance = -1').pvalue.item():.2f}")
        p = 0.62
        """
        matrix, targets = linear_constraints(r_matrix, self._context.layout.names)
        loadings = matrix @ self._context.labeled.to_raw
        errors = standard_errors(loadings, self._covariance)
        df = self._full.degrees_of_freedom(loadings)
        return wald.t_test(matrix @ self._params, targets, errors, df)

    def wald_test(
        self, r_matrix: Hypothesis, *, use_f: bool = True, scalar: bool = True
    ) -> "ContrastResults":
        """Test several linear constraints on the coefficients together.

        Parameters
        ----------
        r_matrix
            The constraints, as in `t_test`.
        use_f
            True refers the statistic to the F distribution, and False to χ². Only F allows for
            having few clusters.
        scalar
            True gives the statistic as a number. False gives a 1 × 1 array, as statsmodels 0.14
            does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Print it, or read its ``statistic`` and ``pvalue``.

        Examples
        --------
        Test auxiliary terms in the full model, where they are not shrunk.

        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> test = res.full_model.wald_test("age = 0, female = 0")
        >>> print(f"F = {test.statistic:.1f}, p = {test.pvalue:.3f}")
        F = 32.2, p = 0.000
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
        """Test several linear constraints together. This is `wald_test` with its defaults.

        Parameters
        ----------
        r_matrix
            The constraints, as in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Print it, or read its ``fvalue`` and ``pvalue``.
        """
        return self.wald_test(r_matrix)

    def predict(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> pd.Series:
        """Give the regression's fitted value for each row of a frame, or for the labeled rows.

        The frame needs only the regressors, and any exposure. It needs no machine-learning
        predictions. A fit with `absorb` or `collapse` cannot predict for a new frame.

        Parameters
        ----------
        frame
            The rows to predict for. The default is the labeled rows that were used.
        which
            ``"mean"`` gives the expected outcome, which in a logit is a probability. ``"linear"``
            gives the linear index, with the logarithm of any exposure.
        exog
            statsmodels' name for `frame`. Give only one of the two.

        Returns
        -------
        Series
            One value for each row, on the frame's index. A row with a missing regressor gets NaN.

        Examples
        --------
        >>> import pandas as pd
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> people = pd.DataFrame({"coinsurance": [0, 0.95], "age": 40, "female": 1, "chronic": 10})
        >>> res.predict(people).round(2).tolist()
        [3.87, 2.98]
        """
        scale, index = self._scale(which), self._index(_either(frame, exog))[0]
        return pd.Series(scale.mean(index.to_numpy()), index.index)

    def get_prediction(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> Prediction:
        """Give the fitted values of `predict`, with standard errors and intervals.

        Parameters
        ----------
        frame
            The rows to predict for. The default is the labeled rows that were used.
        which
            ``"mean"`` gives the expected outcome, which in a logit is a probability. ``"linear"``
            gives the linear index, with the logarithm of any exposure.
        exog
            statsmodels' name for `frame`. Give only one of the two.

        Returns
        -------
        Prediction
            Call its ``summary_frame()`` for the table.

        Examples
        --------
        >>> import pandas as pd
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> people = pd.DataFrame({"coinsurance": [0, 0.95], "age": 40, "female": 1, "chronic": 10})
        >>> res.get_prediction(people).summary_frame().round(2)
           mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  3.87     0.08           3.70           4.03          0.00          7.73
        1  2.98     0.13           2.72           3.24         -0.89          6.85
        """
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
        """Give each variable's average marginal effect on the mean of the outcome.

        A variable's effect runs through all its interactions and transforms. For a number it is the
        average derivative. For a dummy or a category it is the change from the reference level. The
        intervals take the rows that are averaged over as given, so for the effect in the
        population, pass many rows.

        Parameters
        ----------
        frame
            The rows to average over, with equal weights. For the effects at chosen values, put
            those values in it. The default is the labeled rows, with their weights. A fit with
            `collapse` takes no frame.
        at, method, atexog, dummy, count
            An argument of statsmodels. Any value but the default is an error that says what to do
            instead.

        Returns
        -------
        MarginalEffects
            Print it, or call its ``summary_frame()``.

        Examples
        --------
        In a logit, the effects are on the probability. Here it is that of high spending.

        >>> from pumastat import datasets, puma
        >>> labeled, unlabeled = (f.assign(guess=f["gbm"] > 4) for f in datasets.load_randhie())
        >>> formula = "I(log_spending > 4) ~ coinsurance + female | 1"
        >>> res = puma(formula, labeled, unlabeled, "guess", family="logit", criterion="stein")
        >>> res.get_margeff(unlabeled).summary_frame()[["dy/dx", "Std. Err."]].round(3)
                     dy/dx  Std. Err.
        coinsurance -0.161      0.046
        female       0.120      0.037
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
