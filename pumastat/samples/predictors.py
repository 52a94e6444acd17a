"""The `preds` argument → a source of predictions for each sample."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from pumastat.errors import PumaError, PumaTypeError, examples
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.estimators import find_features, from_fitted
from pumastat.samples.supplied import Computed, Named, Supplied, for_each_sample
from pumastat.tools import limits

Supplier = Supplied | Computed
Predictor = tuple[Supplier, Supplier] | CrossFit


class Slot(NamedTuple):
    """One thing that one predictor predicts."""

    name: str
    column: str | None = None  # None for the left side of the formula

    def __str__(self) -> str:
        return self.name if self.column is None else f"{self.name}: {self.column}"

    @property
    def what(self) -> str:
        own = f"Predictor {self.name!r}"
        return own if self.column is None else f"The predicted {self.column!r} of p{own[1:]}"


def read_predictors(preds: Any) -> dict[Slot, Any]:
    """Each value as given: how to read it depends on the column, which the formula settles."""
    if preds is None:
        return {}
    if name := _own_name(preds):
        preds = {name: preds}
    if not isinstance(preds, Mapping):
        many = isinstance(preds, Iterable) and not isinstance(preds, str)
        names = list(preds) if many and getattr(preds, "ndim", 1) == 1 else [preds]
        if not all(isinstance(name, str) for name in names):
            raise PumaTypeError(
                "preds must be a column name, a list of names, one model or a dict. Give arrays, "
                "or several models, a name each, as in "
                "preds={'gbm': (labeled_values, unlabeled_values)}."
            )
        if len(set(names)) < len(names):
            raise PumaError(f"preds names a column twice: {names}. List each once.")
        preds = {name: name for name in (sorted(names) if isinstance(preds, set) else names)}
    limits.check_predictors(len(preds))
    if not all(isinstance(name, str) for name in preds):
        raise PumaTypeError(f"The keys of preds must be text, not {list(preds)}.")
    slots = {}
    for name, value in preds.items():
        if not isinstance(value, Mapping):
            slots[Slot(name)] = value
        elif value and all(isinstance(column, str) for column in value):
            slots |= {Slot(name, column): one for column, one in value.items()}
        else:
            raise PumaTypeError(
                f"{Slot(name).what} is a dict, so it must map the name of each column of true "
                "values to its predictions, as in {'tone': 'tone_gpt'}."
            )
    return slots


def _own_name(value: Any) -> str | None:
    """What to call a model that was given alone. None for anything else."""
    if isinstance(value, CrossFit):
        return "crossfit"
    # Not of the object: a frame has an attribute for each of its columns.
    if hasattr(type(value), "predict") or hasattr(type(value), "fit"):
        return type(value).__name__
    if callable(value):
        name = getattr(value, "__name__", "")
        return name if name.isidentifier() else "function"
    return None


def as_stand_ins(predictors: Mapping[Slot, Any], gappy: Sequence[str]) -> str:
    """A sentence with the nested `preds` that was meant, if they predict regressors that have gaps.

    Each predictor goes to the column that it is named after, or else to the first.
    """
    if not gappy or not predictors or any(slot.column for slot in predictors):
        return ""
    codes, columns = {}, {}
    for slot, value in predictors.items():
        source = value.column if isinstance(value, Named) else value
        codes[slot.name] = code = repr(source) if isinstance(source, str) else "..."
        words = re.sub(r"[\W_]", " ", f" {slot.name} {code} ")
        alike = [name for name in gappy if re.sub(r"[\W_]", " ", f" {name} ") in words]
        columns[slot.name] = max(alike, key=len, default=gappy[0])
    nested = {name: {columns[name]: code} for name, code in codes.items()}
    if len(set(columns.values())) == len(columns):  # one predictor, with a stand-in for each
        nested = {"model": {columns[name]: code for name, code in codes.items()}}
    written = _as_dict({name: _as_dict(own) for name, own in nested.items()})
    return (
        "As given, preds predicts the outcome. If it is meant to predict "
        f"{examples(dict.fromkeys(columns.values()))} instead, write preds={written}."
    )


def _as_dict(codes: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{key!r}: {code}" for key, code in codes.items()) + "}"


def settle_features(
    slot: Slot, predictor: Predictor, labeled: pd.DataFrame, hidden: Sequence[Collection[str]]
) -> Predictor:
    """Find an estimator's features among labeled's columns. They must not hold a `hidden` set."""
    source = predictor if isinstance(predictor, CrossFit) else predictor[1]
    if isinstance(source, Computed):
        source = find_features(source, labeled, [name for names in hidden for name in names])
        predictor = source, source
    for i, names in enumerate(hidden):
        if names and set(names) <= set(getattr(source, "features", None) or ()):
            raise PumaError(
                f"{slot.what} has {examples(names) if i else 'the outcome'} among its features, "
                "but the unlabeled rows have no true values to predict from. Remove it"
                + ("." if isinstance(source, CrossFit) else ", and fit the estimator again.")
            )
    return predictor


def as_predictor(what: str, value: Any, probability: bool, labels: bool) -> Predictor:
    if isinstance(value, CrossFit):
        return value
    if isinstance(value, Computed):
        computed = value
    elif hasattr(value, "predict"):
        computed = from_fitted(what, value, probability)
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
    computed = replace(computed, labels=labels)
    return computed, computed
