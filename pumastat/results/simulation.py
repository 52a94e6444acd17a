"""Draws from Theorem 4, by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pumastat.averaging.average import Average
from pumastat.errors import PumaError
from pumastat.estimation.sandwich import standard_errors
from pumastat.reporting import plots
from pumastat.results.context import Context
from pumastat.results.weights import strategy_index
from pumastat.tools import arguments, limits
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.tools.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Versioned):
    """Simulated large-sample errors of the estimator, from `PUMAResults.simulate_asymptotic`.

    Attributes
    ----------
    draws : DataFrame
        The errors √n (θ̂ − θ), with a row for each draw and a column for each coefficient. Divide
        by √n, where n is the number of labels, for the coefficients' own units.
    weights : DataFrame
        The weights that each draw chose, with a column for each strategy.
    delta : Series
        The auxiliary coefficients that were supposed, times √n.
    """

    draws: pd.DataFrame
    weights: pd.DataFrame
    delta: pd.Series

    def summary(self) -> pd.DataFrame:
        """Summarise the draws of each coefficient.

        Returns
        -------
        DataFrame
            One row for each coefficient, with the ``bias``, the standard deviation ``std``, the
            root mean squared error ``rmse`` and five quantiles. The quantiles are not a confidence
            interval.
        """
        draws = self.draws
        moments = {"bias": draws.mean(), "std": draws.std(), "rmse": (draws**2).mean() ** 0.5}
        return pd.DataFrame(moments | {f"{100 * p:g}%": draws.quantile(p) for p in _QUANTILES})

    def plot(self, column: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot a histogram of one coefficient's draws.

        Parameters
        ----------
        column
            The coefficient. The default is the first after the intercept.
        ax
            The matplotlib axes to draw on. The default is those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
        """
        names = list(self.draws.columns)
        if column is None:
            column = next((name for name in names if name != "Intercept"), names[0])
        return plots.distribution(self.draws[arguments.choice("column", column, names)], ax)

    def __repr__(self) -> str:
        return f"{len(self.draws):,} draws of sqrt(n) (estimate - truth)\n{self.summary().round(4)}"


def simulate(context: Context, average: Average, draws: Any, delta: Any, seed: Any) -> Simulation:
    law, draws = average.limit_law(), arguments.whole("draws", draws, 1)
    width = max(len(average.weights), context.labeled.columns)
    limits.check_cells(draws, width, "Keeping every draw", "Use fewer draws or strategies.")
    delta, rng = _delta(context, delta), arguments.generator(seed)
    with progress_bar(context.progress, "Simulating", "draws", draws) as advance:
        coefficients, weights = law.simulate(draws, delta, rng, advance)
    return Simulation(
        pd.DataFrame(coefficients, columns=context.columns(), copy=False),
        pd.DataFrame(weights, columns=strategy_index(average), copy=False),
        context.by_column(delta).iloc[context.layout.core :].rename("delta"),
    )


def bias_path(
    context: Context, average: Average, column: Any, vary: Any, draws: Any, seed: Any
) -> plots.BiasPath:
    """One coefficient's bias and spread, as one δ crosses the range in which averaging matters."""
    layout, labeled = context.layout, context.labeled
    if not layout.auxiliary:
        raise PumaError(
            "The formula has no auxiliary term, so there is no bias of averaging to plot. Put the "
            "terms to average over after the '|'."
        )
    followed = layout.names.index(arguments.choice("column", column, layout.names))
    covariance = labeled.nobs * average.full.powered.covariance
    spreads = standard_errors(labeled.to_raw, covariance)
    if vary is None:
        links = np.abs(labeled.to_raw @ covariance @ labeled.to_raw[followed]) / (spreads + 1e-300)
        vary = layout.names[layout.core + int(links[layout.core :].argmax())]
    moved = layout.names.index(arguments.choice("vary", vary, layout.names[layout.core :]))

    grid = np.linspace(-6, 6, 25) * spreads[moved]
    common = arguments.generator(seed).integers(2**63)
    summaries = [
        simulate(context, average, draws, {vary: value}, common).summary().iloc[followed]
        for value in grid
    ]
    plug_in = float(_delta(context, None)[moved])
    return plots.BiasPath(column, vary, pd.DataFrame(summaries, grid), plug_in, spreads[followed])


def _delta(context: Context, given: Any) -> Floats:
    """δ for every column, with zeros for the core."""
    layout, labeled = context.layout, context.labeled
    fit = context.full.powered if context.moments.trust_is_fixed else context.full.labels_only
    delta: Floats = np.sqrt(labeled.nobs) * fit.params
    delta[: layout.core] = 0
    if isinstance(given, Mapping | pd.Series) and (
        core := [name for name in layout.names[: layout.core] if name in given]
    ):
        raise PumaError(
            f"delta names {core[0]!r}, which is core. Only auxiliary terms, those after the '|', "
            "have a delta, so remove it."
        )
    if given is not None:
        for name, value in arguments.by_name("delta", given, layout.names[layout.core :]).items():
            delta[layout.names.index(name)] = value
    return delta
