"""Predictions with their intervals."""

import numpy as np
import pandas as pd

from pumastat.families import Family
from pumastat.results.wald import critical_value
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned


class Prediction(Versioned):
    """Fitted values with their standard errors and intervals, from `get_prediction`."""

    def __init__(
        self,
        index: pd.Series,
        errors: Floats,
        df: Floats,
        noise: tuple[float, int] | None,  # σ² and its degrees of freedom
        family: Family,  # whose mean is wanted
    ) -> None:
        self._index, self._errors, self._df = index, errors, df
        self._noise, self._family = noise, family

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the fitted values and their intervals as a frame, with statsmodels' column names.

        Parameters
        ----------
        alpha
            Intervals are at level 1 − `alpha`, so 0.05 gives 95%.

        Returns
        -------
        DataFrame
            One row for each row predicted, with the ``mean`` and its standard error ``mean_se``.
            ``mean_ci_lower`` and ``mean_ci_upper`` bound the mean. For a logit or Poisson they are
            found on the scale of the linear index, so they stay in range. The linear model adds
            ``obs_ci_lower`` and ``obs_ci_upper``, which bound a new outcome if the errors are about
            normal with one variance.
        """
        index, errors = self._index.to_numpy(), self._errors
        half = critical_value(alpha, self._df) * errors
        mean, low, high = map(self._family.mean, (index, index - half, index + half))
        errors = errors * self._family.variance(mean)
        columns = {"mean": mean, "mean_se": errors, "mean_ci_lower": low, "mean_ci_upper": high}
        if self._noise:
            half = np.hypot(half, critical_value(alpha, self._noise[1]) * np.sqrt(self._noise[0]))
            columns |= {"obs_ci_lower": mean - half, "obs_ci_upper": mean + half}
        return pd.DataFrame(columns, self._index.index.copy())
