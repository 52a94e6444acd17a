"""Terms → design columns. One encoder serves the labeled rows, every chunk and `predict`."""

import collections
import contextlib
import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples
from pumastat.formula.factors import Categorical, Factor, Numeric
from pumastat.formula.parser import Formula, Term, term_name
from pumastat.frames import values
from pumastat.frames.columns import Column, Table
from pumastat.tools import limits
from pumastat.tools.arrays import Bools, Floats

_NUDGE = 8 * float(np.finfo(np.float32).eps)  # a float32 total has been rounded several times

Product = tuple[tuple[str, bool], ...]  # factors, each with whether its reference level is left out


@dataclass(frozen=True)
class Unseen:
    rows: Bools
    levels: dict[str, list[Any]]  # by factor


@dataclass(frozen=True)
class Encoder:
    columns: Mapping[str, Column]
    factors: Mapping[str, Factor]
    codings: Mapping[tuple[str, bool], Floats]
    products: tuple[tuple[Product, slice], ...]
    names: tuple[str, ...]
    terms: tuple[Term, ...]  # of each design column

    def encode(self, table: Table, where: str, out: Floats) -> Unseen | None:
        """Fill `out` (design columns × rows). Rows in categories new to it hold nonsense."""
        evaluated: dict[str, Any] = {}
        unseen = None
        for code, factor in self.factors.items():
            if isinstance(factor, Numeric):
                evaluated[code] = factor.evaluate(table, self.columns, where)
                continue
            evaluated[code], new = factor.evaluate(table, self.columns, where)
            if new:
                unseen = unseen or Unseen(np.zeros(out.shape[1], dtype=bool), {})
                unseen.rows[evaluated[code] < 0] = True
                unseen.levels[factor.expression.name] = new
        self.assemble(evaluated, out)
        return unseen

    def without(self, last: Collection[Term]) -> "Encoder":
        """Without its last few terms, and the columns of a frame that only they use."""
        terms = tuple(term for term in self.terms if term not in last)
        codes = {code for term in terms for code in term}
        factors = {code: factor for code, factor in self.factors.items() if code in codes}
        used = {name for factor in factors.values() for name in factor.expression.columns}
        columns = {name: column for name, column in self.columns.items() if name in used}
        products = tuple(pair for pair in self.products if pair[1].stop <= len(terms))
        return Encoder(columns, factors, self.codings, products, self.names[: len(terms)], terms)

    def evaluate(self, table: Table, where: str) -> dict[str, Any]:
        """Each factor's values: its columns, or each row's level. None may be unseen."""
        found = {code: f.evaluate(table, self.columns, where) for code, f in self.factors.items()}
        return {c: v if isinstance(self.factors[c], Numeric) else v[0] for c, v in found.items()}

    def assemble(self, evaluated: dict[str, Any], out: Floats) -> Floats:
        for product, span in self.products:
            self._fill(product, evaluated, out[span])
        return out

    def _fill(self, product: Product, evaluated: dict[str, Any], out: Floats) -> None:
        """The row-wise Kronecker product, the first factor varying fastest, as in R."""
        if not product:
            out[:] = 1
        done = 0
        for key in product:
            part = evaluated[key[0]]
            if key in self.codings:
                target = None if done else out[: len(self.codings[key])]
                part = np.take(self.codings[key], part, axis=1, out=target, mode="wrap")
            elif not done:
                for i, column in enumerate(part):
                    out[i] = column
            if done:
                for i in reversed(range(len(part))):
                    np.multiply(out[:done], part[i], out=out[i * done : (i + 1) * done])
            done = max(done, 1) * len(part)

    def rounding(self, table: Table, design: Floats) -> Floats | None:
        """How far float32's rounding could have moved each value of the labeled design.

        The rounded columns are nudged and encoded again, which holds for any code or interaction.
        """
        if not (single := [name for name, c in self.columns.items() if c.single_precision]):
            return None
        nudged, rng = dict(table), np.random.default_rng(0)
        for name in single:
            signs = rng.choice([-1, 1], design.shape[1]) * values.may_be_rounded(table[name])
            nudged[name] = table[name] * (1 + _NUDGE * signs)
        evaluated = self.evaluate(table, "labeled")
        for code, factor in self.factors.items():
            if isinstance(factor, Numeric):
                with contextlib.suppress(PumaError):  # nudged out of the code's domain
                    evaluated[code] = factor.evaluate(nudged, self.columns, "labeled")
        moved = self.assemble(evaluated, np.empty_like(design)) - design
        # A value that crossed a threshold was not merely rounded.
        moved[np.abs(moved) > 0.01 * np.abs(design).max(axis=1, keepdims=True)] = 0
        return moved


