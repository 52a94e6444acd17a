"""Which of the fitted columns belong to which term."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumastat.errors import PumaError, PumaTypeError, examples, suggest, warn
from pumastat.formula.encoder import Encoder
from pumastat.formula.parser import Formula, Term, parse_term, term_name
from pumastat.tools import arguments
from pumastat.tools.arrays import Bools, Ints


@dataclass(frozen=True)
class Layout:
    formula: Formula
    names: tuple[str, ...]  # core columns first
    terms: tuple[Term, ...]  # of each column
    kept: Ints  # the place of each among the encoder's columns
    dropped: tuple[str, ...]
    costly_factors: frozenset[str] = frozenset()  # the code of each that needs a label

    @classmethod
    def of_terms(cls, formula: Formula) -> "Layout":
        """One column for each term, to check options against until the real ones are known."""
        names = tuple(map(term_name, formula.terms))
        return cls(formula, names, formula.terms, np.arange(len(names)), ())

    def only(self, columns: Ints, dropped: Sequence[str] = ()) -> "Layout":
        names, terms = tuple(self.names[i] for i in columns), tuple(self.terms[i] for i in columns)
        dropped = (*self.dropped, *dropped)
        return replace(self, names=names, terms=terms, kept=self.kept[columns], dropped=dropped)

    def among(self, terms: Collection[Term]) -> Bools:
        """Which columns are of these terms."""
        return np.array([term in terms for term in self.terms], dtype=bool)

    @cached_property
    def costly(self) -> Bools:
        """Which columns need a label."""
        return self.among({t for t in self.terms if self.costly_factors.intersection(t)})

    @cached_property
    def core(self) -> int:
        core = set(self.formula.core)
        return sum(term in core for term in self.terms)

    @cached_property
    def auxiliary(self) -> list[Term]:
        terms = dict.fromkeys(self.terms[self.core :])
        return [term for term in terms if term not in self.formula.instruments]

    @cached_property
    def term_columns(self) -> list[Ints]:
        found: dict[Term, list[int]] = {term: [] for term in self.auxiliary}
        for column, term in enumerate(self.terms[self.core :], self.core):
            found[term].append(column)
        return [np.array(columns) for columns in found.values()]

    @cached_property
    def lower_order(self) -> list[frozenset[int]]:
        """For each auxiliary term, the auxiliary terms made of only some of its factors."""
        sets = [frozenset(term) for term in self.auxiliary]
        return [
            frozenset(i for i, other in enumerate(sets) if other < own)
            if len(own) > 1
            else frozenset()
            for own in sets
        ]

    def positions(self, texts: Sequence[object], argument: str) -> list[int]:
        """Find the auxiliary terms that a user lists. Any dropped as collinear is skipped."""
        by_name = {term_name(term): term for term in self.formula.auxiliary}
        found = []
        for text in texts:
            if not isinstance(text, str):
                raise PumaTypeError(f"{argument} must name terms as text, not as {text!r}.")
            term = by_name.get(text) or self._parse(text)
            if term is None:
                core = text in map(term_name, self.formula.core)
                raise PumaError(
                    f"{argument} names {text!r}, which is not an auxiliary term. "
                    + (
                        "It is core (before the '|'), so it is in every model: leave it out."
                        if core
                        else suggest(text, by_name)
                    )
                )
            if term in found:
                raise PumaError(f"{argument} names {text!r} twice in one list. Remove one.")
            found.append(term)
        return [self.auxiliary.index(term) for term in found if term in self.auxiliary]

    def find_columns(self, names: object, argument: str) -> list[int]:
        """The columns with these names, or of these terms, in the order given."""
        found: list[int] = []
        terms = [term_name(term) for term in self.terms]
        for name in arguments.several(argument, names):
            factors = parse_term(name) if isinstance(name, str) else None
            if name in self.names:
                found.append(self.names.index(name))
            elif own := [
                i for i, t in enumerate(self.terms) if name == terms[i] or frozenset(t) == factors
            ]:
                found += own
            else:
                choices = dict.fromkeys([*terms, *self.names])
                raise PumaError(
                    f"{argument}={name!r} is not a term or a column. {suggest(name, choices)}"
                )
        return list(dict.fromkeys(found))

    def select(self, keep: object, drop: object) -> list[int]:
        """The columns to show."""
        kept = range(len(self.names)) if keep is None else self.find_columns(keep, "keep")
        dropped = set() if drop is None else set(self.find_columns(drop, "drop"))
        if not (shown := [column for column in kept if column not in dropped]):
            raise PumaError("keep and drop leave no coefficient to show. Drop fewer.")
        return shown

    def _parse(self, text: str) -> Term | None:
        factors = parse_term(text)
        return next((term for term in self.formula.auxiliary if frozenset(term) == factors), None)


def lay_out(formula: Formula, encoder: Encoder, kept: Ints, costly: frozenset[str]) -> Layout:
    """Name the kept columns, and warn of the others."""
    if not len(kept):
        raise PumaError(
            "Every regressor is zero in labeled, so there is nothing to estimate. Add an "
            "intercept or another term."
        )
    names = tuple(encoder.names[column] for column in kept)
    known, encoded = set(names), set(encoder.terms)
    dropped = [name for name in encoder.names if name not in known]
    dropped += [term_name(t) for t in formula.terms if t not in encoded]
    if dropped:
        warn(
            f"Dropped {examples(dropped, 8)}: constant, or collinear with earlier columns, in "
            "labeled. Such a column has no coefficient of its own. To keep a collinear one, "
            "remove the term that it repeats, or put that term later in the formula."
        )
    terms = tuple(encoder.terms[column] for column in kept)
    return Layout(formula, names, terms, kept, tuple(dropped), costly)
