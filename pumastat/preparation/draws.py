"""A random sample of the unlabeled rows, kept in memory to save passes over them all."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pumastat.preparation.summing import Prepare
from pumastat.samples.reader import Block
from pumastat.tools.arrays import Floats, Ints

_CELLS = 400_000
_ROWS_PER_COLUMN = 10


@dataclass(frozen=True)
class Draw:
    """The rows with the lowest tickets. It only guides the search, so no result depends on it."""

    rows: Floats  # a column for each: its ticket, weight and offset, then its values
    whole: bool

    @classmethod
    def of(cls, block: Block) -> "Draw":
        size = block.values.shape[1]
        seed = int(block.values[:, 0].copy().view(np.uint64).sum()) + size  # differs between chunks
        tickets = np.asarray(np.random.default_rng(seed).random(size))
        chosen = _lowest(tickets, len(block.values))
        weights = np.ones(size) if block.weights is None else block.weights
        offset = np.zeros(size) if block.offset is None else block.offset
        rows = np.vstack(
            [tickets[chosen], weights[chosen], offset[chosen], block.values[:, chosen]]
        )
        return cls(rows, rows.shape[1] == size)

    def __add__(self, other: Self) -> "Draw":
        rows = np.hstack([self.rows, other.rows])
        kept = rows[:, _lowest(rows[0], len(rows) - 3)]
        return Draw(kept, self.whole and other.whole and kept.shape == rows.shape)

    def block(self, prepare: Prepare, mass: float) -> Block:
        """With its weights scaled to add up to `mass`."""
        return prepare(
            Block(self.rows[3:], self.rows[1] * mass / self.rows[1].sum(), (), (), self.rows[2])
        )


def _lowest(tickets: Floats, width: int) -> Ints | slice:
    most = max(_CELLS // width, _ROWS_PER_COLUMN * width)
    return slice(None) if len(tickets) <= most else np.sort(np.argpartition(tickets, most)[:most])
