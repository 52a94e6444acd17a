"""calibrate=True: each prediction becomes the labeled fit of the outcome on it and the regressors.

With w = (x, any offset, f), the calibrated prediction is m = μ(w'β + offset). A labeled row moves β
by (Σ a v w w')⁻¹ w (y − m), and β moves the rectifier r Σ ã x̃ m̃ − Σ a x m by

    D = r Σ ã ṽ x̃ w̃' − Σ a v x w'

so by the delta method, the row's score gains λ D (Σ a v w w')⁻¹ w (y − m).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from pumastat.estimation.collinearity import independent_columns
from pumastat.estimation.likelihood import Likelihood
from pumastat.estimation.moments import Moments
from pumastat.families import Family, Poisson
from pumastat.rows import Rows
from pumastat.samples.labeled import LabeledSample
from pumastat.sources.unlabeled import Deferred
from pumastat.steps.step import ModelData, Report, Step
from pumastat.tools.arrays import Floats, invert_upper

_PAD = 0.01  # of a count's mean prediction, added to it before its logarithm is taken


@dataclass(frozen=True)
class Regression:
    """One predictor's calibration."""

    family: Family
    predictor: int
    pad: float  # a count enters as log(f + pad); a pad of 0 means as it is
    params: Floats  # β
    whitening: Floats  # takes w to coordinates in which Σ a v w w' = I, the design's coming first

    @classmethod
    def fit(cls, data: ModelData, predictor: int) -> "Regression":
        family, observed, guesses = data.family, data.observed, data.predicted.outcomes[predictor]
        pad = _PAD * guesses.mean() if isinstance(family, Poisson) and guesses.min() >= 0 else 0.0
        features = np.vstack([observed.designs[0], _beyond_design(data.predicted, predictor, pad)])
        kept = independent_columns(features.T, observed.row_weights, None)
        likelihood = Likelihood(family, replace(observed, designs=features[None]))
        params = likelihood.fit(kept).params
        root = np.sqrt(observed.row_weights * family.variance(likelihood.means(params)) + 1e-300)
        whitening = np.zeros((len(kept), len(features)))
        triangle = np.asarray(np.linalg.qr((features[kept] * root).T, mode="r"))
        whitening[:, kept] = invert_upper(triangle).T
        return cls(family, predictor, pad, params, whitening)

    def means(self, rows: Rows) -> Floats:
        """m."""
        others, q = _beyond_design(rows, self.predictor, self.pad), rows.designs.shape[1]
        index = self.params[:q] @ rows.designs[0] + self.params[q:] @ others
        return self.family.mean(rows.with_offset(index))

    def whitened(self, rows: Rows) -> Floats:
        """w, as columns."""
        others = _beyond_design(rows, self.predictor, self.pad)
        return self.whitening @ np.vstack([rows.designs[0], others])

    def curvature(self, rows: Rows) -> Floats:
        """Σ a v w w'."""
        scaled = self.whitened(rows)
        scaled *= np.sqrt(rows.row_weights * self.family.variance(self.means(rows)))
        return scaled @ scaled.T


def _beyond_design(rows: Rows, predictor: int, pad: float) -> Floats:
    """The rest of w. A prediction may hold the exposure already, so the offset gets a slope too."""
    guesses = rows.outcomes[predictor]
    guesses = np.log(guesses.clip(0) + pad) if pad else guesses
    return guesses[None] if rows.offset is None else np.array([rows.offset, guesses])


@dataclass(frozen=True)
class Curvatures:
    """Σ a, and each regression's Σ a v w w'."""

    weight: float
    matrices: list[Floats]

    def __add__(self, other: Self) -> "Curvatures":
        matrices = [*map(np.add, self.matrices, other.matrices)]
        return Curvatures(self.weight + other.weight, matrices)


@dataclass(frozen=True)
class Calibrated:
    """The transform."""

    regressions: list[Regression]

    def __call__(self, rows: Rows) -> Rows:
        return replace(rows, outcomes=np.array([fit.means(rows) for fit in self.regressions]))

    def curvatures(self, rows: Rows) -> Curvatures:
        matrices = [fit.curvature(rows) for fit in self.regressions]
        return Curvatures(float(rows.row_weights.sum()), matrices)


