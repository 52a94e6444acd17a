"""The discrete parts of a formula's code, such as `age > 60` in `I((age > 60) * edu)`.

Each condition is given its own copy of the columns that it reads. It can then be switched in every
term that holds it while age stays as it is, or held while age moves.
"""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.formula.encoder import Encoder
from pumastat.formula.expressions import Expression
from pumastat.formula.factors import split
from pumastat.frames.columns import Table
from pumastat.tools.arrays import Ints


@dataclass(frozen=True)
class Condition:
    copies: dict[str, str]  # a column's name → that of its copy
    levels: Ints  # of each labeled row
    holders: set[str]  # the factors that hold it


def determines(cells: Ints, levels: Ints) -> bool:
    """Whether the rows of each cell all have the same level."""
    return len(pd.unique(cells)) == len(pd.unique(crossed([cells, levels], len(cells))))


def crossed(levels: list[Ints], rows: int) -> Ints:
    """A number for each combination of levels."""
    cells = np.zeros(rows, dtype=np.intp)
    for own in levels:
        cells = pd.factorize(cells * (own.max() + 1) + own)[0]
    return cells


def numbered(values: object) -> Ints:
    """Each value's number, where a gap is a value too."""
    return np.asarray(pd.factorize(pd.Series(values), use_na_sentinel=False)[0])


def separate_conditions(
    encoder: Encoder, labeled: Table, discrete: Mapping[str, Ints], whole: set[str]
) -> tuple[Encoder, list[Condition]]:
    """An encoder whose conditions read their copies, and those conditions.

    `discrete` has the labeled rows' levels of each factor that is a category or 0/1. The columns in
    `whole` are only ever set outright, so they need no copy.
    """
    finder, factors = _Finder(encoder, labeled, discrete), dict(encoder.factors)
    for code, factor in factors.items():
        if factor.expression.source and not whole.issuperset(factor.expression.columns):
            factors[code] = replace(factor, expression=finder.rewritten(code))
    conditions = list(finder.found.values())
    copies = {copy: encoder.columns[name] for c in conditions for name, copy in c.copies.items()}
    return replace(encoder, factors=factors, columns={**encoder.columns, **copies}), conditions


class _Finder:
    """Judges each part of the code by its values, so that any spelling of a step is found."""

    def __init__(self, encoder: Encoder, labeled: Table, discrete: Mapping[str, Ints]) -> None:
        self.encoder, self.labeled, self.discrete = encoder, labeled, discrete
        self.found: dict[str, Condition] = {}  # by their code

    def rewritten(self, code: str) -> Expression:
        expression = self.encoder.factors[code].expression
        names = {f"__{key}": name for name, key in expression.columns.items()}
        root = ast.parse(expression.source or "", mode="eval").body
        columns: dict[str, str] = {}
        integers = set(expression.usage.integers)
        stack: list[ast.AST] = [root]
        while stack:  # without recursion: a long sum is a deep tree
            node = stack.pop()
            uses = [n for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in names]
            read = {names[use.id] for use in uses}
            if not read:
                continue
            levels = self.discrete.get(code) if node is root else None
            if levels is None and not isinstance(node, ast.Name):
                levels = self._levels(node, expression, read)
            elif levels is None and code in self.discrete:
                levels = numbered(self.labeled[next(iter(read))])
            # (age > 60) & female is two conditions, and a > b is one.
            if levels is None or (len(read) > 1 and not isinstance(node, ast.Compare)):
                stack += ast.iter_child_nodes(node)
                if isinstance(node, ast.Name):
                    columns[names[node.id]] = node.id[2:]
                continue
            text, number = ast.unparse(node), len(self.found)
            copies = {name: f"{name}\0{number}" for name in read}
            condition = self.found.setdefault(text, Condition(copies, levels, set()))
            condition.holders.add(code)
            for use in uses:
                key, copy = use.id[2:], condition.copies[names[use.id]]
                columns[copy] = twin = f"{key}__copy_{[*self.found].index(text)}"
                use.id = f"__{twin}"
                integers |= {twin} if key in integers else set()
        usage = replace(expression.usage, integers=frozenset(integers))
        return replace(expression, source=ast.unparse(root), columns=columns, usage=usage)

    def _levels(self, node: ast.AST, expression: Expression, read: set[str]) -> Ints | None:
        """If the code is True or False, 0 or 1, or fixed by the discrete factors of its columns."""
        if not isinstance(node, ast.Compare | ast.Call | ast.BinOp | ast.UnaryOp | ast.Attribute):
            return None
        try:
            part = replace(expression, source=ast.unparse(node))
            result = part.evaluate(self.labeled, self.encoder.columns, "labeled")
            (values,) = split(result, self.labeled, "").values()
            levels = numbered(values)
        except (PumaError, ValueError, TypeError):  # not one column, as a method or a spline is not
            return None
        if values.dtype.kind == "b":
            return levels
        if not levels.any():
            return None
        if levels.max() == 1 and values.isin([0, 1]).all():
            return levels
        factors = self.encoder.factors
        own = [v for c, v in self.discrete.items() if read >= factors[c].expression.columns.keys()]
        return levels if determines(crossed(own, len(levels)), levels) else None
