"""Which design columns are fitted, with a word on those that stand in for fixed effects."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from pumastat.errors import PumaError, count, examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.families import Binomial
from pumastat.formula.factors import Categorical
from pumastat.formula.layout import Layout, lay_out
from pumastat.formula.names import alias
from pumastat.formula.parser import Formula, Term, term_name
from pumastat.samples.counts import RowCounts
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.tools.arrays import Floats, Ints

_MANY_IDS = 10
_OLDEST = 120  # no age, or number of years, has more levels
_MOST_CONTROLS = 20
# Whole names only: years, birth_year and school are often quantities.
_NAMED_AS_ID = re.compile(
    r"f?year|yr|quarter|qtr|month|week|period|wave|firm|state|county|country|region|district"
    r"|industry|sector|site|village|gvkey|\w*fips?|(\w+_|firm|state|person|hh)?id",
    re.IGNORECASE,
)


def choose_columns(sample: LabeledSample, reader: Reader) -> tuple[Layout, Reader]:
    """The layout, and a reader that knows which rows it can describe."""
    design, weights = sample.observed.design, sample.observed.row_weights
    formula, terms = sample.bound.formula, reader.encoder.terms
    kept = identified(formula, terms, design, weights, sample.rounding)
    check_instruments(
        formula, [terms[i] for i in kept], "is constant in labeled, or collinear with the controls"
    )
    layout = lay_out(formula, reader.encoder, kept, sample.bound.costly_factors)
    # An endogenous column may equal its instrument, so the span is that of the other columns.
    endogenous = np.array([term in formula.endogenous for term in terms])
    reader = reader.within(design, weights, kept[~endogenous[kept]], endogenous)
    # A linear fit of a constant is exact, but a logit's looks like any other. Both get a note.
    if isinstance(sample.request.family, Binomial):
        for message in constant_outcome(sample.bound.outcome.name, sample.observed.outcome):
            warn(message)
    if not sample.observed.groups:
        _warn_of_ids(sample, layout, reader)
    elif not sample.request.absorb:  # the rows are labeled items, and one of each unit is enough
        firsts = ~pd.Index(sample.observed.groups[-1]).duplicated()
        _warn_of_ids(sample.take(firsts, RowCounts()), layout, reader)
    _warn_of_displaced_dummies(reader)
    for argument, spellings in sample.spellings.items():
        spellings.warn_of_twins(argument)
    return layout, reader


def identified(
    formula: Formula,
    terms: Sequence[Term],
    design: Floats,
    weights: Floats,
    rounding: Floats | None,
    noise: Floats | None = None,
) -> Ints:
    """`independent_columns`, with the endogenous ones and the instruments each beside the rest."""
    if not formula.endogenous:
        return independent_columns(design, weights, rounding, noise)
    sides = [
        np.array([t in side for t in terms]) for side in (formula.endogenous, formula.instruments)
    ]
    kept = []
    for side in sides:
        order = np.append(np.flatnonzero(~(sides[0] | sides[1])), np.flatnonzero(side))
        errors = None if rounding is None else rounding[:, order]
        bounds = None if noise is None else noise[order]
        kept.append(order[independent_columns(design[:, order], weights, errors, bounds)])
    return np.union1d(*kept)


def check_instruments(formula: Formula, terms: Sequence[Term], why_lost: str) -> None:
    """Refuse a model that is not identified by the columns that are left, which have `terms`."""
    if lost := [term_name(term) for term in formula.endogenous if term not in terms]:
        raise PumaError(
            f"The endogenous term {examples(lost)} {why_lost}, so it has no coefficient. Remove "
            "it, or the control or fixed effect that it duplicates."
        )
    needed, found = (
        sum(map(terms.count, side)) for side in (formula.endogenous, formula.instruments)
    )
    if found < needed:
        lost = [term_name(term) for term in formula.instruments if term not in terms]
        few = f"only {count(found, 'instrument')}" if found else "no instrument"
        raise PumaError(
            f"The formula has {count(needed, 'endogenous column')}, but {few} that "
            f"{'are' if found > 1 else 'is'} not also a control"
            f"{f': {examples(lost)} {why_lost}' if lost else ''}. Give at least one instrument "
            "for each endogenous column; for d:w, that is usually z:w."
        )


def constant_outcome(name: str, outcome: Floats) -> list[str]:
    if np.ptp(outcome):
        return []
    return [
        f"The outcome {name} never varies: it is {outcome[0]:g} in every labeled row. Check how it "
        "is coded, as when a column of 'yes' and 'no' is compared with 1, or label more rows."
    ]


def _warn_of_ids(sample: LabeledSample, layout: Layout, reader: Reader) -> None:
    """fixest writes fixed effects after the bar. Here an integer id there gets a slope."""
    if not any(layout.formula.core):
        return
    clusters = {getattr(s, "column", "") for grouping in sample.groupings for s in grouping.sources}
    design, outcome = sample.observed.design, sample.observed.outcome
    controls = design[:, layout.kept[: min(layout.core, _MOST_CONTROLS)]]
    repeated, ids = {}, []
    for name, term in list(zip(layout.names, layout.terms, strict=True))[layout.core :]:
        if name != term_name(term) or name not in sample.table or (sample.table[name] % 1).any():
            continue
        levels, codes = np.unique(sample.table[name], return_inverse=True)
        if len(levels) < 2 or 1.2 * len(levels) > len(codes):
            continue
        repeated[name] = codes
        if (name in clusters and len(levels) > 2) or _is_like_an_id(
            levels, codes, outcome, controls
        ):
            ids.append(name)
    # A name is weak evidence, as a year beside other controls is a trend. It counts only where
    # all that follows the bar could be a list of fixed effects.
    named = [n for n, codes in repeated.items() if codes.max() > 1 and _NAMED_AS_ID.fullmatch(n)]
    factors = reader.encoder.factors
    categories = [n for n in sample.table if isinstance(factors.get(alias(n)), Categorical)]
    if {*map(term_name, layout.formula.auxiliary)} <= {*ids, *named, *categories}:
        ids += [name for name in named if name not in ids]
    if not ids:
        return
    # A panel's periods are too few to show themselves, but tell each unit's rows apart.
    units = repeated[ids[0]]
    ids += [
        name
        for name, codes in repeated.items()
        if name not in ids
        and codes.max() < 2 * np.bincount(units).max()
        and len(np.unique(units * (codes.max() + 1) + codes)) == len(codes)
    ]
    warn(
        f"{examples(ids)} looks like an id or a period, but is fitted with one slope: the terms "
        "after '|' are averaged over, and are not fixed effects. For those, pass "
        f"absorb={ids!r} and end the formula with '| 1'. If a slope is meant, write I({ids[0]})."
    )


def _is_like_an_id(levels: Floats, codes: Ints, outcome: Floats, controls: Floats) -> bool:
    """Whether repeated whole numbers label groups, and do not measure something as age does."""
    counts = np.bincount(codes)
    if len(levels) < _MANY_IDS:
        return False
    if counts.mean() >= 2 and counts.var() < 0.1 * counts.mean():  # more even than by chance
        return True
    # Serial numbers fill their range evenly, from 0 or 1.
    shares = np.cumsum(counts) / len(codes) - levels / max(levels[-1], 1)
    serial = np.abs(shares).max() < 0.12 + 1 / len(levels) and levels[0] <= 1 + levels[-1] / 20
    in_runs = np.count_nonzero(np.diff(codes)) < len(levels)
    if serial and (len(levels) > _OLDEST or in_runs):
        return True
    if not serial and len(levels) <= _OLDEST:
        excess = counts - counts.mean()
        peaked = excess[1:] @ excess[:-1] > 0.4 * excess @ excess  # as schooling is
        if peaked or (levels[0] >= _MANY_IDS and levels[-1] < 100):  # or like adults' ages
            return False
    regressors = np.column_stack([np.ones(len(codes)), levels[codes], controls])
    regressors /= np.linalg.norm(regressors, axis=0)
    # The core regressors can hide the groups' effects, by taking them up; or their noise can.
    residuals = (
        outcome - x @ np.linalg.lstsq(x, outcome, rcond=None)[0]
        for x in (regressors[:, :2], regressors)
    )
    return any(_disorder_pvalue(r, codes, counts) < (1e-3 if serial else 1e-4) for r in residuals)


def _disorder_pvalue(residuals: Floats, codes: Ints, counts: Ints) -> float:
    """Small if the levels have sizeable effects of their own, unlike those of their neighbours.

    A quantity's effect may bend or jump, but then few of the means' second differences are large.
    """
    means = np.bincount(codes, residuals) / counts
    within = np.sum((residuals - means[codes]) ** 2) / (len(codes) - len(counts))
    noise = within * np.convolve(1 / counts, [1, 4, 1], "valid")
    # Each has the variance noise + 6 τ², if the levels have unrelated effects of variance τ².
    large = np.diff(means, 2) ** 2 > 2.7 * noise + 0.2 * residuals.var()  # by chance, under a tenth
    return float(special.bdtrc(large.sum() - 1, len(large), 0.1))


def _warn_of_displaced_dummies(reader: Reader) -> None:
    """A regressor that is constant within groups takes the place of one of their dummies."""
    encoder, span = reader.encoder, reader.span
    if span is None:
        return

    def is_dummy(term: Term) -> bool:
        return bool(term) and all(isinstance(encoder.factors[code], Categorical) for code in term)

    sizes = np.zeros(len(encoder.names))  # of each column's own part, so that units do not matter
    sizes[span.kept] = 1 / np.linalg.norm(span.to_whitened, axis=0)
    displaced: dict[str, dict[str, None]] = {}
    for column, relation in zip(span.dropped, span.relations, strict=True):
        if is_dummy(own := encoder.terms[column]):
            tied = [i for i in np.flatnonzero(np.abs(relation) * sizes > 1e-6) if encoder.terms[i]]
            if any(encoder.terms[i] == own for i in tied) or encoder.terms.count(own) > 1:
                others = (encoder.names[i] for i in tied if not set(encoder.terms[i]) <= set(own))
                displaced.setdefault(term_name(own), {}).update(dict.fromkeys(others))
    for dummies, names in displaced.items():
        if names:
            warn(
                f"{examples(names)} cannot be told apart from the dummies of {dummies}, as when it "
                "is constant within those groups. It keeps a coefficient only because a dummy was "
                "dropped in its place, and that number and its p-value are not its effect. Give "
                "the groups as absorb= to see what can be estimated."
            )
