"""`label_plan`: the full model's standard errors at other numbers of labels, with N held fixed."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError, warn
from pumastat.estimation.full_model import FullModel, FullModels
from pumastat.estimation.sandwich import Variance, standard_errors
from pumastat.estimation.tuning import best_mix
from pumastat.results.context import Context
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats

_MOST_LABELS = 10**12


@dataclass(frozen=True)
class Planner:
    """Rescales each part of Ω, and chooses the mix of predictors again."""

    full: FullModel
    predictors: Sequence[int]
    most_labels: int
    _known: dict[int, tuple[Floats, Floats]] = field(default_factory=dict)

    def standard_errors(self, nobs: int) -> Floats:
        return self._projected(nobs)[0]

    def widths(self, nobs: int, alpha: float) -> Floats:
        """The widths of the intervals at level 1 − alpha."""
        errors, df = self._projected(nobs)
        return np.asarray(-2 * special.stdtrit(df, alpha / 2) * errors)

    def labels_needed(self, column: int, width: float, alpha: float) -> int | None:
        """The fewest labels at which a column's interval is no wider than `width`, if any."""

        def narrow_enough(nobs: int) -> bool:
            return bool(self.widths(nobs, alpha)[column] <= width)

        enough = least = self.full.scores.moments.labeled.columns + 1
        while not narrow_enough(enough):
            if enough >= self.most_labels:
                return None
            enough = min(2 * enough, self.most_labels)
        return least + bisect.bisect_left(range(least, enough), True, key=narrow_enough)

    def _projected(self, nobs: int) -> tuple[Floats, Floats]:
        """Each coefficient's standard error and degrees of freedom."""
        if nobs not in self._known:
            moments = self.full.scores.moments
            n, q = moments.labeled.nobs, moments.labeled.columns
            growth, shared = nobs / n, moments.shared_growth(nobs / n)
            mix = self.full.mix
            if nobs != n and not moments.trust_is_fixed:
                omega = self._omega.clipped_sum(1, shared, growth)
                mix = best_mix(self.full.scores, omega, self.predictors)
            sandwich = replace(self.full, mix=mix).sandwich
            used = moments.labeled.cluster_count - moments.labeled.df_inference
            # HC3 exceeds the limiting variance by about (n / (n − q))², which fades as n grows.
            covariance = sandwich.covariance(growth, shared, (nobs / (nobs - q) * (n - q) / n) ** 2)
            df = np.minimum(growth * (self._design_df + used) - used, growth * self.full.most_df)
            self._known[nobs] = standard_errors(moments.labeled.to_raw, covariance), df.clip(1)
        return self._known[nobs]

    @cached_property
    def _design_df(self) -> Floats:
        return self.full.design_df(self.full.scores.moments.labeled.to_raw)

    @cached_property
    def _omega(self) -> Variance:
        return self.full.scores.variance()


def _warn_of_shared_clusters(context: Context) -> None:
    if context.moments.trust_is_fixed or not (unlabeled := context.moments.unlabeled):
        return
    ways = zip(context.labeled.clusters[:1], unlabeled.ways, strict=False)
    if any(other.weight_shares[: way.count].sum() > 0.5 for way, other in ways):
        kind = "groups" if context.report.fixed_effects else "clusters"
        warn(
            f"label_plan takes the added labels to come from new {kind}, but most of your rows lie "
            f"in {kind} that already have labels. More labels there can buy far less than it shows."
        )


def _out_of_reach(name: str, target: float, planner: Planner, least: float) -> PumaError:
    remedy = "Ask for a wider one."
    if planner.full.scores.moments.trust_is_fixed:
        remedy += (
            " The projection is too gloomy if the labels barely show a regressor's variation, so "
            "if a note says that, label more and plan again."
        )
    return PumaError(
        f"No number of labels is projected to give {name!r} an interval of width {target:g}: with "
        f"as many as there can be, it would be {least:.3g}. {remedy}"
    )


def plan_labels(
    context: Context, full: FullModels, labels: Any, width: Any, alpha: Any
) -> pd.DataFrame:
    names, alpha = context.layout.names, arguments.fraction("alpha", alpha)
    predictors, most = context.moments.predictors, _MOST_LABELS
    if context.moments.one_pool:
        most = sum(counts.used for counts in context.row_counts.values())
    elif "collapse" in context.options:
        raise PumaError(
            "Every item of this fit has its label, so there are no more to plan. Fit with the "
            "unlabeled items and preds."
        )
    planners = {True: Planner(full.powered, predictors, most)} if predictors else {}
    if not context.moments.trust_is_fixed:  # otherwise the labels alone have no fit
        planners[False] = Planner(full.labels_only, (), most)

    if width is None:
        if labels is None:
            labels = sorted({min(context.labeled.nobs * k, most) for k in (1, 2, 4)})
        sizes = [
            arguments.whole("labels", n, len(names) + 1)
            for n in arguments.several("labels", labels)
        ]
        if max(sizes) > most:
            raise PumaError(
                f"labels can be {most:,} at most, since there are no more rows to label. Ask for "
                "fewer."
            )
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
                    raise _out_of_reach(name, target, planner, planner.widths(most, alpha)[column])
                cells.append((column, used, needed))

    if any(n > context.labeled.nobs for *_, n in cells):
        _warn_of_shared_clusters(context)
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
