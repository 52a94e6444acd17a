"""The inputs of a fit, held so that any subset of the labeled rows can be fitted and scored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.arrays import Bools, Floats, Ints
from pumastat.design import frames
from pumastat.design.crossfit import CrossFit
from pumastat.design.predictors import Source
from pumastat.design.reader import Reader
from pumastat.design.samples import LabeledSample, Request, read_labeled
from pumastat.design.sources import can_reread
from pumastat.design.supplied import Computed, Named
from pumastat.errors import PumaError


@dataclass(frozen=True)
class Splittable:
    request: Request
    sample: LabeledSample
    frame: pd.DataFrame  # the usable labeled rows
    unlabeled: Any
    computed: dict[str, Floats]  # what each function predicts for an unlabeled frame

    @classmethod
    def read(cls, request: Request, labeled: Any, unlabeled: Any) -> "Splittable":
        if not can_reread(unlabeled):
            raise PumaError(
                "Each split reads unlabeled afresh, so it cannot be a one-shot iterator. Pass a "
                "frame, a list of frames or a Parquet path; a random sample of a census is enough."
            )
        frame = frames.as_pandas(labeled, "labeled")
        sample, reader, unlabeled = read_labeled(request, frame, unlabeled)
        if frames.is_frame(unlabeled):
            unlabeled = frames.as_pandas(unlabeled, "unlabeled", reader.screen.needed_columns())
        computed = _compute_once(request, reader, unlabeled)
        return cls(request, sample, frame.iloc[sample.positions], unlabeled, computed)

    @property
    def units(self) -> Ints:
        """What a split keeps whole: each row's cluster, or the row itself."""
        return np.arange(len(self.frame)) if self.sample.clusters is None else self.sample.clusters

    def arguments(self, rows: Bools) -> dict[str, Any]:
        """The arguments of `PUMA` for these labeled rows. Cross-fitting starts again on them."""
        request, sample = self.request, self.sample
        preds: dict[str, Any] = {}
        for j, (name, predictor) in enumerate(request.predictors.items()):
            if isinstance(predictor, CrossFit):
                preds[name] = predictor
            elif name in self.computed:
                preds[name] = sample.predictions[rows, j], self.computed[name]
            elif isinstance(predictor[1], Computed):
                preds[name] = predictor[1]
            else:
                preds[name] = self._pair(predictor, rows)
        return {
            "labeled": self.frame[rows],
            "unlabeled": self.unlabeled,
            "preds": preds,
            "sample_weights": self._pair(request.weights, rows),
            "cluster": self._pair(request.cluster, rows),
            "missing": "drop" if request.drop_missing else "raise",
        }

    def _pair(self, pair: tuple[Source | None, Source | None], rows: Bools) -> tuple[Any, Any]:
        labeled, unlabeled = map(_argument, pair)
        if isinstance(labeled, pd.Series):
            labeled = labeled.array[self.sample.array_positions[rows]]
        return labeled, getattr(unlabeled, "array", unlabeled)


def _argument(source: Any) -> Any:
    return source and (source.column if isinstance(source, Named) else source.values)


def _compute_once(request: Request, reader: Reader, unlabeled: Any) -> dict[str, Floats]:
    """A fitted predictor gives the same values in every split, and can be slow."""
    if not isinstance(unlabeled, pd.DataFrame):
        return {}
    functions = {
        name: predictor[1]
        for name, predictor in request.predictors.items()
        if not isinstance(predictor, CrossFit) and isinstance(predictor[1], Computed)
    }
    for array in reader.screen.arrays():
        array.check_against(unlabeled, "unlabeled")
    rows = replace(reader.screen, predictors=functions).read(unlabeled, "unlabeled")
    computed = {name: np.full(len(unlabeled), np.nan) for name in functions}
    for name, values in computed.items():
        values[rows.kept] = rows.predictions[name]
    return computed
