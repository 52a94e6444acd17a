"""What goes into a summary."""

from collections.abc import Sequence

import pandas as pd

from pumastat.averaging.average import Average
from pumastat.errors import count
from pumastat.reporting import tables
from pumastat.reporting.summary import Summary
from pumastat.results import weights
from pumastat.results.context import Context
from pumastat.results.linear import LinearResults

__all__ = ["Summary", "of_average", "of_full_model"]


def of_average(
    results: LinearResults,
    context: Context,
    average: Average,
    notes: list[str],
    alpha: float,
    shown: list[int],
) -> Summary:
    used = ", ".join(context.predictors[j] for j in average.full.predictors)
    more = [
        ("Criterion", average.criterion),
        ("Criterion value", tables.number(average.value)),
        ("Strategies", f"{len(average.weights):,}"),
        ("Predictors", used or "none"),
    ]
    inclusion = weights.inclusion(context, average)
    coefficients = tables.averaged_coefficients(
        results.tidy(alpha), alpha, context.layout.core, inclusion
    )
    parts = [coefficients.only(shown), tables.strategies(weights.candidates(context, average))]
    return Summary(_title("PUMA", context), _facts(results, context, more, shown), parts, notes)


def of_full_model(
    results: LinearResults,
    context: Context,
    lambdas: pd.Series,
    notes: list[str],
    alpha: float,
    shown: list[int],
) -> Summary:
    powers = [(f"Lambda, {name}", f"{power:.3f}") for name, power in lambdas.items()]
    parts = [tables.coefficients(results.tidy(alpha), alpha).only(shown)]
    return Summary(
        _title("Full-Model", context), _facts(results, context, powers, shown), parts, notes
    )


def _title(kind: str, context: Context) -> str:
    return f"{kind} {f'{context.family.title} ' if context.family else ''}Regression Results"


def _facts(
    results: LinearResults, context: Context, more: Sequence[tuple[str, str]], shown: list[int]
) -> list[tuple[str, str]]:
    family, exposure = context.family, context.reader.screen.exposure
    found = [
        ("Dep. variable", context.outcome),
        *([("Family", family.name)] if family else []),
        *([("Exposure", exposure.column)] if exposure else []),
        ("Labeled rows", f"{results.nobs:,}"),
        ("Unlabeled rows", f"{results.nobs_unlabeled:,}"),
        ("Df residuals", f"{results.df_resid:,}"),
        ("Pseudo R-squared" if family else "R-squared", f"{results.rsquared:.3f}"),
        ("Dispersion" if family else "Error variance", tables.number(results.sigma2)),
        ("Covariance", results.cov_type),
    ]
    if context.cluster_names:
        found.append(("Clustered by", " and ".join(context.cluster_names)))
    if counts := [f"{way.count:,}" for way in context.labeled.clusters[:2] if len(way.ids)]:
        found.append(("Labeled clusters", " and ".join(counts)))
    if context.effects:
        found.insert(5, ("R-squared, within", f"{results.rsquared_within:.3f}"))
        levels = context.effects.levels.items()
        found += [(f"Absorbed, {name}", count(size, "level")) for name, size in levels]
    if context.weighted:
        found.append(("Sample weights", "yes"))
    if (chances := context.chances) is not None:
        found.append(("Chance of a label", f"{chances.min():.2g} to {chances.max():.2g}"))
    if hidden := context.labeled.columns - len(shown):
        found.append(("Coefficients not shown", f"{hidden:,}"))
    return [*found, *more]
