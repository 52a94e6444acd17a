"""Before a Poisson's effects are fitted: set aside the rows that can say nothing, as fixest does.

A group whose counts are all 0 has an effect of minus infinity, and a group of one row is fitted
exactly. The same holds for the rows of a dummy that has no events. None can be told before every
row has its label, so with unlabeled rows they all stay.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples
from pumastat.rows import Rows
from pumastat.samples.counts import RowCounts
from pumastat.samples.labeled import LabeledSample
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Bools

_MOST_LEVELS = 2_000  # of the further factors, whose curvature is a dense matrix
_LABELS_PER_LEVEL = 5


@dataclass(frozen=True)
class SetAside(Step):
    rows: int
    own_passes = mixes_predictors = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return "poisson_effects" in sample.bound.options

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        if not data.observed.outcome.any():
            raise PumaError(
                "The outcome is 0 in every labeled row, so it has no rate. Label more rows."
            )
        if data.unlabeled:
            check_further_factors(data, [len(pd.unique(ids)) for ids in data.observed.groups])
            return cls(0), data
        kept, reasons = np.ones(data.observed.nobs, dtype=bool), Counter[str]()
        while found := next(_useless(data.observed.take(kept), data.layout.names), None):
            reasons[found[0]] += int(found[1].sum())
            kept[kept] = ~found[1]
            if not kept.any():
                raise PumaError(
                    "No row is left once groups of one row, and those whose counts are all 0, are "
                    "set aside. Absorb coarser effects, or add the unlabeled rows with preds."
                )
        sample = data.sample.take(kept, RowCounts(set_aside=reasons))
        observed = replace(data.observed.take(kept), weights=sample.observed.weights)
        data = replace(data, sample=sample, observed=observed, predicted=data.predicted.take(kept))
        return cls(reasons.total()), data

    def report(self) -> Report:
        return Report(facts={"Rows set aside": f"{self.rows:,}"} if self.rows else {})


def _useless(rows: Rows, names: Sequence[str]) -> Iterator[tuple[str, Bools]]:
    """Rows to set aside, with the reason. Doing so can make others useless in turn."""
    codes, events = [pd.factorize(ids)[0] for ids in rows.groups], rows.outcome > 0
    found = [
        ("in groups whose counts are all 0", np.bincount(own, events)[own] == 0) for own in codes
    ]
    found += [("alone in their group", np.bincount(own)[own] == 1) for own in codes]
    yield from (pair for pair in found if pair[1].any())
    for name, column in zip(names, rows.designs[0], strict=True):
        gaps = column - column[events.argmax()]
        if gaps.any() and not gaps[events].any() and (gaps.min() == 0 or gaps.max() == 0):
            yield f"with counts of 0 that {name} separates from the rest", gaps != 0


def check_further_factors(data: ModelData, levels: Sequence[int]) -> None:
    """Only the largest factor concentrates out. Each level of another has an effect to estimate."""
    names = [g.name for g in data.sample.groupings if g.argument == "absorb"]
    del names[int(np.argmax(levels))]
    further, labels = sum(levels) - max(levels), data.observed.nobs
    if further > _MOST_LEVELS:
        why = f"the limit is {_MOST_LEVELS:,}"
    elif data.unlabeled and further * _LABELS_PER_LEVEL > labels:
        why = f"{labels:,} labels support {labels // _LABELS_PER_LEVEL:,}"
    else:
        return
    raise PumaError(
        f"A Poisson can absorb only one large factor, and {examples(names)} has {further:,} levels "
        f"or more, where {why}. The largest factor's effects drop out of the equations, but any "
        "other's must be estimated from the labels. Absorb coarser effects, or fit a linear model."
    )
