"""Newton's method for a logit's or a Poisson's θ_p, in as few passes as can be.

Each pass gives the rectified loss's exact gradient and Hessian at one point. The labeled rows and a
subsample of the others give its shape beyond that, so that one step does the work of several.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from pumastat.errors import PumaError, examples
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments
from pumastat.estimation.newton import Loss, Quadratic, minimise, total_around
from pumastat.estimation.scores import Scores
from pumastat.estimation.separation import with_expected_scores
from pumastat.estimation.tuning import best_mix, scaled_mix
from pumastat.fitting.expansion import Expansion
from pumastat.formula.layout import Layout
from pumastat.rows import Rows
from pumastat.steps.step import ModelData
from pumastat.tools.arrays import Bools, Floats, Ints

_SETTLED = 1e-7  # the largest change in a labeled row's index
_NEAR = 0.01  # after a step this short, the next pass should be the last
_FLATTENED = 0.05
_MOST_PASSES = 60
_MOST_PLAIN_STEPS = 8  # of Newton's, where the subsample alone has no minimum
_SHARES = (1, 0.5, 0.25, 0.1, 0)  # of the tuned λs, tried in turn
_SUBSAMPLE_CELLS = 400_000
_ROWS_PER_COLUMN = 10


def search(data: ModelData, likelihood: Likelihood) -> tuple[Moments, list[str]]:
    """The moments of the loss expanded at θ_p, and notes on any separation."""
    notes, own = [], likelihood.fit()
    if likelihood.is_separated:
        notes.append(
            f"The labeled rows show separation in {_named(data.layout, own.separated)}: alone, "
            "they would send those coefficients to infinity, so their fit uses Firth's penalty. "
            "Such a coefficient's size is poorly known."
        )
    if data.unlabeled is None:
        return Expansion.at(data, likelihood, own.params, likelihood.is_separated).run(data), notes

    # As in the linear model, the λs are tuned at the labeled fit, and then held.
    start = likelihood.fit(firth=True).params
    subsample = data.unlabeled.total_later(Subsample.of)
    scores = Scores(Expansion.at(data, likelihood, start).run(data))
    descent = _Descent(data, scores.moments, start, subsample.total)
    # If the outcome is costly too, the floor for its rare errors covers a separated cell.
    expected = likelihood.is_separated and not data.sample.outcome_is_costly
    if expected:  # that fit has no residual to tune by, so start from one that pools the samples
        scores = Scores(_with_expected_scores(data, descent.run(_pooling_mix(scores.moments))[0]))
    moments, more = descent.run(best_mix(scores, scores.omega, data.predictors))
    return _with_expected_scores(data, moments) if expected else moments, notes + more


def _pooling_mix(moments: Moments) -> Floats:
    """Σλ = N / (n + N), shared equally, at which a row counts the same in either sample."""
    mix, used, others = moments.labels_only, np.array(moments.predictors), moments.nobs_unlabeled
    mix[1 + used] = others / (moments.labeled.nobs + others) / len(used)
    return mix


def _with_expected_scores(data: ModelData, moments: Moments) -> Moments:
    return with_expected_scores(moments, data.predicted, FullModels(Scores(moments)).powered.params)


@dataclass(frozen=True)
class Subsample:
    """The rows with the lowest random tickets. They only guide the search, and change no result."""

    tickets: Floats
    rows: Rows
    whole: bool  # whether that is every row

    @classmethod
    def of(cls, rows: Rows) -> "Subsample":
        first = np.append(rows.designs[:, :, 0], rows.outcomes[:, 0])
        seed = int(first.view(np.uint64).sum()) + rows.nobs  # differs between chunks
        tickets = np.asarray(np.random.default_rng(seed).random(rows.nobs))
        return cls(tickets, replace(rows, clusters=(), groups=()), True)._thinned()

    def __add__(self, other: Self) -> "Subsample":
        rows = Rows.joined([self.rows, other.rows])
        tickets = np.append(self.tickets, other.tickets)
        return Subsample(tickets, rows, self.whole and other.whole)._thinned()

    def _thinned(self) -> "Subsample":
        width = self.rows.designs[:, :, 0].size + len(self.rows.outcomes)
        most = max(_SUBSAMPLE_CELLS // width, _ROWS_PER_COLUMN * width)
        if len(self.tickets) <= most:
            return self
        kept: Ints = np.sort(np.argpartition(self.tickets, most)[:most])
        return Subsample(self.tickets[kept], self.rows.take(kept), False)


@dataclass(frozen=True)
class _Descent:
    data: ModelData
    first: Moments  # expanded at `start`; its whitening serves throughout
    start: Floats
    subsample: Subsample

    def run(self, tuned: Floats) -> tuple[Moments, list[str]]:
        """Where the loss has no minimum, add Firth's penalty; and if need be, lower the λs."""
        layout = self.data.layout
        for share in _SHARES:
            mix = scaled_mix(tuned, share)
            params, moments = self._descend(mix, firth=False)
            if moments:
                notes = self._on_flat_loss(moments, mix)
            else:
                separated = self.first.likelihood.columns_moved(params - self.start)
                moments = self._descend(mix, firth=True)[1]
                notes = [
                    "Even with the predictions there is separation in "
                    f"{_named(layout, separated)}, so the full model uses Firth's penalty."
                ]
            if moments and share < 1:
                notes.append(
                    f"The trust in the predictions was cut to {share:.0%} of its best value, as "
                    "the fit had no solution with more. The intervals allow for that, but look "
                    "for predictions that are far from their labels."
                )
            if moments:
                return replace(moments, fixed_mix=mix), notes
        raise self._failure()

    def _descend(self, mix: Floats, firth: bool) -> tuple[Floats, Moments | None]:
        """The last point, and the moments there if it is the minimum."""
        to_raw, whole = self.first.labeled.to_raw, self.subsample.whole
        parts, point = list(self._parts(mix)), self.first.labeled.triangle @ self.start
        moments, penalised, complete, plain_steps = self.first, False, not firth, 0
        for _ in range(_MOST_PASSES):
            exact = _exact(moments, mix, to_raw, point)
            if penalised:
                exact = replace(exact, gradient=exact.gradient - parts[0].firth(point)[0].gradient)
            rest = None if whole else _rest(exact, parts, point)
            target, found = minimise(parts, point, firth, rest)
            if not found:
                if whole or (plain_steps := plain_steps + 1) > _MOST_PLAIN_STEPS:
                    return to_raw @ target, None
                target = point + _plain_step(exact, parts[0], point, firth)
            size = np.abs(parts[0].design @ (target - point)).max()
            if found and complete and size < _SETTLED:
                return to_raw @ point, moments
            point, penalised, complete = target, firth, bool(whole or size < _NEAR)
            options = {"firth": firth, "scored": complete, "clustered": complete}
            expansion = Expansion.at(self.data, self.first.likelihood, to_raw @ point, **options)
            moments = expansion.run(self.data)
        raise self._failure()

    def _on_flat_loss(self, moments: Moments, mix: Floats) -> list[str]:
        """A note, if some direction has lost most of the curvature that it had at the start."""
        to_raw = self.first.labeled.to_raw
        values, vectors = np.linalg.eigh(_exact(moments, mix, to_raw, 0 * self.start).hessian)
        if values[0] >= _FLATTENED:
            return []
        columns = self.first.likelihood.columns_moved(to_raw @ vectors[:, 0])
        return [
            f"The full model is close to separation in {_named(self.data.layout, columns)}, so "
            "that coefficient's size is poorly known. Merge rare cells, or label more of their "
            "rows."
        ]

    def _parts(self, mix: Floats) -> Iterator[Loss]:
        """The rectified loss, with the subsample in place of the unlabeled rows."""
        assert self.first.unlabeled
        data, to_raw, lambdas = self.data, self.first.labeled.to_raw, mix[1:]
        yield self.first.likelihood.loss(to_raw)
        n, others = data.observed.nobs, self.subsample.rows
        shares = self.first.unlabeled.pool_shares
        in_pool = np.zeros(n) if shares is None else n * shares
        scale = (n - in_pool.sum()) / others.row_weights.sum()
        weighted = (
            (data.predicted, in_pool - data.observed.row_weights),
            (others, scale * others.row_weights),
        )
        for rows, weights in weighted:
            for i, design in enumerate(rows.designs):
                own = lambdas * (np.arange(len(lambdas)) % len(rows.designs) == i)
                if own.any():
                    arrays = design.T @ to_raw, own @ rows.outcomes / own.sum()
                    yield Loss(data.family, *arrays, own.sum() * weights, rows.offset)

    def _failure(self) -> PumaError:
        return PumaError(
            f"The {self.data.family.title} fit does not converge. Look for extreme values of the "
            "regressors or predictions in unlabeled, or use fewer terms."
        )


