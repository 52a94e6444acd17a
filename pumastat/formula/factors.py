"""Factors: what an expression's values mean, as numbers or as categories."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import contrasts as coding
from formulaic.utils.cast import as_columns

from pumastat.errors import PumaError, count, examples, explained
from pumastat.formula.expressions import Expression
from pumastat.formula.transforms import C
from pumastat.frames import values
from pumastat.frames.columns import Column, Table
from pumastat.tools import limits
from pumastat.tools.arrays import Floats, Ints


@dataclass(frozen=True)
class Numeric:
    expression: Expression
    names: tuple[str, ...]

    def evaluate(self, table: Table, columns: Mapping[str, Column], where: str) -> list[Floats]:
        result = self.expression.evaluate(table, columns, where)
        if self.expression.source is None:
            return [result]
        what = f"{self.expression.name} in {where}"
        parts = [values.to_numbers(p, what) for p in split(result, table, what).values()]
        if len(parts) != len(self.names):
            raise PumaError(
                f"{what} has {count(len(parts), 'column')}, but {len(self.names)} in labeled. "
                "Use C(...) for dummies, which keeps one set of columns."
            )
        if not all(map(values.all_usable, parts)):
            _refuse_undefined(what, np.array([not values.all_usable(r) for r in np.array(parts).T]))
        return parts


@dataclass(frozen=True)
class Categorical:
    expression: Expression
    levels: tuple[Any, ...]
    contrasts: Any

    def evaluate(
        self, table: Table, columns: Mapping[str, Column], where: str
    ) -> tuple[Ints, list[Any]]:
        """Each row's position in `levels`, or −1; and the categories that are not there."""
        result = self.expression.evaluate(table, columns, where)
        found = _categories(result, table, f"{self.expression.name} in {where}")
        position = {level: i for i, level in enumerate(self.levels)}
        codes = np.array([position.get(level, -1) for level in found.categories], dtype=np.intp)
        unseen = codes < 0
        if unseen.any():  # a category may be listed though all its rows were dropped
            unseen &= np.bincount(found.codes, minlength=len(codes)) > 0
        return codes[found.codes], list(found.categories[unseen])

    def coding(self, reduced: bool) -> tuple[list[str], Floats]:
        """Column names, and the matrix (columns × levels) of their values."""
        name, levels = self.expression.name, list(self.levels)
        if reduced and len(levels) == 1:
            return [], np.empty((0, 1))
        with explained(f"{name} cannot be coded", f"Its levels are {examples(levels, 10)}."):
            matrix = self.contrasts.get_coding_matrix(levels, reduced_rank=reduced)
            form = self.contrasts.get_factor_format(levels, reduced_rank=reduced)
            names = [form.format(name=name, field=field) for field in matrix.columns]
            return names, np.ascontiguousarray(matrix.to_numpy(dtype=float).T)


Factor = Numeric | Categorical


def learn_factor(expression: Expression, table: Table, columns: Mapping[str, Column]) -> Factor:
    """Evaluate on the labeled rows, which fixes the transforms' state and the levels."""
    name, what = expression.name, f"{expression.name} in labeled"
    result = expression.evaluate(table, columns, "labeled", learn=True)
    if expression.source is None:
        what, kind = f"Column {name!r} in labeled", columns[name].kind
        if kind in ("number", "bool"):
            return Numeric(expression, (name,))
        result = columns[name].as_series(result, expression.usage)
    elif getattr(getattr(result, "__formulaic_metadata__", None), "encoder", None):
        result = C(np.asarray(result))  # hashed(...)

    parts = split(result, table, what)
    first = next(iter(parts.values()))
    kind = values.kind_of(first, what)
    if not isinstance(result, C):
        if kind == "date":
            raise PumaError(
                f"{what} holds dates. Make a number from them, such as I({name}.dt.year) or, for "
                f"a duration, I({name}.dt.days); or write C({name}) for a dummy for each date."
            )
        if kind in ("number", "bool") or len(parts) > 1:
            return Numeric(expression, tuple(name + suffix for suffix in parts))
    present = values.in_order(_categories(result, table, what).categories)
    # A category of numbers is deliberate. One that mixes in text is a partly labelled Stata number.
    mixed = len({values.is_number(level) for level in present}) > 1
    if (kind == "text" or mixed) and not isinstance(result, C):
        values.refuse_disguises(present, what, name)
    limits.check_columns(len(present), f"{what}, with {len(present):,} categories,")

    marked = result if isinstance(result, C) else C(result)
    declared = first.dtype.categories if kind == "category" else present
    with explained(f"{name} cannot be coded", "Check its contrasts and levels."):
        order = map(values.canonical, declared if marked.levels is None else marked.levels)
        occurring = set(present)
        levels = tuple(dict.fromkeys(level for level in order if level in occurring))
        contrasts = _contrasts(marked.contrasts)
    if extra := values.in_order(occurring.difference(levels)):
        raise PumaError(
            f"{what} holds {examples(extra)}, which its levels= lacks. List every category in "
            "levels=."
        )
    return Categorical(expression, levels, contrasts)


def split(result: Any, table: Table, what: str) -> dict[str, pd.Series]:
    """An expression's result as series, keyed by the suffix of their column names."""
    rows = len(next(iter(table.values())))
    with explained(f"{what} is not a column of values", "Check the term's code."):
        parts = as_columns(result.data if isinstance(result, C) else result)
        named = {f"[{k}]": v for k, v in parts.items()} if isinstance(parts, dict) else {"": parts}
        named = {key: getattr(part, "__wrapped__", part) for key, part in named.items()}
        if named and all(np.shape(part) == (rows,) for part in named.values()):
            return {key: pd.Series(part, copy=False) for key, part in named.items()}
    raise PumaError(f"{what} must give one value for each row. Check the term's code.")


def _categories(result: Any, table: Table, what: str) -> pd.Categorical:
    if isinstance(result, pd.Categorical) and result.categories.dtype == object:
        found = result
    else:
        parts = list(split(result, table, what).values())
        if len(parts) > 1:
            raise PumaError(f"{what} has several columns, so it cannot be a category.")
        found = values.to_categories(parts[0], what)
    if (found.codes < 0).any():
        _refuse_undefined(what, found.codes < 0)
    return found


def _refuse_undefined(what: str, bad: Any) -> None:
    raise PumaError(
        f"{what} is undefined or infinite in {count(int(bad.sum()), 'row')}, as a logarithm is "
        "at zero or below. Drop those rows first, or use a transform that is defined there."
    )


def _contrasts(given: Any) -> Any:
    if given is None:
        return coding.TreatmentContrasts()
    if inspect.isclass(given):
        given = given()
    return given if isinstance(given, coding.Contrasts) else coding.CustomContrasts(given)
