"""The search for a family's θ_p, in as few passes as can be.

Each pass gives the rectified loss's exact gradient and Hessian at one point. The labeled rows and a
draw of the others give its shape beyond that, so that one step does the work of several.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumastat.errors import PumaError
from pumastat.estimation.curve import Curve
from pumastat.estimation.moments import Moments
from pumastat.estimation.newton import Quadratic, Rows, minimise
from pumastat.samples.reader import Block
from pumastat.tools.arrays import Bools, Floats, Ints

_SETTLED = 1e-7  # the largest change in a labeled row's index
_NEAR = 0.01  # after a step this short, the next pass should be the last
_FLATTENED = 0.05
_MOST_PASSES = 60
_MOST_BLIND_STEPS = 8  # plain Newton steps, where the draw alone has no minimum
_SHARES = (1, 0.5, 0.25, 0.1, 0)  # of the tuned powers, tried in turn

# Raw coefficients, whether Firth's penalty is in, and whether covariances are wanted → one pass.
Expand = Callable[[Floats, bool, bool], Moments]


@dataclass(frozen=True)
class Found:
    moments: Moments  # expanded at θ_p
    drifting: Bools | None  # the columns that made Firth's penalty needed, if it was
    share: float  # of the tuned powers
    fragile: Bools | None  # the columns along which the loss has nearly no minimum, if any


@dataclass(frozen=True)
class Search:
    curve: Curve
    kept: Ints
    labeled: Block  # with the predictions, and weights of −a
    others: Sequence[Block]  # the draw, and any labeled rows of one pool, with weights of r a
    whole: bool  # whether the draw is every row
    first: Moments  # expanded at `start`; its whitening serves throughout
    start: Floats
    expand: Expand

    def run(self, tuned: Floats) -> Found:
        drifting = None
        for share in _SHARES:
            mix = np.append(1, share * tuned[1:])
            for firth in (False, True):
                params, moments = self._descend(mix, firth)
                if moments:
                    fragile = None if firth else self._fragile(moments, mix)
                    held = replace(moments, held=mix)
                    return Found(held, drifting if firth else None, share, fragile)
                drifting = drifting if firth else self.curve.drifting(params - self.start)
        raise self._failure()

    def _descend(self, mix: Floats, firth: bool) -> tuple[Floats, Moments | None]:
        """The last point, and the moments there if it is the minimum."""
        to_raw, triangle = self.first.labeled.to_raw, self.first.labeled.triangle
        parts, point = list(self._parts(mix)), triangle @ self.start
        moments, penalised, complete, blind = self.first, False, not firth, 0
        for _ in range(_MOST_PASSES):
            exact = _exact(moments, mix, to_raw, point)
            if penalised:
                exact = replace(exact, gradient=exact.gradient - parts[0].firth(point)[0].gradient)
            target, found = minimise(
                parts, point, firth, None if self.whole else _rest(exact, parts, point)
            )
            if not found:
                if self.whole or (blind := blind + 1) > _MOST_BLIND_STEPS:
                    return to_raw @ target, None
                target = point + _plain_step(exact, parts[0], point, firth)
            size = np.abs(parts[0].design @ (target - point)).max()
            if found and complete and size < _SETTLED:
                return to_raw @ point, moments
            point, penalised, complete = target, firth, self.whole or size < _NEAR
            moments = self.expand(to_raw @ point, firth, complete)
        raise self._failure()

    def _fragile(self, moments: Moments, mix: Floats) -> Bools | None:
        """Where the curvature is a small part of what it was at the start."""
        to_raw = self.first.labeled.to_raw
        values, vectors = np.linalg.eigh(_exact(moments, mix, to_raw, 0 * self.start).hessian)
        return self.curve.drifting(to_raw @ vectors[:, 0]) if values[0] < _FLATTENED else None

    def _parts(self, mix: Floats) -> Iterator[Rows]:
        to_raw, powers = self.first.labeled.to_raw, mix[1:]
        yield self.curve.rows(to_raw)
        blocks = len(self.first.labeled.designs)
        for block in (self.labeled, *self.others):
            designs, predictions = np.split(block.values, [-len(powers)])
            offset = 0.0 if block.offset is None else block.offset
            for b, design in enumerate(np.split(designs, blocks)):
                own = powers * (np.arange(len(powers)) % blocks == b)
                if own.any() and block.weights is not None:
                    arrays = design[self.kept].T @ to_raw, own @ predictions / own.sum()
                    yield Rows(self.curve.family, *arrays, own.sum() * block.weights, offset)

    def _failure(self) -> PumaError:
        return PumaError(
            f"The {self.curve.family.title} fit does not converge. Look for extreme values of the "
            "regressors or predictions in unlabeled, or use fewer terms."
        )


def _exact(moments: Moments, mix: Floats, to_raw: Floats, point: Floats) -> Quadratic:
    """The loss around the point where `moments` were taken."""
    turn, hessian = moments.labeled.triangle @ to_raw, moments.hessian(mix)
    gradient = hessian @ (turn @ point - moments.labeled.ols) - mix[1:] @ moments.corrections
    return Quadratic(0, gradient @ turn, turn.T @ hessian @ turn)


def _rest(exact: Quadratic, parts: Sequence[Rows], point: Floats) -> Quadratic:
    """What the parts miss of the exact loss, to second order."""
    own = sum((part.loss(point) for part in parts[1:]), parts[0].loss(point))
    return Quadratic(0, exact.gradient - own.gradient, exact.hessian - own.hessian).at(-point)


def _plain_step(exact: Quadratic, labeled: Rows, point: Floats, firth: bool) -> Floats:
    loss = exact + labeled.firth(point)[0] if firth else exact
    step = -np.linalg.lstsq(loss.hessian, loss.gradient, rcond=1e-12)[0]
    return np.asarray(step / max(1, np.abs(labeled.design @ step).max() / 2))
