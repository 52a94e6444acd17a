"""What a term's code does with its columns, judged from its syntax.

Code normally sees complete rows and float64 numbers. These are the uses for which that would be
silently wrong.
"""

import ast
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

_TESTS_MISSING = {"isna", "isnull", "notna", "notnull", "isnan"}
_ORDERING = {"Lt", "LtE", "Gt", "GtE", "lt", "le", "gt", "ge", "between", "clip", "codes"}
_MATCHING = {"C", "Eq", "NotEq", "eq", "ne", "isin", "map", "replace", "astype"}
_STEPS = {"cut", "digitize", "floor", "ceil", "round", "FloorDiv", "Mod"}


@dataclass(frozen=True)
class Usage:
    fills: frozenset[str] = frozenset()  # identifiers whose missing values it deals with itself
    integers: frozenset[str] = frozenset()  # identifiers that must be 5, not 5.0
    edits_text: bool = False
    orders: bool = False  # asks which of two values is larger
    jumps: bool = False  # a last-digit change in a number can change its value a lot

    @classmethod
    def of(cls, tree: ast.AST) -> "Usage":
        nodes = list(ast.walk(tree))
        words = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        edits_text = "str" in words
        words |= {type(node).__name__ for node in nodes} | _identifiers([tree])
        return cls(
            fills=frozenset(_filled(nodes)),
            integers=frozenset(_identifiers(part for node in nodes for part in _as_integers(node))),
            edits_text=edits_text,
            orders=bool(words & _ORDERING),
            jumps=bool(words & (_ORDERING | _MATCHING | _STEPS)),
        )


def _filled(nodes: list[ast.AST]) -> set[str]:
    """Those tested for gaps, and those found only where a gap is replaced or stays a gap."""
    tested: list[ast.AST] = []
    replaced: list[ast.AST] = []
    for node in nodes:
        match node:
            case ast.Call(func=ast.Attribute(value=owner, attr=method), args=args):
                if method in _TESTS_MISSING:
                    tested += [owner, *args[:1]]
                elif method in ("fillna", "combine_first", "nan_to_num"):
                    replaced += [owner, *args]
                    tested += [part for part in (owner, *args[:1]) if isinstance(part, ast.Name)]
                elif method in ("where", "mask", "select"):
                    replaced += [owner, *args[1:]]
    # A comparison turns a gap into False, where it can no longer be seen.
    compared = [node for node in nodes if isinstance(node, ast.Compare)]
    safe = {id(n) for n in _names(replaced)} - {id(n) for n in _names(compared)}
    exposed = {node.id for node in _names(nodes[:1]) if id(node) not in safe}
    return _identifiers(tested) | (_identifiers(replaced) - exposed)


def _as_integers(node: ast.AST) -> list[ast.AST]:
    """The parts of the code that this node spells out as text, or combines bit by bit."""
    match node:
        case ast.Call(func=ast.Attribute(value=owner, attr="astype" | "map" | "apply"), args=[to]):
            return [owner] if any(word in ast.unparse(to) for word in ("str", "format")) else []
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr(), left=left, right=right):
            return [side for side in (left, right) if isinstance(side, ast.Name)]
    return []


def _names(parts: Iterable[ast.AST]) -> Iterator[ast.Name]:
    return (node for part in parts for node in ast.walk(part) if isinstance(node, ast.Name))


def _identifiers(parts: Iterable[ast.AST]) -> set[str]:
    return {node.id for node in _names(parts)}
