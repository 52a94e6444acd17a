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
    """The averaged coefficients, their inference, and where the weight went.

    A standard error here is a root mean squared error: it counts the bias of averaging as well as
    the variance. Made by `puma` and `PUMA.fit`.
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
        """The kind of covariance, in a word or two."""
        return f"bias-aware {super().cov_type}"

    @property
    def criterion(self) -> str:
        """The name of the criterion that chose the weights."""
        return self._average.criterion

    @property
    def criterion_value(self) -> float:
        """The criterion at the chosen weights. For ``"equal"`` it is the Mallows criterion."""
        return self._average.value

    @property
    def weights(self) -> pd.Series:
        """The weight of each strategy. Where strategies tie, only their average is unique."""
        index = weights.strategy_index(self._average)
        return pd.Series(self._average.weights, index, name="weight", copy=True)

    @property
    def candidates(self) -> pd.DataFrame:
        """One row for each strategy.

        The columns are ``terms`` (a tuple of its auxiliary terms), ``lam``, ``predictor`` (None at
        λ = 0), ``k`` (design columns), ``edf`` (effective degrees of freedom) and ``weight``.
        """
        return weights.candidates(self._context, self._average)

    @property
    def candidate_params(self) -> pd.DataFrame:
        """Each strategy's coefficients, with zeros for the columns that it omits."""
        index, params = weights.strategy_index(self._average), self._average.strategies.params
        return pd.DataFrame(params, index, self._context.columns(), copy=True)

    def weights_by(self, by: str) -> pd.Series:
        """The total weight by ``"model"``, ``"lambda"``, ``"predictor"`` or ``"term"``.

        A term's total is that of the models that hold it, so these do not add up to 1.
        """
        return weights.weights_by(self._context, self._average, by)

    @property
    def full_model(self) -> FullModelResults:
        """The efficient estimate with every term, which has the shortest intervals."""
        return FullModelResults(self.model, self._context, self._average.full.powered, self.sigma2)

    @property
    def notes(self) -> list[str]:
        """The notes of `summary`, for a script that never prints one."""
        return notes.on_average(self._context, self._average) + notes.on_data(self._context)

    def summary(
        self, alpha: float = 0.05, *, keep: Names | None = None, drop: Names | None = None
    ) -> Summary:
        """The fit as tables and notes, with intervals at level 1 − `alpha`.

        `keep` and `drop` name terms or columns to show, or to leave out.
        """
        shown = self._context.layout.select(keep, drop)
        return of_average(self, self._context, self._average, self.notes, alpha, shown)

    @property
    def _estimator(self) -> str:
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
        """Draw from the limit law of √n (θ̂ − θ) and of the weights (Theorem 4).

        Quantiles of these draws are not a confidence interval: use `conf_int` for that.

        Parameters
        ----------
        draws
            The number of draws.
        delta
            δ = √n θ for the auxiliary columns: a mapping from their names, or one number for all.
            Any that is not given takes its plug-in value, √n times the labeled OLS coefficient.
        seed
            A whole number or a NumPy ``Generator``. The same seed gives the same draws.
        """
        return simulate(self._context, self._average, draws, delta, seed)

    def balance(self) -> Balance:
        """Check that the two samples are alike, and that no predictor has seen the labels."""
        return check_balance(self._context)

    def label_plan(
        self,
        labels: int | Iterable[int] | None = None,
        *,
        width: Mapping[str, float] | float | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """What other numbers of labels would give the full model, with predictions and without.

        Parameters
        ----------
        labels
            Total numbers of labeled rows. The default is 1, 2 and 4 times the present number.
        width
            In place of `labels`, the whole width of the interval to reach: a mapping from column
            names, or one number for all. The table then gives the fewest labels that reach it.
        alpha
            Intervals are at level 1 − `alpha`.

        Returns
        -------
        DataFrame
            With the columns ``term``, ``predictions`` (whether they are used), ``labels``,
            ``std.error`` and ``width``. The unlabeled sample is held at its present size.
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
        """Coefficients and intervals, beside those of the full model and of the labels alone.

        Parameters
        ----------
        columns
            Terms or columns. The default is all but the intercept and long runs of dummies.
        alpha, ax
            Intervals are at level 1 − `alpha`, on these matplotlib axes.
        periods
            For an event study, with periods along the axis: ``True`` if `columns` is a term such
            as ``C(time, Treatment(-1))``, or else each column's period.
        reference
            The period to mark as left out. The default is the term's own.
        """
        context = self._context
        fits: dict[str, Estimate] = {self._estimator: self}
        if context.predictors:
            fits["Full model"] = self.full_model
        pooled = context.report.fixed_effects and context.predictors
        plain = "Labels, with pooled effects" if pooled else f"Labeled-only {context.baseline}"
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
        """The weights on a grid of models by powers and predictors, or as bars of `weights_by`."""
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
        """A coefficient's limiting bias and spread as δ moves.

        Parameters
        ----------
        column
            The coefficient to follow.
        vary
            The auxiliary column whose δ moves, while the others stay at their plug-in values. The
            default is `column` itself if it is auxiliary, and otherwise the one that moves it most.
        draws, seed
            As in `simulate_asymptotic`. Every δ uses the same draws.
        ax
            The matplotlib axes to draw on.
        """
        return plots.bias(bias_path(self._context, self._average, column, vary, draws, seed), ax)

    def plot_balance(self, *, ax: "Axes | None" = None) -> "Axes":
        """The standardised differences of `balance`."""
        return plots.balance(self.balance().means, ax)

    def __repr__(self) -> str:
        return f"<PUMAResults {self._context.formula!r}, criterion={self.criterion!r}>"
