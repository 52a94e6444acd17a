"""collapse: the rows are items, and the regression has one row for each unit.

One pass gives every unit's sums, and from there on the units are held in memory. The formula's
terms are then learned from all of them, so a known mean can be transformed like any column. A
costly mean enters its term linearly, so a labeled item's own value in that term is a draw whose
mean is the unit's. Those draws are the true rows that are handed on, each weighted by 1 / m.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.encoder import Encoder
from pumastat.formula.factors import Numeric
from pumastat.formula.means import UnitFormula
from pumastat.frames.columns import Column, Table, take
from pumastat.rows import KeepColumns, Rows
from pumastat.samples.counts import RowCounts
from pumastat.samples.groupings import all_ways
from pumastat.samples.labeled import LabeledSample, learn_design, learn_outcome
from pumastat.steps.identification import choose_columns
from pumastat.steps.pool import Pool, Removed
from pumastat.steps.step import ModelData, Report, Step
from pumastat.steps.unit_sums import SumByUnit, UnitSums, first_rows, join_units
from pumastat.tools.arrays import Floats, Ints

_NOISE = 1e-7  # of a value, which is more than single precision leaves of a mean
_MANY_LOST = 0.05  # of the items
_NO_NEW_ROWS = (
    "A fit with collapse cannot predict new rows: its coefficients are for the units' means, and "
    "a new frame is not collapsed. Compute each unit's regressors yourself and multiply them by "
    "res.params, or use res.t_test() for the difference between two units."
)
_NO_RESIDUALS = (
    "With collapse and preds, no unit's true mean is seen, so there are no fitted values or "
    "residuals. To judge the fit, use res.rsquared, or res.sigma2 for the error variance."
)


@dataclass(frozen=True)
class Collapse(Step):
    name: str
    units: int
    items: int
    labeled_units: int | None  # None if every item is labeled
    holds_rows = True

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return sample.bound.units is not None

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        sample, formula = data.sample, data.sample.bound.units
        assert formula
        sums, name = _sums(data), sample.groupings[-1].name
        _warn_of_lost_items(data, formula)
        codes = pd.factorize(data.observed.groups[-1])[0]  # labeled's units come first in the sums
        units = _Units.of(data, formula, sums)
        labeled_units = int(codes.max()) + 1 if data.unlabeled else None
        step = cls(name, len(sums.ids), int(sums.sums[0].sum()), labeled_units)
        if data.unlabeled:
            return step, _with_labeled_items(data, units, codes, name)
        index = sample.frame.iloc[sample.positions[first_rows(codes)]]
        return step, _with_whole_units(data, units, _unit_index(sample, index))

    def report(self) -> Report:
        facts = {"Collapsed to": self.name, "Units": f"{self.units:,}", "Items": f"{self.items:,}"}
        refusals = {"predict": _NO_NEW_ROWS, "read": _NO_NEW_ROWS}
        if self.labeled_units is not None:
            facts["Units with a label"] = f"{self.labeled_units:,}"
            refusals["resid"] = _NO_RESIDUALS
        glance = {"collapse": self.name, "nobs.units": self.units}
        return Report(facts, glance, refusals=refusals, table_rows={"Units": facts["Units"]})


def _sums(data: ModelData) -> UnitSums:
    sample = data.sample
    ids = [(grouping.argument, grouping.name) for grouping in sample.groupings[:-1]]
    job = SumByUnit(ids, weighted=any(sample.request.weights))
    if data.unlabeled is None:
        return job(data.observed).merged()
    own = job(data.predicted).merged()
    return join_units([own, data.unlabeled.total(job).merged()])


def _warn_of_lost_items(data: ModelData, formula: UnitFormula) -> None:
    """A gap in a unit's own column loses the whole unit, which does no such harm."""
    sample, counts = data.sample, data.sample.counts
    counts += data.unlabeled.reading.counts if data.unlabeled else RowCounts()
    whole = {*formula.constants, *(s.name for g in sample.groupings for s in g.sources)}
    gaps = Counter({name: n for name, n in counts.missing_by_source.items() if name not in whole})
    averaged = any(
        name in formula.means
        for c in formula.formula.factors
        for name in formula.factors[c].columns
    )
    for name, rows in gaps.most_common(1):
        if averaged and rows > _MANY_LOST * counts.read:
            remedy = "Fill the gaps" if data.unlabeled else "Pass its predictions in preds="
            warn(
                f"{name!r} is missing for {rows / counts.read:.0%} of the items, so each unit's "
                "mean is that of the others. A mean of only some items is noisy, which pulls its "
                f"coefficient toward 0 even if they are typical. {remedy}."
            )


