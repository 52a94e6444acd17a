"""absorb in a Poisson: the effects are concentrated out, and a predicted count is imputed.

The score Σ w y ẍ is linear in y, where ẍ is x less its projection on the effects under the fitted
means. So y can be replaced by m + (y − m) / π on the labeled rows, and by m on the others. m is the
labeled rows' regression of y on 1, the predictions, and two parts of the same model fitted to
them: exp(x'θ), and the fitted mean. It is cut off at 0.

The rows that are handed on have ẍ as their design, and the rest of the index in their offset. They
are then a plain Poisson problem with this score and curvature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from pumastat.errors import PumaError, count, examples
from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.gram import Gram
from pumastat.estimation.imputation import Imputation
from pumastat.families import POISSON
from pumastat.rows import KeepColumns, Rows
from pumastat.samples.labeled import LabeledSample
from pumastat.steps.conditional_poisson import (
    Diverged,
    Fit,
    FittedMeans,
    SumWeighted,
    Totals,
    Values,
    maximise,
)
from pumastat.steps.effect_sums import EffectSums
from pumastat.steps.effects import Projection
from pumastat.steps.impute import slips
from pumastat.steps.set_aside import check_further_factors, separation
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Floats, invert_upper, symmetric_root

_SETTLED = 1e-6
_ROUGH = 1e-3  # for the fit to the predictions, which only helps to impute
_PAD = 0.01  # of the mean count: the least that a row is taken to expect
_NO_MARGINS = (
    "In a Poisson with absorb, a marginal effect depends on each group's own effect, which is not "
    "estimated. Report rate ratios, with tidy(exponentiate=True), or write C(group) in the formula "
    "in place of absorb."
)


@dataclass(frozen=True)
class PoissonEffects(Step):
    features: int  # that imputed the count
    singletons: int  # among both samples
    separated: tuple[str, ...] = ()  # the columns that mark out labeled rows with no event
    raised: int = 0  # the further levels whose estimated total was next to 0, or under
    shown_to_balance = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return "poisson_effects" in sample.bound.options

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        # Sums of products lose half the digits, which columns such as year and year² cannot spare.
        triangle = np.asarray(np.linalg.qr(data.predicted.design, mode="r"))
        data = data.with_rows(_Whiten(invert_upper(triangle)))
        try:
            return cls._imputed(data, triangle) if data.unlabeled else cls._plain(data, triangle)
        except Diverged as error:
            raise _no_fit(data, _running_off(data, error, triangle)) from None

    @classmethod
    def _plain(cls, data: ModelData, triangle: Floats) -> tuple[Self, ModelData]:
        fit = _fit(data, lambda job: job(data.observed), _outcome, _SETTLED)
        observed = Concentrated(fit.means, fit.partialled()[0], None, triangle)(data.observed)
        predicted = replace(observed, outcomes=observed.outcomes[:0], weights=None)
        return cls(0, 0), replace(data, observed=observed, predicted=predicted)

    @classmethod
    def _imputed(cls, data: ModelData, triangle: Floats) -> tuple[Self, ModelData]:
        assert data.unlabeled and data.pool and data.pool.effects
        weight, largest = data.pool.effects.weight, data.pool.effects.largest
        data = replace(data, unlabeled=data.unlabeled.sorted_in_memory(largest))
        rough = _fit(data, data.pool_total, _Blend.of(data), _ROUGH)
        imputer, leverage = _Imputer.of(data, rough.means)
        fit, raised = _corrected_fit(data, imputer, rough, weight)
        projection, curvature = fit.partialled()
        transform = Concentrated(fit.means, projection, imputer, triangle)
        predicted, weights = transform(data.predicted), data.observed.row_weights
        observed = replace(predicted, outcomes=data.observed.outcomes, weights=weights)

        imputed, root = predicted.stacked().T, symmetric_root(curvature / weight)
        root = root @ np.column_stack([triangle, fit.means.params])
        basis = np.linalg.qr(predicted.design * np.sqrt(weights)[:, None])[0]
        separated, errors = _separated_in_labels(data), list(slips(data))
        if separated and not errors:  # a missed event is then a rare error, and takes that floor
            event = POISSON.event_size(observed.outcome) * np.eye(imputed.shape[1])[-1]
            errors = [(1.0, np.tile(event, (observed.nobs, 1)))]
        imputation = Imputation(
            gram=Gram(root, np.zeros((len(root) + 1,) * 2)),
            imputed=imputed,
            errors=observed.stacked().T - imputed,
            weights=weights,
            pairs=[],
            total_leverage=1 - (1 - leverage) * (1 - (basis**2).sum(axis=1)),
            slips=errors,
            own_shares=np.zeros(observed.nobs),
            no_fit=str(_no_fit(data, data.layout.names)),
        )
        features, singletons = int(np.sum(imputer.slopes != 0)), int(np.sum(fit.sums.rows == 1))
        step = cls(features, singletons, separated, raised)
        return step, data.imputed(observed, transform, imputation)

    @property
    def parameters(self) -> int:
        return self.features

    def report(self) -> Report:
        note = (
            f"Set aside {count(self.singletons, 'row')}, labeled or not. A row that is alone in "
            "its group (a singleton) says nothing about the coefficients."
        )
        notes = [note] * bool(self.singletons)
        if self.separated:
            notes.append(
                f"The labeled rows show separation in {examples(self.separated, 8)}: the count is "
                "0 in every labeled row that it singles out, so the size of its coefficient is "
                "poorly known. Label more of those rows."
            )
        if self.raised:
            notes.append(
                f"The labels point to no events, or almost none, in {count(self.raised, 'level')} "
                "of the fixed effects, so the expected counts there were put near 0. If events do "
                "occur there, label more of those rows, or merge the level with another."
            )
        return Report(notes=tuple(notes), refusals={"margins": _NO_MARGINS})


@dataclass(frozen=True)
class Concentrated:
    """The transform: x → ẍ, with the rest of the index as the offset, and any predictions → m."""

    means: FittedMeans
    projection: Projection
    imputer: Values | None
    triangle: Floats  # which takes the whitened columns back

    def __call__(self, rows: Rows) -> Rows:
        design = rows.designs[0] - self.projection(rows.groups)
        offset = self.means.index(rows) - self.means.params @ design
        outcomes = self.imputer(rows)[None] if self.imputer else rows.outcomes
        designs = (self.triangle.T @ design)[None]
        return replace(rows, designs=designs, outcomes=outcomes, offset=offset)


@dataclass(frozen=True)
class _Whiten:
    inverse: Floats  # of the labeled design's triangle

    def __call__(self, rows: Rows) -> Rows:
        return replace(rows, designs=self.inverse.T @ rows.designs)


def _separated_in_labels(data: ModelData) -> tuple[str, ...]:
    """By the regressors alone: with few labels in a group, the effects would separate any zero."""
    rows = KeepColumns(data.layout.kept)(data.sample.observed)
    columns = separation(replace(rows, groups=(np.zeros(rows.nobs, dtype=np.int64),)))[1]
    return tuple(compress(data.layout.names, columns))


def _outcome(rows: Rows) -> Floats:
    return rows.outcome


def _exposures(rows: Rows) -> Floats:
    return np.ones(rows.nobs) if rows.offset is None else np.exp(rows.offset)


@dataclass(frozen=True)
class _Blend:
    """The predictors in use as one positive prediction, by non-negative least squares."""

    slopes: Floats
    rate: float

    @classmethod
    def of(cls, data: ModelData) -> Self:
        from scipy.optimize import nnls  # slow to import

        y, weights, used = data.observed.outcome, data.observed.row_weights, list(data.predictors)
        exposures, slopes = _exposures(data.observed), np.zeros(len(data.predicted.outcomes))
        features = np.vstack([exposures, data.predicted.outcomes[used].clip(0)]) * np.sqrt(weights)
        norms = np.linalg.norm(features, axis=1).clip(1e-300)
        slopes[used] = (nnls(features.T / norms, y * np.sqrt(weights))[0] / norms)[1:]
        return cls(slopes, _PAD * float(weights @ y / (weights @ exposures)))

    def __call__(self, rows: Rows) -> Floats:
        return np.asarray(self.slopes @ rows.outcomes.clip(0) + self.rate * _exposures(rows))


@dataclass(frozen=True)
class _Imputer:
    """m for each row."""

    means: FittedMeans  # of the model fitted to the predictions
    limits: tuple[float, float]  # of x'θ in the labeled rows, beyond which it is not followed
    used: list[int]
    slopes: Floats

    @classmethod
    def of(cls, data: ModelData, means: FittedMeans) -> tuple[Self, Floats]:
        """And each labeled row's leverage in the regression."""
        index, weights = means.params @ data.predicted.designs[0], data.observed.row_weights
        imputer = cls(means, (index.min(), index.max()), list(data.predictors), np.empty(0))
        features, root = imputer.features(data.predicted).T, np.sqrt(weights)
        if len(features) <= features.shape[1] + len(means.params):
            raise PumaError(
                f"labeled has {count(len(features), 'usable row')}, which is too few to impute the "
                "counts and fit the terms. Label more rows, or use fewer terms or predictors."
            )
        kept = independent_columns(features, weights, None, 1e-9 * np.abs(features).max(axis=0))
        orthonormal, triangle = np.linalg.qr(features[:, kept] * root[:, None])
        slopes = np.zeros(features.shape[1])
        slopes[kept] = np.linalg.solve(triangle, orthonormal.T @ (root * data.observed.outcome))
        return replace(imputer, slopes=slopes), (orthonormal**2).sum(axis=1)

    def features(self, rows: Rows) -> Floats:
        trend = np.exp((self.means.params @ rows.designs[0]).clip(*self.limits)) * _exposures(rows)
        return np.vstack([np.ones(rows.nobs), rows.outcomes[self.used], trend, self.means(rows)])

    def __call__(self, rows: Rows) -> Floats:
        return np.asarray((self.slopes @ self.features(rows)).clip(0))


