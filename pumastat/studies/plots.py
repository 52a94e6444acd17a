"""The figure for `compare`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pumastat.errors import PumaTypeError, require
from pumastat.reporting.plots import BLUE, legend_above, row_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"share", "method", "scaled_pmse", "scaled_pmse_se"}


def plot_comparison(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the table of `compare`: each method's scaled PMSE, with the best at the top."""
    if not isinstance(table, pd.DataFrame) or not set(table.columns) >= _COLUMNS or table.empty:
        raise PumaTypeError("plot_comparison needs the table that compare returns.")
    methods = table.groupby("method", sort=False)["scaled_pmse"].mean().sort_values().index
    shares = sorted(table["share"].unique())
    ax = row_axes(methods, ax, row_height=0.24 + 0.04 * len(shares))
    palette = require("matplotlib", "plot", "A figure").colormaps["viridis"]
    for share, step in zip(shares, (np.arange(len(shares)) + 0.5) / len(shares), strict=True):
        part = table[table["share"] == share]
        ax.errorbar(
            part["scaled_pmse"],
            methods.get_indexer(part["method"]) + 0.7 * (step - 0.5),
            xerr=2 * part["scaled_pmse_se"],
            fmt="o",
            ms=3.5,
            color=palette(0.9 * step) if len(shares) > 1 else BLUE,
            label=f"Trained on {100 * share:g}%" if share == shares[0] else f"{100 * share:g}%",
        )
    ax.set_xlim(left=0 if table["scaled_pmse"].min() >= 0 else None)
    ax.set_xlabel("PMSE above each split's best, ± 2 standard errors")
    legend_above(ax, columns=4)
    return ax
