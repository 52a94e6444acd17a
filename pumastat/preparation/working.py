"""A family's rows, linearised: a Newton step is least squares on these.

At θ, with mean μ and variance v, a row becomes x* = √v x and y* = x*'θ + (y − μ) / √v. Then
x* x*' is its curvature and x* (y* − x*'θ) its score, and its sampling weight is untouched.
"""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.families import Family
from pumastat.preparation.summing import Prepare
from pumastat.samples.family import check_range
from pumastat.samples.predictors import Slot
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.tools.arrays import Floats

_LEAST_VARIANCE = 1e-20  # only the curvature is affected, not the score


@dataclass(frozen=True)
class InRange:
    family: Family
    names: tuple[str, ...]
    where: str

    def __call__(self, block: Block) -> Block:
        for name, values in zip(self.names, block.values[-len(self.names) :], strict=True):
            check_range(self.family, values, f"{Slot(name).what} in {self.where}", True)
        return block


@dataclass(frozen=True)
class Working:
    """The model's step."""

    family: Family
    params: Floats  # for every column of the encoder
    predictors: int
    first: Prepare  # which checks or calibrates the predictions
    clustered: bool = True

    def __call__(self, block: Block) -> Block:
        block = self.first(block)
        values = self.rows(block.values, self.predictors, block.offset)[0]
        return replace(block, values=values, clusters=block.clusters if self.clustered else ())

    def rows(self, values: Floats, targets: int, offset: Floats | None) -> tuple[Floats, Floats]:
        """(x*, y*) for designs and then `targets` outcomes, as columns; and √v for each design."""
        out, split = np.empty(values.shape), len(values) - targets
        designs = values[:split].reshape(-1, len(self.params), values.shape[1])
        index = self.params @ designs
        mean = self.family.mean(index if offset is None else index + offset)
        root = np.sqrt(np.maximum(self.family.variance(mean), _LEAST_VARIANCE))
        np.multiply(designs, root[:, None], out=out[:split].reshape(designs.shape))
        out[split:] = (values[split:] - mean) / root + root * index
        return out, root

    def labeled(self, sample: LabeledSample, added: Floats | float) -> tuple[LabeledSample, Floats]:
        """The sample, with `added` to its outcome, and each row's √v."""
        own, root = self.rows(
            np.vstack([sample.design.T, sample.outcome + added]), 1, sample.offset
        )
        others = self.rows(sample.values, self.predictors, sample.offset)[0]
        designs, predictions = np.split(others, [len(others) - self.predictors])
        predicted = sample.predicted and replace(
            sample.predicted,
            designs=designs.reshape(self.predictors, -1, len(own.T)).swapaxes(1, 2),
        )
        arrays = {"design": own[:-1].T, "outcome": own[-1], "predictions": predictions.T}
        return replace(sample, predicted=predicted, **arrays), root[0]