@dataclass(frozen=True)
class Calibrate(Step):
    transform: Calibrated
    observed: Rows
    predicted: Rows
    used: list[int]
    unlabeled: Deferred[Curvatures]
    own_passes = mixes_predictors = shown_to_balance = False

    @staticmethod
    def is_wanted(sample: LabeledSample) -> bool:
        return sample.request.calibrate and bool(sample.predictors)

    @classmethod
    def apply(cls, data: ModelData) -> tuple[Self, ModelData]:
        assert data.unlabeled
        predictors = range(len(data.predicted.outcomes))
        transform = Calibrated([Regression.fit(data, j) for j in predictors])
        linear = data.family.is_linear
        curvatures = (
            Deferred[Curvatures]() if linear else data.unlabeled.total_later(transform.curvatures)
        )
        step = cls(transform, data.observed, data.predicted, list(data.predictors), curvatures)
        return step, data.with_predictions(transform)

    @property
    def refits_design(self) -> bool:
        return self.transform.regressions[0].family.is_linear

    @property
    def only_rescales(self) -> bool:
        """Unless a prediction's part in m is so small that rounding hides it."""
        least = 1e-6 * np.sqrt(self.observed.row_weights @ self.observed.outcome**2)
        return self.refits_design and all(
            abs(fit.params[-1]) > least * abs(fit.whitening[-1, -1])
            for fit in self.transform.regressions
        )

    def take_moments(self, moments: Moments) -> None:
        """In a linear model w is made of z and the partialled m, which the fit has summed."""
        if not (self.refits_design and moments.unlabeled):
            return
        labeled, matrices = moments.labeled, []
        for j, fit in enumerate(self.transform.regressions):
            own = np.column_stack([labeled.whitened, labeled.partialled[:, j]])
            squares = labeled.weights @ own**2
            squares[-1] = squares[-1] if squares[-1] > labeled.rounding_rss else np.inf
            to_w = (fit.whitened(self.predicted) * labeled.weights) @ own / squares
            places = 1 + np.append(np.arange(labeled.columns), labeled.columns + j)
            means = moments.unlabeled.profile_moments[np.ix_(places, places)]
            matrices.append(to_w @ means @ to_w.T)
        self.unlabeled.total = Curvatures(1, matrices)

    def influence(self, lambdas: Floats, params: Floats) -> Floats:
        return np.tensordot(lambdas, self._by_predictor[0], 1)

    def leverage(self, lambdas: Floats) -> Floats | float:
        """The mean over the predictors: by their λ, or equally where θ_p is found by iteration."""
        leverages = self._by_predictor[1]
        if not self.refits_design:
            return np.asarray(leverages[self.used].mean(axis=0))
        return lambdas @ leverages / lambdas.sum() if lambdas.any() else 0.0

    def report(self) -> Report:
        note = "The predictions were calibrated to the outcome's scale, using the labeled rows."
        return Report(notes=(note,))

    @cached_property
    def _by_predictor(self) -> tuple[Floats, Floats]:
        """Each row's influence at λ = 1, and its leverage on the part of w beyond the design."""
        observed, others = self.observed, self.unlabeled.total
        # In one pool these rows count too, as they already do in the fit's own sums.
        if self.predicted.weights is not None and not self.refits_design:
            others += self.transform.curvatures(self.predicted)
        q, influences, leverages = observed.designs.shape[1], [], []
        for fit, matrix in zip(self.transform.regressions, others.matrices, strict=True):
            w, means = fit.whitened(self.predicted), fit.means(self.predicted)
            weights = observed.row_weights * fit.family.variance(means)
            change = observed.nobs * matrix / others.weight - np.eye(len(w))
            to_design = (w * weights) @ observed.design  # x = w' × this, so D' = change × this
            influences.append((w * (observed.outcome - means)).T @ change @ to_design)
            leverages.append(weights * (w[q:] ** 2).sum(axis=0))
        return np.array(influences), np.array(leverages)
