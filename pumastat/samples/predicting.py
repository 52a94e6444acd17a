"""What each predictor must give, and what it gives for the labeled rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.families import Binomial
from pumastat.frames.columns import Column
from pumastat.samples.binding import Bound
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.predictors import Predictor, Slot, Supplier, as_predictor, settle_features
from pumastat.samples.request import Request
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
                f"{slot.column!r} holds dates, which take no stand-in. Make it a number first."
            )
        labels = slot.column is not None and is_category(columns[slot.column])
        predictor = as_predictor(slot.what, value, _is_probability(request, slot), labels)
        predictors[slot] = settle_features(slot, predictor, frame, hidden)
    return predictors


def predict_labeled(
    request: Request,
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
        elif slot.column is None:
            gives: Any = "probabilities" if _is_probability(request, slot) else "numbers"
            given[slot], sources[slot] = predictor.train(
                slot.what, frame[rows.kept], outcome, units, gives
            )
        else:
            column, levels = stand_ins.columns[slot.column], stand_ins.levels.get(slot.column, [])
            gives = "labels" if is_category(column) or levels not in ([], [0, 1]) else "numbers"
            target = np.array(np.asarray(rows.table[slot.column]).tolist())
            found, sources[slot] = predictor.train(
                slot.what, frame[rows.kept], target, units, gives
            )
            given[slot] = as_column(column, found)
    return given, sources


def _is_probability(request: Request, slot: Slot) -> bool:
    return slot.column is None and isinstance(request.family, Binomial)
