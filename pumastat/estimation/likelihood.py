"""A family's loss on the labeled rows alone, and its exact minimum for any set of columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.newton import Loss, minimise
from pumastat.families import Family
from pumastat.rows import Rows
from pumastat.tools.arrays import Bools, Floats, Ints, invert_upper


@dataclass(frozen=True)
class Minimum:
    params: Floats  # Firth's, if the plain loss has no minimum
    separated: Bools  # the columns whose coefficients then run off to infinity


@dataclass(frozen=True)
class Likelihood:
    family: Family
    rows: Rows  # with their true values, and weights of mean 1
    _minima: dict[tuple[bytes, bool], Minimum] = field(default_factory=dict, init=False)

    @property
    def is_bernoulli(self) -> bool:
        return self.family.support[1] == 1 and not (self.rows.outcome % 1).any()

    @cached_property
    def is_separated(self) -> bool:
        """Whether the model with every term has no finite fit."""
        return not self.family.is_linear and bool(self.fit().separated.any())

    def loss(self, to_raw: Floats) -> Loss:
        """In the coordinates φ for which θ = `to_raw` φ."""
        rows = self.rows
        return Loss(self.family, rows.design @ to_raw, rows.outcome, rows.row_weights, rows.offset)

    def with_firths_outcome(self, params: Floats) -> Rows:
        """The rows whose plain score at θ is the penalised score of these."""
        triangle = self._triangle(np.arange(len(params)))
        added = self.loss(invert_upper(triangle)).firth(triangle @ params)[1]
        return replace(self.rows, outcomes=self.rows.outcomes + added)

    def means(self, params: Floats) -> Floats:
        return self.family.mean(self.rows.with_offset(self.rows.design @ params))

    def score_obs(self, params: Floats) -> Floats:
        """x (y − μ) for each row, without its weight."""
        return self.rows.design * (self.rows.outcome - self.means(params))[:, None]

    def deviance(self, params: Floats) -> float:
        deviances = self.family.deviances(self.rows.outcome, self.means(params))
        return float(self.rows.row_weights @ deviances)

    def log_likelihood(self, params: Floats) -> float:
        outcome = self.rows.outcome
        best = self.family.log_base(outcome) - self.family.saturated(outcome)
        return float(self.rows.row_weights @ best) - self.deviance(params) / 2

    def null_log_likelihood(self, offset: Floats | None) -> float:
        """Of a constant beside this offset, which unlike the rows' own holds no fixed effect."""
        rows = replace(self.rows, designs=np.ones((1, 1, self.rows.nobs)), offset=offset)
        null = Likelihood(self.family, rows)
        return null.log_likelihood(null.fit().params)

    def fit(self, columns: Ints | None = None, firth: bool = False) -> Minimum:
        """The other columns' coefficients are zero."""
        columns = np.arange(self.rows.designs.shape[1]) if columns is None else columns
        if (key := (columns.tobytes(), firth)) not in self._minima:
            self._minima[key] = self._fit(columns, firth)
        return self._minima[key]

    def columns_moved(self, change: Floats) -> Bools:
        """The columns that carry a change in the coefficients."""
        moved = np.abs(change) * np.abs(self.rows.design).max(axis=0)
        return np.asarray(moved >= 0.1 * moved.max())

    def _fit(self, columns: Ints, firth: bool) -> Minimum:
        family, rows, weights = self.family, self.rows, self.rows.row_weights
        to_raw = np.zeros((rows.designs.shape[1], len(columns)))
        to_raw[columns] = invert_upper(self._triangle(columns))
        loss = self.loss(to_raw)
        level = float(weights @ rows.outcome) / rows.nobs
        index = family.link(family.starting_means(rows.outcome, level))
        start = (weights * (index if rows.offset is None else index - rows.offset)) @ loss.design
        if family.is_linear:  # the start is its minimum, and one step takes out the rounding
            point, found = start - loss.around(start).gradient, True
        else:
            point, found = minimise([loss], start, firth)
        if found:
            return Minimum(to_raw @ point, np.zeros(len(to_raw), dtype=bool))
        if firth:
            raise PumaError(
                f"The {family.title} fit to the labeled rows does not converge, even with "
                "Firth's penalty. Use fewer terms, and look for extreme values in the regressors."
            )
        params = self.fit(columns, firth=True).params
        return Minimum(params, self.columns_moved(to_raw @ point - params))

    def _triangle(self, columns: Ints) -> Floats:
        weighted = self.rows.design[:, columns] * np.sqrt(self.rows.row_weights)[:, None]
        return np.asarray(np.linalg.qr(weighted, mode="r"))
