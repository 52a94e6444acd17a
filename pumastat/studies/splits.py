"""The inputs of a fit, held so that any subset of the labeled rows can be fitted and scored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.labeled import LabeledSample, read_labeled
from pumastat.samples.predictors import Supplier
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.supplied import Computed, Named
from pumastat.sources.chunks import open_source
from pumastat.tools.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Splittable:
    request: Request
    sample: LabeledSample
    frame: pd.DataFrame  # the usable labeled rows
    unlabeled: Any
    computed: dict[str, Floats]  # what each function predicts for an unlabeled frame

    @classmethod
    def read(cls, request: Request, labeled: Any, unlabeled: Any) -> "Splittable":
        sample, reader, unlabeled = read_labeled(request, labeled, unlabeled)
        if not open_source(unlabeled, sample.frame, reader.screen.arrays()).rereadable:
            raise PumaError(
                "Each split reads unlabeled afresh, so it cannot be a one-shot iterator. Pass a "
                "frame, a list of frames or a Parquet path; a random sample of a census is enough."
            )
        if tables.is_frame(unlabeled):
            unlabeled = tables.as_pandas(unlabeled, "unlabeled", reader.screen.needed_columns())
        computed = _compute_once(request, reader, unlabeled)
        return cls(request, sample, sample.frame.iloc[sample.positions], unlabeled, computed)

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

    def _pair(self, pair: tuple[Supplier | None, Supplier | None], rows: Bools) -> tuple[Any, Any]:
        labeled, unlabeled = map(_argument, pair)
        if isinstance(labeled, pd.Series):
            labeled = labeled.array[self.sample.positions[rows]]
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
    rows = replace(reader.screen, predictors=functions).read(unlabeled, "unlabeled")
    computed = {name: np.full(len(unlabeled), np.nan) for name in functions}
    for name, values in computed.items():
        values[rows.kept] = rows.predictions[name]
    return computed