def build_encoder(
    formula: Formula, factors: Mapping[str, Factor], columns: Mapping[str, Column]
) -> Encoder:
    terms = formula.terms
    for term in terms:
        width = math.prod(_widest(factors[code]) for code in term)
        limits.check_columns(width, f"The term {term_name(term)}")

    # Lower degrees claim their columns first, as in R, but the core must stand without the rest.
    priority = (*sorted(formula.core, key=len), *sorted(formula.auxiliary, key=len))
    categorical = frozenset(c for c, factor in factors.items() if isinstance(factor, Categorical))
    # What a control spans is exogenous, so each side of a bracket is coded after the controls.
    exogenous = [term for term in priority if term not in formula.endogenous]
    structure: dict[Term, list[Product]] = {}
    for side in (formula.endogenous, formula.instruments):
        structure |= _full_rank_products((*exogenous, *sorted(side, key=len)), categorical)

    labels: dict[tuple[str, bool], Sequence[str]] = {}
    codings: dict[tuple[str, bool], Floats] = {}
    products, names, owners = [], list[str](), list[Term]()
    for term in terms:
        for product in structure[term]:
            for key in product:
                if isinstance(factor := factors[key[0]], Numeric):
                    labels[key] = factor.names
                elif key not in codings:
                    labels[key], codings[key] = factor.coding(reduced=key[1])
            combinations = itertools.product(*(labels[key] for key in reversed(product)))
            made = [":".join(reversed(parts)) or "Intercept" for parts in combinations]
            if made:
                products.append((product, slice(len(names), len(names) + len(made))))
            names += made
            owners += [term] * len(made)
            limits.check_columns(len(names), "The formula")

    if twins := [name for name, times in collections.Counter(names).items() if times > 1]:
        raise PumaError(
            f"Two coefficients would both be named {examples(twins)}. Rename one of the columns "
            "that they come from."
        )
    return Encoder(columns, factors, codings, tuple(products), tuple(names), tuple(owners))


def _widest(factor: Factor) -> int:
    return len(factor.names) if isinstance(factor, Numeric) else max(len(factor.levels), 2)


@lru_cache(maxsize=64)
def _full_rank_products(
    terms: tuple[Term, ...], categorical: frozenset[str]
) -> dict[Term, list[Product]]:
    """Ask formulaic, on a stand-in frame, where a category must leave out its reference level."""
    structure: dict[Term, list[Product]] = {t: [tuple((code, False) for code in t)] for t in terms}
    if not categorical:
        return structure
    codes = list(dict.fromkeys(code for term in terms for code in term))
    stand_in = {code: f"v{i}" for i, code in enumerate(codes)}
    frame = pd.DataFrame(
        {stand_in[c]: pd.Categorical([0, 1]) if c in categorical else [0.0, 1.0] for c in codes}
    )
    written = [":".join(stand_in[code] for code in term) or "1" for term in terms]
    matrix: Any = formulaic.Formula(written, _ordering="none").get_model_matrix(
        frame, output="numpy"
    )
    for term, encoded in zip(terms, matrix.model_spec.structure, strict=True):
        structure[term] = [
            tuple((codes[int(part.factor.expr[1:])], part.reduced) for part in scoped.factors)
            for scoped in encoded.scoped_terms
        ]
    return structure
