"""The code of one factor, bound to its columns, its caller's names and its transforms' state."""

import ast
import builtins
import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from pumastat.errors import PumaError, explained, suggest
from pumastat.formula import arithmetic
from pumastat.formula.carets import parse_tidied
from pumastat.formula.names import display, unalias
from pumastat.formula.parser import columns_in
from pumastat.formula.transforms import BUILT_IN, NEVER_FROM_SCOPE, around_gaps, refuse_r_functions
from pumastat.frames.columns import Column, Table
from pumastat.frames.usage import Usage

_HELPERS = {"__built_in__": BUILT_IN, "__around_gaps__": around_gaps, **arithmetic.NAMES}


class _Scope(dict[str, Any]):
    """The caller's objects that a formula uses. Plain pickle refuses modules and lambdas."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _load_scope, (cloudpickle.dumps(dict(self)),)


def _load_scope(data: bytes) -> _Scope:
    return _Scope(cloudpickle.loads(data))


@dataclass(frozen=True)
class Expression:
    name: str
    source: str | None  # None for a plain column
    columns: dict[str, str]  # a column's name → its identifier in the source
    usage: Usage
    scope: _Scope
    states: tuple[dict[str, Any], ...]  # filled once, by the evaluation that learns

    @property
    def fills(self) -> list[str]:
        """The columns whose missing values the code itself deals with."""
        return [column for column, key in self.columns.items() if key in self.usage.fills]

    def evaluate(
        self, table: Table, columns: Mapping[str, Column], where: str, learn: bool = False
    ) -> Any:
        if self.source is None:
            return table[self.name]
        # A transform may write to its state, while another thread pickles this object.
        states = self.states if learn else copy.deepcopy(self.states)
        names = {**self.scope, **_HELPERS, "__states__": states}
        if learn:
            names["__operate__"] = arithmetic.operate_on_labeled
        for column, key in self.columns.items():
            series = columns[column].as_series(table[column], self.usage, key)
            names[f"__{key}"] = arithmetic.Operand(series, copy=False)
        with (
            explained(f"{self.name} cannot be computed in {where}", "Check the term's code."),
            np.errstate(all="ignore"),
        ):
            return eval(_compiled(self.source), names)


def bind(code: str, columns: Collection[str], scope: Mapping[str, Any]) -> Expression:
    """Resolve each name: a column, else the caller's, else a built-in transform."""
    name, used = display(code), columns_in(code, columns)
    if code.isidentifier():
        return Expression(name, None, used, Usage(), _Scope(), ())
    tree = parse_tidied(code)
    refuse_r_functions(tree.body, scope)
    nodes = list(ast.walk(tree))
    usage = Usage.of(tree)
    binder = _Binder(name, set(used.values()), _local_names(nodes), columns, scope)
    source = ast.unparse(binder.visit(tree))
    if not used:
        guess = [node.id for node in nodes if isinstance(node, ast.Name)][-1:] or [name]
        raise PumaError(
            f"{name} uses no column of labeled, so it has no value for other rows. Put its data "
            f"in the frames, and name the column. {suggest(guess[0], columns)}"
        )
    return Expression(name, source, used, usage, binder.used, tuple(binder.states))


class _Binder(ast.NodeTransformer):
    """Points each name at its meaning, and gives each stateful call a state of its own.

    formulaic keys state by a call's text, so the first call in center(x) * center(x) has none.
    """

    def __init__(
        self,
        term: str,
        identifiers: set[str],
        local: set[str],
        columns: Collection[str],
        scope: Mapping[str, Any],
    ) -> None:
        self.term, self.identifiers, self.local = term, identifiers, local
        self.columns, self.scope = columns, scope
        self.used = _Scope()
        self.states: list[dict[str, Any]] = []

    def visit(self, node: ast.AST) -> Any:
        """Compute a constant such as census.x.mean() now, so that a result holds no census."""
        if not isinstance(node, ast.Call | ast.Subscript):
            return super().visit(node)
        names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        known = {name: self.scope[name] for name in names if name in self.scope}
        if names & (self.identifiers | self.local) or all(map(_is_code, known.values())):
            return super().visit(node)
        with explained(f"{self.term} cannot be computed", "Check the term's code."):
            value = eval(_compiled(ast.unparse(node)), BUILT_IN | _HELPERS | known)
        self.used[name := f"__constant_{len(self.used)}__"] = _snapshot(value)
        return ast.Name(name)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if node.id in self.identifiers and node.id not in self.local:
            return ast.Name(f"__{node.id}")
        return self._resolve(node, called=False)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        node.func = ast.Constant(None)
        self.generic_visit(node)
        named = isinstance(function, ast.Name)
        node.func = self._resolve(function, True) if named else self.visit(function)  # type: ignore[arg-type]
        target = self._target(function)
        if isinstance(target, np.ufunc):
            node.func, node.args = ast.Name("__operate__"), [node.func, *node.args]
        elif getattr(target, "__is_stateful_transform__", False):
            node.func = ast.Call(ast.Name("__around_gaps__"), [node.func], [])
            node.keywords.append(ast.keyword("_state", _code(f"__states__[{len(self.states)}]")))
            self.states.append({})
        return node

    def _target(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute):
            owner = self._target(node.value)
            return getattr(owner, node.attr, None) if isinstance(owner, ModuleType) else None
        return self.used.get(node.id, BUILT_IN.get(node.id)) if isinstance(node, ast.Name) else None

    def _resolve(self, node: ast.Name, called: bool) -> ast.expr:
        name = node.id
        if name in self.local:
            return node
        if name in self.scope:
            value = self.scope[name]
            patsy = name in BUILT_IN and str(getattr(value, "__module__", "")).startswith("patsy")
            if not patsy and (not called or (callable(value) and name not in NEVER_FROM_SCOPE)):
                self.used[name] = _snapshot(value)
                return node
        if name in BUILT_IN:
            return _code(f"__built_in__[{name!r}]")
        if hasattr(builtins, name):
            return node
        known = BUILT_IN if called else self.columns
        raise PumaError(
            f"{self.term} uses {unalias(name)!r}, which is neither a column of labeled nor "
            f"defined where the fit was called. {suggest(unalias(name), known)}"
        )


def _is_code(value: Any) -> bool:
    return callable(value) or isinstance(value, ModuleType)


def _snapshot(value: Any) -> Any:
    """A copy, so that later changes to a list of knots or a dict do not reach `predict`."""
    if _is_code(value):
        return value
    try:
        return copy.deepcopy(value)
    except Exception:
        return value


def _local_names(nodes: list[ast.AST]) -> set[str]:
    """Names that a lambda or a comprehension in the code defines."""
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return stored | {node.arg for node in nodes if isinstance(node, ast.arg)}


def _code(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


@lru_cache(maxsize=4096)
def _compiled(source: str) -> CodeType:
    return compile(arithmetic.rewritten(source), "<formula>", "eval")
