"""What a model learned from the data. Every fit with the same predictors shares it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import pandas as pd

from pumastat.compatibility import Chosen
from pumastat.errors import PumaError, count
from pumastat.estimation.full_model import FullModels
from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.moments import Moments
from pumastat.estimation.residuals import Residuals
from pumastat.estimation.scores import Scores
from pumastat.families import Family
from pumastat.fitting.chain import Problem
from pumastat.fitting.profiles import Profiles
from pumastat.formula.layout import Layout
from pumastat.frames import tables
from pumastat.frames.columns import Table
from pumastat.samples.counts import RowCounts
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.ratings import two_valued_gap
from pumastat.samples.reader import Reader
from pumastat.samples.screen import Complete
from pumastat.steps.step import Report
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned
from pumastat.typing import Frame


@dataclass(frozen=True)
class Context(Versioned):
    formula: str
    options: Chosen
    outcome_name: str
    outcome: Floats  # of the labeled rows used, before any step
    offset: Floats | None  # likewise
    outcome_is_costly: bool
    costly_means: tuple[str, ...]  # with collapse, such as mean(risky)
    index: pd.Index  # of those rows
    table: Table  # their columns that the regressors use
    label_prob: Floats | None
    layout: Layout
    reader: Reader
    predictors: tuple[str, ...]
    predictions: tuple[str, ...]  # what each λ is for: the predictors, unless a step merged them
    stand_ins: Mapping[str, list[str]]  # each predicted column's predictors, if a regressor is one
    cluster_names: tuple[str, ...]
    row_counts: Mapping[str, RowCounts]  # by sample
    progress: bool | None
    profiles: Profiles
    report: Report
    residuals: Residuals | None  # if they are not those of the labeled fit
    full: FullModels

    @classmethod
    def of(cls, problem: Problem, progress: bool | None) -> "Context":
        data = problem.data
        sample, stand_ins = data.sample, _stand_ins(data.sample)
        others = {"unlabeled": data.unlabeled.reading.counts} if data.unlabeled else {}
        return cls(
            formula=sample.request.formula,
            options=sample.bound.options,
            outcome_name=sample.bound.outcome.name,
            outcome=sample.observed.outcome,
            offset=sample.observed.offset,
            outcome_is_costly=sample.outcome_is_costly,
            costly_means=tuple(name for name in sample.bound.costly if name.startswith("mean(")),
            index=sample.index,
            table=sample.table,
            label_prob=sample.label_prob,
            layout=data.layout,
            reader=data.reader.for_prediction(),
            predictors=sample.request.names,
            predictions=data.mixed or sample.request.names,
            stand_ins=stand_ins,
            cluster_names=data.cluster_names,
            row_counts={"labeled": sample.counts} | others,
            progress=progress,
            profiles=problem.profiles,
            report=Report(notes=tuple(_on_stand_ins(sample, stand_ins))) + problem.report,
            residuals=data.residuals,
            full=FullModels(Scores(problem.moments)),
        )

    def with_moments(self, moments: Moments) -> "Context":
        return replace(self, full=FullModels(Scores(moments)))

    def check_can(self, action: str) -> None:
        if action in self.report.refusals:
            raise PumaError(self.report.refusals[action])

    @property
    def moments(self) -> Moments:
        return self.full.scores.moments

    @property
    def labeled(self) -> LabeledFit:
        return self.moments.labeled

    @property
    def family(self) -> Family:
        return self.moments.likelihood.family

    @property
    def error_variance(self) -> float:
        """σ² in the model with every term; for a family, the dispersion."""
        if self.residuals is None or not self.moments.trust_is_fixed:
            return self.moments.dispersion
        return self.residuals.error_variance(self.labeled.params)

    @property
    def has_constant(self) -> bool:
        return bool(self.report.fixed_effects) or self.labeled.has_constant

    @property
    def bounded_errors(self) -> bool:
        """Whether the outcome is a share, or a predicted yes or no, and so has no heavy tail."""
        predicted = self.family.is_linear and self.outcome_is_costly and self.predictors
        return self.family.support[1] == 1 or bool(predicted and two_valued_gap(self.outcome))

    @property
    def baseline(self) -> str:
        """The fit without predictions, in words."""
        pooled = self.report.fixed_effects and self.predictors
        return "a fit with no trust in the predictions" if pooled else self.family.title

    @property
    def estimator(self) -> str:
        """The fit of one candidate model, as a table names it."""
        if self.predictors:
            return "Prediction-powered"
        if self.layout.formula.endogenous:
            return "2SLS"
        weighted = "sample_weights" in self.options or self.label_prob is not None
        return ("WLS" if weighted else "OLS") if self.family.is_linear else "Maximum likelihood"

    def read(self, frame: Frame, where: str) -> tuple[Floats, Complete, pd.Index]:
        """The fitted columns of a new frame's usable rows, those rows, and the frame's index."""
        self.check_can("read")
        frame = tables.as_pandas(frame, where, self.reader.screen.needed_columns())
        design, rows = self.reader.design(frame, where)
        return design[:, self.layout.kept], rows, frame.index.copy()

    def columns(self) -> pd.Index:
        """A new index each time: table packages rename it in place."""
        return _index_of(self.layout.names).copy(deep=True)

    def by_column(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.columns(), copy=True)

    def by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.index.copy(), copy=True)


@lru_cache(maxsize=16)
def _index_of(names: tuple[str, ...]) -> pd.Index:
    """pandas takes longer to infer its type than a small model takes to solve."""
    return pd.Index(names)


def _stand_ins(sample: LabeledSample) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for slot, predictor in sample.predictors.items() if sample.bound.predicted else ():
        column = None if isinstance(predictor, CrossFit) else getattr(predictor[0], "column", None)
        by = slot.name + f" ({column})" * bool(column and column != slot.name)
        found.setdefault(slot.column or sample.bound.outcome.name, []).append(by)
    return found


def _on_stand_ins(sample: LabeledSample, stand_ins: Mapping[str, list[str]]) -> Iterator[str]:
    if stand_ins:
        by = (f"{column} by {', '.join(names)}" for column, names in stand_ins.items())
        yield f"Predicted: {'; '.join(by)}."
    if sample.partly_labeled:
        rows = count(sample.partly_labeled, "row")
        yield (
            f"{rows} had only some of the costly columns, and counted as unlabeled. A row counts "
            "as labeled only if it has the true value of every predicted column."
        )
    for slot in sample.flawless:
        yield (
            f"{slot.what} is right in every labeled row. If it was corrected there, its errors in "
            "the other rows bias the fit: give the model's own values in both samples. If its "
            "errors are only rare, the labels cannot show how large they are: label more rows."
        )