@dataclass(frozen=True)
class _Units:
    """The units' table, and the formula as learned from it."""

    sample: LabeledSample  # with that formula, but still with the items' rows
    formula: UnitFormula
    columns: dict[str, Column]
    table: Table  # with the first predictor's costly means
    means: Rows  # of the items' rows, with the units' weights and ids
    encoder: Encoder
    outcome: Numeric

    @classmethod
    def of(cls, data: ModelData, formula: UnitFormula, sums: UnitSums) -> Self:
        sample, shared = data.sample, sums.shared
        values = (data.predicted if data.unlabeled else data.observed).take(slice(0))
        designs, outcomes = np.split(sums.sums / sums.sums[0], [-len(values.outcomes)])
        ids = {
            argument: tuple(column for key, column in shared.items() if key[0] == argument)
            for argument in ("cluster", "absorb")
        }
        means = Rows(
            designs.reshape(*values.designs.shape[:2], -1),
            outcomes,
            weights=shared.get(("sample_weights", "")),
            clusters=all_ways(ids["cluster"]),
            groups=(*ids["absorb"], sums.ids),
            sizes=sums.sums[0],
        )
        table = {name: column for (kind, name), column in shared.items() if kind == "column"}
        columns = {name: data.reader.stand_ins.columns[name] for name in table}
        columns |= {name: Column(name, "number") for name in formula.means}
        table |= _by_name(formula, means, 0)
        written = formula.formula
        bound = replace(
            sample.bound,
            formula=written,
            outcome=formula.factors[written.outcome],
            regressors={code: formula.factors[code] for code in written.factors},
            costly=tuple(formula.costly),
            units=None,
        )
        counts = RowCounts(means.nobs)
        encoder = learn_design(sample.request, bound, table, columns, counts, "unit")[0]
        outcome = learn_outcome(bound.outcome, table, columns)[0]
        return cls(replace(sample, bound=bound), formula, columns, table, means, encoder, outcome)

    def encoded(self, table: Table, values: Rows) -> Rows:
        """The units' design and outcome, with each costly mean taken from `values`."""
        designs = np.empty((len(values.designs), len(self.encoder.names), values.nobs))
        outcomes = np.empty(values.outcomes.shape)
        for j, outcome in enumerate(outcomes):
            found = _by_name(self.formula, values, j)
            own = table | {name: found[name] for name in self.formula.costly}
            outcome[:] = self.outcome.evaluate(own, self.columns, "the units")[0]
            if j < len(designs):
                self.encoder.encode(own, "the units", designs[j])
        return replace(values, designs=designs, outcomes=outcomes, table={})

    def handed_on(self, data: ModelData, table: Table, **rows: object) -> ModelData:
        """With these rows as the sample, in the columns that it can tell apart."""
        sample = replace(self.sample, table=table, **rows)  # type: ignore[arg-type]
        rounding = self.encoder.rounding(table, sample.observed.designs[0])
        sample = replace(sample, rounding=None if rounding is None else rounding.T)
        layout, reader = choose_columns(sample, replace(data.reader, encoder=self.encoder))
        observed, predicted = sample.observed, sample.predicted
        data = replace(data, sample=sample, layout=layout, reader=reader)
        return replace(data, observed=observed, predicted=predicted).with_rows(
            KeepColumns(layout.kept)
        )


def _by_name(formula: UnitFormula, rows: Rows, predictor: int) -> Table:
    """What each mean averages, as one predictor gives it."""
    design = rows.designs[predictor % len(rows.designs)]
    found = dict.fromkeys(formula.means, rows.outcomes[predictor])
    return found | dict(zip(formula.item_columns, design[1:], strict=True))


def _without_units(rows: Rows) -> Rows:
    return replace(rows, groups=rows.groups[:-1])


