"""The inputs of a fit, held so that any subset of the labeled rows can be fitted and scored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.frames import tables
from pumastat.preparation.absorbed import controlled, demean
from pumastat.preparation.columns import choose_columns
from pumastat.samples.chances import Chances
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.labeled import read_labeled
from pumastat.samples.predictors import Slot, Supplier
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.sample import LabeledSample
from pumastat.samples.supplied import Computed, Named, for_one_sample
from pumastat.sources.opening import open_source
from pumastat.sources.unlabeled import open_unlabeled
from pumastat.tools.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Splittable:
    request: Request
    sample: LabeledSample
    frame: pd.DataFrame  # the usable labeled rows
    unlabeled: Any
    computed: dict[Slot, Floats]  # what each function predicts for an unlabeled frame
    within: pd.DataFrame | None  # with absorb, the columns that a test row is scored on
    outcome: Floats  # and what it is scored against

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
        computed = _compute_once(sample, reader, unlabeled)
        scored = _absorbed(sample, reader, unlabeled) if request.absorb else (None, sample.outcome)
        return cls(
            request, sample, sample.frame.iloc[sample.positions], unlabeled, computed, *scored
        )

    @property
    def units(self) -> Ints:
        """What a split keeps whole: each row's cluster, or the row itself."""
        return np.arange(len(self.frame)) if self.sample.units is None else self.sample.units

    def arguments(self, rows: Bools) -> dict[str, Any]:
        """The arguments of `PUMA` for these labeled rows. Cross-fitting starts again on them."""
        request, sample = self.request, self.sample
        preds: dict[str, dict[str, Any]] = {name: {} for name in sample.names}
        for j, (slot, predictor) in enumerate(sample.predictors.items()):
            if isinstance(predictor, CrossFit):
                value: Any = predictor
            elif slot in self.computed:
                value = sample.predictions[rows, j], self.computed[slot]
            elif isinstance(predictor[1], Computed):
                value = predictor[1]
            else:
                value = self._pair(predictor, rows)
            preds[slot.name][slot.column or sample.outcome_name] = value
        return {
            "labeled": self.frame[rows],
            "unlabeled": self.unlabeled,
            "preds": preds,
            "sample_weights": self._pair(request.weights, rows),
            "label_prob": self._chances(rows),
            "cluster": self._clusters(rows),
            "absorb": [factor.column for factor in request.absorb],
            "family": request.family,
            "exposure": request.exposure and request.exposure.column,
            "calibrate": request.calibrate,
            "missing": "drop" if request.drop_missing else "raise",
        }

    def _chances(self, rows: Bools) -> Chances | None:
        if self.sample.chances is None:
            return None
        return Chances(for_one_sample(self.sample.chances[rows], "label_prob"), float(rows.mean()))

    def _clusters(self, rows: Bools) -> tuple[Any, Any]:
        own, other = self.request.cluster
        if 2 in (len(own), len(other)):
            return [*map(_argument, own)] or None, [*map(_argument, other)] or None
        return self._pair((own[0] if own else None, other[0] if other else None), rows)

    def _pair(self, pair: tuple[Supplier | None, Supplier | None], rows: Bools) -> tuple[Any, Any]:
        labeled, unlabeled = map(_argument, pair)
        if isinstance(labeled, pd.Series):
            labeled = labeled.array[self.sample.positions[rows]]
        return labeled, getattr(unlabeled, "array", unlabeled)


def _absorbed(sample: LabeledSample, reader: Reader, given: Any) -> tuple[pd.DataFrame, Floats]:
    """The absorbed problem of all the labeled rows. No split could know a test row's effects."""
    if any(expression.states for expression in reader.screen.expressions):
        raise PumaError(
            "With absorb, compare cannot score a term that learns from the rows, such as scale(x) "
            "or bs(x). Make it a column first."
        )
    layout, reader = choose_columns(sample, reader)
    pooled, within, layout = demean(sample, layout, open_unlabeled(given, sample, reader, False))
    columns = pd.DataFrame(within.design, columns=reader.encoder.names)
    return columns, controlled(sample, within, layout, pooled)[0]


def _argument(source: Any) -> Any:
    return source and (source.column if isinstance(source, Named) else source.values)


def _compute_once(sample: LabeledSample, reader: Reader, unlabeled: Any) -> dict[Slot, Floats]:
    """A fitted predictor gives the same values in every split, and can be slow."""
    if reader.stand_ins or not isinstance(unlabeled, pd.DataFrame):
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