def _exact(moments: Moments, mix: Floats, to_raw: Floats, point: Floats) -> Quadratic:
    """The loss around the point where `moments` were taken."""
    turn, hessian = moments.labeled.triangle @ to_raw, moments.hessian(mix)
    gradient = hessian @ (turn @ point - moments.labeled.ols) - mix[1:] @ moments.rectifiers
    return Quadratic(0, gradient @ turn, turn.T @ hessian @ turn)


def _rest(exact: Quadratic, parts: Sequence[Loss], point: Floats) -> Quadratic:
    """What the parts miss of the exact loss, to second order."""
    own = total_around(parts, point)
    return Quadratic(0, exact.gradient - own.gradient, exact.hessian - own.hessian).at(-point)


def _plain_step(exact: Quadratic, labeled: Loss, point: Floats, firth: bool) -> Floats:
    loss = exact + labeled.firth(point)[0] if firth else exact
    step = -np.linalg.lstsq(loss.hessian, loss.gradient, rcond=1e-12)[0]
    return np.asarray(step / max(1, np.abs(labeled.design @ step).max() / 2))


def _named(layout: Layout, columns: Bools) -> str:
    """The intercept is named only if it is alone."""
    slopes = columns & np.array([bool(term) for term in layout.terms])
    return examples(compress(layout.names, slopes if slopes.any() else columns), 8)
