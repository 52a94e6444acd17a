"""The results of a fit."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pumastat.averaging.average import Average
from pumastat.estimation.full_model import FullModel
from pumastat.reporting import plots
from pumastat.reporting.formats import Summary
from pumastat.results import notes, weights
from pumastat.results.balance import Balance, check_balance
from pumastat.results.context import Context
from pumastat.results.estimate import Estimate
from pumastat.results.events import chosen_columns, event_periods
from pumastat.results.full import FullModelResults
from pumastat.results.label_plan import plan_labels
from pumastat.results.simulation import Simulation, bias_path, simulate
from pumastat.results.summary import of_average
from pumastat.tools.arrays import Bools, Floats
from pumastat.typing import Names, Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PUMAResults(Estimate):
    """The averaged coefficients, their intervals and tests, and the weights of the average.

    `puma` and `PUMA.fit` return it, and most of its names are those of statsmodels. Averaging
    accepts a little bias in return for less variance, so a standard error here counts both: it is a
    root mean squared error, and is never below that of `full_model`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Each coefficient's estimate, standard error, t statistic and p-value.
    full_model : FullModelResults
        The fit with every term and no averaging, which has the shortest intervals.
    notes : list of str
        The cautions that `summary` prints.
    candidates : DataFrame
        The strategies that were averaged, with their weights.
    model : PUMA
        The model that was fitted. ``res.model.fit(...)`` fits it in another way.

    Examples
    --------
    >>> from pumastat import datasets, puma
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
    >>> res.params.round(2).to_dict()
    {'Intercept': 2.14, 'coinsurance': -0.93, 'age': 0.02, 'female': 0.42, 'chronic': 0.06}
    >>> res.full_model.params.round(2).to_dict()
    {'Intercept': 2.13, 'coinsurance': -0.93, 'age': 0.02, 'female': 0.42, 'chronic': 0.06}
    """

    def __init__(self, model: Any, context: Context, average: Average) -> None:
        super().__init__(model, context, average.params, average.whitened, average.sigma2)
        self._average = average

    @property
    def _full(self) -> FullModel:
        return self._average.full.powered

    @cached_property
    def _covariance(self) -> Floats:
        return self._average.covariance

    @property
    def _size(self) -> float:
        return float(self._average.weights @ self._average.strategies.sizes)

    @property
    def _left_out(self) -> Bools:
        return np.asarray(weights.inclusion(self._context, self._average) == 0)

    @property
    def cov_type(self) -> str:
        """The kind of covariance: ``"bias-aware HC3"`` or ``"bias-aware cluster"``."""
        return f"bias-aware {super().cov_type}"

    @property
    def criterion(self) -> str:
        """The criterion that chose the weights. It tells you what ``"auto"`` meant."""
        return self._average.criterion

    @property
    def criterion_value(self) -> float:
        """The criterion at the chosen weights. For ``"equal"`` it is the Mallows criterion."""
        return self._average.value

    @property
    def weights(self) -> pd.Series:
        """The weight of each strategy in `candidates`. The weights add up to 1.

        Where strategies tie, other weights could give the same estimate.
        """
        index = weights.strategy_index(self._average)
        return pd.Series(self._average.weights, index, name="weight", copy=True)

    @property
    def candidates(self) -> pd.DataFrame:
        """The strategies, one to a row. Each is a candidate model, a predictor and a trust.

        The columns are ``terms`` (a tuple of its auxiliary terms), ``lam`` (the trust λ),
        ``predictor`` (None at λ = 0), ``k`` (the number of coefficients), ``edf`` (effective
        degrees of freedom) and ``weight``.
        """
        return weights.candidates(self._context, self._average)

    @property
    def candidate_params(self) -> pd.DataFrame:
        """Each strategy's coefficients, with zeros for the columns that it omits."""
        index, params = weights.strategy_index(self._average), self._average.strategies.params
        return pd.DataFrame(params, index, self._context.columns(), copy=True)

    def weights_by(self, by: str) -> pd.Series:
        """Add up the weights, to see which models, predictors or terms the average relies on.

        Parameters
        ----------
        by
            ``"model"``, ``"lambda"`` (the trust), ``"predictor"`` or ``"term"``.

        Returns
        -------
        Series
            The total weight of each. A term's total is that of the models that include it, so the
            terms' totals do not add up to 1.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> res.weights_by("model").round(2).to_dict()
        {'core': 0.0, 'core + age + female + chronic': 1.0}
        """
        return weights.weights_by(self._context, self._average, by)

    @property
    def full_model(self) -> FullModelResults:
        """The fit with every term, at the best trust in each predictor.

        It has no bias from averaging, and has the shortest intervals.
        """
        return FullModelResults(self.model, self._context, self._average.full.powered, self.sigma2)

    @property
    def notes(self) -> list[str]:
        """The notes that `summary` prints, as a list of sentences.

        A script that prints no summary should read them, since they say when the intervals may be
        too short. The absence of a note is no reassurance: a heavy tail that both the labels and
        the predictions miss leaves no sign.
        """
        return notes.on_average(self._context, self._average) + notes.on_data(self._context)

    def summary(
        self, alpha: float = 0.05, *, keep: Names | None = None, drop: Names | None = None
    ) -> Summary:
        """Show the coefficients, the strategies that have weight, and any notes of caution.

        In the table, ``role`` says whether a term is core or auxiliary, and ``incl`` is the total
        weight of the models that include it. A term with no weight reads "left out".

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

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> print(res.summary(keep="coinsurance"))
                                    PUMA Regression Results
        ================================================================================
        Dep. variable:        log_spending  Covariance:                   bias-aware HC3
        Labeled rows:                  300  Coefficients not shown:                    4
        Unlabeled rows:              4,108  Criterion:                             stein
        Df residuals:                  295  Criterion value:                     -0.0013
        R-squared:                   0.095  Strategies:                                2
        Error variance:             3.8522  Predictors:                              gbm
        ================================================================================
                               coef  std err      t  P>|t|   [0.025   0.975]  role  incl
        --------------------------------------------------------------------------------
        coinsurance         -0.9323   0.1351  -6.90  0.000  -1.1983  -0.6664  core  1.00
        ================================================================================
        Strategies with weight                        lambda  predictor  k   edf  weight
        --------------------------------------------------------------------------------
        core + age + female + chronic                  0.947        gbm  5  5.00   0.997
        core                                           0.947        gbm  2  2.00   0.003
        ================================================================================
        [1] Standard errors include the bias of averaging over models. For the shortest
            intervals, use full_model. 'incl' is the weight on the models that include
            the term.
        [2] OLS would need about 1,600 labels, not 300, for the full model's precision.
        """
        shown = self._context.layout.select(keep, drop)
        return of_average(self, self._context, self._average, self.notes, alpha, shown)

    @property
    def _estimator(self) -> str:
        if len(self._average.strategies.grid.models) == 1:
            return self._context.estimator
        return f"Average ({self.criterion})"

    def _own_facts(self) -> dict[str, object]:
        full, fixed = self._average.full, self._context.moments.trust_is_fixed
        return ({} if fixed else {"nobs.equivalent": full.equivalent_labels()}) | {
            "criterion": self.criterion,
            "criterion.value": self.criterion_value,
            "strategies": len(self._average.weights),
            "edf": self._average.weights @ self._average.strategies.edf,
        }

    def simulate_asymptotic(
        self, draws: int = 2000, delta: Mapping[str, float] | float | None = None, seed: Seed = None
    ) -> Simulation:
        """Simulate the estimator's large-sample error, for auxiliary effects of a given size.

        This draws from the limit distribution of √n (θ̂ − θ) and of the weights, where n is the
        number of labels. It shows how much bias and spread averaging would bring. Quantiles of the
        draws are not a confidence interval, and cover far too rarely: use `conf_int` for that. The
        criteria ``"bic"``, ``"sbic"`` and ``"jackknife"`` cannot be simulated.

        Parameters
        ----------
        draws
            The number of draws.
        delta
            The supposed true auxiliary coefficients, times √n: a dict from their names, or one
            number for all. Any that you do not give is √n times its estimate from the labels alone,
            or from the full model if the labels alone have no fit.
        seed
            A whole number or a NumPy ``Generator``. The same seed gives the same draws.

        Returns
        -------
        Simulation
            The draws, with a ``summary()`` and a ``plot()``.

        References
        ----------
        Xu, Yan and Zhang. Prediction-powered linear regression: a balance between interpretation
        and prediction, Theorem 4.

        Examples
        --------
        What if no auxiliary term had any effect?

        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> simulation = res.simulate_asymptotic(500, delta=0, seed=0)
        >>> simulation.draws.shape
        (500, 5)
        >>> list(simulation.summary())
        ['bias', 'std', 'rmse', '2.5%', '25%', '50%', '75%', '97.5%']
        """
        return simulate(self._context, self._average, draws, delta, seed)

    def balance(self) -> Balance:
        """Check that the two samples look alike, and look for a predictor that saw the labels.

        The method assumes both. This compares the means of the regressors and predictions in the
        two samples, and each predictor's spread. A clean check is no proof: it cannot see a
        difference in the outcome alone, and it often misses a predictor that was trained on the
        labeled rows.

        Returns
        -------
        Balance
            The comparisons and their tests. Print it to see them all.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> balance = res.balance()
        >>> balance.means.round(2)
                           kind  labeled  unlabeled  std.diff  p.value
        coinsurance   regressor     0.28       0.26      0.04     0.56
        age           regressor    25.00      25.15     -0.01     0.88
        female        regressor     0.54       0.52      0.04     0.53
        chronic       regressor    11.60      11.11      0.07     0.22
        gbm          prediction     3.20       3.27     -0.03     0.58
        >>> balance.flags
        ()
        """
        return check_balance(self._context)

    def label_plan(
        self,
        labels: int | Iterable[int] | None = None,
        *,
        width: Mapping[str, float] | float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Project the full model's precision to other numbers of labels.

        Use it after a pilot, to decide how many more rows to label. The unlabeled sample is held at
        its present size. With clusters, the added labels are taken to come from new clusters. The
        projection is only as precise as the present standard errors.

        Parameters
        ----------
        labels
            A total number of labeled rows, or a list of them. The default is 1, 2 and 4 times the
            present number.
        width
            In place of `labels`, the whole width of the interval that you want: a dict from the
            coefficients' names, or one number for all. The table then gives the fewest labels that
            reach it.
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        DataFrame
            The columns are ``term``, ``predictions`` (whether they are used), ``labels``,
            ``std.error`` and ``width``. Where the labels alone have no fit, as with `collapse`,
            there are no rows without predictions.

        Examples
        --------
        >>> from pumastat import datasets, puma
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> res = puma(formula, *datasets.load_randhie(), preds="gbm", criterion="stein")
        >>> res.label_plan(width={"coinsurance": 0.5}).round(2)
                  term  predictions  labels  std.error  width
        0  coinsurance         True     362       0.13    0.5
        1  coinsurance        False    1974       0.13    0.5
        """
        return plan_labels(self._context, self._average.full, labels, width, alpha)

    def plot_coefficients(
        self,
        columns: Names | None = None,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        periods: Iterable[float] | bool = False,
        reference: float | None = None,
    ) -> "Axes":
        """Plot the coefficients and intervals, beside the full model's and the labels' alone.

        Parameters
        ----------
        columns
            The terms or coefficients to show. The default is all but the intercept and any run of
            more than eight dummies.
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.
        ax
            The matplotlib axes to draw on. The default is those of a new figure.
        periods
            For an event study, which has the periods along the axis. Pass ``True`` if `columns` is
            a term such as ``C(time, Treatment(-1))``, or else list each coefficient's period.
        reference
            The period to mark as left out. The default is the term's own reference level.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
        """
        context = self._context
        fits: dict[str, Estimate] = {self._estimator: self}
        if context.predictors:
            fits["Full model"] = self.full_model
        pooled = context.report.fixed_effects and context.predictors
        plain = "Labels, with pooled effects" if pooled else f"Labels alone, {context.baseline}"
        if not context.moments.trust_is_fixed:  # otherwise the labels alone have no fit
            alone = self._average.full.labels_only
            fits[plain] = FullModelResults(self.model, context, alone, self.sigma2)
        rows = chosen_columns(context, columns)
        estimates = {name: fit.tidy(alpha).iloc[rows] for name, fit in fits.items()}
        quantity = context.family.coefficient
        if periods is False and reference is None:
            return plots.coefficients(estimates, quantity, alpha, ax)
        times, left_out = event_periods(context, rows, periods, reference)
        return plots.event_study(estimates, times, left_out, quantity, alpha, ax)

    def plot_weights(self, by: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot where the weight of the average went.

        Parameters
        ----------
        by
            ``None`` draws a grid of candidate models by trust and predictor. ``"model"``,
            ``"lambda"``, ``"predictor"`` or ``"term"`` draws the totals of `weights_by` as bars.
        ax
            The matplotlib axes to draw on. The default is those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
        """
        if by is None:
            return plots.weight_grid(self.candidates, ax)
        return plots.weight_bars(self.weights_by(by), ax)

    def plot_bias(
        self,
        column: str,
        *,
        vary: str | None = None,
        draws: int = 1000,
        seed: Seed = 0,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Plot how a coefficient's bias and spread depend on the size of an auxiliary effect.

        That size is δ, the `delta` of `simulate_asymptotic`.

        Parameters
        ----------
        column
            The coefficient to follow.
        vary
            The auxiliary coefficient whose δ moves, while the others stay at their estimates. The
            default is `column` itself if it is auxiliary, and otherwise the one that moves it most.
        draws
            The number of draws at each δ.
        seed
            A whole number or a NumPy ``Generator``. Every δ uses the same draws.
        ax
            The matplotlib axes to draw on. The default is those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
        """
        return plots.bias(bias_path(self._context, self._average, column, vary, draws, seed), ax)

    def plot_balance(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the two samples' differences in means, from `balance`, in standard deviations.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. The default is those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
        """
        return plots.balance(self.balance().means, ax)

    def __repr__(self) -> str:
        return f"<PUMAResults {self._context.formula!r}, criterion={self.criterion!r}>"
