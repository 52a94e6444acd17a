"""Names for what the public functions accept, for editors and annotations."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

__all__ = [
    "Candidates",
    "Clusters",
    "Criterion",
    "Factors",
    "Family",
    "Frame",
    "Hypothesis",
    "LabelProb",
    "Lambdas",
    "Missing",
    "Names",
    "Order",
    "Predictor",
    "Predictors",
    "SampleWeights",
    "Scale",
    "Seed",
    "Source",
    "Values",
]


class ArrowFrame(Protocol):
    """A polars frame, a pyarrow table or record batch, or as a source a DuckDB relation."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


class DaskFrame(Protocol):
    def to_delayed(self) -> object: ...


class StatsmodelsFamily(Protocol):
    @property
    def link(self) -> object: ...


class ArrowDataset(Protocol):
    def scanner(self) -> object: ...


class LazyFrame(Protocol):
    def collect_schema(self) -> object: ...


class Fitted(Protocol):
    def predict(self, features: pd.DataFrame, /) -> ArrayLike: ...


class Estimator(Fitted, Protocol):
    def fit(self, features: pd.DataFrame, outcome: ArrayLike, /) -> object: ...


class Recipe(Protocol):
    """What `crossfit` returns."""

    @property
    def folds(self) -> int: ...


Frame: TypeAlias = pd.DataFrame | ArrowFrame
Path: TypeAlias = str | os.PathLike[str]
Source: TypeAlias = (
    Frame | Path | Iterable[Frame] | Iterable[Path] | ArrowDataset | LazyFrame | DaskFrame
)

Values: TypeAlias = str | ArrayLike  # a column's name, or one value for each row
Predictor: TypeAlias = (
    str | tuple[Values, Values] | Callable[[pd.DataFrame], ArrayLike] | Fitted | Recipe
)
Predictors: TypeAlias = (
    str
    | Iterable[str]
    | Callable[[pd.DataFrame], ArrayLike]
    | Fitted
    | Recipe
    | Mapping[str, Predictor | Mapping[str, Predictor]]
)
SampleWeights: TypeAlias = str | tuple[Values | None, Values | None]
Clusters: TypeAlias = str | list[str] | tuple[Values | None, Values | None]
LabelProb: TypeAlias = Values
Factors: TypeAlias = str | Sequence[str]
Family: TypeAlias = Literal["gaussian", "binomial", "logit", "poisson"] | StatsmodelsFamily
Missing: TypeAlias = Literal["drop", "raise"]

Criterion: TypeAlias = Literal[
    "auto", "mallows", "stein", "risk", "jackknife", "aic", "bic", "saic", "sbic", "equal"
]
Lambdas: TypeAlias = Iterable[float] | float | Literal["plugin"]
Candidates: TypeAlias = Literal["nested", "all", "full"] | Iterable[Iterable[str]]
Order: TypeAlias = Literal["pvalue", "formula"] | Iterable[str]

Hypothesis: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]
Scale: TypeAlias = Literal["mean", "linear"]
Names: TypeAlias = str | Iterable[str]  # of terms or design columns
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
