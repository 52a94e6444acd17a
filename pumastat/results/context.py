"""What a model learned from the data. Every fit of the model shares it."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.scores import Scores
from pumastat.formula.layout import Layout
from pumastat.samples.reader import Reader
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned


@dataclass(frozen=True)
class Context(Versioned):
    formula: str
    outcome: str
    index: pd.Index  # of the labeled rows used
    layout: Layout
    reader: Reader
    predictors: tuple[str, ...]
    cross_fitted: tuple[bool, ...]
    calibrated: bool
    weighted: bool
    clustered: bool
    tallies: Mapping[str, Tally]  # by sample
    progress: bool | None
    scores: Scores

    @property
    def labeled(self) -> LabeledFit:
        return self.scores.moments.labeled

    def design(self, frame: pd.DataFrame, where: str) -> Floats:
        return self.reader.design(frame, where)[:, self.labeled.kept]

    def columns(self) -> pd.Index:
        """A new index each time: table packages rename it in place."""
        return pd.Index(self.layout.names)

    def by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.columns(), copy=True)

    def by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.index.copy(), copy=True)
