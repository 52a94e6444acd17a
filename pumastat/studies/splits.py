"""The inputs of a fit, held so that any subset of the labeled rows can be fitted and scored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables
from pumastat.frames.bad_cells import quoting_bad_cells
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.label_prob import LabelProbability
from pumastat.samples.labeled import LabeledSample, read_labeled
from pumastat.samples.predictors import Slot
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.supplied import Computed, Given, Named, for_one_sample
from pumastat.sources.opening import open_source
from pumastat.tools.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Splittable:
    request: Request
    sample: LabeledSample
    frame: pd.DataFrame  # the usable labeled rows
    unlabeled: Any
    computed: dict[Slot, Floats]  # what each function predicts for an unlabeled frame

    @classmethod
    def read(cls, request: Request, labeled: Any, unlabeled: Any) -> "Splittable":
        with quoting_bad_cells(labeled, unlabeled):
            sample, reader, unlabeled = read_labeled(request, labeled, unlabeled)
        if not open_source(unlabeled, sample.frame, reader.screen.arrays()).rereadable:
            raise PumaError(
                "Each split reads unlabeled afresh, so it cannot be a one-shot iterator. Pass a "
                "frame, a list of frames or a Parquet path. A random sample of the rows is enough."
            )
        if tables.is_frame(unlabeled):
            unlabeled = tables.as_pandas(unlabeled, "unlabeled", reader.screen.needed_columns())
        computed = _compute_once(sample, reader, unlabeled)
        return cls(request, sample, sample.frame.iloc[sample.positions], unlabeled, computed)

    @property
    def resampling_units(self) -> Ints:
        """What a split keeps whole: each row's cluster, or the row itself."""
        units = self.sample.resampling_units
        return np.arange(len(self.frame)) if units is None else units

    def request_for(self, rows: Bools) -> Request:
        """For these labeled rows alone. Cross-fitting starts again on them."""
        request, positions = self.request, self.sample.positions[rows]
        predictors: dict[Slot, Any] = {}
        for j, (slot, predictor) in enumerate(self.sample.predictors.items()):
            if isinstance(predictor, CrossFit):
                predictors[slot] = predictor
            elif slot in self.computed:
                predictors[slot] = self.sample.predicted.outcomes[j, rows], self.computed[slot]
            elif isinstance(predictor[1], Computed):
                predictors[slot] = predictor[1]
            else:
                predictors[slot] = _argument(_at(predictor[0], positions)), _argument(predictor[1])
        label_prob = None
        if self.sample.label_prob is not None:
            given = for_one_sample(self.sample.label_prob[rows], "label_prob")
            label_prob = LabelProbability(given, share=float(rows.mean()))
        return replace(
            request,
            predictors=predictors,
            weights=(_at(request.weights[0], positions), request.weights[1]),
            label_prob=label_prob,
            cluster=(tuple(_at(way, positions) for way in request.cluster[0]), request.cluster[1]),
        )


def _at(source: Any, positions: Ints) -> Any:
    """An array's values at these positions. A column's name needs no change."""
    if not isinstance(source, Given):
        return source
    return replace(source, values=source.values.iloc[positions], index=None)


def _argument(source: Any) -> Any:
    return source.column if isinstance(source, Named) else source.values.array


def _compute_once(sample: LabeledSample, reader: Reader, unlabeled: Any) -> dict[Slot, Floats]:
    """A fitted predictor gives the same values in every split, and can be slow."""
    if any(slot.column for slot in sample.predictors) or not isinstance(unlabeled, pd.DataFrame):
        return {}
    functions = {
        name: predictor[1]
        for name, predictor in sample.predictors.items()
        if not isinstance(predictor, CrossFit) and isinstance(predictor[1], Computed)
    }
    rows = replace(reader.screen, predictors=functions).read(unlabeled, "unlabeled")
    computed = {name: np.full(len(unlabeled), np.nan) for name in functions}
    for name, values in computed.items():
        values[rows.kept] = rows.predictions[name]
    return computed
