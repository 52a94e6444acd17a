"""The notes under a summary."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress

import numpy as np

from pumastat.averaging.average import Average
from pumastat.diagnostics.cautions import one_cluster_coefficients
from pumastat.errors import count, examples
from pumastat.estimation.floors import heavy_tail
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.sandwich import standard_errors
from pumastat.formula.factors import Categorical
from pumastat.formula.parser import term_name
from pumastat.results import wald
from pumastat.results.balance import check_balance
from pumastat.results.context import Context
from pumastat.steps.identification import constant_outcome

_MUCH = 0.2  # of OLS's variance
_FEW = 30
_MANY_DUMMIES = 15
_GAPPY = 0.03  # of a sample's rows
_MOSTLY_FLOOR = 0.4  # of a variance, at which a standard error is 30% larger
_SHRUNK = 0.8  # of the full model's coefficient


def on_average(context: Context, average: Average) -> list[str]:
    full, strategies = average.full, average.strategies
    notes = [
        "Standard errors include the bias of averaging over models. For the shortest intervals, "
        "use full_model. 'incl' is the weight on the models that include the term."
    ] * (not average.is_full_model)
    notes += _on_no_bar(context, average) + _on_lost_terms(context, average)
    compared = context.moments.predictors and not context.moments.trust_is_fixed
    if compared:
        notes.append(_worth(context, full))
    if (
        average.criterion == "mallows"
        and strategies.power.any()
        and full.gain_forgone(average.mix) > _MUCH
    ):
        notes.append(
            "The Mallows weights leave much of the predictions' value unused. "
            'Fit again with criterion="stein".'
        )
    if left_out := strategies.exists.size - len(strategies):
        notes.append(
            f"Left out {left_out:,} of {strategies.exists.size:,} strategies that could not be "
            f"fitted: {strategies.grid.why_singular}. The average is over the others."
        )
    if (
        compared
        and context.stand_ins
        and (left_out or full.equivalent_labels() < 1.1 * context.labeled.nobs)
    ):
        notes += _on_many_dummies(context)
    return notes


def _on_no_bar(context: Context, average: Average) -> list[str]:
    layout = context.layout
    if layout.formula.has_bar or not layout.auxiliary or len(average.strategies.grid.models) < 2:
        return []
    first, *others = map(term_name, layout.auxiliary)
    rest = " + ".join(others if len(others) <= 2 else [others[0], "…"]) or "1"
    sides = layout.formula.endogenous, layout.formula.instruments
    bracket = "[{} ~ {}] + ".format(*(" + ".join(map(term_name, side)) for side in sides))
    start = "0 + " * (() not in layout.formula.core) + bracket * any(sides)
    return [
        f"The formula has no '|', so every {'control' if any(sides) else 'term'} is auxiliary and "
        "may be shrunk toward 0 by averaging. Put those that you will report before a bar: "
        f"{context.outcome_name} ~ {start}{first} | {rest}."
    ]


def _on_many_dummies(context: Context) -> list[str]:
    factors = context.reader.encoder.factors
    for term, size in Counter(context.layout.terms).most_common():
        columns = [name for code in term for name in factors[code].expression.columns]
        dummies = all(isinstance(factors[code], Categorical) for code in term)
        if size >= _MANY_DUMMIES and dummies and context.stand_ins.keys().isdisjoint(columns):
            return [
                f"Stand-ins can gain little beside the {size:,} dummies of {term_name(term)}, as "
                f"each has few labeled rows. Pass absorb={':'.join(columns)!r} in their place"
                f"{'' if context.family.is_linear else ', in a linear model'}."
            ]
    return []


def _on_lost_terms(context: Context, average: Average) -> list[str]:
    """The auxiliary coefficients that the full model finds, and the average does not."""
    layout, full, to_raw = context.layout, average.full.powered, context.labeled.to_raw
    own, theirs = (
        wald.t_ratios(fit.params, standard_errors(to_raw, fit.covariance))
        for fit in (average, full)
    )
    critical = wald.critical_value(0.05, full.df_params)
    lost = (
        (np.abs(own) < critical)
        & (np.abs(theirs) > critical)
        & ~context.full.scores.rests_on_one_cluster
    )
    lost &= np.abs(average.params) < _SHRUNK * np.abs(full.params)
    lost[: layout.core] = False
    found = sorted(np.flatnonzero(lost), key=lambda i: -abs(theirs[i]))
    if not found:
        return []
    listed = [f"{layout.names[i]} = {full.params[i]:.4g} (t = {theirs[i]:.1f})" for i in found[:6]]
    more = f", and {len(found) - 6:,} more" * (len(found) > 6)
    return [
        f"Averaging shrank away what the full model finds: {', '.join(listed)}{more}. To report "
        "such a term, put it before the '|' in the formula, or use full_model."
    ]


def on_data(context: Context) -> list[str]:
    labeled, layout = context.labeled, context.layout
    notes = list(check_balance(context).flags) if context.predictors else []
    notes += constant_outcome(context.outcome_name, context.outcome)
    notes += [
        f"Dropped {counts.read - counts.used:,} of "
        f"{count(counts.read, f'{sample} row' if context.predictors else 'row')}: "
        f"{counts.reasons()}."
        for sample, counts in context.row_counts.items()
        if counts.used < counts.read
    ]
    if gappy := [name for name in context.predictors if _often_missing(context, name)]:
        notes.append(
            f"Dropping the rows that {examples(gappy)} left without a prediction biases the fit, "
            "unless they are typical. Any rough guess will do: fill the gaps in both samples."
        )
    if layout.dropped:
        why = "absorbed or collinear" if context.report.fixed_effects else "constant or collinear"
        notes.append(f"Dropped as {why}: {examples(layout.dropped, 8)}.")
    if (exact := int(labeled.leverage_one.sum())) and not labeled.clusters:
        notes.append(
            f"The model fits {count(exact, 'labeled row')} with leverage 1 exactly, as it does the "
            "only row of a category. The noise of such a row cannot be seen, so the standard "
            "errors assume the other rows' variance. To avoid this, merge rare categories."
        )
    return [*notes, *context.report.notes, *_on_intervals(context)]


def _often_missing(context: Context, predictor: str) -> bool:
    """In rows that are otherwise complete."""
    for counts in context.row_counts.values():
        gaps = counts.missing_by_source
        own = [rows for key, rows in gaps.items() if key.partition(": ")[0] == predictor]
        others = (
            rows for key, rows in gaps.items() if key.partition(": ")[0] not in context.predictors
        )
        if max(own, default=0) - max(others, default=0) > _GAPPY * counts.read:
            return True
    return False


def _on_intervals(context: Context) -> Iterator[str]:
    labeled, layout, unlabeled = context.labeled, context.layout, context.moments.unlabeled
    if labeled.clusters and labeled.cluster_count < _FEW:
        yield (
            f"With fewer than {_FEW} labeled clusters, intervals can be too short. If you can, "
            "label rows in more clusters. Otherwise report each test's df, which tidy() gives."
        )
    elif unlabeled and (units := min(way.count for way in unlabeled.ways)) < _FEW:
        kind = "rows" if units == context.moments.nobs_unlabeled else "clusters"
        if not context.moments.one_pool:
            yield (
                f"With fewer than {_FEW} unlabeled {kind}, intervals can be too short. If you can, "
                f"add more {kind} to unlabeled."
            )
    terms = np.array([layout.terms.index(term) for term in layout.terms])
    if names := list(compress(layout.names, one_cluster_coefficients(context.full.scores, terms))):
        yield (
            f"The standard errors of {examples(names, 8)} are too small: each rests on a single "
            "cluster, whose noise cannot be seen. Do not report their tests."
        )
    yield from _on_rare_errors(context)
    if not context.bounded_errors and (found := heavy_tail(context.moments)):
        yield from _on_heavy_tail(context, *found)


def _on_rare_errors(context: Context) -> Iterator[str]:
    full, to_raw = context.full.powered, context.labeled.to_raw
    added, whole = (
        standard_errors(to_raw, part) ** 2
        for part in (full.sandwich.for_rare_errors(), full.covariance)
    )
    if names := list(compress(context.layout.names, added > _MOSTLY_FLOOR * whole)):
        yield (
            f"The labels show few of the prediction errors that bear on {examples(names, 8)}, so "
            "the standard errors allow for unseen ones, and can exceed those of the labels alone. "
            "The intervals are cautious, and fit to report. More labels would shorten them."
        )


def _on_heavy_tail(context: Context, kurtosis: float, in_labeled: bool) -> Iterator[str]:
    found = (
        f"The residuals are heavy-tailed (kurtosis {kurtosis:.0f})"
        if in_labeled
        else f"The unlabeled rows point to heavy-tailed residuals (kurtosis {kurtosis:.0f})"
    )
    remedy = "Label more rows; or if a few outcomes dwarf the rest, take logs or cap them."
    if (floor := context.full.powered.tail_floor) is None:
        labels = context.labeled.nobs
        yield f"{found}, so with {labels:,} labels the intervals can be far too short. {remedy}"
        return
    yield (
        f"{found}, so the standard errors have a floor, a least value that allows for the tail, "
        f"and tests have at most {floor.df:,} degrees of freedom."
    )
    if not in_labeled:
        doubt = "The labeled rows have missed that tail, so the intervals can still be too short."
    elif not floor.located:
        doubt = (
            "The predictions do not show where the tail is, so intervals can still be too short."
        )
    else:
        doubt = (
            "The floor cannot allow for large outcomes that the predictions miss, so intervals can "
            "still be too short."
        )
    yield f"{doubt} {remedy}"


def _worth(context: Context, full: FullModels) -> str:
    """By the variance of the fitted values, unless the coefficients gain much less than those."""
    labels, equivalent = context.labeled.nobs, full.equivalent_labels()
    slopes = np.array([bool(term) for term in context.layout.terms])
    typical = full.typical_labels(slopes)
    if typical < 1.02 * labels or typical - labels < (equivalent - labels) / 2:
        equivalent = min(equivalent, typical)
    plain = context.baseline
    if equivalent < 1.02 * labels:
        return (
            f"The predictions add little: {plain} on these labels is as precise as the full model, "
            "or more so. The fit is still valid. A better predictor would gain more, as might a "
            "classifier's probabilities in place of its 0s and 1s."
        )
    about = f"about {float(f'{equivalent:.3g}'):,.0f}" if equivalent < 1e9 else "over a billion"
    aim = " on a typical coefficient" * bool(equivalent == typical and slopes.sum() > 1)
    need = f"would need {about} labels, not {labels:,}, for the full model's precision{aim}."
    return f"{plain[0].upper()}{plain[1:]} {need}"
