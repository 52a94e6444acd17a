"""absorb: fixed effects, partialled out on both samples together, which needs no labels.

Each column splits as x = ẍ + x̄, where x̄ is its projection on the effects. ẍ is orthogonal to every
effect, so by Frisch, Waugh and Lovell the fit of y on ẍ is the within estimator whatever function
of the effects is taken from y. The one taken is the one that leaves the least noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.layout import Layout
from pumastat.formula.parser import term_name
from pumastat.frames.ids import scattered
from pumastat.rows import Rows
from pumastat.samples.groupings import ENOUGH_CLUSTERS
from pumastat.samples.labeled import LabeledSample
from pumastat.steps.effect_sums import MASS, ROWS, EffectSums
from pumastat.steps.effects import Projection, Solution
from pumastat.steps.identification import check_instruments, identified
from pumastat.steps.pool import Removed
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Bools, Floats

_NOISE = 1e-8  # of a column's spread: well above what the solve leaves of an absorbed column
_ROWS_PER_CONTROL = 20
_LEAST_SHARING = 10
_FEWEST_CLUSTERS = 3  # the scores of two mirror each other once a second factor is taken out
_NO_PREDICTION = (
    "With absorb, the groups' own effects are not estimated, so a prediction would leave them "
    "out. Use fittedvalues for the labeled rows, t_test for a difference within a group, or "
    "C(group) in the formula in place of absorb."
)
_NOT_CLUSTERED = (
    "The standard errors are not clustered, as under {} groups hold labels. If a group's errors "
    "are related, as they usually are over time, they are too small: pass cluster=."
)
_ON_LARGEST = (
    "The standard errors are clustered on {!r}, the absorbed factor with the most levels. If "
    "errors are related within another, such as the unit of a long panel, pass it as cluster=."
)


@dataclass(frozen=True)
class Absorb(Step):
    levels: dict[str, int]  # of each factor, over both samples
    controls: int  # the coefficients that stand for the effects in the labeled outcome
    controls_leverage: Floats
    effects_inflation: float  # rows / (rows − effects), for the effects that no cluster holds whole
    notes: tuple[str, ...]

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return bool(sample.request.absorb)

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        data = data.with_layout(_without_intercept(data.layout))
        # With no other rows, the outcome itself is known on the whole pool.
        rows = data.predicted if data.unlabeled else data.observed
        centre = rows.stacked().mean(axis=1, keepdims=True)
        solution = Solution.of(_sums(data, rows, centre))
        names = [g.name for g in data.sample.groupings if g.argument == "absorb"]
        levels = [len(keys) for keys in solution.projection.keys]

        cluster, notes = _choose_clusters(data, solution, names)
        data = data if cluster is None else replace(data, cluster_names=(names[cluster],))
        demean = Demean(centre, solution.projection, cluster)
        if not data.family.is_linear:  # its effects are in the index, so only the design can move
            demean = demean.sparing(len(rows.outcomes))
        within, noise = demean(rows), _NOISE * solution.spreads + 1e-14 * np.abs(centre[:, 0])
        values = within.stacked()
        means, absorbed = rows.stacked() - centre - values, np.abs(values).max(axis=1) <= noise
        absorbed[len(data.layout.kept) :] &= data.family.is_linear
        values[absorbed] = 0
        within, demean = within.unstacked(values), replace(demean, absorbed=tuple(absorbed))
        layout = _identified(data, within, solution, noise)

        observed, controls, leverage = data.observed, 0, np.zeros(rows.nobs)
        if data.pool:  # a costly column has no known group mean, so its true values stay whole
            removed = (*data.pool.removed, _removed(data, means, solution, noise))
            pool = replace(data.pool, effects=solution, factor_names=tuple(names), removed=removed)
            data, observed = replace(data, pool=pool), replace(observed, clusters=within.clusters)
        else:
            outcome, controls = within.outcome, solution.rank
            if data.unlabeled:
                columns = data.layout.kept.searchsorted(layout.kept)
                used = np.append(columns, len(data.layout.kept) + np.array(data.predictors))
                parts = values[used].T, means[used].T, noise[used]
                outcome, controls, leverage = _less_controls(observed, len(columns), *parts)
            _check_rows(rows.nobs, len(layout.names), controls)
            observed = replace(within, outcomes=outcome[None], weights=observed.weights)
        _check_outcome(
            data, (within if data.pool and not data.costly_columns[-1] else observed).outcome
        )
        data = replace(
            data,
            observed=observed,
            predicted=within if data.unlabeled else replace(within, outcomes=within.outcomes[:0]),
            unlabeled=data.unlabeled and data.unlabeled.transformed(demean),
        )
        clusters = data.cluster_names if observed.clusters else ()
        inflation = _inflation(solution, [name in clusters for name in names])
        sizes = dict(zip(names, levels, strict=True))
        step = cls(sizes, controls, leverage, inflation, notes)
        return step, data.with_layout(layout)

    @property
    def parameters(self) -> int:
        return self.controls

    @property
    def inflation(self) -> float:
        return self.effects_inflation

    def leverage(self, lambdas: Floats) -> Floats:
        return self.controls_leverage

    def report(self) -> Report:
        levels = self.levels.items()
        return Report(
            facts={f"Absorbed, {name}": count(size, "level") for name, size in levels},
            glance={"absorb": " + ".join(self.levels)} | {f"levels.{k}": v for k, v in levels},
            notes=self.notes,
            refusals={"predict": _NO_PREDICTION},
            fixed_effects=tuple(self.levels),
        )


@dataclass(frozen=True)
class Demean:
    """The transform: x → ẍ for every column and outcome."""

    centre: Floats
    projection: Projection
    cluster: int | None  # the factor that serves as the clusters, if none were given
    absorbed: tuple[bool, ...] = ()  # the columns that are 0 in the labeled rows, and so in all

    def sparing(self, last: int) -> "Demean":
        """One that leaves the last few columns as they are."""
        moved = np.arange(len(self.centre)) < len(self.centre) - last
        effects = tuple(own * moved for own in self.projection.effects)
        projection = replace(self.projection, effects=effects)
        return replace(self, centre=self.centre * moved[:, None], projection=projection)

    def __call__(self, rows: Rows) -> Rows:
        values = rows.stacked()
        values -= self.centre
        self.projection.subtract_from(values, rows.groups)
        values[np.flatnonzero(self.absorbed)] = 0
        clusters = rows.clusters if self.cluster is None else (rows.groups[self.cluster],)
        return replace(rows.unstacked(values), clusters=clusters)


@dataclass(frozen=True)
class _SumByLevel:
    centre: Floats  # taken off first, so that the sums keep their digits
    ways: int  # of clustering that both samples have

    def __call__(self, rows: Rows) -> EffectSums:
        # A level lies in one cluster if a number that stands for the cluster does not vary in it.
        marks = [scattered(keys) ** k for keys in rows.clusters[: self.ways] for k in (1, 2)]
        values = rows.stacked()
        values -= self.centre
        return EffectSums.of(values, marks, rows.weights, rows.groups)


def _sums(data: ModelData, labeled: Rows, centre: Floats) -> EffectSums:
    """Over both samples, with one mean weight in each unless they are one pool."""
    own, other = data.sample.request.cluster
    job = _SumByLevel(centre, len(own) if other or not data.unlabeled else 0)
    if data.unlabeled is None:
        return job(labeled)
    if data.pool:
        return data.pool_total(job).merged()
    sums = data.unlabeled.total(job).merged()  # which lets go of the parts before the solve
    if labeled.weights is None:
        mean_weight = sums.mass / data.unlabeled.reading.counts.used
        labeled = replace(labeled, weights=data.observed.row_weights * mean_weight)
    return job(labeled) + sums


def _choose_clusters(
    data: ModelData, solution: Solution, names: Sequence[str]
) -> tuple[int | None, tuple[str, ...]]:
    """The factor that serves as the clusters if none were given, and any note on that.

    Two factors make a panel, whose errors persist, so then even a few groups are used.
    """
    if any(data.sample.request.cluster):
        return None, ()
    largest = solution.largest
    keys, rows = solution.projection.keys[largest], solution.totals[largest][ROWS]
    labels = np.bincount(keys.searchsorted(data.observed.groups[largest]), minlength=len(keys))
    groups, fewest = np.count_nonzero(labels), ENOUGH_CLUSTERS
    if len(names) > 1 and (data.pool or data.unlabeled is None or np.sum(rows > labels) > 1):
        fewest = _FEWEST_CLUSTERS
    if groups < fewest:
        return None, (_NOT_CLUSTERED.format(fewest),)
    return largest, (_ON_LARGEST.format(names[largest]),) * int(groups < ENOUGH_CLUSTERS)


def _removed(data: ModelData, means: Floats, solution: Solution, noise: Floats) -> Removed:
    """The effects' part of the stand-ins, of any known outcome, and of the known regressors."""
    known, stand_ins = data.known_and_stand_ins()
    outcome = int(not data.sample.outcome_is_costly)
    order = np.append(stand_ins, np.roll(known, outcome))
    covariance = solution.between[np.ix_(order, order)]
    return Removed(means[order], len(stand_ins) + outcome, noise[order], covariance)


