"""Give the clusters to each cross-validation splitter in an estimator that needs groups.

They are bound to the splitter. Passing them to `fit` would reach a bare search, but not one inside
a pipeline or a stack, nor the `cv` of a LassoCV.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.tools.arrays import Ints

_PROBED = 200  # rows on which a splitter is tried


def with_groups(what: str, estimator: Any, groups: Ints | None) -> Any:
    """A copy for rows that are indexed from 0; or `estimator` itself, if it needs no groups."""
    # deepcopy's memo lists every part by its id, and puts in whatever is already listed there.
    parts: dict[int, Any] = {}
    copy.deepcopy(estimator, parts)
    splitters = {key: part for key, part in parts.items() if _needs_groups(part)}
    if not splitters:
        return estimator
    if groups is None:
        name = type(next(iter(splitters.values()))).__name__
        raise PumaError(
            f"{what} holds a {name}, which needs groups, but the labeled rows have no clusters. "
            "Name the groups with cluster=, or use a cv without groups, such as KFold."
        )
    return copy.deepcopy(estimator, {k: _Grouped(what, s, groups) for k, s in splitters.items()})


def _needs_groups(part: Any) -> bool:
    """Judged by trial, so that a splitter from any package counts."""
    if not (hasattr(type(part), "split") and hasattr(type(part), "get_n_splits")):
        return False
    rows = np.arange(_PROBED)

    def splits(groups: Ints | None) -> bool:
        try:
            next(iter(copy.deepcopy(part).split(rows[:, None], rows % 2, groups)))
        except Exception:
            return False
        return True

    return not splits(None) and splits(rows // 2)


@dataclass(frozen=True, eq=False)
class _Grouped:
    what: str
    splitter: Any
    groups: Ints

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.split(X, y, self._of(X))

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> Any:
        return self.splitter.get_n_splits(X, y, self.groups if X is None else self._of(X))

    def _of(self, features: Any) -> Ints:
        """An outer splitter hands on only some rows, which their index tells apart."""
        if isinstance(features, pd.DataFrame):
            return np.asarray(self.groups[features.index])
        if np.shape(features)[0] != len(self.groups):
            raise PumaError(
                f"{self.what} hands its {type(self.splitter).__name__} some of the rows as an "
                "array, so their clusters cannot be looked up. Keep them in a frame, with "
                ".set_output(transform='pandas') on the pipeline."
            )
        return self.groups
