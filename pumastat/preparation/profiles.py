"""Sums for `balance`, where the model's own are of reweighted rows or of stand-ins."""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.moments import Moments
from pumastat.estimation.sums import Sums
from pumastat.formula.layout import Layout
from pumastat.preparation.problem import Profiles, fit_sample
from pumastat.preparation.summing import Summing
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Ints


@dataclass(frozen=True)
class Profiling:
    """A linear fit of the predictions on a constant and the regressors that every row has."""

    summing: Summing
    regressors: list[str | None]
    predictions: list[str]
    cross_fitted: list[bool]

    @classmethod
    def of(cls, sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample) -> "Profiling":
        reader, q = unlabeled.reader, sample.design.shape[1]
        costly = (
            reader.stand_ins.costly_columns(reader.encoder)
            if reader.stand_ins
            else np.zeros(q, bool)
        )
        cheap = [
            i for i, term in zip(layout.kept, layout.terms, strict=True) if term and not costly[i]
        ]
        places, names, trained = list[int](), list[str](), list[bool]()
        for j, name in enumerate(sample.names):
            found = {
                j * q + i: f"{name}: {reader.encoder.names[i]}" for i in layout.kept if costly[i]
            }
            if not (sample.predicted and sample.predicted.outcome_known):
                found[reader.width - len(sample.names) + j] = name
            places, names = [*places, *found], [*names, *found.values()]
            trained += [is_cross_fitted(sample, name)] * len(found)

        choose = _Choose(np.array([0, *cheap, *places]))
        design, predictions = np.split(choose(sample.in_pool).values.T, [1 + len(cheap)], axis=1)
        plain = replace(sample, design=design, predictions=predictions, predicted=None)
        kept = independent_columns(design, sample.weights, None)
        regressors = [None, *(reader.encoder.names[i] for i in cheap)]
        summing = Summing(choose, plain, fit_sample(plain, kept, unlabeled), scored=False)
        return cls(summing, [regressors[i] for i in kept], names, trained)

    def profiles(self, sums: Sums) -> Profiles:
        return Profiles(
            self.summing.moments(sums), self.regressors, self.predictions, self.cross_fitted
        )


def own_profiles(sample: LabeledSample, layout: Layout, moments: Moments) -> Profiles:
    """For a model whose moments serve."""
    regressors = [
        name if term else None for name, term in zip(layout.names, layout.terms, strict=True)
    ]
    trained = [is_cross_fitted(sample, name) for name in sample.names]
    return Profiles(moments, regressors, list(sample.names), trained)


def is_cross_fitted(sample: LabeledSample, name: str) -> bool:
    return any(
        isinstance(p, CrossFit) for slot, p in sample.predictors.items() if slot.name == name
    )


@dataclass(frozen=True)
class _Choose:
    places: Ints  # the first is filled with the constant

    def __call__(self, block: Block) -> Block:
        values = block.values[self.places]
        values[0] = 1
        return replace(block, values=values)
