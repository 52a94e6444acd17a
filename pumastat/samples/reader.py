"""Frames other than the labeled one → numbers: unlabeled chunks, and new rows to predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pumastat.errors import UnseenError, count
from pumastat.formula.encoder import Encoder
from pumastat.formula.span import Span
from pumastat.samples.screen import Complete, Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Bools, Floats, Ints, Keys


@dataclass(frozen=True)
class Block:
    values: Floats  # one column (x, f) for each usable row
    weights: Floats | None
    clusters: tuple[Keys, ...]  # in each way
    groups: tuple[Keys, ...]  # of each factor to absorb


@dataclass(frozen=True)
class Reader:
    """It is pickled while other threads use it, so nothing that it holds may change."""

    encoder: Encoder
    screen: Screen
    span: Span | None = None

    def within(self, design: Floats, weights: Floats, kept: Ints) -> "Reader":
        """A reader to which a row outside the span of the labeled design is unseen."""
        return replace(self, span=Span.of(design, weights, kept, self.encoder.names))

    def block(self, frame: pd.DataFrame, where: str, offset: int) -> tuple[Block, Tally, Spellings]:
        """Encode a chunk, without its incomplete rows and those of a kind new to labeled."""
        rows = self.screen.read(frame, where, offset)
        q, tally = len(self.encoder.names), rows.tally
        values = np.empty((q + len(rows.predictions), tally.used))
        if not tally.used:
            return Block(values, None, (), ()), tally, Spellings(())
        unseen, kinds = self._encode(rows, where, values[:q])
        for j, prediction in enumerate(rows.predictions.values()):
            values[q + j] = prediction
        weights, ids = rows.weights, rows.ids
        if kinds:
            values, ids = values[:, ~unseen], tuple(column[~unseen] for column in ids)
            weights = None if weights is None else weights[~unseen]
            tally += Tally(unseen=int(unseen.sum()), unseen_levels=frozenset(kinds))
        return Block(values, weights, *self.screen.keys(ids)), tally, Spellings.of(ids)

    def design(self, frame: pd.DataFrame, where: str) -> Floats:
        """The design, with one row for each of the frame's, NaN where a value is missing."""
        rows = self.screen.read(frame, where)
        encoded = np.empty((len(self.encoder.names), rows.tally.used))
        if rows.tally.used:
            unseen, kinds = self._encode(rows, where, encoded, "is")
            if kinds:
                error = UnseenError(
                    f"{'; '.join(kinds[:3])} in {where}, but never in labeled, so it has no "
                    f"coefficient. Recode or drop the {count(unseen.sum(), 'row')} affected."
                )
                error.rows = rows.kept.copy()
                error.rows[rows.kept] = unseen
                raise error
        design = np.full((len(frame), len(encoded)), np.nan)
        design[rows.kept] = encoded.T
        return design

    def for_prediction(self) -> "Reader":
        """Without predictors, weights and clusters, so that it holds none of the user's data."""
        return replace(self, screen=Screen(self.screen.columns, self.screen.expressions, {}))

    def _encode(
        self, rows: Complete, where: str, out: Floats, verb: str = "="
    ) -> tuple[Bools, list[str]]:
        """Fill `out`. Which rows are of a kind that labeled lacks, and those kinds in words."""
        unseen, kinds = np.zeros(out.shape[1], dtype=bool), []
        if new := self.encoder.encode(rows.table, where, out):
            unseen = new.rows
            kinds = [f"{name} {verb} {v!r}" for name, found in new.levels.items() for v in found]
        if self.span:
            outside, ways = self.span.outside(out, ~unseen)
            unseen, kinds = unseen | outside, kinds + ways
        return unseen, kinds
