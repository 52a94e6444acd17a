"""What each predictor must give, and what it gives for the labeled rows."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.families import Binomial
from pumastat.frames import tables
from pumastat.frames.columns import Column
from pumastat.samples.binding import Bound
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.folds import FoldKey
from pumastat.samples.groupings import keys_of
from pumastat.samples.predictors import Predictor, Slot, Supplier, as_predictor, settle_features
from pumastat.samples.request import Request
from pumastat.samples.row_keys import RowKeys
from pumastat.samples.screen import Complete
from pumastat.samples.stand_ins import StandIns, as_column, is_category
from pumastat.tools.arrays import Floats, Ints


def bind_predictors(
    request: Request, bound: Bound, frame: pd.DataFrame, columns: Mapping[str, Column]
) -> dict[Slot, Predictor]:
    hidden = [
        [c for c in bound.costly if c not in bound.predicted],
        *([c] for c in bound.predicted),
    ]
    predictors = {}
    for slot, value in bound.slots.items():
        if slot.column and columns[slot.column].clock:
            raise PumaError(
                f"{slot.column!r} holds dates, and preds cannot take predictions of a date. "
                "Convert it and its predictions to numbers first, such as the year."
            )
        labels = slot.column is not None and is_category(columns[slot.column])
        predictor = as_predictor(slot.what, value, _is_probability(request, slot), labels)
        predictors[slot] = settle_features(slot, predictor, frame, hidden)
    return predictors


def predict_labeled(
    request: Request,
    bound: Bound,
    predictors: Mapping[Slot, Predictor],
    frame: pd.DataFrame,
    rows: Complete,
    outcome: Floats,
    units: Ints | None,
    stand_ins: StandIns,
) -> tuple[dict[Slot, Any], dict[Slot, Supplier]]:
    """The labeled predictions, and where the unlabeled ones will come from."""
    given, sources = {}, dict[Slot, Supplier]()
    for slot, predictor in predictors.items():
        if not isinstance(predictor, CrossFit):
            given[slot], sources[slot] = rows.predictions[slot], predictor[1]
            continue
        own = {s: p for s, p in predictors.items() if s.name == slot.name}
        used, key = frame[rows.kept], None
        if not _enters_linearly(request, own):
            key = _cluster_key(request, bound, rows, units) or _row_key(bound, own, used, rows)
        if slot.column is None:
            gives: Any = "probabilities" if _is_probability(request, slot) else "numbers"
            given[slot], sources[slot] = predictor.train(
                slot.what, used, outcome, units, gives, key
            )
        else:
            column, levels = stand_ins.columns[slot.column], stand_ins.levels.get(slot.column, [])
            gives = "labels" if is_category(column) or levels not in ([], [0, 1]) else "numbers"
            target = np.array(np.asarray(rows.table[slot.column]).tolist())
            found, sources[slot] = predictor.train(slot.what, used, target, units, gives, key)
            given[slot] = as_column(column, found)
    return given, sources


def _enters_linearly(request: Request, slots: Iterable[Slot]) -> bool:
    """Whether the estimating equation is linear in all that one predictor gives."""
    curved = request.calibrate and not request.family.is_linear
    return not (curved or any(slot.column for slot in slots))


def _cluster_key(
    request: Request, bound: Bound, rows: Complete, units: Ints | None
) -> FoldKey | None:
    """The grouping that the folds keep whole, if the unlabeled rows have it too."""
    if units is None:
        return None
    for i, keys in enumerate(keys_of(bound.groupings, rows.ids)):
        if np.array_equal(pd.factorize(keys)[0], pd.factorize(units)[0]):
            if bound.groupings[i].argument != "cluster":  # which only one sample may have
                return FoldKey(i - len(bound.groupings), keys)
            if request.cluster[1]:
                return FoldKey(i, keys)
    return None


def _row_key(
    bound: Bound, own: Mapping[Slot, Predictor], frame: pd.DataFrame, rows: Complete
) -> FoldKey:
    """From all that one predictor's rows are made of, so that other predictors have no bearing."""
    recipes = {slot: p for slot, p in own.items() if isinstance(p, CrossFit)}
    for slot, recipe in recipes.items():
        for name in recipe.features:
            tables.column(frame, name, "labeled", f" It is a feature of {slot.what}.")
    features = {name for recipe in recipes.values() for name in recipe.features}
    expressions = [*bound.regressors.values(), *[bound.outcome] * all(s.column for s in own)]
    known = {name for e in expressions for name in e.columns}.difference(bound.costly)
    row_keys = RowKeys.learn(frame, sorted(features), rows.table, sorted(known))
    return FoldKey(row_keys, row_keys(frame, rows.table, "labeled"))


def _is_probability(request: Request, slot: Slot) -> bool:
    return slot.column is None and isinstance(request.family, Binomial)
