"""What a step is given, what it hands on, and what it says of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from pumastat.estimation.correction import Correction
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.imputation import Imputation
from pumastat.estimation.moments import Moments
from pumastat.estimation.residuals import Residuals
from pumastat.families import Family
from pumastat.formula.layout import Layout
from pumastat.rows import Combine, KeepColumns, Rows, Transform
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Reader
from pumastat.sources.unlabeled import Deferred, UnlabeledRows
from pumastat.steps.pool import Pool
from pumastat.tools.arrays import Bools, Floats, Ints
from pumastat.tools.totals import Addable

T = TypeVar("T", bound=Addable)


@dataclass(frozen=True)
class ModelData:
    """Both samples, as the steps so far have left them. Every design has `layout`'s columns."""

    sample: LabeledSample  # as it was read; `sample.request` has the user's options
    reader: Reader  # of the rows to predict
    layout: Layout
    family: Family
    observed: Rows  # the labeled rows, with their true values and weights of mean 1
    predicted: Rows  # the same rows, as each predictor gives them
    unlabeled: UnlabeledRows | None  # as each predictor gives them; None without predictors
    shared_design: bool  # whether every predictor's design is the true one
    predictors: Sequence[int]  # those in use. Any other must have no bearing on the fit
    cluster_names: tuple[str, ...]
    steps: tuple["Step", ...] = ()  # that have run
    mixed: tuple[str, ...] = ()  # the predictions' names, if a step has merged the predictors
    pool: Pool | None = None  # in an imputed fit, until the costly columns are imputed
    imputation: Imputation | None = None  # and from then on
    residuals: Residuals | None = None  # if they are not those of `observed`
    side_fits: tuple[tuple["ModelData", Deferred[FullModel]], ...] = ()

    @property
    def costly_columns(self) -> Bools:
        """Which of the design's columns, and then the outcome, need a label."""
        return np.append(self.layout.costly, self.sample.outcome_is_costly)

    def known_and_stand_ins(self) -> tuple[Ints, Ints]:
        """The places in `predicted.stacked()` of each known column, and of each stand-in in use."""
        (designs, q, _), costly = self.predicted.designs.shape, self.costly_columns
        places = [
            np.append(j % designs * q + np.arange(q), designs * q + j) for j in self.predictors
        ]
        return places[0][~costly], np.concatenate([own[costly] for own in places])

    def pool_total(self, job: Callable[[Rows], T]) -> T:
        """One pass, over both samples of an imputed fit."""
        assert self.unlabeled
        total = self.unlabeled.total(job)
        return job(self.predicted) + total if self.predicted.row_weights.any() else total

    def imputed(self, observed: Rows, transform: Transform, imputation: Imputation) -> Self:
        """With the one row that `transform` imputes in place of all the predictors' rows."""
        names = " + ".join(self.sample.request.names[j] for j in self.predictors)
        data = replace(self.with_predictions(transform), observed=observed, imputation=imputation)
        return replace(data, shared_design=True, predictors=[0], mixed=(names,), pool=None)

    def combined(self, matrix: Floats, layout: Layout) -> Self:
        """With new columns and a new outcome, each a row of `matrix` times the present ones."""
        data = replace(self, layout=layout, observed=Combine(matrix)(self.observed))
        if self.imputation:
            data = replace(data, imputation=self.imputation.combined(matrix))
            return data.with_predictions(Combine(matrix))
        assert self.unlabeled is None, "Only an imputed fit has one value of each column."
        return replace(data, predicted=replace(self.predicted, designs=data.observed.designs))

    def with_side_fit(self, other: "ModelData") -> tuple[Self, Deferred[FullModel]]:
        """The full model of other rows is fitted too, in the last pass."""
        deferred = Deferred[FullModel]()
        return replace(self, side_fits=(*self.side_fits, (other, deferred))), deferred

    def with_predictions(self, transform: Transform) -> Self:
        """With the predicted rows of both samples transformed alike."""
        unlabeled = self.unlabeled and self.unlabeled.transformed(transform)
        return replace(self, predicted=transform(self.predicted), unlabeled=unlabeled)

    def with_rows(self, transform: Transform) -> Self:
        """With the true rows transformed too."""
        return replace(self.with_predictions(transform), observed=transform(self.observed))

    def afresh(self, predictors: Sequence[int]) -> Self:
        """For running the steps again, with only these predictors in use."""
        assert self.unlabeled
        unlabeled = replace(self.unlabeled, reading=replace(self.unlabeled.reading))
        return replace(self, unlabeled=unlabeled, predictors=predictors)

    def with_layout(self, layout: Layout) -> Self:
        """With only some of the present columns."""
        columns = self.layout.kept.searchsorted(layout.kept)
        return replace(self.with_rows(KeepColumns(columns)), layout=layout)


@dataclass(frozen=True)
class Report:
    """What results say of a step. The reports of all the steps are joined."""

    facts: Mapping[str, str] = field(default_factory=dict)  # for the head of the summary
    glance: Mapping[str, object] = field(default_factory=dict)  # columns for `glance`
    notes: tuple[str, ...] = ()
    refusals: Mapping[str, str] = field(default_factory=dict)  # why "predict" cannot be done
    fixed_effects: tuple[str, ...] = ()  # the factors that it took out of the outcome
    table_rows: Mapping[str, str] = field(default_factory=dict)  # for other packages' tables
    results: Mapping[str, Any] = field(default_factory=dict)  # for the results' own attributes

    def __add__(self, other: Self) -> "Report":
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Report(*(a + b if isinstance(a, tuple) else a | b for a, b in pairs))


class Step(Correction, ABC):
    """Something that is estimated first, and changes the rows that the coefficients are fitted to.

    A step is kept with the results, and pickled with them. So it holds what its `Correction`
    methods and its report need, and nothing whose size follows the unlabeled rows.
    """

    # The defaults are always right. Changing one of the first three saves reading.
    own_passes = True  # whether `apply` asks the unlabeled rows for a `total`
    holds_rows = False  # whether its one pass leaves rows in memory in the source's place
    mixes_predictors = True  # whether the rows that it hands on depend on which are in use
    shown_to_balance = True  # whether `balance` should see its rows, or those before it
    changes_meaning = True  # whether new true rows mean that `predict` must be refused

    @staticmethod
    @abstractmethod
    def is_wanted(sample: LabeledSample) -> bool:
        """Whether the user's options ask for it."""

    @classmethod
    @abstractmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        """The fitted step, and the rows that it hands on."""

    @property
    def only_rescales(self) -> bool:
        """Whether it turns each prediction f into b f + x'c with b ≠ 0, and changes nothing else.

        The fit's own sums then also tell `balance` about the predictions before it.
        """
        return False

    def take_moments(self, moments: Moments) -> None:
        """It is shown the fit's own sums, in case they hold what it would need a job for."""
        return

    def report(self) -> Report:
        return Report()
