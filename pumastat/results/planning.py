"""The table of `label_plan`."""

from typing import Any

import pandas as pd

from pumastat.diagnostics.planning import Planner
from pumastat.errors import PumaError, warn
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.unlabeled import UnlabeledMoments
from pumastat.results.context import Context
from pumastat.tools import arguments


def _mostly_shared(labeled: LabeledFit, unlabeled: UnlabeledMoments) -> bool:
    """Whether most unlabeled rows lie in the labeled rows' clusters."""
    ways = zip(labeled.clusters[:1], unlabeled.spreads, strict=False)
    return any(spread.masses[: way.count].sum() > 0.5 for way, spread in ways)


def label_plan(
    context: Context, full: FullModels, labels: Any, width: Any, alpha: Any
) -> pd.DataFrame:
    names, alpha = context.layout.names, arguments.fraction("alpha", alpha)
    planners = (
        {True: Planner(full.scores, full.powered, full.predictors)} if full.predictors else {}
    )
    planners[False] = Planner(full.scores, full.ols, ())

    unlabeled = context.scores.moments.unlabeled
    if context.effects and unlabeled and _mostly_shared(context.labeled, unlabeled):
        warn(
            "label_plan takes the added labels to come from new groups. More labels in this "
            "panel's own groups would buy less than it shows."
        )

    if width is None:
        most = planners[False].most_labels
        if labels is None:
            labels = sorted({min(context.labeled.nobs * k, most) for k in (1, 2, 4)})
        sizes = [
            arguments.whole("labels", n, len(names) + 1)
            for n in arguments.several("labels", labels)
        ]
        if max(sizes) > most:
            raise PumaError(f"labels can be {most:,} at most, the rows there are. Ask for fewer.")
        cells = [
            (column, used, n) for column in range(len(names)) for used in planners for n in sizes
        ]
    elif labels is not None:
        raise PumaError("label_plan takes labels or width, not both. Leave one out.")
    else:
        cells = []
        for name, target in arguments.by_name("width", width, names).items():
            for used, planner in planners.items():
                column = names.index(name)
                needed = planner.labels_needed(column, target, alpha) if target > 0 else None
                if needed is None:
                    raise PumaError(
                        f"No number of labels gives {name!r} an interval of width {target:g}. "
                        "Ask for a wider one."
                    )
                cells.append((column, used, needed))

    rows = [
        (
            names[i],
            used,
            n,
            planners[used].standard_errors(n)[i],
            planners[used].widths(n, alpha)[i],
        )
        for i, used, n in cells
    ]
    return pd.DataFrame(rows, columns=["term", "predictions", "labels", "std.error", "width"])
