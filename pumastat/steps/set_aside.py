"""Before a Poisson's effects are fitted: set aside the rows that can say nothing, as fepois does.

A group whose counts are all 0 has an effect of minus infinity, and a group of one row is fitted
exactly. Other zeros are *separated* if some mix of the regressors and effects is positive on them,
and 0 on every other row. None of this can be told before every row has its label, so
with unlabeled rows they all stay.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.rows import Rows
from pumastat.samples.counts import RowCounts
from pumastat.samples.labeled import LabeledSample
from pumastat.steps.conditional_poisson import FLAT, Totals
from pumastat.steps.effect_sums import EffectSums
from pumastat.steps.effects import Solution
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Bools, Floats

_MOST_LEVELS = 2_000  # of the further factors, whose curvature is a dense matrix
_LABELS_PER_LEVEL = 5
_NOISE = 1e-8  # of a column's norm


@dataclass(frozen=True)
class SetAside(Step):
    rows: int
    notes: tuple[str, ...] = ()
    own_passes = mixes_predictors = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return "poisson_effects" in sample.bound.options

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        if not data.observed.outcome.any():
            raise PumaError(
                "The outcome is 0 in every labeled row, so it has no rate. Check how it is coded, "
                "or label more rows."
            )
        if data.unlabeled:
            check_further_factors(data, [len(pd.unique(ids)) for ids in data.observed.groups])
            return cls(0), data
        kept, reasons = _informative(data.observed)
        rows = data.observed.take(kept)
        check_further_factors(data, [len(pd.unique(ids)) for ids in rows.groups])
        zeros, columns = separation(rows)
        if zeros.any():
            by = examples(compress(data.layout.names, columns), 8) or "the effects"
            reasons[f"with counts of 0 and separation by {by}"] = int(zeros.sum())
            kept[kept] = ~zeros
        sample = data.sample.take(kept, RowCounts(set_aside=reasons))
        observed = replace(data.observed.take(kept), weights=sample.observed.weights)
        data = replace(data, sample=sample, observed=observed, predicted=data.predicted.take(kept))
        data, notes = _without_separating(data, columns, int(zeros.sum()))
        return cls(reasons.total(), notes), data

    def report(self) -> Report:
        facts = {"Rows set aside": f"{self.rows:,}"} if self.rows else {}
        return Report(facts=facts, notes=self.notes)


def _informative(rows: Rows) -> tuple[Bools, Counter[str]]:
    """The rows to keep, and why the others go. The order is pyfixest's, so that the counts are."""
    codes, events = [pd.factorize(ids)[0] for ids in rows.groups], rows.outcome > 0
    kept, shared = np.ones(rows.nobs, dtype=bool), -1
    while shared != (shared := int(kept.sum())):  # each that goes can leave another alone
        for own in codes:
            kept &= (np.bincount(own, kept) > 1)[own]
    for own in codes:
        kept &= (np.bincount(own, kept & events) > 0)[own]
    if not kept.any():
        raise PumaError(
            "No row is left once groups of one row, and those whose counts are all 0, are set "
            "aside. Absorb larger groups, or pass the unlabeled rows and their preds too."
        )
    alone, empty = rows.nobs - shared, shared - int(kept.sum())
    return kept, Counter({"alone in their group": alone, "in groups whose counts are all 0": empty})


