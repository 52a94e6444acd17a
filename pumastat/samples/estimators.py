"""What other packages' estimators need: the columns that they read, and their seeds."""

import copy
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, examples, require, suggest_column
from pumastat.samples.supplied import Computed
from pumastat.tools.arrays import Bools

# scikit-learn's classes that hand the frame, as it is, to the estimators inside them.
_INNER: dict[str, Callable[[Any], list[Any]]] = {
    "Pipeline": lambda e: [s for _, s in e.steps if s is not None and s != "passthrough"][:1],
    "FeatureUnion": lambda e: [s for _, s in e.transformer_list if s != "drop"],
    "BaseSearchCV": lambda e: [e.best_estimator_],
    "TransformedTargetRegressor": lambda e: [e.regressor_],
    "FrozenEstimator": lambda e: [e.estimator],
    "_BaseVoting": lambda e: e.estimators_,
    "_BaseStacking": lambda e: [*e.estimators_, *(["passthrough"] if e.passthrough else [])],
}


def from_fitted(what: str, estimator: Any, probability: bool) -> Computed:
    """The estimator as a function of the columns that it reads."""
    names, predict = _fitted_names(estimator), predicting(what, estimator, probability)
    if names is None:
        if hasattr(estimator, "n_features_in_"):
            raise PumaError(
                f"{what} was fitted without column names, so its features cannot be found. Pass a "
                "function instead: lambda frame: model.predict(frame[columns].to_numpy())."
            )
        return Computed(what, predict)
    readers = _readers(estimator)
    if any(_classes(r, "lightgbm") for r in readers) and any("_" in name for name in names):
        return Computed(what, Respelled(what, predict, names))
    dropped = set(names).intersection(*map(_dropped, readers))
    return Computed(what, predict, tuple(name for name in names if name not in dropped))


def predicting(what: str, estimator: Any, probability: bool) -> Callable[[pd.DataFrame], Any]:
    """Its `predict`; or, if a probability is wanted of a classifier, that of the positive class."""
    if not (probability and hasattr(estimator, "predict_proba") and hasattr(estimator, "classes_")):
        return cast("Callable[[pd.DataFrame], Any]", estimator.predict)
    classes = list(np.asarray(estimator.classes_).tolist())
    if len(classes) > 2 or not all(label in (-1, 0, 1) for label in classes):
        raise PumaError(
            f"{what} has the classes {examples(classes)}, so which is positive cannot be told. Fit "
            "it on 0 and 1, or pass a function: lambda frame: model.predict_proba(...)[:, 1]."
        )
    return _Probability(estimator, np.equal(classes, 1))


@dataclass(frozen=True)
class _Probability:
    classifier: Any
    positive: Bools

    def __call__(self, frame: pd.DataFrame) -> Any:
        return np.asarray(self.classifier.predict_proba(frame))[:, self.positive].sum(axis=1)


@dataclass(frozen=True)
class Respelled:
    """LightGBM records 'my score' as 'my_score', so only a frame can tell which was meant."""

    what: str
    predict: Callable[[pd.DataFrame], Any]
    names: tuple[str, ...]

    def __call__(self, frame: pd.DataFrame) -> Any:
        return self.predict(frame[list(self.features(frame.columns))])

    def features(self, columns: Collection[str]) -> tuple[str, ...]:
        spellings: dict[str, list[str]] = {}
        for column in columns:
            spellings.setdefault(column.replace(" ", "_"), []).append(column)
        found = [spellings.get(name.replace(" ", "_"), []) for name in self.names]
        for name, matches in zip(self.names, found, strict=True):
            if not matches:
                raise PumaError(
                    f"Column {name!r} is a feature of {self.what}, but is not in both samples. "
                    f"{suggest_column(name, columns)}"
                )
            if len(matches) > 1:
                raise PumaError(
                    f"{self.what} has the feature {name!r}, which is LightGBM's name for each of "
                    f"{examples(matches)}. Drop or rename those that it was not fitted on."
                )
        return tuple(matches[0] for matches in found)


def seeded_copy(estimator: Any, seed: int) -> Any:
    """A copy to train, with `seed` for each unset `random_state` in it, a splitter's included."""
    if hasattr(estimator, "get_params"):
        estimator = require("sklearn.base", "ml", "Cross-fitting").clone(estimator)
        unset = [k for k, v in estimator.get_params().items() if "random_state" in k and v is None]
        estimator.set_params(**dict.fromkeys(unset, seed))
    # get_params does not look inside splitters or grids. deepcopy's memo lists every object that
    # it made, and none that is shared with the user's.
    made: dict[int, Any] = {}
    model = copy.deepcopy(estimator, made)
    for part in made.values():
        if getattr(part, "__dict__", {}).get("random_state", seed) is None:
            vars(part)["random_state"] = seed
    return model


def _fitted_names(estimator: Any) -> tuple[str, ...] | None:
    names = getattr(estimator, "feature_names_in_", None)
    if names is None and "Booster" in _classes(estimator, "lightgbm"):
        names = estimator.feature_name()
        names = None if names[0] == "Column_0" else names  # its name for a column without one
    return None if names is None else tuple(map(str, names))


def _readers(estimator: Any) -> list[Any]:
    """The innermost estimators that are handed the frame."""
    for name in _classes(estimator, "sklearn") & _INNER.keys():
        return [reader for inner in _INNER[name](estimator) for reader in _readers(inner)]
    return [estimator]


def _dropped(reader: Any) -> set[str]:
    """The columns that a ColumnTransformer was fitted on, but does not ask for."""
    if "ColumnTransformer" not in _classes(reader, "sklearn"):
        return set()
    names = pd.Index(getattr(reader, "feature_names_in_", ()))
    steps = (columns for _, step, columns in reader.transformers_ if step != "drop")
    return set(names).difference(*(_selected(names, columns) for columns in steps if len(names)))


def _selected(names: pd.Index, columns: Any) -> list[str]:
    """A ColumnTransformer takes names, positions, a slice of either, or a mask."""
    if isinstance(columns, slice):
        by_name = isinstance(columns.start, str) or isinstance(columns.stop, str)
        return list(names[names.slice_indexer(columns.start, columns.stop) if by_name else columns])
    chosen = list(columns) if np.ndim(columns) else [columns]
    return chosen if all(isinstance(one, str) for one in chosen) else list(names[chosen])


def _classes(value: Any, package: str) -> set[str]:
    """The names of the package's classes that `value` is an instance of, without importing it."""
    return {c.__name__ for c in type(value).__mro__ if c.__module__.partition(".")[0] == package}
