"""The contents of a summary's tables, as text cells."""

from dataclasses import replace

import pandas as pd

from pumastat.reporting.formats import Table
from pumastat.tools.arrays import Floats

_MOST_STRATEGIES = 10


def model_label(terms: tuple[str, ...]) -> str:
    return " + ".join(("core", *terms))


def number(value: float) -> str:
    """Four decimals, unless they would hide the value or be lost in its size."""
    size = abs(value)
    if size == 0 or 1e-3 <= size < 1e3:
        return f"{value + 0.0:.4f}"
    return f"{value:.1f}" if 1e3 <= size < 1e6 else f"{value:.2e}"


def coefficients(tidy: pd.DataFrame, alpha: float, title: str = "coef") -> Table:
    header = ["", title, "std err", "t", "P>|t|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [term, number(coef), number(error), _ratio(t), f"{p:.3f}", number(low), number(high)]
        + [f"{df:.1f}" for df in more]
        for term, coef, error, t, p, low, high, *more in tidy.itertuples(index=False)
    ]
    header += ["df"] * ("df" in tidy)
    return Table(header, rows)


def averaged_coefficients(tidy: pd.DataFrame, alpha: float, core: int, inclusion: Floats) -> Table:
    table = coefficients(tidy, alpha)
    rows = [
        [
            *(row if inclusion[i] else _left_out(row)),
            "core" if i < core else "aux",
            f"{inclusion[i]:.2f}",
        ]
        for i, row in enumerate(table.rows)
    ]
    return replace(table, header=[*table.header, "role", "incl"], rows=rows)


def strategies(candidates: pd.DataFrame, with_trust: bool) -> Table:
    """The strategies with the most weight, and the rest in one row."""
    used = candidates[candidates["weight"] > 0].sort_values(
        "weight", ascending=False, kind="stable"
    )
    shown = used[used["weight"] >= 5e-4].head(_MOST_STRATEGIES)
    rows = [
        [model_label(terms), f"{lam:.3g}", predictor or "", f"{k}", f"{edf:.2f}", f"{weight:.3f}"]
        for terms, lam, predictor, k, edf, weight in shown.itertuples(index=False)
    ]
    if (rest := used["weight"].iloc[len(shown) :]).sum() >= 5e-4:
        rows.append([f"{len(rest):,} more", "", "", "", "", f"{rest.sum():.3f}"])
    head = ["Strategies with weight", "lambda", "predictor", "k", "edf", "weight"]
    if with_trust:
        return Table(head, rows, (0, 2))
    head, *rows = ([row[0], *row[3:]] for row in (head, *rows))
    return Table(head, rows, (0,))


def _left_out(row: list[str]) -> list[str]:
    """A term with no weight was not estimated to be zero."""
    return [row[0], "left out", *[""] * (len(row) - 2)]


def _ratio(t: float) -> str:
    return f"{t:.2f}" if abs(t) < 1e4 else f"{t:.0e}"
