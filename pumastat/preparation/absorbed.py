"""Fixed effects, partialled out on the pooled rows, which needs no labels.

Each column splits as x = ẍ + x̄, where x̄ is its projection on the effects. ẍ is orthogonal to every
effect, so the fit of y on ẍ is the within estimator whatever function of the effects is taken from
y. The one taken is the one that leaves the least noise.
"""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.moments import Moments
from pumastat.estimation.rare_errors import flip
from pumastat.formula.layout import Layout
from pumastat.preparation.linear import check_scale
from pumastat.preparation.pooled import Pooled, pool
from pumastat.preparation.problem import Effects, Problem, cluster_names, fit_sample
from pumastat.preparation.summing import Summing
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats

_NOISE = 1e-8  # of a column's spread: well above what the solve leaves of an absorbed column
_ROWS_PER_CONTROL = 20


def absorbed_problem(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None, calibrate: bool
) -> Problem:
    with unlabeled.several_passes() if unlabeled else nullcontext():
        pooled, within, layout = demean(sample, layout, unlabeled)
        absorbed, leverage = pooled.rank, np.zeros(len(sample.outcome))
        if unlabeled:
            outcome, absorbed, leverage = controlled(sample, within, layout, pooled)
            within = replace(within, outcome=outcome)
        _check_rows(len(sample.outcome), len(layout.names), absorbed)
        ols = replace(
            fit_sample(within, layout.kept, unlabeled, calibrate),
            flip=flip(sample.outcome),
            absorbed=absorbed,
            other_leverage=leverage,
            inflation=pooled.inflation,
        )
        moments = Moments(ols, None)
        if unlabeled:
            if not calibrate:
                check_scale(within)
            moments = Summing(pooled.within, within, ols).run(unlabeled)[0]

    names = [grouping.name for grouping in sample.groupings if grouping.argument == "absorb"]
    serving = pooled.within.cluster
    centred = sample.outcome - ols.weights @ sample.outcome / ols.nobs
    effects = Effects(
        dict(zip(names, pooled.levels, strict=True)),
        sample.outcome - within.outcome,
        float(ols.weights @ centred**2),
    )
    clusters = cluster_names(sample, unlabeled) if serving is None else (names[serving],)
    return Problem(moments, layout, clusters, effects=effects)


def demean(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None
) -> tuple[Pooled, LabeledSample, Layout]:
    """The labeled ẍ and f̈, and the columns that are left. With no other rows, y is demeaned too."""
    values = sample.values if unlabeled else np.vstack([sample.values, sample.outcome])
    pooled, q = pool(sample, values, unlabeled), sample.design.shape[1]
    block = pooled.within(Block(values, None, sample.clusters, sample.groups))
    left = block.values
    left[np.abs(left).max(axis=1) <= _noise(pooled)] = 0
    within = replace(
        sample,
        design=left[:q].T,
        predictions=left[q : len(sample.values)].T,
        outcome=sample.outcome if unlabeled else left[-1],
        clusters=block.clusters,
    )
    return pooled, within, _identified(within, layout, pooled)


def controlled(
    sample: LabeledSample, within: LabeledSample, layout: Layout, pooled: Pooled
) -> tuple[Floats, int, Floats]:
    """y less the fitted part of (1, f̄, x̄), beside (ẍ, f̈); how many those are; their leverage."""
    (n, q), kept = sample.design.shape, layout.kept
    columns = np.append(kept, np.arange(q, len(sample.values)))
    inside, noise = within.values[columns].T, _noise(pooled)[columns]
    means = (sample.values - pooled.within.centre)[columns].T - inside
    root = np.sqrt(sample.weights / sample.weights.mean())

    def fit(controls: Floats, errors: Floats) -> tuple[Floats, Floats, int, Floats]:
        design = np.column_stack([inside, np.ones(n), controls])
        _check_rows(n, inside.shape[1], design.shape[1] - inside.shape[1])
        used = independent_columns(design, sample.weights, None, np.r_[noise, 0, errors])
        orthonormal, triangle = np.linalg.qr(design[:, used] * root[:, None])
        slopes = np.linalg.solve(triangle, orthonormal.T @ (root * sample.outcome))
        last = used >= inside.shape[1]
        left = sample.outcome - design[:, used[last]] @ slopes[last]
        return slopes, left, int(last.sum()), (orthonormal[:, last] ** 2).sum(axis=1)

    p = len(kept)
    if p <= max(n // _ROWS_PER_CONTROL, 1):
        return fit(np.roll(means, -p, axis=1), np.roll(noise, -p))[1:]
    slopes = fit(means[:, p:], noise[p:])[0][:p]  # too many x̄: one index of them does as well
    controls = np.column_stack([means[:, p:], means[:, :p] @ slopes])
    return fit(controls, np.append(noise[p:], noise[:p] @ np.abs(slopes)))[1:]


def _noise(pooled: Pooled) -> Floats:
    return np.asarray(_NOISE * pooled.spreads + 1e-14 * np.abs(pooled.within.centre[:, 0]))


def _identified(within: LabeledSample, layout: Layout, pooled: Pooled) -> Layout:
    """Drop the columns that the effects absorb, alone or with earlier columns."""
    kept = layout.kept
    rounding = None if within.rounding is None else within.rounding[:, kept]
    left = independent_columns(
        within.design[:, kept], within.weights, rounding, _noise(pooled)[kept]
    )
    gone = np.setdiff1d(np.arange(len(kept)), left)
    if not len(gone):
        return layout
    scale = pooled.spreads[kept] + 1e-100
    gram = pooled.gram[np.ix_(kept, kept)] / np.outer(scale, scale)
    cross = gram[np.ix_(left, gone)]
    elsewhere = gram[gone, gone] - (cross * np.linalg.solve(gram[np.ix_(left, left)], cross)).sum(0)
    if unseen := [layout.names[i] for i in gone[elsewhere > 1e-7]]:
        raise PumaError(
            f"Beyond the fixed effects, {examples(unseen)} varies only in groups that have no "
            "labeled row, so it has no coefficient. Label some rows there, or remove the term."
        )
    names = [layout.names[i] for i in gone]
    reason = "constant within the groups, or collinear with the effects and earlier columns"
    if not len(left):
        raise PumaError(
            f"The fixed effects absorb every regressor: {examples(names, 8)} is {reason}. Absorb "
            "coarser effects, or add a term that varies within them."
        )
    surviving = {layout.terms[i] for i in left}
    references = [layout.names[i] for i in gone if layout.terms[i] in surviving]
    advice = (
        f" In a set of dummies, {examples(references, 8)} has become a reference. To choose one, "
        "write C(year, Treatment(2015))*treated, not C(year):treated."
    )
    warn(
        f"Dropped {examples(names, 8)}: absorbed by the fixed effects, being {reason}. Such a "
        f"term has no coefficient of its own.{advice if references else ''}"
    )
    return layout.only(left, names)


def _check_rows(rows: int, columns: int, absorbed: int) -> None:
    if rows <= columns + absorbed:
        raise PumaError(
            f"labeled has {count(rows, 'usable row')} for {count(columns, 'column')} and "
            f"{absorbed:,} more for the fixed effects. It needs more rows than that: use fewer "
            "terms, or label more rows. With unlabeled rows and preds, the effects cost only a few."
        )
