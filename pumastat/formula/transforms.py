"""The functions that every formula can call: formulaic's, with a few replaced."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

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
