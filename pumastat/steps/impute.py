"""Each costly column is imputed from its stand-ins and from every column that is known.

In the labeled rows, each costly column c is regressed on one set of features: 1, the stand-ins, the
known regressors and a known outcome, each split into the part that collapse and absorb keep and the
parts that they remove. The fit m is linear, so Am needs only the kept parts, which is all that the
unlabeled rows have by now. The errors e = c − m are orthogonal to those, as `imputation` needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.gram import Gram
from pumastat.estimation.imputation import Imputation
from pumastat.estimation.pairs import PairClass, controls_term
from pumastat.estimation.residuals import Residuals
from pumastat.rows import Combine, KeepColumns, Rows
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.ratings import Rating, two_valued_gap
from pumastat.steps.pairing import Pairing, PoolTotals, SumPool
from pumastat.steps.pool import Pool
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Floats, invert_upper, symmetric_root

_ROWS_PER_CONTROL = 20
_FEWEST_PAIRS, _FEW_PAIRS = 10, 30
_NEGLIGIBLE = 0.02  # of the whole, for a class of pairs that hardly occurs in the pool
_CLEARLY_POSITIVE = 3  # standard errors, much as a first stage's F should pass 10
_UNEVEN = 3  # the ratio of the two samples' mean weights


@dataclass(frozen=True)
class Impute(Step):
    controls: int  # the features beyond the design's columns
    pairs: float | None  # the effective pairs of labels, if the coefficients need any
    notes: tuple[str, ...]
    assumed: bool  # whether the errors were taken to be independent
    shown_to_balance = changes_meaning = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return sample.bound.is_imputed and sample.request.family.is_linear

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        assert data.pool and data.unlabeled
        fit = _Regression.of(data, data.pool)
        sums = data.pool_total(_SumFeatures(fit.whitening, SumPool.of(data.pool.effects)))
        chances = _chances(data, sums.totals)
        pairing = Pairing(data.pool, data.predicted, chances, sums.totals)
        named = list(pairing.classes(fit.errors))
        classes, pairs, notes = _usable(data, named, fit.errors)

        moments = sums.products / sums.totals.weight
        predicted = fit.transform(data.predicted)
        imputed, weights = predicted.stacked().T, data.observed.row_weights
        pair_term = controls_term(_known_controls(data, predicted), fit.errors, weights, chances)
        pair_term += sum(one.term(fit.errors) for one in classes)
        gram = Gram(symmetric_root(moments[:-1, :-1]) @ fit.on_kept, pair_term)
        parts = classes, fit.leverage, list(slips(data)), pairing.own_shares, _no_fit(data, named)
        imputation = Imputation(gram, imputed, fit.errors, weights, *parts)
        notes += _on_weak_variation(data, imputation)

        mean, effects = float(moments[-1, :-1] @ fit.on_kept[:, -1]), data.pool.effects
        variance = gram.mean_square(np.eye(len(pair_term))[-1]) - mean**2
        if effects:
            variance += fit.between + _absorbed_errors(classes, fit.errors, sums.totals)
        size = sums.totals.rows, effects.rank if effects else 0
        data = data.imputed(replace(predicted, weights=weights), fit.transform, imputation)
        data = replace(data, residuals=Residuals(imputed + fit.errors, gram, mean, variance, *size))
        controls = max(fit.features - len(data.layout.names), 0)
        return cls(controls, pairs, notes, data.sample.request.independent_errors), data

    @property
    def parameters(self) -> int:
        return self.controls

    def report(self) -> Report:
        if self.pairs is None:
            facts = {"Predictor's errors": "assumed independent"} if self.assumed else {}
            return Report(facts=facts, notes=self.notes)
        facts = {"Effective pairs": f"{self.pairs:,.0f}"}
        return Report(facts, {"label.pairs": self.pairs}, self.notes, table_rows=facts)


@dataclass(frozen=True)
class _Regression:
    """Of every column on the features. A known column is its own fit."""

    transform: Combine  # rows → Am
    whitening: Combine  # rows → the kept features, orthonormal in the labeled rows; and 1
    on_kept: Floats  # takes those features to Am
    errors: Floats  # e, as rows × columns
    leverage: Floats
    features: int
    between: float  # the variance of the part of the outcome's m that the effects hold

    @classmethod
    def of(cls, data: ModelData, pool: Pool) -> Self:
        stacked, n = data.predicted.stacked(), data.observed.nobs
        known, stand_ins = data.known_and_stand_ins()
        # Each kept feature is a row of this times (the stacked values, 1).
        constant = [] if pool.effects else [len(stacked)]
        pick = np.eye(len(stacked) + 1)[[*constant, *known, *stand_ins]]
        blocks, noise = [pick[:, :-1] @ stacked + pick[:, -1:], np.ones((1, n))], [0.0]
        for part in pool.removed:
            few = len(part.values) - part.main <= max(n // _ROWS_PER_CONTROL, 1)
            blocks.append(part.values[: None if few else part.main])
            noise += part.noise[: len(blocks[-1])].tolist()
        features, weights = np.vstack(blocks).T, data.observed.row_weights
        _check_labels(n, features.shape[1])
        used = independent_columns(features, weights, None, np.append(np.zeros(len(pick)), noise))
        kept = used[used < len(pick)]

        root = np.sqrt(weights)[:, None]
        orthonormal, triangle = np.linalg.qr(features[:, used] * root)
        costly = data.costly_columns
        true = np.empty((n, len(costly)))
        true[:, costly], true[:, ~costly] = data.observed.stacked()[costly].T, stacked[known].T
        slopes = np.zeros((features.shape[1], len(costly)))
        slopes[used] = np.linalg.solve(triangle, orthonormal.T @ (true * root))
        errors = (true - features @ slopes) * costly
        errors[:, np.abs(errors).max(axis=0) <= 1e-11 * np.abs(true).max(axis=0)] = 0

        matrix = slopes[: len(pick)].T @ pick
        matrix[~costly] = np.eye(len(stacked) + 1)[known]
        upper = triangle[: len(kept), : len(kept)]
        whitening = np.vstack([invert_upper(upper).T @ pick[kept], np.eye(len(stacked) + 1)[-1]])
        between = 0.0
        if pool.effects:  # the last step to remove anything
            last = slopes[-len(blocks[-1]) :, -1]
            if not costly[-1]:
                last = np.eye(len(last))[pool.removed[-1].main - 1]
            between = float(last @ pool.removed[-1].covariance[: len(last), : len(last)] @ last)
        return cls(
            transform=Combine(matrix[:, :-1], matrix[:, -1]),
            whitening=Combine(whitening[:, :-1], whitening[:, -1]),
            on_kept=upper @ slopes[kept],
            errors=errors,
            leverage=(orthonormal**2).sum(axis=1),
            features=len(used),
            between=between,
        )


@dataclass(frozen=True)
class _FeatureSums:
    products: Floats
    totals: PoolTotals

    def __add__(self, other: Self) -> "_FeatureSums":
        return _FeatureSums(self.products + other.products, self.totals + other.totals)


@dataclass(frozen=True)
class _SumFeatures:
    whitening: Combine
    totals: SumPool

    def __call__(self, rows: Rows) -> _FeatureSums:
        values = self.whitening.values(rows)
        weighted = values if rows.weights is None else values * rows.weights
        return _FeatureSums(weighted @ values.T, self.totals(rows))


def _chances(data: ModelData, totals: PoolTotals) -> Floats:
    """π: as given, or else the labeled share of the rows."""
    assert data.unlabeled and data.pool
    if data.sample.label_prob is not None:
        return data.sample.label_prob
    n, others = data.observed.nobs, data.unlabeled.reading.counts.used
    ratio = np.mean(data.pool.unit_weights) / (totals.weight / totals.rows)
    if not (data.pool.unit_name or 1 / _UNEVEN < ratio < _UNEVEN):
        warn(
            f"The labeled rows' sample_weights are {ratio:.3g} times those of all the rows, on "
            "average, but this fit takes the labeled rows to be drawn from all the rows. Give each "
            "row's weight from before the labels were drawn, on one scale in both samples, and "
            "pass unequal chances of a label as label_prob."
        )
    return np.full(n, n / (n + others))


def _known_controls(data: ModelData, predicted: Rows) -> Floats:
    """The labeled rows' columns that need no label, and are neither endogenous nor instruments."""
    layout = data.layout
    staged = layout.among([*layout.formula.endogenous, *layout.formula.instruments])
    known = predicted.design[:, ~layout.costly & ~staged]
    return known[:, independent_columns(known, data.observed.row_weights, None)]


