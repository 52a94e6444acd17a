"""What other packages' estimators need: the columns that they read, and their seeds."""

import copy
import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, clipped, examples, require
from pumastat.samples import probing
from pumastat.samples.supplied import Computed

_CODINGS = ({0, 1}, {-1, 1})  # in which 1 is the positive class
_DEEPEST, _WIDEST = 12, 50  # how far to look inside an estimator for others


@dataclass(frozen=True)
class Fitted:
    """A fitted estimator whose features have yet to be found."""

    estimator: Any
    predict: Callable[[pd.DataFrame], Any]

    def __call__(self, frame: pd.DataFrame) -> Any:
        return self.predict(frame)


def from_fitted(what: str, estimator: Any, probability: bool) -> Computed:
    return Computed(what, Fitted(estimator, predicting(what, estimator, probability)))


def find_features(predictor: Computed, labeled: pd.DataFrame, costly: Collection[str]) -> Computed:
    """A fitted estimator as a function of the columns that it uses."""
    if not isinstance(predictor.function, Fitted):
        return predictor
    estimator = predictor.function.estimator
    predictor = replace(predictor, function=predictor.function.predict)
    if not len(labeled):  # which is reported once its rows are counted
        return predictor
    composite = next(_parts(estimator), None) is not None
    names: Sequence[str] | None = _recorded_names(predictor.what, estimator, labeled.columns)
    if names is None:
        names = _unrecorded_names(predictor, estimator, labeled, costly)
    elif not composite and not {*names} & {*costly}:
        return replace(predictor, features=tuple(names))
    if names is None:
        return predictor
    return probing.with_used_columns(predictor, names, labeled, costly)


def _unrecorded_names(
    predictor: Computed, estimator: Any, labeled: pd.DataFrame, costly: Collection[str]
) -> Sequence[str] | None:
    """The columns for an estimator that keeps no list of them. None hands over the whole frame."""
    parts, whole = list(_parts(estimator)), tuple(labeled.columns)
    recorded = (_recorded_names(predictor.what, part, whole) for part in parts)
    guesses = list(filter(None, recorded))
    if not guesses and hasattr(estimator, "n_features_in_"):
        raise _no_names(predictor.what)
    if not (parts or hasattr(estimator, "fit")):  # a function, whose calls may be paid for
        return None
    names = probing.working_columns(predictor, guesses, labeled)
    if names == whole:
        return None if probing.works_without(predictor, labeled, costly) else whole
    if names or not (error := probing.failure(predictor, whole, labeled)):
        return names
    if not guesses and any(hasattr(part, "n_features_in_") for part in parts):
        cause = clipped(str(error.__cause__))
        raise _no_names(predictor.what, f" Given the whole frame, it says: {cause}")
    return guesses[0] if guesses else None


def _no_names(what: str, more: str = "") -> PumaError:
    return PumaError(
        f"{what} was fitted without column names, so its features cannot be found. Pass a "
        f"function instead: lambda frame: model.predict(frame[columns].to_numpy()).{more}"
    )


def predicting(what: str, estimator: Any, probability: bool) -> Callable[[pd.DataFrame], Any]:
    """Its `predict`; or, if a probability is wanted of a classifier, that of the positive class."""
    if not (probability and hasattr(estimator, "predict_proba") and hasattr(estimator, "classes_")):
        return cast("Callable[[pd.DataFrame], Any]", estimator.predict)
    classes = [np.asarray(label).tolist() for label in estimator.classes_]
    # One class alone will do: a training fold of a rare outcome can lack the other.
    if not any(all(label in tuple(coding) for label in classes) for coding in _CODINGS):
        raise PumaError(
            f"{what} has the classes {examples(classes)}, so it is not clear which of them counts "
            "as 1. Fit it on 0 and 1, or pass a function: lambda frame: "
            "model.predict_proba(...)[:, 1]."
        )
    return _Probability(estimator, classes)


@dataclass(frozen=True)
class _Probability:
    classifier: Any
    classes: list[Any]

    def __call__(self, frame: pd.DataFrame) -> Any:
        probabilities = np.asarray(self.classifier.predict_proba(frame))
        if len(self.classes) == 1:  # for which some classifiers still give two columns
            return np.full(len(probabilities), float(self.classes[0] == 1))
        return probabilities[:, self.classes.index(1)]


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


def _recorded_names(what: str, estimator: Any, columns: Collection[str]) -> tuple[str, ...] | None:
    """The columns that it was fitted on, as the frame spells them."""
    if (names := _fitted_names(estimator)) is None:
        return None
    parts = itertools.chain([estimator], _parts(estimator))
    if any("_" in name for name in names) and any(
        _is_lightgbm(part) and _fitted_names(part) == names for part in parts
    ):
        return _respelled(what, names, columns)
    return names


def _fitted_names(estimator: Any) -> tuple[str, ...] | None:
    names = getattr(estimator, "feature_names_in_", None)
    if names is None and _is_lightgbm(estimator) and hasattr(estimator, "feature_name"):
        names = estimator.feature_name()
        names = None if names[0] == "Column_0" else names  # its name for a column without one
    return None if names is None else tuple(map(str, names))


def _respelled(what: str, names: Sequence[str], columns: Collection[str]) -> tuple[str, ...]:
    """LightGBM records 'my score' as 'my_score', so only a frame can tell which was meant."""
    spellings: dict[str, list[str]] = {}
    for column in columns:
        spellings.setdefault(column.replace(" ", "_"), []).append(column)
    found = [spellings.get(name.replace(" ", "_"), [name]) for name in names]
    for name, matches in zip(names, found, strict=True):
        if len(matches) > 1:
            raise PumaError(
                f"{what} has the feature {name!r}, which is LightGBM's name for each of "
                f"{examples(matches)}. Drop or rename those that it was not fitted on."
            )
    return tuple(matches[0] for matches in found)


def _parts(holder: Any, above: tuple[int, ...] = ()) -> Iterator[Any]:
    """The estimators in its public attributes, at any depth, outer and earlier ones first."""
    if id(holder) in above or len(above) > _DEEPEST:
        return
    if isinstance(holder, list | tuple | dict):
        held = holder.values() if isinstance(holder, dict) else holder
    else:
        attributes = getattr(holder, "__dict__", {}).items()
        held = [value for name, value in attributes if not name.startswith("_")]
    for value in itertools.islice(held, _WIDEST):
        methods = ("fit", "predict", "predict_proba")
        if is_part := any(hasattr(type(value), method) for method in methods):
            yield value
        if is_part or isinstance(value, list | tuple | dict):
            yield from _parts(value, (*above, id(holder)))


def _is_lightgbm(value: Any) -> bool:
    return any(base.__module__.partition(".")[0] == "lightgbm" for base in type(value).__mro__)
