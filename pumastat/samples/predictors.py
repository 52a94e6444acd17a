"""The `preds` argument → a source of predictions for each sample."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from pumastat.errors import PumaError, PumaTypeError
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.estimators import Respelled, from_fitted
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


def settle_features(
    predictors: Mapping[str, Predictor], columns: Collection[str], outcome: Collection[str]
) -> dict[str, Predictor]:
    """Find each estimator's features among labeled's columns. They must not give the outcome."""
    settled = dict(predictors)
    for name, predictor in predictors.items():
        source = predictor if isinstance(predictor, CrossFit) else predictor[1]
        if isinstance(source, Computed) and isinstance(source.function, Respelled):
            source = replace(source, features=source.function.features(columns))
            settled[name] = source, source
        if isinstance(source, CrossFit | Computed) and set(outcome) <= set(source.features or ()):
            raise PumaError(
                f"{describe(name)} has the outcome among its features. Remove it"
                + ("." if isinstance(source, CrossFit) else ", and fit the estimator again.")
            )
    return settled


def describe(name: str) -> str:
    return f"Predictor {name!r}"


def _predictor(what: str, value: Any) -> Predictor:
    if isinstance(value, CrossFit):
        return value
    if isinstance(value, Computed):
        computed = value
    elif hasattr(value, "predict"):
        computed = from_fitted(what, value)
    elif callable(value):
        computed = Computed(what, value)
    elif hasattr(value, "fit"):
        raise PumaTypeError(
            f"{what} has no predict method, so it may not be fitted. Fit it on other rows, or "
            "pass crossfit(estimator, features)."
        )
    else:
        labeled, unlabeled = for_each_sample(value, what, optional=False)
        assert labeled and unlabeled
        return labeled, unlabeled
    return computed, computed
