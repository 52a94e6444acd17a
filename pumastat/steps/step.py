"""What a step is given, what it hands on, and what it says of itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Self

from pumastat.estimation.correction import Correction
from pumastat.families import Family
from pumastat.formula.layout import Layout
from pumastat.rows import KeepColumns, Rows, Transform
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.request import Request
from pumastat.sources.unlabeled import UnlabeledRows


@dataclass(frozen=True)
class ModelData:
    """Both samples, as the steps so far have left them. Every design has `layout`'s columns."""

    sample: LabeledSample  # as it was read; `sample.request` has the user's options
    layout: Layout
    family: Family
    observed: Rows  # the labeled rows, with their true values and weights of mean 1
    predicted: Rows  # the same rows, as each predictor gives them
    unlabeled: UnlabeledRows | None  # as each predictor gives them; None without predictors
    shared_design: bool  # whether every predictor's design is the true one
    predictors: Sequence[int]  # those in use. Any other must have no bearing on the fit
    cluster_names: tuple[str, ...]
    steps: tuple["Step", ...] = ()  # that have run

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

    def __add__(self, other: Self) -> "Report":
        pairs = ((getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return Report(*(a + b if isinstance(a, tuple) else a | b for a, b in pairs))


class Step(Correction, ABC):
    """Something that is estimated first, and changes the rows that the coefficients are fitted to.

    A step is kept with the results, and pickled with them. So it holds what its `Correction`
    methods and its report need, and nothing whose size follows the unlabeled rows.
    """

    # The defaults are always right. Setting one of the first two to False saves reading.
    own_passes = True  # whether `apply` asks the unlabeled rows for a `total`
    mixes_predictors = True  # whether the rows that it hands on depend on which are in use
    shown_to_balance = True  # whether `balance` should see its rows, or those before it

    @staticmethod
    @abstractmethod
    def is_wanted(request: Request) -> bool:
        """Whether the user's options ask for it."""

    @classmethod
    @abstractmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        """The fitted step, and the rows that it hands on."""

    def report(self) -> Report:
        return Report()
