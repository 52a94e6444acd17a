"""A family's loss on the labeled rows alone, and its exact minimum for any set of columns."""

from dataclasses import dataclass, field

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.newton import Rows, minimise
from pumastat.families import Family
from pumastat.tools.arrays import Bools, Floats, Ints, invert_upper


@dataclass(frozen=True)
class Minimum:
    params: Floats  # Firth's, if the plain loss has no minimum
    drifting: Bools  # the columns whose coefficients then run off to infinity


@dataclass(frozen=True)
class Curve:
    family: Family
    design: Floats
    outcome: Floats
    weights: Floats  # with mean 1
    offset: Floats
    _found: dict[tuple[bytes, bool], Minimum] = field(default_factory=dict)

    @property
    def is_bernoulli(self) -> bool:
        return self.family.most == 1 and not (self.outcome % 1).any()

    def rows(self, to_raw: Floats) -> Rows:
        return Rows(self.family, self.design @ to_raw, self.outcome, self.weights, self.offset)

    def firth_outcome(self, params: Floats) -> Floats:
        """What Firth's penalty adds to each row's outcome."""
        triangle = self._triangle(np.arange(len(params)))
        return self.rows(invert_upper(triangle)).firth(triangle @ params)[1]

    def means(self, params: Floats) -> Floats:
        return self.family.mean(self.design @ params + self.offset)

    def deviance(self, params: Floats) -> float:
        return float(self.weights @ self.family.deviances(self.outcome, self.means(params)))

    def log_likelihood(self, params: Floats) -> float:
        best = self.family.log_base(self.outcome) - self.family.saturated(self.outcome)
        return float(self.weights @ best) - self.deviance(params) / 2

    def null_log_likelihood(self) -> float:
        constant = np.ones((len(self.outcome), 1))
        null = Curve(self.family, constant, self.outcome, self.weights, self.offset)
        return null.log_likelihood(null.fit().params)

    def fit(self, columns: Ints | None = None, firth: bool = False) -> Minimum:
        """The other columns' coefficients are zero."""
        columns = np.arange(self.design.shape[1]) if columns is None else columns
        if (key := (columns.tobytes(), firth)) not in self._found:
            self._found[key] = self._fit(columns, firth)
        return self._found[key]

    def _fit(self, columns: Ints, firth: bool) -> Minimum:
        to_raw = np.zeros((self.design.shape[1], len(columns)))
        to_raw[columns] = invert_upper(self._triangle(columns))
        rows, level = self.rows(to_raw), self.weights @ self.outcome / len(self.outcome)
        guess = self.family.link(
            (self.outcome + level).clip(0.01 * level + 1e-9, 1.9 * self.family.most) / 2
        )
        start = (self.weights * (guess - self.offset)) @ rows.design
        point, found = minimise([rows], start, firth)
        if found:
            return Minimum(to_raw @ point, np.zeros(len(to_raw), dtype=bool))
        if firth:
            raise PumaError(
                f"The {self.family.title} fit to the labeled rows does not converge, even with "
                "Firth's penalty. Use fewer terms, and look for extreme values in the regressors."
            )
        params = self.fit(columns, firth=True).params
        return Minimum(params, self.drifting(to_raw @ point - params))

    def _triangle(self, columns: Ints) -> Floats:
        weighted = self.design[:, columns] * np.sqrt(self.weights)[:, None]
        return np.asarray(np.linalg.qr(weighted, mode="r"))

    def drifting(self, change: Floats) -> Bools:
        """The columns that carry a change in the coefficients."""
        moved = np.abs(change) * np.abs(self.design).max(axis=0)
        return np.asarray(moved >= 0.1 * moved.max())
