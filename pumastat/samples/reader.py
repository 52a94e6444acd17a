"""Frames other than the labeled one → numbers: unlabeled chunks, and new rows to predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pumastat.errors import UnseenError, count
from pumastat.formula.encoder import Encoder, Unseen
from pumastat.formula.span import Span
from pumastat.samples.screen import Complete, Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.stand_ins import StandIns
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Bools, Floats, Ints, Keys


@dataclass(frozen=True)
class Block:
    values: Floats  # one column (x, f) for each usable row, with an x for each block of stand-ins
    weights: Floats | None
    clusters: tuple[Keys, ...]  # in each way
    groups: tuple[Keys, ...]  # of each factor to absorb
    offset: Floats | None = None  # the logarithm of any exposure


@dataclass(frozen=True)
class Reader:
    """It is pickled while other threads use it, so nothing that it holds may change."""

    encoder: Encoder
    screen: Screen
    stand_ins: StandIns | None = None
    span: Span | None = None

    @property
    def width(self) -> int:
        """Of a row of a `Block`."""
        blocks = self.stand_ins.blocks if self.stand_ins else 1
        predictors = {slot.name for slot in self.screen.predictors}
        return blocks * len(self.encoder.names) + len(predictors)

    def within(self, design: Floats, weights: Floats, kept: Ints) -> "Reader":
        """A reader to which a row outside the span of the labeled design is unseen."""
        return replace(self, span=Span.of(design, weights, kept, self.encoder.names))

    def block(self, frame: pd.DataFrame, where: str, start: int) -> tuple[Block, Tally, Spellings]:
        """Encode a chunk, without its incomplete rows and those of a kind new to labeled."""
        rows = self.screen.read(frame, where, start)
        q, tally = len(self.encoder.names), rows.tally
        values = np.empty((self.width, tally.used))
        if not tally.used:
            return Block(values, None, (), ()), tally, Spellings(())
        if self.stand_ins:
            new = self.stand_ins.encode(self.encoder, rows.table, rows.predictions, where, values)
            span = self.span and self.span.without(self.stand_ins.costly_columns(self.encoder))
        else:
            new, span = self.encoder.encode(rows.table, where, values[:q]), self.span
            for j, prediction in enumerate(rows.predictions.values()):
                values[q + j] = prediction
        unseen, kinds = _unseen(new, span, values[:q], "=")
        weights, ids, exposure = rows.weights, rows.ids, rows.offset
        if kinds:
            values, ids = values[:, ~unseen], tuple(column[~unseen] for column in ids)
            weights = None if weights is None else weights[~unseen]
            exposure = None if exposure is None else exposure[~unseen]
            tally += Tally(unseen=int(unseen.sum()), unseen_levels=frozenset(kinds))
        return Block(values, weights, *self.screen.keys(ids), exposure), tally, Spellings.of(ids)

    def design(self, frame: pd.DataFrame, where: str) -> tuple[Floats, Complete]:
        """The design of the frame's usable rows, and those rows."""
        rows = self.screen.read(frame, where)
        encoded = np.empty((len(self.encoder.names), rows.tally.used))
        if rows.tally.used:
            new = self.encoder.encode(rows.table, where, encoded)
            unseen, kinds = _unseen(new, self.span, encoded, "is")
            if kinds:
                error = UnseenError(
                    f"{'; '.join(kinds[:3])} in {where}, but never in labeled, so it has no "
                    f"coefficient. Recode or drop the {count(unseen.sum(), 'row')} affected."
                )
                error.rows = rows.kept.copy()
                error.rows[rows.kept] = unseen
                raise error
        return encoded.T, rows

    def for_prediction(self) -> "Reader":
        """Without predictors, weights and clusters, so that it holds none of the user's data."""
        expressions = [factor.expression for factor in self.encoder.factors.values()]
        screen = Screen(self.encoder.columns, expressions, {}, exposure=self.screen.exposure)
        return replace(self, screen=screen, stand_ins=None)


def _unseen(
    new: Unseen | None, span: Span | None, encoded: Floats, verb: str
) -> tuple[Bools, list[str]]:
    """Which rows are of a kind that labeled lacks, and those kinds in words."""
    unseen, kinds = np.zeros(encoded.shape[1], dtype=bool), []
    if new:
        unseen = new.rows
        kinds = [f"{name} {verb} {v!r}" for name, found in new.levels.items() for v in found]
    if span:
        outside, ways = span.outside(encoded, ~unseen)
        unseen, kinds = unseen | outside, kinds + ways
    return unseen, kinds
