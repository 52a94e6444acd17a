"""The strategies and their weights, by name."""

from itertools import compress

import numpy as np
import pandas as pd

from pumastat.averaging.average import Average
from pumastat.formula.parser import term_name
from pumastat.reporting.cells import model_label
from pumastat.results.context import Context
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats

NO_PREDICTOR = "(none)"


def strategy_index(average: Average) -> pd.Index:
    return pd.RangeIndex(len(average.weights), name="strategy")


def candidates(context: Context, average: Average) -> pd.DataFrame:
    strategies, index = average.strategies, strategy_index(average)
    terms = _model_terms(context, average)
    predictors = [
        " + ".join(compress(context.predictions, mix[1:])) or None for mix in strategies.grid.mixes
    ]
    columns = {
        "terms": pd.Series([terms[model] for model in strategies.model], index, object),
        "lam": strategies.power,
        "predictor": pd.Series([predictors[j] for j in strategies.variant], index, object),
        "k": strategies.sizes,
        "edf": strategies.edf,
        "weight": average.weights,
    }
    return pd.DataFrame(columns, index, copy=True)


def weights_by(context: Context, average: Average, by: str) -> pd.Series:
    strategies, layout = average.strategies, context.layout
    labels: list[str] | list[float]
    match arguments.choice("by", by, ("model", "lambda", "predictor", "term")):
        case "model":
            labels = [model_label(terms) for terms in _model_terms(context, average)]
            totals = _model_weights(average)
        case "lambda":
            labels = np.unique(strategies.grid.powers).tolist()
            totals = (strategies.power == np.array(labels)[:, None]) @ average.weights
        case "predictor":
            shares = strategies.grid.mixes.copy()
            shares[:, 0] = strategies.grid.powers == 0
            shares /= shares.sum(axis=1, keepdims=True)
            used = np.flatnonzero(shares.sum(axis=0))
            labels = [(NO_PREDICTOR, *context.predictions)[j] for j in used]
            totals = (average.weights @ shares[strategies.variant])[used]
        case _:
            by_term = dict(zip(layout.terms, inclusion(context, average), strict=True))
            labels, totals = [term_name(term) for term in by_term], np.array([*by_term.values()])
    return pd.Series(totals, pd.Index(labels, name=by), name="weight")


def inclusion(context: Context, average: Average) -> Floats:
    """For each column, the total weight of the models that hold it."""
    layout, weights = context.layout, _model_weights(average)
    totals = np.zeros(len(layout.names))
    for model in np.flatnonzero(weights).tolist():
        for term in average.strategies.grid.models[model]:
            totals[layout.term_columns[term]] += weights[model]
    totals[: layout.core] = 1
    return np.minimum(totals, 1)


def _model_weights(average: Average) -> Floats:
    strategies = average.strategies
    return np.bincount(strategies.model, average.weights, len(strategies.grid.models)).astype(float)


def _model_terms(context: Context, average: Average) -> list[tuple[str, ...]]:
    names = [term_name(term) for term in context.layout.auxiliary]
    return [tuple(names[term] for term in model) for model in average.strategies.grid.models]
