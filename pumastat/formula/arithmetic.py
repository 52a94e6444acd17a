"""Arithmetic in a term's code: True is 1, and `^` is a power unless both sides are True or False.

NumPy alone takes True + True to be True, and the exponential of True in half precision. The rule
goes by the values, so it holds for comparisons and for the results of calls as it does for columns.
"""

import ast
import operator
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.BitXor: "xor",
    ast.USub: "neg",
    ast.UAdd: "pos",
}
# On True and False these give what they give on 1 and 0, or are logic.
_LOGICAL = (
    "logical_",
    "bitwise_",
    "invert",
    "is",
    "multiply",
    "maximum",
    "minimum",
    "fmax",
    "fmin",
    "abs",
)


def operate(function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    name, flags = function.__name__, [_is_flag(operand) for operand in operands]
    if name == "xor" and not all(flags):
        function, name = operator.pow, "pow"
    # Beside a number True is already 1, but its power is an int8, which overflows.
    if name.startswith("pow") or (all(flags) and not name.startswith((*_LOGICAL, "xor"))):
        operands = tuple(x * 1.0 if flag else x for x, flag in zip(operands, flags, strict=True))
    return function(*operands, **options)


def operate_on_labeled(function: Callable[..., Any], *operands: Any, **options: Any) -> Any:
    """Only the labeled rows can show that two columns of numbers stand for True and False."""
    numeric = function is operator.xor and not all(map(_is_flag, operands))
    if numeric and all(
        np.ndim(x) == 1 and pd.Series(x * 1.0).dropna().isin([0, 1]).all() for x in operands
    ):
        raise PumaError(
            "Between two columns of 0 and 1, ^ could be a power or an exclusive or. Write a**b for "
            "the first, and a != b for the second."
        )
    return operate(function, *operands, **options)


def _is_flag(value: Any) -> bool:
    if isinstance(value, pd.DataFrame):
        return all(dtype.kind == "b" for dtype in value.dtypes)
    return isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"


class Operand(pd.Series):  # type: ignore[misc]
    """A column that takes the rule with it into methods, and into the caller's own functions."""

    @property
    def _constructor(self) -> type["Operand"]:
        return Operand

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if all(map(_is_flag, inputs)) and not ufunc.__name__.startswith(_LOGICAL):
            inputs = tuple(value * 1.0 for value in inputs)
            return getattr(ufunc, method)(*inputs, **options)
        return super().__array_ufunc__(ufunc, method, *inputs, **options)


def _counting(name: str) -> Callable[..., Any]:
    plain = getattr(pd.Series, name)

    def method(self: Any, *others: Any, **options: Any) -> Any:
        if _is_flag(self) and ("pow" in name or all(map(_is_flag, others[:1]))):
            # pandas' own code writes -mask for ~mask.
            within_pandas = sys._getframe(1).f_globals.get("__name__", "").startswith("pandas.")
            self = self if within_pandas else self * 1.0
        return plain(self, *others, **options)

    return method


for _name in ("add", "sub", "truediv", "floordiv", "mod", "pow"):
    for _method in (_name, f"r{_name}", f"__{_name}__", f"__r{_name}__"):
        setattr(Operand, _method, _counting(_method))
for _method in ("subtract", "div", "divide", "__neg__", "__pos__"):
    setattr(Operand, _method, _counting(_method))

# What rewritten code needs in its scope.
NAMES = {"__operate__": operate, "__operator__": operator}


def rewritten(source: str) -> ast.Expression:
    """The code, with each arithmetic operator sent through `operate`."""
    tree = ast.parse(source, mode="eval")
    for parent in reversed(list(ast.walk(tree))):  # without recursion: a long sum is a deep tree
        for field, child in ast.iter_fields(parent):
            new = [*map(_as_call, child)] if isinstance(child, list) else _as_call(child)
            setattr(parent, field, new)
    return tree


def _as_call(node: Any) -> Any:
    if not isinstance(node, ast.BinOp | ast.UnaryOp) or type(node.op) not in _OPERATORS:
        return node
    call: Any = ast.parse(
        f"__operate__(__operator__.{_OPERATORS[type(node.op)]})", mode="eval"
    ).body
    call.args += [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    return call
