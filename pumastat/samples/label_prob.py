"""`label_prob`: each labeled row's chance of a label, when all the rows are one pool."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, count, examples
from pumastat.samples.counts import MissingRows
from pumastat.samples.supplied import Given, Supplied, for_one_sample
from pumastat.tools.arrays import Bools, Floats


@dataclass(frozen=True)
class LabelProbability:
    source: Supplied
    share: float = 1  # of the pool's labeled rows that are here; `compare` holds the others out

    @classmethod
    def of(cls, given: Any) -> "LabelProbability | None":
        if given is None:
            return None
        if isinstance(given, int | float) or (isinstance(given, tuple) and len(given) == 2):
            raise PumaTypeError(
                "label_prob must be a column name, or an array with one value for each labeled "
                "row. If every row had the same chance, leave it out."
            )
        return cls(for_one_sample(given, "label_prob"))

    def of_labeled(self, pool: pd.DataFrame, known: Bools) -> "LabelProbability":
        """When one frame holds both samples, an array may cover all of it."""
        source = self.source
        if not isinstance(source, Given) or len(source.values) != len(pool):
            return self
        source.check_order(pool.index, "labeled")
        return replace(self, source=Given(source.what, source.values[known], None))

    def read(self, frame: pd.DataFrame, gaps: MissingRows) -> Floats:
        series, what = self.source.read(frame, gaps.where, 0)
        probabilities = gaps.numbers(self.source.name, series, what)
        if (bad := ((probabilities < 1e-60) | (probabilities > 1 + 1e-6)) & ~gaps.rows).any():
            raise PumaError(
                f"{what} holds {examples(probabilities[bad].tolist())} in "
                f"{count(bad.sum(), 'row')}, but a labeled row's chance of being labeled must be "
                "above 0 and at most 1. Give the chance itself, not a percentage or its inverse."
            )
        return probabilities
