"""calibrate=True for a family: each prediction becomes the labeled fit of y on X and itself."""

from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.curve import Curve
from pumastat.estimation.moments import Moments
from pumastat.families import Family
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.tools.arrays import Floats, Ints


@dataclass(frozen=True)
class Calibration:
    family: Family
    kept: Ints
    pads: Floats  # a count enters as log(f + pad); a pad of 0 means as it is
    params: Floats  # predictors × (columns, then the prediction)

    @classmethod
    def fit(cls, curve: Curve, sample: LabeledSample, kept: Ints) -> "Calibration":
        counts = np.isinf(curve.family.most) & (sample.predictions.min(axis=0) >= 0)
        pads = 0.01 * sample.predictions.mean(axis=0) * counts
        blank = cls(curve.family, kept, pads, np.zeros((len(pads), len(kept) + 1)))
        params = []
        for j in range(len(pads)):
            design = blank._design(sample.in_pool, j).T
            own = Curve(curve.family, design, curve.outcome, curve.weights, curve.offset)
            params.append(own.fit(independent_columns(design, curve.weights, None)).params)
        return replace(blank, params=np.array(params))

    def __call__(self, block: Block) -> Block:
        values = block.values.copy()
        values[-len(self.pads) :] = [self._means(block, j) for j in range(len(self.pads))]
        return replace(block, values=values)

    def slopes(self, block: Block) -> Floats:
        """Σ a v w w' for each predictor, with w = (x, f): the pull of its fit on Σ a w × mean."""
        found = []
        for j in range(len(self.pads)):
            design, variances = self._design(block, j), self.family.variance(self._means(block, j))
            found.append(
                (design * (variances if block.weights is None else variances * block.weights))
                @ design.T
            )
        return np.array(found)

    def counted(self, moments: Moments, curve: Curve, labeled: Block, others: Floats) -> Moments:
        """With each labeled row's pull on the calibration in its score, and its leverage there.

        `others` is `slopes` over the unlabeled rows.
        """
        assert moments.unlabeled
        others = others + self.slopes(labeled) if moments.one_pool else others
        others = others * moments.labeled.nobs / moments.unlabeled.total_weight
        pulls, leverage = [], np.zeros(len(curve.outcome))
        for j, own in enumerate(self.slopes(replace(labeled, weights=curve.weights))):
            design, means = self._design(labeled, j).T, self._means(labeled, j)
            scale = np.sqrt(own.diagonal()) + 1e-100
            moves = (
                design / scale @ np.linalg.pinv(own / np.outer(scale, scale), 1e-12, True) / scale
            )
            pulls.append((curve.outcome - means)[:, None] * moves @ (others[j] - own)[:-1].T)
            if self.params[j, -1]:
                spread = curve.weights * self.family.variance(means) * moves[:, -1] ** 2
                leverage += spread / max(spread.sum(), 1e-300) / len(self.pads)
        fit = moments.labeled
        fit = replace(fit, pulls=np.array(pulls) @ fit.to_raw, other_leverage=leverage)
        return replace(moments, labeled=fit)

    def _design(self, block: Block, j: int) -> Floats:
        own = block.values[j - len(self.pads)]
        own = np.log(own.clip(0) + self.pads[j]) if self.pads[j] else own
        return np.vstack([block.values[self.kept], own])

    def _means(self, block: Block, j: int) -> Floats:
        index = self.params[j] @ self._design(block, j)
        return self.family.mean(index if block.offset is None else index + block.offset)
