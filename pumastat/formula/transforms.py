"""The functions that every formula can call: formulaic's, with a few replaced."""

import ast
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from pumastat.errors import PumaError
from pumastat.formula.names import display
from pumastat.tools import limits


@dataclass(frozen=True)
class C:
    """Marks values as categories. Levels and coding are learned once, from the labeled rows."""

    data: Any
    contrasts: Any = None
    levels: Any = None


def _basis(name: str, **defaults: Any) -> Callable[..., Any]:
    """A transform that makes several columns, refused before it makes too many."""

    def basis(x: Any, *args: Any, **options: Any) -> Any:
        sizes = [*args[:1], options.get("df"), options.get("degree")]
        limits.check_columns(max(size or 0 for size in sizes), f"{name}(...)")
        return TRANSFORMS[name](x, *args, **defaults | options)

    basis.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return basis


def around_gaps(transform: Callable[..., Any]) -> Callable[..., Any]:
    """A transform that learns from the values present, and leaves each gap a gap."""

    def skipping(x: Any, *args: Any, _state: dict[str, Any], **options: Any) -> Any:
        floats = np.ndim(x) == 1 and getattr(getattr(x, "dtype", None), "kind", "") == "f"
        if floats and isinstance(x, pd.Series):
            x = pd.Series(x, copy=False)  # pandas' arithmetic is slower on a subclass
        if not floats or not (gaps := np.asarray(pd.isna(x))).any():
            return transform(x, *args, _state=_state, **options)
        if not _state and not gaps.all():
            transform(x[~gaps], *args, _state=_state, **options)
        filled = x.copy()
        filled[gaps] = next(iter(x[~gaps]), 0.0)
        result = transform(filled, *args, _state=_state, **options)
        for part in result.values() if isinstance(result, dict) else [result]:
            part[gaps] = np.nan
        return result

    return skipping


BUILT_IN: dict[str, Any] = {
    **TRANSFORMS,
    "C": C,
    "bs": _basis("bs", extrapolation="extend"),  # unlabeled values routinely pass the labeled range
    **{name: _basis(name) for name in ("poly", "cr", "cs", "cc")},
    "exp10": lambda x: np.power(10.0, x),  # formulaic's is x ** 10
}

# One-letter names that scripts often use for other things.
NEVER_FROM_SCOPE = frozenset({"C", "I"})


def refuse_r_functions(term: ast.expr, scope: Mapping[str, Any]) -> None:
    """Show how a call from R or fixest is written here, unless the caller has defined it."""
    if not (isinstance(term, ast.Call) and isinstance(term.func, ast.Name) and term.args):
        return
    if callable(scope.get(function := term.func.id)):
        return
    first, *others = (display(ast.unparse(argument)) for argument in term.args)
    named = {keyword.arg: display(ast.unparse(keyword.value)) for keyword in term.keywords}
    if function == "i":
        reference, by = named.get("ref"), named.get("var")
        for argument, text in zip(term.args[1:], others, strict=True):
            if any(isinstance(node, ast.Name) for node in ast.walk(argument)):
                by = by or text.removeprefix("i.")
            else:
                reference = reference or text
        dummies = f"C({first}, Treatment({reference}))" if reference else f"C({first})"
        remedy = f"Write {dummies} * {by}." if by else f"Write {dummies}."
    elif function == "factor":
        remedy = f"Write C({first})."
    elif function == "offset":
        logged = re.fullmatch(r"(?:np\.)?log\(`?([^()`]+)`?\)", first)
        how = f"exposure={logged[1]!r}" if logged else f"a column of np.exp({first}) as exposure="
        remedy = (
            f"With family='poisson', pass {how}. In a linear model, subtract it from the outcome "
            "and the predictions."
        )
    else:
        return
    raise PumaError(f"{display(ast.unparse(term))} is R's syntax, and is not a term here. {remedy}")
