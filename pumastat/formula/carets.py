"""`^` in a term's code, which binds as `**` does, as in R and Stata.

Python binds it more loosely than `+`, and drops the brackets of (a + b)^2 when it tidies the code.
So the tidied code spells it `** __caret__ **`, which Python's own parser binds tightly.
"""

import ast
from itertools import pairwise

from pumastat.errors import PumaError

_NAME = "__caret__"
_MARK = f" ** {_NAME} ** "


def parse_written(text: str) -> ast.Expression:
    """Code as the user wrote it → a tree with each `^` marked."""
    source = text.replace("\n", " ").strip().encode()  # the tree's offsets count bytes
    nodes = list(ast.walk(ast.parse(source, mode="eval")))
    if any(_mixes_logic(node, source) for node in nodes):
        raise PumaError(
            f"In {text}, Python would apply & or | before the comparison, unlike R and Stata. Put "
            "each comparison in parentheses, as in I((a == 1) & (b > 0))."
        )
    carets = [_position(node, source) for node in nodes]
    for at in sorted((at for at in carets if at is not None), reverse=True):
        source = source[:at] + _MARK.encode() + source[at + 1 :]
    tree = ast.parse(source, mode="eval")
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd):
            node.left, node.right = _unmarked(node.left), _unmarked(node.right)  # (a ^ b) & c
    return tree


def parse_tidied(code: str) -> ast.Expression:
    """Tidied code → a tree in which each `^` is an operator again."""
    tree = ast.parse(code, mode="eval")
    return _Unmark().visit(tree) if _NAME in code else tree


def as_written(code: str) -> str:
    return code.replace(_MARK, " ^ ")


def _position(node: ast.AST, source: bytes) -> int | None:
    """Where the node's `^` is. Beside `&` it is logic, and keeps Python's order: a & b ^ c."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)):
        return None
    start = node.left.end_col_offset or 0
    between = source[start : node.right.col_offset]
    for side, bracket in ((node.left, b")"), (node.right, b"(")):
        if isinstance(getattr(side, "op", None), ast.BitAnd) and bracket not in between:
            return None
    return start + between.index(b"^")


def _mixes_logic(node: ast.AST, source: bytes) -> bool:
    """Whether it is like a == 1 & b, with no brackets. A mask, as in flags & 4 == 4, is clear."""
    sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    for left, right in pairwise(sides):
        between = source[left.end_col_offset : right.col_offset]
        for side, bracket in ((left, b")"), (right, b"(")):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                mask = isinstance(side.right, ast.Constant) and len(sides) == 2
                if not mask and bracket not in between:
                    return True
    return False


def _unmarked(node: ast.expr) -> ast.expr:
    match node:
        case ast.BinOp(left, ast.Pow(), ast.BinOp(ast.Name(name), _, right)) if name == _NAME:
            return ast.BinOp(left, ast.BitXor(), right)
    return node


class _Unmark(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        return self.generic_visit(_unmarked(node))