def separation(rows: Rows) -> tuple[Bools, Bools]:
    """The separated rows, and the columns that do it. Every level must have an event.

    The mixes that are 0 wherever there is an event are the flat directions of those rows' products.
    There are seldom any, and then few, so the search among them for one of a single sign is cheap.
    """
    events = rows.outcome > 0
    design = rows.designs[0] - rows.designs[0][:, [events.argmax()]]
    zeros, columns = np.zeros(rows.nobs, dtype=bool), np.zeros(q := len(design), dtype=bool)
    seen = Totals.of(EffectSums.of(design[:, events], [], None, [g[events] for g in rows.groups]))
    norms = seen.products.diagonal().copy()
    norms[:q] = np.where(norms[:q] > 0, norms[:q], (design**2).sum(axis=1))
    scale = np.where(norms > 0, norms, 1) ** -0.5
    values, vectors = np.linalg.eigh(seen.curvature() * np.outer(scale, scale))
    flat = scale[:, None] * vectors[:, values < FLAT]
    if flat.shape[1] > design.any(axis=1).tolist().count(False):
        # Those that are flat in every row are only collinear.
        whole = Totals.of(EffectSums.of(design, [], None, rows.groups)).curvature()
        values, vectors = np.linalg.eigh(flat.T @ whole @ flat)
        if (flat := flat @ vectors[:, values > 10 * FLAT]).size:
            effects = seen.projection(-seen.means_times(flat), flat[q:])
            mixes = (flat[:q].T @ design + effects(rows.groups)).T
            moved = ~events & (np.abs(mixes).max(axis=1) > _NOISE)
            zeros[moved] = _positive_together(mixes[moved])
            # Only the mixes that are 0 on the rows that stay take part.
            values, vectors = np.linalg.eigh(mixes[~zeros].T @ mixes[~zeros])
            used = flat[:q] @ vectors[:, values < FLAT]
            columns = (np.abs(used) > 1e-6 * scale[:q, None]).any(axis=1) & zeros.any()
    return zeros, columns


def _positive_together(mixes: Floats) -> Bools:
    """The most rows that one combination of the columns makes positive, with none negative."""
    from scipy import optimize, sparse  # slow to import

    if not len(mixes):
        return np.zeros(0, dtype=bool)
    directions = np.round(mixes / np.linalg.norm(mixes, axis=1, keepdims=True), 12)
    distinct, places = np.unique(directions, axis=0, return_inverse=True)
    n, k = distinct.shape
    found = optimize.linprog(  # the largest Σ t, where 0 ≤ t ≤ 1 and t ≤ the combination
        np.append(np.zeros(k), -np.ones(n)),
        sparse.hstack([-distinct, sparse.identity(n)]),
        np.zeros(n),
        bounds=[(-1e4, 1e4)] * k + [(0, 1)] * n,
    )
    return np.asarray(found.x[k:] > 0.5 if found.success else np.zeros(n, bool))[places.ravel()]


def _without_separating(
    data: ModelData, columns: Bools, zeros: int
) -> tuple[ModelData, tuple[str, ...]]:
    """Drop those of these columns that the rows that are left cannot tell from the rest."""
    if not columns.any():
        return data, ()
    rows, layout = data.observed, data.layout
    design = rows.designs[0] - rows.designs[0][:, :1]
    solution = Solution.of(EffectSums.of(design, [], None, rows.groups))
    within = (design - solution.projection(rows.groups)).T
    left = independent_columns(within, np.ones(rows.nobs), None, _NOISE * solution.spreads)
    gone = columns & ~np.isin(np.arange(len(columns)), left)
    found = (
        f"There is separation in {examples(compress(layout.names, columns), 8)}: it singles out "
        f"{count(zeros, 'row')} whose counts are all 0, so it has no finite coefficient."
    )
    if not len(left):
        raise PumaError(f"{found} Merge those rows' category with another, or use other terms.")
    dropped = f", and {examples(compress(layout.names, gone), 8)} dropped" * bool(gone.any())
    note = f"{found} Those rows were set aside{dropped}."
    if (columns & ~gone).any():
        note += " The other coefficients named now compare the rows that are left."
    warn(f"{note} To keep the rows, merge their category with another.")
    return data.with_layout(layout.only(np.flatnonzero(~gone))), (note,)


def check_further_factors(data: ModelData, levels: Sequence[int]) -> None:
    """Only the largest factor concentrates out. Each level of another has an effect to estimate."""
    names = [g.name for g in data.sample.groupings if g.argument == "absorb"]
    del names[int(np.argmax(levels))]
    further, labels = sum(levels) - max(levels), data.observed.nobs
    if further > _MOST_LEVELS:
        why = f"the limit is {_MOST_LEVELS:,}"
    elif data.unlabeled and further * _LABELS_PER_LEVEL > labels:
        why = f"{labels:,} labels support only {labels // _LABELS_PER_LEVEL:,}"
    else:
        return
    raise PumaError(
        f"A Poisson can absorb only one large factor, and {examples(names)} has {further:,} levels "
        f"or more, but {why}. The fixed effects of every factor but the largest must be estimated "
        "from the labels. Absorb larger groups, such as years in place of months, or fit a linear "
        "model."
    )
