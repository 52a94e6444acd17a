"""What a model learned from the data. Every fit of the model shares it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from pumastat.errors import PumaError
from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.scores import Scores
from pumastat.families import Family
from pumastat.formula.layout import Layout
from pumastat.frames import tables
from pumastat.frames.columns import Table
from pumastat.preparation.problem import Effects, Problem, Profiles
from pumastat.preparation.profiles import own_profiles
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.reader import Reader
from pumastat.samples.request import Request
from pumastat.samples.sample import LabeledSample
from pumastat.samples.screen import Complete
from pumastat.samples.tally import Tally
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame


@dataclass(frozen=True)
class Context(Versioned):
    formula: str
    outcome: str
    index: pd.Index  # of the labeled rows used
    layout: Layout
    reader: Reader
    predictors: tuple[str, ...]
    stand_ins: Mapping[str, list[str]]  # each predicted column's predictors, if a regressor is one
    partly_labeled: int
    profiles: Profiles
    extension: str | None
    notes: tuple[str, ...]
    table: Table
    weighted: bool
    chances: Floats | None  # of a label, for each labeled row
    cluster_names: tuple[str, ...]
    effects: Effects | None
    tallies: Mapping[str, Tally]  # by sample
    progress: bool | None
    scores: Scores

    @classmethod
    def of(
        cls,
        request: Request,
        sample: LabeledSample,
        reader: Reader,
        unlabeled: UnlabeledSample | None,
        problem: Problem,
        progress: bool | None,
    ) -> "Context":
        return cls(
            formula=request.formula,
            outcome=sample.outcome_name,
            index=sample.index,
            layout=problem.layout,
            reader=reader.for_prediction(),
            predictors=sample.names,
            stand_ins=_stand_ins(sample),
            partly_labeled=sample.partly_labeled,
            profiles=problem.profiles or own_profiles(sample, problem.layout, problem.moments),
            extension=sample.extension,
            notes=(*problem.notes, *_on_predictors(request, sample)),
            table=sample.table,
            weighted=any(request.weights),
            chances=sample.chances,
            cluster_names=problem.cluster_names,
            effects=problem.effects,
            tallies={"labeled": sample.tally}
            | ({"unlabeled": unlabeled.tally} if unlabeled else {}),
            progress=progress,
            scores=Scores(problem.moments),
        )

    def no_effects(self) -> None:
        if self.effects:
            raise PumaError(
                "With absorb, the groups' own effects are not estimated, so a prediction would "
                "leave them out. Use fittedvalues for the labeled rows, t_test for a difference "
                "within a group, or C(group) in the formula in place of absorb."
            )

    @property
    def labeled(self) -> LabeledFit:
        return self.scores.moments.labeled

    @property
    def family(self) -> Family | None:
        return self.labeled.curve.family if self.labeled.curve else None

    @property
    def baseline(self) -> str:
        """The fit without predictions, in words."""
        if self.effects and self.predictors:
            return "the fit at lambda = 0"
        return self.family.title if self.family else "OLS"

    def read(self, frame: Frame, where: str) -> tuple[Floats, Complete, pd.Index]:
        """The fitted columns of a new frame's usable rows, those rows, and the frame's index."""
        frame = tables.as_pandas(frame, where, self.reader.screen.needed_columns())
        design, rows = self.reader.design(frame, where)
        return design[:, self.labeled.kept], rows, frame.index.copy()

    def columns(self) -> pd.Index:
        """A new index each time: table packages rename it in place."""
        return pd.Index(self.layout.names)

    def by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.columns(), copy=True)

    def by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.index.copy(), copy=True)


def _on_predictors(request: Request, sample: LabeledSample) -> Iterator[str]:
    if request.calibrate and sample.names:
        yield "The predictions were calibrated on the labeled rows."
    for slot in sample.predicted.flawless if sample.predicted else ():
        yield (
            f"{slot.what} is right in every labeled row. If it was corrected there, its errors in "
            "the other rows bias the fit: give the model's own values in both samples."
        )


def _stand_ins(sample: LabeledSample) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for slot, predictor in sample.predictors.items() if sample.predicted else ():
        column = None if isinstance(predictor, CrossFit) else getattr(predictor[0], "column", None)
        by = slot.name + f" ({column})" * bool(column and column != slot.name)
        found.setdefault(slot.column or sample.outcome_name, []).append(by)
    return found
