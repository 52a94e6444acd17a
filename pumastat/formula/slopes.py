"""The derivative of a factor's code in one column, by finite differences.

No one step suits every row: np.log1p(wealth) bends within a dollar of 0, and is flat to rounding
over a dollar at a billion. So each row's step shrinks until two estimates in turn agree, as in
Ridders' method (Press et al., Numerical Recipes, 3rd edition, section 5.7).
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pumastat.errors import PumaError
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import split
from pumastat.frames.columns import Column, Table, take
from pumastat.frames.values import as_decimals
from pumastat.tools.arrays import Floats, Ints

_SHRINK = 8
_MOST_ROUNDS = 48
_AGREEMENT = 1e-6


@dataclass(frozen=True)
class Curve:
    """A factor's columns as a function of one variable. The labeled rows give its scale."""

    expression: Expression
    variable: str
    columns: Mapping[str, Column]
    labeled: Table

    def slopes(self, table: Table) -> Floats:
        """As the factor's columns × rows: 0 at a gap, and NaN where there is no finite slope."""
        table = {name: table[name] for name in self.expression.columns}
        if self.expression.usage.jumps:  # start from the value that such code is given
            table[self.variable] = as_decimals(table[self.variable])
        x, known = table[self.variable], self._values(self.labeled)
        precision = float(np.finfo(known.dtype).eps)
        centre, known = self._values(table).astype(float), known.astype(float)
        tolerance, spread = precision**0.25, float(np.nanstd(self.labeled[self.variable])) or 1.0
        # Code such as log(1 + x) is rounded as its usual values are, even where it is 0.
        sizes = np.abs(centre) + np.median(np.abs(known), axis=1, keepdims=True)
        usual_slope = known.std(axis=1, keepdims=True) / spread

        found = np.full((3, *centre.shape), np.nan)  # by central, forward and backward differences
        settled = np.zeros(found.shape, dtype=bool)
        broken = np.zeros(centre.shape, dtype=bool)  # one side jumps, or is outside the domain
        rows, last = np.flatnonzero(~np.isnan(x)), np.full(found.shape, np.nan)
        # Extrapolation leaves an error of order step⁴, and this step balances it with rounding.
        steps = precision**0.2 * np.maximum(spread, np.abs(x) / 100)
        for _ in range(_MOST_ROUNDS):
            if not len(rows):
                break
            step, before = steps[rows], last[..., rows]
            up, down = (self._secant(table, rows, h, centre[:, rows]) for h in (step, -step))
            now = np.array([(up + down) / 2, up, down])
            change, noise = np.abs(now - before), 4 * precision * sizes[:, rows] / step
            # The sides draw together on a curve and keep their distance at a kink. They part at
            # a cusp, and by as much as the step shrinks at a jump.
            apart, was_apart = np.abs(up - down), np.abs(before[1] - before[2])
            change[0] = np.where(apart > 1.5 * was_apart + 4 * noise, apart, change[0])
            jumps = apart > 0.9 * _SHRINK * was_apart
            broken[:, rows] = np.where(
                settled[0][:, rows], broken[:, rows], jumps | np.isnan(apart)
            )

            # A slope of 0, as a spline's piece has at its knot, can agree only on an outside scale.
            allowed = _AGREEMENT * (np.abs(now) + 1e-4 * usual_slope) + noise
            # The variable's own rounding shows too, if it is large beside its step.
            allowed += 4 * precision * np.abs(x[rows] * now) / step
            fresh = ~settled[..., rows] & (change <= allowed)
            accurate = change + noise <= tolerance * (np.abs(now) + usual_slope)
            refined = now + (now - before) / (_SHRINK ** np.array([2, 1, 1])[:, None, None] - 1)
            found[..., rows] = np.where(fresh & accurate, refined, found[..., rows])
            settled[..., rows] |= fresh
            last[..., rows], steps = now, steps / _SHRINK
            rows = rows[~settled[0][:, rows].all(axis=0) & (steps[rows] > 1e-13 * np.abs(x[rows]))]

        central, up, down = found
        own_side = np.where(np.isnan(down) | (np.abs(up) < np.abs(down)), up, down)
        slopes = np.where(np.isnan(central) & broken, own_side, central)
        return np.where(np.isnan(x), 0, slopes)

    def _secant(self, table: Table, rows: Ints, step: Floats, centre: Floats) -> Floats:
        part, own = take(table, rows), self.labeled[self.variable]
        x = part[self.variable]
        # Some code, such as a spline's, refuses all the rows if one is outside the labeled range.
        for moved in (x + step, np.clip(x + step, np.nanmin(own), np.nanmax(own))):
            with suppress(PumaError), np.errstate(all="ignore"):
                slopes = (self._values(part | {self.variable: moved}) - centre) / (moved - x)
                return np.where(np.isfinite(slopes), slopes, np.nan)
        return np.full(centre.shape, np.nan)

    def _values(self, table: Table) -> Floats:
        """With NaN where the code is undefined, and in single precision if the code uses that."""
        if len(table[self.variable]) == 1:  # np.squeeze stumbles on a single row
            return self._values(take(table, [0, 0]))[:, :1]
        result = self.expression.evaluate(table, self.columns, "the marginal effects")
        parts = split(result, table, self.expression.name).values()
        dtype = np.float32 if any(part.dtype == np.float32 for part in parts) else np.float64
        return np.array([part.to_numpy(dtype, na_value=np.nan) for part in parts])
