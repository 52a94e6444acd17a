"""Predictions, marginal effects and the fit to the labeled rows, under statsmodels' names."""

from typing import get_args

import numpy as np
import pandas as pd

from pumastat.errors import PumaError
from pumastat.estimation.scores import standard_errors
from pumastat.results.estimate import Estimate
from pumastat.results.margins import MarginalEffects, marginal_effects
from pumastat.results.prediction import Prediction
from pumastat.results.responses import FamilyResponse, LinearResponse, response
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats
from pumastat.typing import Frame, Scale


class Predicting(Estimate):
    def predict(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> pd.Series:
        """The prediction for each row of a frame, or for the labeled rows.

        No ML predictions are needed. The index is kept, and a missing regressor gives NaN.

        Parameters
        ----------
        frame, exog
            Two names for the same thing.
        which
            ``"mean"``, or ``"linear"`` for x'θ with the logarithm of any exposure.
        """
        index, family = self._index(_either(frame, exog))[0], self._context.family
        if arguments.choice("which", which, get_args(Scale)) == "mean" and family:
            return pd.Series(family.mean(index.to_numpy()), index.index)
        return index

    def get_prediction(
        self, frame: Frame | None = None, which: Scale = "mean", *, exog: Frame | None = None
    ) -> Prediction:
        """Like `predict`, with standard errors and intervals."""
        self._context.no_effects()
        arguments.choice("which", which, get_args(Scale))
        index, design = self._index(_either(frame, exog))
        loadings = (
            self._response.loadings if design is None else design @ self._context.labeled.to_raw
        )
        errors = standard_errors(loadings, self._covariance)
        df, family = self._full.sandwich.degrees_of_freedom(loadings), self._context.family
        noise = None if family else (self._sigma2, self._context.labeled.degrees_of_freedom)
        return Prediction(index, errors, df, noise, family if which == "mean" else None)

    def get_margeff(self, frame: Frame | None = None) -> MarginalEffects:
        """Average marginal effects on the mean, over the labeled rows or those of a frame.

        There is one for each variable, through all its interactions and transforms. That of a dummy
        or a category is a discrete change. The labeled rows are averaged with their weights.
        """
        found = marginal_effects(self._context, self._full, self._params, self._covariance, frame)
        return MarginalEffects(*found, self._table_facts())

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted means of the labeled rows that were used; with `absorb`, effects included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The outcome less the fitted values."""
        return self._context.by_row(self._response.residuals)

    @property
    def rsquared(self) -> float:
        """R² on the labeled rows; uncentred if the design spans no constant, as in statsmodels.

        For a logit or Poisson it is McFadden's pseudo-R².
        """
        return self._response.rsquared()

    @property
    def prsquared(self) -> float:
        """statsmodels' name for the pseudo-R². NaN for the linear model."""
        return self.rsquared if self._context.family else np.nan

    @property
    def rsquared_within(self) -> float:
        """With `absorb`, R² of the outcome less the fitted effects. Otherwise NaN."""
        return self._response.rsquared(within=True) if self._context.effects else np.nan

    @property
    def rsquared_adj(self) -> float:
        """R², adjusted for the number of columns; for an average, their weighted mean number."""
        return self._response.adjusted(self._size)

    @property
    def _response(self) -> LinearResponse | FamilyResponse:
        return response(self._context, self._params, self._whitened)

    def _index(self, frame: Frame | None) -> tuple[pd.Series, Floats | None]:
        """x'θ with any offset, and the design of a new frame."""
        if frame is None:
            return self._context.by_row(self._response.index), None
        self._context.no_effects()
        usable, rows, labels = self._context.read(frame, "the frame to predict")
        design = np.full((len(labels), len(self._params)), np.nan)
        design[rows.kept] = usable
        index = design @ self._params
        index[rows.kept] += 0 if rows.offset is None else rows.offset
        return pd.Series(index, labels), design


def _either(frame: Frame | None, exog: Frame | None) -> Frame | None:
    if frame is not None and exog is not None:
        raise PumaError("frame and exog are two names for one argument. Give one.")
    return exog if frame is None else frame
