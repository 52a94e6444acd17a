"""Which design columns are fitted, with a word on those that stand in for fixed effects."""

import re

import numpy as np

from pumastat.errors import examples, warn
from pumastat.estimation.collinearity import independent_columns
from pumastat.formula.factors import Categorical
from pumastat.formula.layout import Layout, lay_out
from pumastat.formula.parser import Term, term_name
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader

_LIKE_AN_ID = re.compile(r"(id|fips|geoid)$|^id_", re.IGNORECASE)
_MANY_IDS = 10


def choose_columns(sample: LabeledSample, reader: Reader) -> tuple[Layout, Reader]:
    """The layout, and a reader that knows which rows it can describe."""
    design, weights = sample.observed.design, sample.observed.row_weights
    kept = independent_columns(design, weights, sample.rounding)
    layout = lay_out(sample.bound.formula, reader.encoder, kept)
    reader = reader.within(design, weights, kept)
    if not sample.observed.groups:
        _warn_of_ids(sample, layout, reader)
    _warn_of_displaced_dummies(reader)
    for argument, spellings in sample.spellings.items():
        spellings.warn_of_twins(argument)
    return layout, reader


def _warn_of_ids(sample: LabeledSample, layout: Layout, reader: Reader) -> None:
    """fixest writes fixed effects after the bar. Here an integer id there gets a slope."""
    if not any(layout.formula.core):
        return
    clusters = {getattr(s, "column", "") for grouping in sample.groupings for s in grouping.sources}
    ids = []
    for name, term, place in list(zip(layout.names, layout.terms, layout.kept, strict=True))[
        layout.core :
    ]:
        plain = name in reader.encoder.columns and name == term_name(term)
        if plain and (name in clusters or _LIKE_AN_ID.search(name)):
            levels = np.unique(sample.observed.design[:, place])
            if not (levels % 1).any() and len(levels) > (2 if name in clusters else _MANY_IDS):
                ids.append(name)
    if ids:
        warn(
            f"{examples(ids)} looks like an id, but is fitted with one slope: the terms after '|' "
            f"are averaged over, and are not fixed effects. For those, pass absorb={ids!r}. If a "
            f"slope is meant, write I({ids[0]})."
        )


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
