"""Frames other than the labeled one → numbers: unlabeled chunks, and new rows to predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pumastat.errors import PumaError, UnseenError, count, examples
from pumastat.formula.encoder import Encoder
from pumastat.samples.screen import Screen
from pumastat.samples.tally import Tally
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Block:
    values: Floats  # one column (x, f) for each usable row
    weights: Floats | None
    clusters: NDArray[Any] | None
    tally: Tally


@dataclass(frozen=True)
class Reader:
    encoder: Encoder
    screen: Screen
    text_ids: bool | None = None  # whether labeled's cluster ids are text, if it has any

    def block(self, frame: pd.DataFrame, where: str, offset: int) -> Block:
        """Encode a chunk, without its incomplete rows and those in categories new to labeled."""
        rows = self.screen.read(frame, where, offset)
        q, tally = len(self.encoder.names), rows.tally
        values = np.empty((q + len(rows.predictions), tally.used))
        if not tally.used:
            return Block(values, None, None, tally)
        self._check_ids(rows.clusters, where)
        unseen = self.encoder.encode(rows.table, where, values[:q])
        for j, prediction in enumerate(rows.predictions.values()):
            values[q + j] = prediction
        if unseen is None:
            return Block(values, rows.weights, rows.clusters, tally)

        levels = [f"{name} = {level!r}" for name, new in unseen.levels.items() for level in new]
        seen = ~unseen.rows
        return Block(
            values[:, seen],
            None if rows.weights is None else rows.weights[seen],
            None if rows.clusters is None else rows.clusters[seen],
            tally + Tally(unseen=int(unseen.rows.sum()), unseen_levels=frozenset(levels)),
        )

    def design(self, frame: pd.DataFrame, where: str) -> Floats:
        """The design, with one row for each of the frame's, NaN where a value is missing."""
        rows = self.screen.read(frame, where)
        encoded = np.empty((len(self.encoder.names), rows.tally.used))
        unseen = self.encoder.encode(rows.table, where, encoded) if rows.tally.used else None
        if unseen:
            name, levels = next(iter(unseen.levels.items()))
            error = UnseenError(
                f"{name} is {examples(levels)} in {where}, but never in labeled, so it has no "
                f"coefficient. Recode or drop the {count(unseen.rows.sum(), 'row')} affected."
            )
            error.rows = rows.kept.copy()
            error.rows[rows.kept] = unseen.rows
            raise error
        design = np.full((len(frame), len(encoded)), np.nan)
        design[rows.kept] = encoded.T
        return design

    def for_prediction(self) -> "Reader":
        """Without predictors, weights and clusters, so that it holds none of the user's data."""
        screen = replace(self.screen, predictors={}, weights=None, cluster=None, drop_missing=True)
        return Reader(self.encoder, screen)

    def _check_ids(self, ids: NDArray[Any] | None, where: str) -> None:
        if ids is not None and self.text_ids is not None and self.text_ids != (ids.dtype == object):
            kinds = ("text", "numbers") if self.text_ids else ("numbers", "text")
            raise PumaError(
                f"cluster holds {kinds[0]} in labeled but {kinds[1]} in {where}, such as "
                f"{examples(ids[:3].tolist())}, so no cluster would match. Give both one type."
            )