def _usable(
    data: ModelData, named: list[tuple[str | None, PairClass]], errors: Floats
) -> tuple[list[PairClass], float | None, tuple[str, ...]]:
    """The classes of pairs to use, the fewest pairs in any that matters, and notes on that."""
    own, layout = named[0][1], data.layout
    if data.sample.request.independent_errors:
        note = (
            "With independent_errors=True, the predictor's errors were assumed to be unrelated "
            "within each unit or group. If they are related, the estimates are biased, and the "
            "intervals do not allow for that. To do without it, label several rows in each."
        )
        return [own], None, (note,)
    whole = max(abs(one.total) for _, one in named)
    counts = {name: one.count for name, one in named[1:] if abs(one.total) > _NEGLIGIBLE * whole}
    classes = [one for _, one in named]
    if not counts:
        return classes, None, ()
    name = min(counts, key=counts.__getitem__)
    pairs, multiplies = counts[name], layout.costly & ~layout.among(layout.formula.endogenous)
    if not multiplies.any():  # two costly columns meet only in the residual's square
        note = (
            f"Too few labels share a value of {name!r} to show how their errors are related, so "
            "R-squared and the error variance take them to be unrelated. No coefficient or "
            "standard error depends on that."
        )
        return (classes, None, ()) if pairs >= _FEWEST_PAIRS else ([own], None, (note,))
    if pairs >= _FEW_PAIRS or not errors[:, :-1][:, multiplies].any():
        return classes, pairs, ()
    found = f"The labels hold {pairs:.3g} effective pairs that share a value of {name!r}"
    remedy = f"Label several rows per group, as choose_labels(..., together={name!r}) draws them."
    if pairs < _FEWEST_PAIRS:
        raise PumaError(
            f"{found}, and the fit needs {_FEWEST_PAIRS}: only two labels in one group can show "
            f"how a predictor's errors are related there. {remedy} Or, if you know that the "
            f"predictor's errors are unrelated within {name!r}, pass independent_errors=True."
        )
    note = (
        f"{found}. Such pairs show how a predictor's errors are related, and with under "
        f"{_FEW_PAIRS} the intervals can be too short. {remedy}"
    )
    return classes, pairs, (note,)


