"""Logit and Poisson: the least-squares problem is the rectified loss's expansion at θ_p."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from pumastat.errors import PumaError, examples
from pumastat.estimation.curve import Curve
from pumastat.estimation.moments import Moments
from pumastat.estimation.newton import event_size
from pumastat.estimation.powers import best_mix
from pumastat.estimation.rare_errors import flip
from pumastat.estimation.scores import Scores
from pumastat.formula.layout import Layout
from pumastat.preparation.calibration import Calibration
from pumastat.preparation.draws import Draw
from pumastat.preparation.linear import check_scale
from pumastat.preparation.problem import Problem, cluster_names, fit_sample, with_flips
from pumastat.preparation.profiles import Profiling
from pumastat.preparation.search import Found, Search
from pumastat.preparation.summing import Prepare, Summing, as_read
from pumastat.preparation.working import InRange, Working
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Bools, Floats, Ints


def glm_problem(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None, calibrate: bool
) -> Problem:
    curve, names = _curve(sample, layout), cluster_names(sample, unlabeled)
    if unlabeled is None:
        own, expansion = curve.fit(), _Expansion(sample, layout.kept, curve, as_read, None)
        moments = Moments(expansion.at(own.params, own.drifting.any()).labeled, None)
        return Problem(moments, layout, names, notes=tuple(_notes(curve, layout, None)))

    calibration = Calibration.fit(curve, sample, layout.kept) if calibrate else None
    first: Prepare = calibration or InRange(curve.family, sample.names, "unlabeled")
    given = (calibration or InRange(curve.family, sample.names, "labeled"))(sample.in_pool)
    if not calibrate:
        check_scale(sample)
    ready = replace(sample, predictions=given.values[-len(sample.names) :].T)
    expansion = _Expansion(ready, layout.kept, curve, first, unlabeled)
    profiling, start = Profiling.of(sample, layout, unlabeled), curve.fit(firth=True).params

    jobs: list[Any] = [profiling.summing.job, Draw.of]
    jobs += [calibration.slopes] if calibration else []
    with unlabeled.several_passes():
        at_start, profile, draw, *slopes = expansion.at(start, False).run(unlabeled, *jobs)
        found = _search(expansion, at_start, start, draw)
    moments = found.moments
    if calibration:
        moments = calibration.counted(moments, curve, sample.in_pool, slopes[0])
    notes = tuple(_notes(curve, layout, found))
    return Problem(moments, layout, names, profiling.profiles(profile), notes=notes)


def _search(expansion: "_Expansion", at_start: Moments, start: Floats, draw: Draw) -> Found:
    """As in the linear model, the powers are tuned at the labeled fit, and then held."""
    assert at_start.unlabeled
    curve, rows, shares = expansion.curve, expansion.sample.in_pool, at_start.unlabeled.pool_shares
    n, scores = len(curve.outcome), Scores(at_start)
    others = [] if shares is None else [replace(rows, weights=n * shares)]
    others.append(draw.block(expansion.first, n if shares is None else n * (1 - shares.sum())))
    labeled = replace(rows, weights=-curve.weights)
    search = Search(curve, expansion.kept, labeled, others, draw.whole, at_start, start, expansion)
    return search.run(best_mix(scores, scores.omega, range(at_start.labeled.predictors)))


@dataclass(frozen=True)
class _Expansion:
    sample: LabeledSample
    kept: Ints
    curve: Curve
    first: Prepare
    unlabeled: UnlabeledSample | None

    def __call__(self, params: Floats, firth: bool, complete: bool) -> Moments:
        assert self.unlabeled
        return self.at(params, firth, complete).run(self.unlabeled)[0]

    def at(self, params: Floats, firth: bool | np.bool_, complete: bool = True) -> Summing:
        sample, curve = self.sample, self.curve
        padded = np.zeros(sample.design.shape[1])
        padded[self.kept] = params
        step = Working(curve.family, padded, len(sample.names), self.first, complete)
        working, root = step.labeled(sample, curve.firth_outcome(params) if firth else 0.0)
        # Where counts are separated, their zeros are rare events too.
        size = flip(sample.outcome) or (
            event_size(curve.family, curve.outcome) if curve.fit().drifting.any() else 0
        )
        fit = replace(fit_sample(working, self.kept, self.unlabeled), curve=curve, flip=size / root)
        return Summing(step, working, with_flips(fit, sample, params), scored=complete)


def _curve(sample: LabeledSample, layout: Layout) -> Curve:
    family, rows = sample.family, len(sample.outcome)
    assert family
    if not sample.outcome.any() and np.isinf(family.most):
        raise PumaError(
            "The outcome is 0 in every labeled row, so it has no rate. Label more rows."
        )
    offset = np.zeros(rows) if sample.offset is None else sample.offset
    weights = sample.weights / sample.weights.mean()
    return Curve(family, sample.design[:, layout.kept], sample.outcome, weights, offset)


def _notes(curve: Curve, layout: Layout, found: Found | None) -> Iterator[str]:
    def named(columns: Bools) -> str:
        slopes = columns & np.array([bool(term) for term in layout.terms])
        return examples(compress(layout.names, slopes if slopes.any() else columns), 8)

    if (drifting := curve.fit().drifting).any():
        yield (
            f"The labeled rows show separation in {named(drifting)}: alone, they would send those "
            "coefficients to infinity, so their fit uses Firth's penalty. Such a coefficient's "
            "size is poorly known."
        )
    if found and found.drifting is not None:
        yield (
            f"Even with the predictions there is separation in {named(found.drifting)}, so the "
            "full model uses Firth's penalty."
        )
    if found and found.fragile is not None:
        yield (
            f"The full model is close to separation in {named(found.fragile)}, so that "
            "coefficient's size is poorly known. Merge rare cells, or label more of their rows."
        )
    if found and found.share < 1:
        yield (
            f"The powers were cut to {found.share:.0%} of their tuned values, at which the loss "
            "had no minimum."
        )
