"""The `preds` argument → a source of predictions for each sample."""

from collections.abc import Iterable, Mapping
from typing import Any

from pumastat.errors import PumaError, PumaTypeError
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.supplied import Computed, Supplied, for_each_sample
from pumastat.tools import limits

Supplier = Supplied | Computed
Predictor = tuple[Supplier, Supplier] | CrossFit


def read_predictors(preds: Any) -> dict[str, Predictor]:
    if preds is None:
        return {}
    if not isinstance(preds, Mapping):
        many = isinstance(preds, Iterable) and not isinstance(preds, str)
        names = list(preds) if many and getattr(preds, "ndim", 1) == 1 else [preds]
        if not all(isinstance(name, str) for name in names):
            raise PumaTypeError(
                "preds must be a column name, a list of names or a dict. Give arrays, functions "
                "and estimators a name, as in preds={'gbm': (labeled_values, unlabeled_values)}."
            )
        if len(set(names)) < len(names):
            raise PumaError(f"preds names a column twice: {names}. List each once.")
        preds = {name: name for name in (sorted(names) if isinstance(preds, set) else names)}
    limits.check_predictors(len(preds))
    if not all(isinstance(name, str) for name in preds):
        raise PumaTypeError(f"The keys of preds must be text, not {list(preds)}.")
    return {name: _predictor(describe(name), value) for name, value in preds.items()}


def describe(name: str) -> str:
    return f"Predictor {name!r}"


def _predictor(what: str, value: Any) -> Predictor:
    if isinstance(value, CrossFit):
        return value
    if isinstance(value, Computed):
        computed = value
    elif hasattr(value, "predict"):
        computed = Computed(what, value.predict, _features(what, value))
    elif callable(value):
        computed = Computed(what, value)
    else:
        labeled, unlabeled = for_each_sample(value, what, optional=False)
        assert labeled and unlabeled
        return labeled, unlabeled
    return computed, computed


def _features(what: str, estimator: Any) -> tuple[str, ...] | None:
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None:
        return tuple(map(str, names))
    if hasattr(estimator, "n_features_in_"):
        raise PumaError(
            f"{what} was fitted without column names, so its features cannot be found. Pass a "
            "function instead: lambda frame: model.predict(frame[columns].to_numpy())."
        )
    return None