def _on_weak_variation(data: ModelData, imputation: Imputation) -> tuple[str, ...]:
    """An endogenous column is left to its first stage, as its own square is never used."""
    layout = data.layout
    used = np.append(~layout.among(layout.formula.endogenous), False)
    weak = [
        layout.names[j]
        for j in np.flatnonzero(layout.costly & used[:-1]).tolist()
        if imputation.own_variation(j, used & (np.arange(len(used)) != j)) < _CLEARLY_POSITIVE
    ]
    note = (
        f"The labels barely show that {examples(weak)} varies beyond the other terms, once the "
        f"predictor's errors are allowed for: that variation is under {_CLEARLY_POSITIVE} standard "
        "errors from 0. As with a weak instrument, the coefficient can be far off and its interval "
        "unreliable. Label more rows, use a better predictor, or absorb fewer fixed effects."
    )
    return (note,) if weak else ()


def _no_fit(data: ModelData, named: list[tuple[str | None, PairClass]]) -> str:
    name, _ = min(named, key=lambda pair: pair[1].count)
    costly = [
        n for n, is_costly in zip(data.layout.names, data.layout.costly, strict=True) if is_costly
    ]
    blocks = f", in blocks as choose_labels(..., together={name!r}) draws them" * bool(name)
    return (
        f"The labels cannot tell {examples(costly or data.layout.names)} from the other terms: "
        "once the predictor's errors are allowed for, no variation of its own is left. Label more "
        f"rows{blocks}; or use a better predictor, fewer fixed effects or fewer terms."
    )


def slips(data: ModelData) -> Iterator[tuple[float, Floats]]:
    """For the floor on rare errors: how a row's columns move if a discrete value is wrong."""
    sample, true = data.sample, data.observed.stacked()
    for wrong in sample.misclassified:
        if wrong.predictors.isdisjoint(data.predictors):
            continue
        moved = KeepColumns(data.layout.kept)(wrong.rows).stacked() - true
        yield wrong.share, moved.T * data.costly_columns
    if sample.outcome_is_costly:
        rating = Rating.of(true[-1], sample.predicted.outcomes)
        accurate = rating and rating.has_rare_errors(data.predictors)
        if size := two_valued_gap(true[-1]) or (rating.error if rating and accurate else 0):
            yield 1.0, np.tile(size * np.eye(len(true))[-1], (true.shape[1], 1))


def _absorbed_errors(classes: list[PairClass], errors: Floats, totals: PoolTotals) -> float:
    """How much of the outcome's errors' variance across units the effects took out."""
    own, *others = (errors[:, -1] @ one.partners[:, -1] for one in classes)
    alone = totals.per_item / totals.weight
    before = alone * own + (1 - alone) * sum(others[:1])
    return max(float(before - sum(one.term(errors)[-1, -1] for one in classes)), 0.0)


def _check_labels(rows: int, features: int) -> None:
    if rows <= features:
        raise PumaError(
            f"labeled has {count(rows, 'usable row')}, but this fit needs more than {features:,}: "
            "it regresses each costly column on the predictions and the other columns, to fill it "
            "in. Label more rows, or use fewer terms or predictors."
        )