def _fit(
    data: ModelData, total: Callable[[SumWeighted], EffectSums], counts: Values, tolerance: float
) -> Fit:
    """From slopes of 0, for counts whose every group has a positive total."""
    sums = total(SumWeighted(counts))
    check_further_factors(data, [len(level) for level in sums.levels])
    totals, rows = Totals.of(sums), data.predicted if data.unlabeled else data.observed
    typical = np.mean(rows.row_weights * _exposures(rows))
    effects, slopes = np.log(totals.groups / totals.rows / typical), np.zeros(len(totals.products))
    return maximise(total, totals, Fit(slopes, effects, totals.groups, totals), tolerance)


def _corrected_fit(data: ModelData, imputer: Values, rough: Fit, weight: float) -> tuple[Fit, int]:
    """The fit to m + (y − m) / π, and how many of the further levels' totals were raised."""
    sums = data.pool_total(SumWeighted(imputer)).merged()
    errors = data.observed.outcome - imputer(data.predicted)
    scaled = data.observed.row_weights * errors * weight / len(errors)
    labeled = replace(data.predicted, outcomes=scaled[None], weights=None)
    imputed, corrected = Totals.of(sums), Totals.of(sums := sums + SumWeighted(_outcome)(labeled))

    # A group's total may be negative, but a further level's effect needs a positive one. What is
    # added has no first-order bearing on θ, whose score ẍ is orthogonal to the effects.
    padded = imputed.further + _PAD * rough.sums.further
    shortfalls = (_PAD - corrected.further / padded).clip(0)
    if shortfalls.any():
        shares = imputed.projection(0 * imputed.groups, shortfalls)
        added = data.pool_total(SumWeighted(_Added(imputer, rough.means, shares)))
        corrected = Totals.of(sums + added)

    levels = np.maximum(imputed.groups, _PAD * rough.levels)
    start = replace(rough, effects=rough.effects + np.log(levels / rough.levels), levels=levels)
    return maximise(data.pool_total, corrected, start, _SETTLED), int(np.sum(shortfalls > 0))


