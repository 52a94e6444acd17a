"""What goes into a summary."""

from collections.abc import Mapping, Sequence

import pandas as pd

from pumastat.averaging.average import Average
from pumastat.reporting import cells
from pumastat.reporting.formats import Summary
from pumastat.results import weights
from pumastat.results.context import Context
from pumastat.results.estimate import Estimate

__all__ = ["Summary", "of_average", "of_full_model"]


def of_average(
    results: Estimate,
    context: Context,
    average: Average,
    notes: list[str],
    alpha: float,
    shown: list[int],
) -> Summary:
    used = ", ".join(context.predictions[j] for j in context.moments.predictors)
    more = [
        ("Criterion", average.criterion),
        ("Criterion value", cells.number(average.value)),
        ("Strategies", f"{len(average.weights):,}"),
    ]
    if average.is_full_model:
        trusts = {context.predictions[j]: average.mix[1 + j] for j in context.moments.predictors}
        more = [more[0], *_trusts(context, trusts)]
    more.append(("Predictors", used or "none"))
    inclusion = weights.inclusion(context, average)
    coefficients = cells.averaged_coefficients(
        results.tidy(alpha), alpha, context.layout.core, inclusion
    )
    parts = [coefficients.only(shown)]
    if not average.is_full_model:
        with_trust = not context.moments.trust_is_fixed
        parts.append(cells.strategies(weights.candidates(context, average), with_trust))
    return Summary(_title("PUMA", context), _facts(results, context, more, shown), parts, notes)


def of_full_model(
    results: Estimate,
    context: Context,
    lambdas: pd.Series,
    notes: list[str],
    alpha: float,
    shown: list[int],
) -> Summary:
    trusts = _trusts(context, lambdas.to_dict())
    parts = [cells.coefficients(results.tidy(alpha), alpha).only(shown)]
    return Summary(
        _title("Full-Model", context), _facts(results, context, trusts, shown), parts, notes
    )


def _trusts(context: Context, lambdas: Mapping[str, float]) -> list[tuple[str, str]]:
    """An imputed fit has none to choose."""
    found = [(f"Lambda, {name}", f"{trust:.3f}") for name, trust in lambdas.items()]
    return [] if context.moments.trust_is_fixed else found


def _title(kind: str, context: Context) -> str:
    return (
        f"{kind} {'' if context.family.is_linear else f'{context.family.title} '}Regression Results"
    )


def _facts(
    results: Estimate, context: Context, more: Sequence[tuple[str, str]], shown: list[int]
) -> list[tuple[str, str]]:
    linear, exposure = context.family.is_linear, context.reader.screen.exposure
    found = [
        ("Dep. variable", context.outcome_name),
        *([] if linear else [("Family", context.family.name)]),
        *([("Exposure", exposure.column)] if exposure else []),
        ("Labeled rows", f"{results.nobs:,}"),
        ("Unlabeled rows", f"{results.nobs_unlabeled:,}"),
        ("Df residuals", f"{results.df_resid:,}"),
        ("R-squared" if linear else "Pseudo R-squared", f"{results.rsquared:.3f}"),
        ("Error variance" if linear else "Dispersion", cells.number(results.sigma2)),
        ("Covariance", results.cov_type),
    ]
    if context.cluster_names:
        found.append(("Clustered by", " and ".join(context.cluster_names)))
    if counts := [f"{way.count:,}" for way in context.labeled.clusters[:2] if len(way.ids)]:
        found.append(("Labeled clusters", " and ".join(counts)))
    if context.report.fixed_effects and linear:
        found.insert(5, ("R-squared, within", f"{results.rsquared_within:.3f}"))
    found += context.report.facts.items()
    if "sample_weights" in context.options:
        found.append(("Sample weights", "yes"))
    if (label_prob := context.label_prob) is not None:
        found.append(("Chance of a label", f"{label_prob.min():.2g} to {label_prob.max():.2g}"))
    if hidden := context.labeled.columns - len(shown):
        found.append(("Coefficients not shown", f"{hidden:,}"))
    return [*found, *more]
