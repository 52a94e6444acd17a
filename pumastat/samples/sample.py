"""The labeled rows, as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pumastat.families import Family
from pumastat.formula.parser import Formula
from pumastat.frames.columns import Table
from pumastat.samples.groupings import Grouping
from pumastat.samples.predictors import Predictor, Slot
from pumastat.samples.reader import Block
from pumastat.samples.spellings import Spellings
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Floats, Ints, Keys


@dataclass(frozen=True)
class Predicted:
    """What the labeled rows show of regressors that are predicted."""

    designs: Floats  # predictors × rows × columns, with the stand-ins in
    flipped: Sequence[tuple[float, Floats, Floats]]  # as `StandIns.flipped` gives them
    outcome_known: bool
    flawless: tuple[Slot, ...]  # the stand-ins that equal their column in every row


@dataclass(frozen=True)
class LabeledSample:
    formula: Formula
    outcome_name: str
    frame: pd.DataFrame  # as given, less any unlabeled rows
    positions: Ints  # of the rows used, in `frame` and in the arrays given for labeled
    index: pd.Index
    outcome: Floats
    design: Floats
    predictions: Floats
    weights: Floats  # with 1 / label_prob in them
    chances: Floats | None
    pool_weights: Floats | None  # what each row counts for in the pool, with label_prob
    clusters: tuple[Keys, ...]  # in each way
    groups: tuple[Keys, ...]  # of each factor to absorb
    units: Ints | None  # what a fold or a split keeps whole, if not single rows
    groupings: Sequence[Grouping]
    spellings: Mapping[str, Spellings]  # by argument
    tally: Tally
    family: Family | None
    offset: Floats | None
    table: Table  # the columns that the regressors use
    predictors: Mapping[Slot, Predictor]
    costly: tuple[str, ...]
    partly_labeled: int  # rows of one frame with only some of the costly columns
    predicted: Predicted | None
    rounding: Floats | None  # the design's error, if a column is float32

    @property
    def names(self) -> tuple[str, ...]:
        """Of the predictors."""
        return tuple(dict.fromkeys(slot.name for slot in self.predictors))

    @property
    def values(self) -> Floats:
        """One column (x, f) for each row, as a `Block` has them."""
        designs = self.predicted.designs if self.predicted else self.design[None]
        return np.vstack([*designs.swapaxes(1, 2), self.predictions.T])

    @property
    def in_pool(self) -> Block:
        """The rows as the unlabeled ones are read, with their weights in one pool."""
        return Block(self.values, self.pool_weights, self.clusters, self.groups, self.offset)

    @property
    def extension(self) -> str | None:
        """What takes the model beyond the paper's, in words."""
        if self.family:
            return f"family={self.family.name!r}"
        return "absorb" if self.groups else "a predicted regressor" if self.predicted else None