@dataclass(frozen=True)
class _Added:
    """The counts that raise a level's total: a share of m, padded so that it is never all 0."""

    imputer: Values
    means: FittedMeans
    shares: Projection

    def __call__(self, rows: Rows) -> Floats:
        return self.shares(rows.groups) * (self.imputer(rows) + _PAD * self.means(rows))


def _running_off(data: ModelData, error: Diverged, triangle: Floats) -> list[str]:
    """The columns and factors that carry a step, each judged by how far it moves the index."""
    q, names, sums = len(triangle), list(data.layout.names), error.sums
    columns = invert_upper(triangle) @ error.step[:q] * np.linalg.norm(triangle, axis=0)
    moved = np.abs(np.append(columns / np.sqrt(data.observed.nobs), error.step[q:] / 2))
    factors = [g.name for g in data.sample.groupings if g.argument == "absorb"]
    for k, keys in enumerate(sums.keys):
        names += [factors[k]] * len(keys) * (k != sums.main)
    return list(dict.fromkeys(compress(names, ~(moved < 0.2 * moved.max()))))


def _no_fit(data: ModelData, names: Sequence[str]) -> PumaError:
    more = "label more of their rows, " * bool(data.unlabeled)
    return PumaError(
        f"The Poisson fit with absorbed effects does not converge in {examples(names, 8)}. That "
        "happens when some values or levels have no events, or almost none, among the labeled "
        f"rows (separation). Merge those levels with others, {more}or drop those rows or the term."
    )