def _less_controls(
    observed: Rows, columns: int, within: Floats, means: Floats, noise: Floats
) -> tuple[Floats, int, Floats]:
    """y less the fitted part of (1, f̄, x̄), beside (ẍ, f̈); how many those are; their leverage.

    `within` and `means` have the design's `columns` first, and then the predictions.
    """
    n, outcome, weights = observed.nobs, observed.outcome, observed.row_weights
    root = np.sqrt(weights)

    def fit(controls: Floats, errors: Floats) -> tuple[Floats, Floats, int, Floats]:
        design = np.column_stack([within, np.ones(n), controls])
        _check_rows(n, within.shape[1], design.shape[1] - within.shape[1])
        used = independent_columns(design, weights, None, np.r_[noise, 0, errors])
        orthonormal, triangle = np.linalg.qr(design[:, used] * root[:, None])
        slopes = np.linalg.solve(triangle, orthonormal.T @ (root * outcome))
        last = used >= within.shape[1]
        left = outcome - design[:, used[last]] @ slopes[last]
        return slopes, left, int(last.sum()), (orthonormal[:, last] ** 2).sum(axis=1)

    p = columns
    if p <= max(n // _ROWS_PER_CONTROL, 1):
        return fit(np.roll(means, -p, axis=1), np.roll(noise, -p))[1:]
    slopes = fit(means[:, p:], noise[p:])[0][:p]  # too many x̄: one index of them does as well
    controls = np.column_stack([means[:, p:], means[:, :p] @ slopes])
    return fit(controls, np.append(noise[p:], noise[:p] @ np.abs(slopes)))[1:]


def _inflation(solution: Solution, are_clusters: Sequence[bool]) -> float:
    """Clustering allows for the effects inside a cluster. A group of one row counts for nothing."""
    pairs = zip(solution.totals, solution.marks, are_clusters, strict=True)
    held = [_held_whole(totals, marks) | is_cluster for totals, marks, is_cluster in pairs]
    rows = min(totals[ROWS][totals[ROWS] > 1].sum() for totals in solution.totals)
    free = min(solution.rank - max(map(np.sum, held)), sum(np.sum(~some) for some in held))
    return float(max(rows, 1) / max(rows - free, 1))


def _held_whole(totals: Floats, marks: Floats) -> Bools:
    """Which levels lie within a single cluster, or are a single row."""
    means = marks / totals[MASS]
    return np.asarray((totals[ROWS] == 1) | (means[1::2] - means[::2] ** 2 < 1e-13).any(axis=0))


def _without_intercept(layout: Layout) -> Layout:
    """The effects hold it."""
    if not any(layout.terms):
        raise PumaError("The effects absorb the intercept, and there is no other term. Add one.")
    return layout.only(np.flatnonzero([bool(term) for term in layout.terms]))


def _identified(data: ModelData, within: Rows, solution: Solution, noise: Floats) -> Layout:
    """Drop the columns that the effects absorb, alone or with earlier columns."""
    layout, rounding, q = data.layout, data.sample.rounding, len(data.layout.kept)
    rounding = None if rounding is None else rounding[:, layout.kept]
    design = _as_seen(data, within) if data.pool else within.design
    left = identified(
        layout.formula, layout.terms, design, data.observed.row_weights, rounding, noise[:q]
    )
    gone = np.setdiff1d(np.arange(q), left)
    if not len(gone):
        return layout

    scale = solution.spreads[:q] + 1e-100
    gram = solution.within[:q, :q] / np.outer(scale, scale)
    cross = gram[np.ix_(left, gone)]
    explained = np.linalg.lstsq(gram[np.ix_(left, left)], cross, rcond=1e-14)[0]
    elsewhere = (gram[gone, gone] - (cross * explained).sum(axis=0)) * ~layout.costly[gone]
    if unseen := [layout.names[i] for i in gone[elsewhere > 1e-7]]:
        raise PumaError(
            f"Beyond the fixed effects, {examples(unseen)} varies only in groups that have no "
            "labeled row, so it has no coefficient. Label some rows there, or remove the term."
        )
    names, terms = [layout.names[i] for i in gone], [layout.terms[i] for i in left]
    if lost := [
        term_name(t) for t in layout.formula.instruments if t in {*layout.terms} - {*terms}
    ]:
        raise PumaError(
            f"The fixed effects absorb the instrument {examples(lost)}: it is constant within the "
            "groups, or collinear with the effects and the controls. Remove it, or absorb coarser "
            "effects."
        )
    check_instruments(layout.formula, terms, "is absorbed by the fixed effects")
    reason = "constant within the groups, or collinear with the effects and earlier columns"
    if not len(left):
        raise PumaError(
            f"The fixed effects absorb every regressor: {examples(names, 8)} is {reason}. Absorb "
            "coarser effects, or add a term that varies within them."
        )
    surviving = set(terms)
    # A main effect that comes with its interaction, as in an event study, is expected to go.
    main = {t for t in layout.terms if t not in surviving and any({*t} < {*s} for s in surviving)}
    if not (unexpected := [layout.names[i] for i in gone if layout.terms[i] not in main]):
        return layout.only(left, names)
    references = [layout.names[i] for i in gone if layout.terms[i] in surviving]
    advice = (
        f" In a set of dummies, {examples(references, 8)} has become a reference. To choose one, "
        "write C(year, Treatment(2015))*treated, not C(year):treated."
    )
    warn(
        f"Dropped {examples(unexpected, 8)}: absorbed by the fixed effects, being {reason}. Such "
        f"a term has no coefficient of its own.{advice if references else ''}"
    )
    return layout.only(left, names)


def _as_seen(data: ModelData, within: Rows) -> Floats:
    """The design within the groups, as far as it can show which columns are collinear.

    A costly column is absorbed if its true values never differ within some factor's groups, though
    many labels share one. Otherwise they are left as they are, and so count as varying.
    """
    design, true = within.design.copy(), data.observed.design
    for j in np.flatnonzero(data.layout.costly):
        design[:, j] = true[:, j]
        for groups in within.groups:
            _, firsts, codes = np.unique(groups, return_index=True, return_inverse=True)
            if (
                len(codes) - len(firsts) >= _LEAST_SHARING
                and (true[firsts, j][codes] == true[:, j]).all()
            ):
                design[:, j] = 0
    return design


def _check_outcome(data: ModelData, left: Floats) -> None:
    y = data.observed.outcome
    if np.abs(left).max() <= _NOISE * y.std() + 1e-14 * abs(y.mean()):
        raise PumaError(
            f"The fixed effects leave nothing of the outcome {data.sample.bound.outcome.name!r}: "
            "it is constant within the groups, or varies 100 million times as much between them. "
            "Absorb coarser effects, or subtract each group's level from it and its predictions."
        )


def _check_rows(rows: int, columns: int, absorbed: int) -> None:
    if rows <= columns + absorbed:
        raise PumaError(
            f"labeled has {count(rows, 'usable row')} for {count(columns, 'column')} and "
            f"{absorbed:,} more for the fixed effects. It needs more rows than that: use fewer "
            "terms, or label more rows. With unlabeled rows and preds, the effects cost only a few."
        )
