"""Linear hypotheses on the coefficients, written as statsmodels takes them."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.constraints import LinearConstraints

from pumastat.errors import PumaError, explained, suggest
from pumastat.tools.arrays import Floats

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_OTHER = r"[^-+*/=,()\s][^-+*/=,\s]*"


def linear_constraints(given: Any, names: Sequence[str]) -> tuple[Floats, Floats]:
    """R and q of Rθ = q, from text, a list of texts, R alone, or the pair."""
    if isinstance(given, list | tuple) and given and all(isinstance(item, str) for item in given):
        given = ", ".join(given)
    remedy = f"Write it like '{names[-1]} = 0', or give a matrix with {len(names)} columns."
    with explained(f"The hypothesis {given!r} cannot be read", remedy):
        spec = _plain(given, names) if isinstance(given, str) else _in_order(given, names)
        parsed = LinearConstraints.from_spec(spec, [f"b{i}" for i in range(len(names))])
        matrix = np.array(parsed.constraint_matrix, dtype=float)
        targets = np.array(parsed.constraint_values, dtype=float)
    usable = np.isfinite(matrix).all() and np.isfinite(targets).all()
    if not (usable and len(matrix) and matrix.any(axis=1).all()):
        raise PumaError(f"Each part of the hypothesis {given!r} needs a coefficient. {remedy}")
    return matrix, targets


def _in_order(given: Any, names: Sequence[str]) -> Any:
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]):
        return _in_order(given[0], names), np.squeeze(given[1])
    if isinstance(given, pd.Series | pd.DataFrame):
        labels = given.index if given.ndim == 1 else given.columns
        if labels.inferred_type == "string":
            return given[list(names)].to_numpy()
    return np.asarray(given, dtype=float)


def _plain(text: str, names: Sequence[str]) -> str:
    """Swap names for identifiers: they hold brackets, spaces and operators of their own."""
    position = {_squeezed(name): i for i, name in enumerate(names)}
    position |= {name: i for i, name in enumerate(names)}
    known = "|".join(map(_pattern, sorted(names, key=len, reverse=True)))
    word = rf"`?(?P<name>{known})`?(?![\w.\[])|(?P<number>{_NUMBER})|(?P<other>{_OTHER})"

    def swap(match: re.Match[str]) -> str:
        if other := match["other"]:
            raise PumaError(f"{other!r} is not a coefficient. {suggest(other, names)}")
        if re.fullmatch(_NUMBER, match[0]):  # a column named 0 needs its backticks
            return np.format_float_positional(float(match[0]), trim="0")
        name = match["name"]
        return f"b{position[name if name in position else _squeezed(name)]}"

    # a = b = 0 is two constraints. Brackets keep "= -1" from being read as one operator.
    parts = re.sub(r"\+\s*-", "-", re.sub(word, swap, text)).split(",")
    chains = [[f"({side})" for side in _unwrapped(part).split("=")] for part in parts]
    pairs = (zip(sides, sides[1:] or ["0"], strict=False) for sides in chains)
    return ", ".join(f"{left} = {right}" for chain in pairs for left, right in chain)


def _pattern(name: str) -> str:
    """I(x**2) is named I(x ** 2), so the spacing and the quotes of code may differ."""
    if "(" not in name:
        return re.escape(name)
    return re.escape(name).replace(r"\ ", " *").replace("'", "['\"]")


def _squeezed(name: str) -> str:
    return name.replace(" ", "").replace('"', "'")


def _unwrapped(part: str) -> str:
    """statsmodels' examples write each constraint in brackets: (a = 0), (b = 0)."""
    part = part.strip()
    left = part.partition("=")[0]
    return part[1:-1] if left.count("(") > left.count(")") and part.endswith(")") else part
