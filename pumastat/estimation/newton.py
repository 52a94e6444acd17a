"""Newton's method for a family's loss, which says when there is no minimum to find."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from pumastat.families import Family
from pumastat.tools.arrays import Floats

_SETTLED = 1e-9  # the largest change in a labeled row's index
_MOST_STEPS = 40  # a separated fit moves on by about 1 in each, for ever
_MOST_FIRTH_STEPS = 2_000  # the penalty's curvature is only approximated, so these can be slow
_LONGEST = 10.0


@dataclass(frozen=True)
class Quadratic:
    value: float
    gradient: Floats
    hessian: Floats

    def __add__(self, other: Self) -> "Quadratic":
        return Quadratic(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def at(self, point: Floats) -> "Quadratic":
        """The same function, expanded at `point` instead of at zero."""
        bend = self.hessian @ point
        value = self.value + float(point @ (self.gradient + bend / 2))
        return Quadratic(value, self.gradient + bend, self.hessian)


@dataclass(frozen=True)
class Loss:
    """The loss Σ w (b(η) − y η), with η = z'φ + offset. Weights may be negative."""

    family: Family
    design: Floats  # whitened, so that a Hessian's small eigenvalue means a flat loss
    targets: Floats
    weights: Floats
    offset: Floats | None

    def index(self, point: Floats) -> Floats:
        return self.design @ point if self.offset is None else self.design @ point + self.offset

    def around(self, point: Floats) -> Quadratic:
        index = self.index(point)
        mean = self.family.mean(index)
        return Quadratic(
            float(self.weights @ (self.family.cumulant(index) - self.targets * index)),
            (self.weights * (mean - self.targets)) @ self.design,
            (self.design.T * (self.weights * self.family.variance(mean))) @ self.design,
        )

    def firth(self, point: Floats) -> tuple[Quadratic, Floats]:
        """The penalty −½ log det of the information, and the outcome that it adds to each row.

        It keeps every coefficient finite (Firth, Bias reduction of maximum likelihood estimates,
        1993).
        """
        mean = self.family.mean(self.index(point))
        variances = self.weights * self.family.variance(mean)
        values, vectors = np.linalg.eigh((self.design.T * variances) @ self.design)
        values = values.clip(1e-300)
        leverage = variances * (((self.design @ vectors) ** 2) @ (1 / values))
        half = self.family.event_size(self.targets) / 2
        added = half * leverage * self.family.variance_slope(mean)
        slope = float(np.ptp(self.family.variance_slope(np.array([0.0, 1.0]))))
        bend = half * slope * leverage * self.family.variance(mean)
        penalty = Quadratic(
            -half * float(np.log(values).sum()),
            -added @ self.design,
            (self.design.T * bend) @ self.design,
        )
        return penalty, added / self.weights


def total_around(parts: Sequence[Loss], point: Floats) -> Quadratic:
    return sum((part.around(point) for part in parts[1:]), parts[0].around(point))


def minimise(
    parts: Sequence[Loss], start: Floats, firth: bool, rest: Quadratic | None = None
) -> tuple[Floats, bool]:
    """The minimum of the parts' loss plus `rest`, or the last point; and whether it was found.

    The first part is the labeled rows, which give the penalty and measure the steps.
    """

    def loss(point: Floats) -> Quadratic:
        total = total_around(parts, point)
        total = total + parts[0].firth(point)[0] if firth else total
        return total + rest.at(point) if rest else total

    point, here = start, loss(start)
    for _ in range(_MOST_FIRTH_STEPS if firth else _MOST_STEPS):
        factor, failed = linalg.lapack.dpotrf(here.hessian)
        if failed or not factor.diagonal().min() > 1e-6 * factor.diagonal().max():
            break
        step = -linalg.lapack.dpotrs(factor, here.gradient)[0]
        if (size := np.abs(parts[0].design @ step).max()) < _SETTLED:
            return point + step, True
        step *= min(1, _LONGEST / size)
        # Close to the minimum the value is all rounding, but the slope along the step is not.
        for _ in range(40):
            there = loss(point + step)
            overshoot = there.gradient @ step > -0.9 * (here.gradient @ step)
            if not overshoot and (size < 1e-3 or there.value < here.value):
                break
            step /= 2
        else:
            break
        point, here = point + step, there
    return point, False
