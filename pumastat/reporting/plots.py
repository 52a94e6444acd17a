"""Figures. Each takes labelled numbers, draws on one axes, and returns it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaTypeError, require
from pumastat.reporting.cells import model_label
from pumastat.reporting.escaping import for_matplotlib, one_line, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#777777"  # distinct under colour blindness
_MOST_BARS = 30
_NAME_WIDTH = 36


@dataclass(frozen=True)
class BiasPath:
    column: str
    varied: str
    summary: pd.DataFrame  # bias, std and rmse, indexed by δ
    plug_in: float
    full_spread: float


def coefficients(
    fits: Mapping[str, pd.DataFrame], quantity: str, alpha: float, ax: "Axes | None"
) -> "Axes":
    ax = row_axes(next(iter(fits.values()))["term"], ax, row_height=0.42)
    for tidy, offset, half, style in _dodged(fits):
        ax.errorbar(tidy["estimate"], np.arange(len(tidy)) + offset, xerr=half, **style)
    ax.axvline(0, color="black", linewidth=0.6, zorder=0)
    ax.set_xlabel(f"{quantity}, with {100 * (1 - alpha):g}% interval")
    legend_above(ax)
    return ax


def event_study(
    fits: Mapping[str, pd.DataFrame],
    periods: list[float],
    left_out: list[float],
    quantity: str,
    alpha: float,
    ax: "Axes | None",
) -> "Axes":
    ax, ticks = axes(ax), np.sort([*periods, *left_out])
    gap = np.diff(ticks).min() if len(ticks) > 1 else 1
    for tidy, offset, half, style in _dodged(fits):
        ax.errorbar(np.add(periods, 0.7 * gap * offset), tidy["estimate"], yerr=half, **style)
    for period in left_out:
        ax.axvline(period, color=GREY, linestyle=":", linewidth=0.8, zorder=0)
        ax.plot(period, 0, "o", color="black", mfc="white", label="Reference period")
    ax.axhline(0, color="black", linewidth=0.6, zorder=0)
    shown = ticks[:: len(ticks) // 16 + 1]
    ax.set_xticks(shown, [f"{tick:g}".replace("-", "−") for tick in shown])
    ax.set(xlabel="Period", ylabel=f"{quantity}, with {100 * (1 - alpha):g}% interval")
    legend_above(ax, columns=2)
    return ax


def _dodged(
    fits: Mapping[str, pd.DataFrame],
) -> Iterator[tuple[pd.DataFrame, float, pd.Series, dict[str, Any]]]:
    """Each fit, with a shift that sets it beside the others, its half-widths and its style."""
    styles = [(BLUE, "o"), (ORANGE, "D"), (GREY, "s")]
    for i, (name, tidy) in enumerate(fits.items()):
        colour, marker = styles[i if len(fits) == 3 else 2 * i]
        style = {"fmt": marker, "color": colour, "ms": 4, "label": name}
        shift, half = (i - (len(fits) - 1) / 2) * 0.24, (tidy["conf.high"] - tidy["conf.low"]) / 2
        yield tidy, shift, half, style


def weight_bars(weights: pd.Series, ax: "Axes | None") -> "Axes":
    by, shown = str(weights.index.name), _heaviest(weights)
    names = list(map(str, shown.index))
    ax = row_axes(_model_steps(names) if by == "model" else names, ax)
    bars = ax.barh(np.arange(len(shown)), shown, color=BLUE)
    ax.bar_label(bars, fmt="%.2f", padding=2)
    ax.set(xlim=(0, 1.1), xticks=np.linspace(0, 1, 6), ylabel=by.capitalize())
    ax.set_xlabel("Weight" + _omitted(weights, shown))
    return ax


def weight_grid(candidates: pd.DataFrame, ax: "Axes | None") -> "Axes":
    model, terms = pd.factorize(candidates["terms"])
    variants = pd.MultiIndex.from_arrays([candidates["predictor"].fillna(""), candidates["lam"]])
    variant, names = pd.factorize(variants, sort=True)
    cells = np.full((len(terms), len(names)), np.nan)
    cells[model, variant] = candidates["weight"]
    totals = pd.Series(np.nansum(cells, axis=1))
    shown = _heaviest(totals)
    cells = cells[shown.index]

    ax = row_axes(
        _model_steps([*map(model_label, terms[shown.index])]), ax, width=3.5 + 0.5 * len(names)
    )
    ax.imshow(cells, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for row, column in np.argwhere(cells >= 0.005):
        value = cells[row, column]
        colour = "white" if value > 0.6 else "black"
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size="small")
    ax.set_xticks(range(len(names)), [f"{power:.3g}" for _, power in names])
    ax.set_xlabel("Trust λ" + _omitted(totals, shown))

    predictors = pd.Series(range(len(names))).groupby([name for name, _ in names])
    top = ax.secondary_xaxis("top")
    labels = [label(name, 5 * size) for name, size in predictors.size().items()]
    top.set_xticks(predictors.mean().to_numpy(), labels)
    top.tick_params(length=0)
    for last in predictors.max().iloc[:-1]:
        ax.axvline(last + 0.5, color=GREY, linewidth=0.8)
    return ax


def distribution(draws: pd.Series, ax: "Axes | None") -> "Axes":
    ax = axes(ax)
    # Shares, not a density: a coefficient that is often left out has a point mass.
    low, high = draws.min(), draws.max()
    margin = 0.0 if high - low > 1e-9 * abs(high) else 0.5 + abs(high) / 100
    bins = np.linspace(low - margin, high + margin, 51).tolist()
    ax.hist(draws, bins, weights=np.full(len(draws), 1 / len(draws)), color=BLUE)
    ax.axvline(0, color="black", linewidth=0.8, label="No error")
    ax.axvline(draws.mean(), color=ORANGE, linestyle="--", label=f"Bias, {draws.mean():.3g}")
    ax.set_xlabel(f"√n (estimate − truth) for {label(str(draws.name), 50)}")
    ax.set_ylabel("Share of draws")
    legend_above(ax)
    return ax


def bias(path: BiasPath, ax: "Axes | None") -> "Axes":
    ax, summary = axes(ax), path.summary
    ax.plot(summary["bias"], color=ORANGE, label="Bias")
    ax.plot(summary["std"], color=BLUE, linestyle="--", label="Spread")
    ax.plot(summary["rmse"], color=BLUE, label="Root mean squared error")
    ax.axhline(path.full_spread, color=GREY, linestyle=":", label="Full model's spread")
    ax.axhline(0, color="black", linewidth=0.6, zorder=0)
    if summary.index[0] <= path.plug_in <= summary.index[-1]:
        ax.axvline(path.plug_in, color=GREY, linewidth=0.8, label="Plug-in δ")
    ax.set_xlabel(f"δ of {label(path.varied, 60)}")
    ax.set_ylabel(f"√n (estimate − truth) for\n{label(path.column)}")
    legend_above(ax)
    return ax


def balance(means: pd.DataFrame, ax: "Axes | None") -> "Axes":
    ax, rows = row_axes(means.index, ax), np.arange(len(means))
    for kind, colour, marker in (("regressor", BLUE, "o"), ("prediction", ORANGE, "D")):
        for clear, face in ((False, "white"), (True, colour)):
            chosen = ((means["kind"] == kind) & ((means["p.value"] < 0.05) == clear)).to_numpy()
            if chosen.any():
                name = kind.capitalize() + ", p < 0.05" * clear
                differences = means["std.diff"][chosen]
                ax.plot(differences, rows[chosen], marker, color=colour, mfc=face, label=name)
    reach = max(0.25, 1.1 * means["std.diff"].abs().max())
    ax.axvline(0, color="black", linewidth=0.6, zorder=0)
    ax.set_xlim(-reach, reach)
    ax.set_xlabel("Labeled mean − unlabeled mean, in standard deviations")
    legend_above(ax, columns=2)
    return ax


def axes(ax: "Axes | None", width: float = 7.0, height: float = 4.2) -> "Axes":
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot", "A figure")
        made: Axes = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        return made
    if not hasattr(ax, "set_yticks"):
        raise PumaTypeError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. Pass one of those that "
            "plt.subplots makes, or leave ax out."
        )
    return ax


def row_axes(
    names: Iterable[str], ax: "Axes | None", row_height: float = 0.28, width: float = 7.5
) -> "Axes":
    """Axes with one named row for each name, from the top down, and room for them all."""
    labels = [label(name) for name in names]
    lines = max(text.count("\n") + 1 for text in labels)
    ax = axes(ax, width, 1.4 + len(labels) * max(row_height, 0.17 * lines + 0.05))
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    return ax


def label(name: str, width: int = _NAME_WIDTH) -> str:
    lines = wrap(one_line(name), width)
    return for_matplotlib("\n".join(lines if len(lines) <= 4 else [*lines[:2], "…", lines[-1]]))


def legend_above(ax: "Axes", columns: int = 3) -> None:
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False)


def _heaviest(weights: pd.Series) -> pd.Series:
    """All of a short list; of a long one, the largest that are not zero, in their order."""
    if len(weights) <= _MOST_BARS + 1:
        return weights
    return weights[(weights.rank(method="first", ascending=False) <= _MOST_BARS) & (weights > 0)]


def _omitted(weights: pd.Series, shown: pd.Series) -> str:
    others, rest = len(weights) - len(shown), abs(weights.sum() - shown.sum())
    return f" ({others:,} rows not shown hold {rest:.2f})" if others else ""


def _model_steps(models: list[str]) -> list[str]:
    """In a nested run, name each model by what it adds to the one above."""
    pairs = list(pairwise(models))
    if not all(model.startswith(f"{above} + ") for above, model in pairs):
        return models
    return [models[0], *("…" + model.removeprefix(above) for above, model in pairs)]
