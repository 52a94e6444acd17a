"""Rows as numbers: the one form in which every stage hands them to the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pumastat.tools.arrays import Bools, Floats, Ints, Keys


@dataclass(frozen=True)
class Rows:
    """Some rows of one sample, either with their true values or as the predictors give them.

    True values are one design and one outcome. Predicted rows have an outcome from each predictor,
    and a design from each too, unless no regressor is costly and they all share one. The last axis
    of every array runs over the rows.
    """

    designs: Floats  # designs × columns × rows
    outcomes: Floats  # outcomes × rows
    weights: Floats | None = None  # None for equal weights
    offset: Floats | None = None  # the logarithm of any exposure
    clusters: tuple[Keys, ...] = ()  # each row's id, in each way of clustering
    groups: tuple[Keys, ...] = ()  # each row's level of each factor to absorb, then its unit
    table: Mapping[str, Any] = field(default_factory=dict)  # as read, for a step to encode
    sizes: Floats | None = None  # how many items each row is the mean of, if not one

    @property
    def nobs(self) -> int:
        return int(self.designs.shape[2])

    @property
    def design(self) -> Floats:
        """The first design, as rows × columns."""
        return np.asarray(self.designs[0].T)

    @property
    def outcome(self) -> Floats:
        return np.asarray(self.outcomes[0])

    @property
    def row_weights(self) -> Floats:
        return np.ones(self.nobs) if self.weights is None else self.weights

    def with_offset(self, index: Floats) -> Floats:
        return index if self.offset is None else index + self.offset

    def stacked(self) -> Floats:
        """A new array of every design's columns and then the outcomes, for treating all alike."""
        return np.concatenate([*self.designs, self.outcomes])

    def unstacked(self, values: Floats) -> "Rows":
        """These rows with other values, laid out as `stacked` has them."""
        designs, outcomes = np.split(values, [len(values) - len(self.outcomes)])
        return replace(self, designs=designs.reshape(self.designs.shape), outcomes=outcomes)

    def take(self, rows: Bools | Ints | slice) -> "Rows":
        optional = self.weights, self.offset, self.sizes
        weights, offset, sizes = (None if v is None else v[rows] for v in optional)
        clusters, groups = (tuple(k[rows] for k in ids) for ids in (self.clusters, self.groups))
        designs, outcomes = (_last_axis(v, rows) for v in (self.designs, self.outcomes))
        table = {name: column[rows] for name, column in self.table.items()}
        return Rows(designs, outcomes, weights, offset, clusters, groups, table, sizes)

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        """One after another, without any table or sizes."""

        def join(arrays: Sequence[Any]) -> Any:
            return None if arrays[0] is None else np.concatenate(arrays, axis=-1)

        values = zip(*((p.designs, p.outcomes, p.weights, p.offset) for p in parts), strict=True)
        clusters = tuple(map(join, zip(*(part.clusters for part in parts), strict=True)))
        groups = tuple(map(join, zip(*(part.groups for part in parts), strict=True)))
        designs, outcomes, weights, offset = map(join, values)
        return cls(designs, outcomes, weights, offset, clusters, groups)


def _last_axis(values: Floats, rows: Bools | Ints | slice) -> Floats:
    """Indexing by an array would put that axis first in memory."""
    if isinstance(rows, slice):
        return values[..., rows]
    return values.take(np.flatnonzero(rows) if rows.dtype == bool else rows, axis=-1)


# It may be sent to a Dask worker, so it must pickle, and must hold no labeled row.
Transform = Callable[[Rows], Rows]


@dataclass(frozen=True)
class Combine:
    """The transform to one design and one outcome, each a linear function of the stacked values."""

    matrix: Floats  # new columns, and then the outcome × `Rows.stacked`
    constants: Floats | float = 0.0

    def __call__(self, rows: Rows) -> Rows:
        values = self.values(rows)
        return replace(rows, designs=values[None, :-1], outcomes=values[-1:])

    def values(self, rows: Rows) -> Floats:
        designs, outcomes = np.hsplit(self.matrix, [-len(rows.outcomes)])
        values = designs @ rows.designs.reshape(-1, rows.nobs)
        for new in np.flatnonzero(outcomes.any(axis=1)):
            values[new] += outcomes[new] @ rows.outcomes
        if np.any(self.constants):
            values += np.reshape(self.constants, (-1, 1))
        return np.asarray(values)


@dataclass(frozen=True)
class KeepColumns:
    """The transform that drops the other design columns."""

    columns: Ints

    def __call__(self, rows: Rows) -> Rows:
        first, last = self.columns[[0, -1]]
        consecutive = last - first + 1 == len(self.columns)  # then a view saves the copy
        chosen = slice(first, last + 1) if consecutive else self.columns
        return replace(rows, designs=rows.designs[:, chosen])
