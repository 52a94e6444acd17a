"""Frames other than the labeled one → numbers: unlabeled chunks, and new rows to predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pumastat.errors import UnseenError, count
from pumastat.formula.encoder import Encoder, Unseen
from pumastat.formula.span import Span
from pumastat.rows import Rows
from pumastat.samples.counts import RowCounts
from pumastat.samples.screen import Complete, Screen
from pumastat.samples.spellings import Spellings
from pumastat.samples.stand_ins import StandIns
from pumastat.samples.supplied import Computed
from pumastat.tools.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Reader:
    """It is pickled while other threads use it, so nothing that it holds may change."""

    encoder: Encoder
    screen: Screen
    stand_ins: StandIns
    span: Span | None = None
    as_read: tuple[str, ...] = ()  # the columns that each chunk also hands on in `Rows.table`

    @property
    def width(self) -> int:
        """How many numbers each row becomes."""
        designs = self.stand_ins.design_count * len(self.encoder.names)
        return designs + len(self.stand_ins.names) + len(self.as_read)

    @property
    def runs_code(self) -> bool:
        """Whether reading calls a predictor, or evaluates a term that is more than a column."""
        screen = self.screen
        computed = any(isinstance(source, Computed) for source in screen.sources())
        return computed or any(expression.source for expression in screen.expressions)

    def within(self, design: Floats, weights: Floats, kept: Ints, free: Bools) -> "Reader":
        """A reader to which a row outside the span of the labeled design is unseen.

        The `free` columns may take any value.
        """
        if len(kept) + free.sum() == len(free):
            return replace(self, span=None)
        span = Span.of(design, weights, kept, self.encoder.names)
        return replace(self, span=span and span.without(free))

    def rows(
        self, frame: pd.DataFrame, where: str, start: int
    ) -> tuple[Rows | None, RowCounts, Spellings]:
        """A chunk as predicted, without its incomplete rows and those of a kind new to labeled."""
        read, stand_ins, span = self.screen.read(frame, where, start), self.stand_ins, self.span
        counts, ids, given = read.counts, read.ids, read.predictions
        if not counts.used:
            return None, counts, Spellings(())
        outcomes = np.empty((len(stand_ins.names), counts.used))
        designs = np.empty((stand_ins.design_count, len(self.encoder.names), counts.used))
        stand_ins.outcomes(read.table, given, where, outcomes)
        new = stand_ins.designs(self.encoder, read.table, given, where, designs)
        # Copies, since a stream may refill the frame while a worker still has these rows.
        table = {name: read.table[name].copy() for name in self.as_read}
        weights = None if read.weights is None else read.weights.copy()
        rows = Rows(designs, outcomes, weights, read.offset, *self.screen.keys(ids), table)

        if span and not stand_ins.shared_design:
            span = span.without(stand_ins.costly_columns(self.encoder))
        unseen, kinds = _unseen(new, span, designs[0], "=")
        if kinds:
            rows, ids = rows.take(~unseen), tuple(column[~unseen] for column in ids)
            counts += RowCounts(unseen=int(unseen.sum()), unseen_levels=frozenset(kinds))
        return rows if rows.nobs else None, counts, Spellings.of(ids)

    def design(self, frame: pd.DataFrame, where: str) -> tuple[Floats, Complete]:
        """The design of the frame's usable rows, and those rows."""
        rows = self.screen.read(frame, where)
        encoded = np.empty((len(self.encoder.names), rows.counts.used))
        if rows.counts.used:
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
        return replace(self, screen=screen)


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