def _with_whole_units(data: ModelData, units: _Units, index: pd.Index) -> ModelData:
    """Every item is labeled, so the units are plain rows."""
    rows = _without_units(units.encoded(units.table, units.means))
    observed = replace(rows, weights=rows.row_weights / rows.row_weights.mean(), sizes=None)
    predicted = replace(observed, outcomes=observed.outcomes[:0], weights=None)
    return units.handed_on(data, units.table, observed=observed, predicted=predicted, index=index)


def _unit_index(sample: LabeledSample, firsts: pd.DataFrame) -> pd.Index:
    ids = [source.read(firsts, "labeled", 0)[0] for source in sample.groupings[-1].sources]
    return pd.MultiIndex.from_arrays(ids) if len(ids) > 1 else pd.Index(ids[0])


def _with_labeled_items(data: ModelData, units: _Units, codes: Ints, name: str) -> ModelData:
    """The units are the pool. The labeled items are in their means already, so have no weight."""
    assert data.unlabeled and units.means.sizes is not None
    pool, unlabeled = units.encoded(units.table, units.means), data.unlabeled
    if not pool.clusters:  # so that a unit's score and its labeled items' are added
        pool, data = replace(pool, clusters=pool.groups[-1:]), replace(data, cluster_names=(name,))
    data = replace(data, unlabeled=unlabeled.holding(pool))
    table, sizes = take(units.table, codes), units.means.sizes[codes]
    predicted = replace(pool.take(codes), weights=np.zeros(len(codes)))
    weights = data.observed.row_weights / sizes
    true = units.encoded(table, data.observed)
    observed = replace(true, weights=weights / weights.mean(), clusters=predicted.clusters)
    wrong = [replace(m, rows=units.encoded(table, m.rows)) for m in data.sample.misclassified]
    _check_seen(units, pool, observed)

    items, known = units.encoded(table, data.predicted), _known_deviations(data, units, codes)
    found = _by_name(units.formula, data.observed, 0)
    table |= {column: found[column] for column in units.formula.costly}
    data = units.handed_on(data, table, observed=observed, predicted=predicted, misclassified=wrong)

    stand_ins = data.known_and_stand_ins()[1]
    own = KeepColumns(data.layout.kept)(items).stacked()[stand_ins]
    values = np.vstack([own - data.predicted.stacked()[stand_ins], known])
    noise = _NOISE * np.append(np.abs(own).max(axis=1), np.zeros(len(known)))
    removed = Removed(values, len(stand_ins), noise, np.zeros((len(values),) * 2))
    found_pool = Pool(pool.row_weights[codes], sizes, codes, name, removed=(removed,))
    return replace(data, pool=found_pool).with_rows(_without_units)


def _known_deviations(data: ModelData, units: _Units, codes: Ints) -> Floats:
    """Each labeled item's distance from its unit's known means, as means × items.

    A costly column outside mean() is a value of the whole unit, so its stand-ins must have none.
    """
    formula, deviations = units.formula, {}
    for j in data.predictors:
        items, means = (_by_name(formula, rows, j) for rows in (data.predicted, units.means))
        for name, values in items.items():
            gaps = values - means[name][codes]
            gaps *= np.abs(gaps).max() > _NOISE * np.abs(values).max()
            if name not in formula.costly:
                deviations[name] = gaps
            elif name in formula.whole_values and gaps.any():
                raise PumaError(
                    f"The predictions of {name} vary within a unit of collapse. To average them, "
                    f"write mean({name})."
                )
    return np.array([*deviations.values()]).reshape(-1, len(codes))


def _check_seen(units: _Units, pool: Rows, labeled: Rows) -> None:
    """Where no item is labeled, nothing shows what the predictor's errors add to a coefficient."""
    costly = units.sample.bound.costly_factors
    known = np.flatnonzero([costly.isdisjoint(term) for term in units.encoder.terms])
    seen = independent_columns(labeled.design[:, known], labeled.row_weights, None)
    if len(seen) == len(known):
        return
    everywhere = independent_columns(pool.design[:, known], pool.row_weights, None)
    if len(everywhere) > len(seen):
        names = [units.encoder.names[i] for i in known[np.setdiff1d(everywhere, seen)]]
        raise PumaError(
            f"Beyond the other terms, {examples(names)} varies only in units that have no labeled "
            "item, so it has no coefficient. Label some items there, merge rare categories, or "
            "pass absorb= if they are fixed effects."
        )
