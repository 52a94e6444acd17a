"""What collapse and absorb tell the imputation: the groups, and the parts that they removed."""

from dataclasses import dataclass

from pumastat.steps.effects import Solution
from pumastat.tools.arrays import Floats, Ints


@dataclass(frozen=True)
class Removed:
    """What a step took out of some columns. It still helps to impute the costly ones."""

    values: Floats  # columns × labeled rows
    main: int  # the first columns, of the stand-ins and a known outcome, which are always used
    noise: Floats  # how large rounding alone could make each column
    covariance: Floats  # of those parts, across the regression's rows


@dataclass(frozen=True)
class Pool:
    """Both samples together. Each array has a value for each labeled row."""

    unit_weights: Floats  # w, on the scale of the unlabeled rows' weights
    sizes: Floats  # m, the items in the row's unit
    units: Ints  # without collapse, each row is one
    unit_name: str | None = None
    effects: Solution | None = None
    factor_names: tuple[str, ...] = ()
    removed: tuple[Removed, ...] = ()
