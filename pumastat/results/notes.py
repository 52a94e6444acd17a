"""The notes under a summary."""

import numpy as np

from pumastat.averaging.average import Average
from pumastat.diagnostics.cautions import resting_on_one_cluster
from pumastat.errors import count, examples
from pumastat.estimation.scores import independent_units
from pumastat.results.balance import check_balance
from pumastat.results.context import Context

_MUCH = 0.2  # of OLS's variance
_FEW = 30


def on_average(context: Context, average: Average) -> list[str]:
    notes = [
        "Standard errors include the bias of averaging; full_model has the shortest intervals. "
        "'incl' is the weight on the models that hold the term."
    ]
    full, strategies = average.full, average.strategies
    if full.predictors:
        notes.append(_worth(context.labeled.nobs, full.equivalent_labels()))
    if (
        average.criterion == "mallows"
        and strategies.power.any()
        and full.forgone(average.mix) > _MUCH
    ):
        notes.append(
            "The Mallows weights leave much of the predictions' value unused. "
            'Try criterion="risk".'
        )
    if left_out := strategies.exists.size - len(strategies):
        notes.append(
            f"Left out {left_out:,} of {strategies.exists.size:,} strategies: at lambda = 1 only "
            "the unlabeled rows count, and they lack a category or are too few for those models."
        )
    return notes


def on_data(context: Context) -> list[str]:
    labeled, layout = context.labeled, context.layout
    notes = list(check_balance(context).flags) if context.predictors else []
    notes += [
        f"Dropped {tally.read - tally.used:,} of {count(tally.read, f'{sample} row')}: "
        f"{tally.reasons()}."
        for sample, tally in context.tallies.items()
        if tally.used < tally.read
    ]
    if layout.dropped:
        notes.append(f"Dropped as constant or collinear: {examples(layout.dropped, 8)}.")
    if lone := int(labeled.lone.sum()):
        notes.append(
            f"The pooled residual variance stands in for {count(lone, 'labeled row')} with "
            "leverage 1, such as the only row of a category."
        )
    unlabeled = context.scores.moments.unlabeled
    if labeled.clusters is not None and independent_units(labeled) < _FEW:
        notes.append(f"With fewer than {_FEW} labeled clusters, intervals can be too short.")
    elif unlabeled and unlabeled.units < _FEW:
        units = "rows" if unlabeled.units == unlabeled.nobs else "clusters"
        notes.append(f"With fewer than {_FEW} unlabeled {units}, intervals can be too short.")
    if blind := [layout.names[i] for i in np.flatnonzero(resting_on_one_cluster(labeled))]:
        notes.append(
            f"The standard errors of {examples(blind)} are too small: each rests on a single "
            "cluster, as a cluster's own dummy does."
        )
    if context.calibrated and context.predictors:
        notes.append("The predictions were calibrated on the labeled rows.")
    return notes


def _worth(labels: int, equivalent: float) -> str:
    if equivalent < 1.02 * labels:
        return "The predictions add little: OLS on these labels is as precise as the full model."
    about = f"about {float(f'{equivalent:.3g}'):,.0f}" if equivalent < 1e9 else "over a billion"
    return f"OLS would need {about} labels, not {labels:,}, for the full model's precision."
