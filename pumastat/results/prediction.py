"""Predictions with their intervals."""

import numpy as np
import pandas as pd

from pumastat.results.wald import critical_value
from pumastat.tools.arrays import Floats
from pumastat.tools.pickles import Versioned


class Prediction(Versioned):
    """Predicted means with their uncertainty, from `get_prediction`."""

    def __init__(
        self, means: pd.Series, errors: Floats, sigma2: float, df: Floats, noise_df: int
    ) -> None:
        self._means, self._errors, self._df = means, errors, df
        self._sigma2, self._noise_df = sigma2, noise_df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row for each row predicted, with statsmodels' column names.

        ``mean_ci_*`` is the interval for x'θ. ``obs_ci_*``, for a new outcome, adds σ², and so
        takes the errors to be about normal with one variance.
        """
        t, means = critical_value(alpha, self._df), self._means.to_numpy()
        noise = critical_value(alpha, self._noise_df) * np.sqrt(self._sigma2)
        mean_half, new_half = t * self._errors, np.hypot(t * self._errors, noise)
        columns = {
            "mean": means,
            "mean_se": self._errors,
            "mean_ci_lower": means - mean_half,
            "mean_ci_upper": means + mean_half,
            "obs_ci_lower": means - new_half,
            "obs_ci_upper": means + new_half,
        }
        return pd.DataFrame(columns, self._means.index.copy())
