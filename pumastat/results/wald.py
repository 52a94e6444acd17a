"""Wald intervals and tests, on Student's t and F."""

from typing import Any

import numpy as np
from scipy import special

from pumastat.errors import PumaError
from pumastat.estimation.full_model import FullModel
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats


def t_ratios(effects: Floats, errors: Floats) -> Floats:
    """An exact fit can leave an error of zero: then the ratio is 0 or infinite."""
    with np.errstate(divide="ignore"):
        ratios: Floats = np.divide(effects, errors, out=np.zeros(len(effects)), where=effects != 0)
    return ratios


def critical_value(alpha: float, df: Floats | int) -> Floats:
    return -np.asarray(special.stdtrit(df, arguments.fraction("alpha", alpha) / 2))


def t_test(effects: Floats, targets: Floats, errors: Floats, df: Floats) -> Any:
    t = t_ratios(effects - targets, errors)
    return _contrast(effect=effects, t=t, sd=errors, df_denom=df if np.ptp(df) else df[0].item())


def joint_test(
    gaps: Floats, loadings: Floats, covariance: Floats, full: FullModel, use_f: bool
) -> Any:
    """Test that all `gaps` are zero, where gaps = loadings × the estimate − targets."""
    size, lengths = len(gaps), np.linalg.norm(loadings, axis=1)
    # In an orthonormal basis of the constraints, their units and correlations cost no digits.
    turn, values, basis = np.linalg.svd(loadings / lengths[:, None], full_matrices=False)
    if len(values) < size or values[-1] < 1e-13:
        raise PumaError("One of the constraints repeats or contradicts the others. Remove it.")
    gaps = turn.T @ (gaps / lengths) / values
    variances, axes = np.linalg.eigh(basis @ covariance @ basis.T)
    df: float = full.scores.moments.labeled.df_inference
    too_many, scale = size > df, 1.0
    if use_f and (wishart := full.joint_df(basis)) is not None:  # Hotelling's T² as an F
        df = wishart - size + 1
        too_many, scale = too_many or df <= 0, df / (wishart or 1)
    df = min(df, full.most_df)
    if too_many or variances[0] <= 1e-13 * variances[-1]:
        raise PumaError(
            f"The {size} constraints cannot be tested together: too few clusters carry "
            "information about them, or the model fits the data exactly. Test fewer at once."
        )
    statistic = float(np.sum((gaps @ axes) ** 2 / variances))
    if use_f:
        return _contrast(F=scale * statistic / size, df_num=size, df_denom=df)
    return _contrast(statistic=statistic, df_denom=size, distribution="chi2", dist_args=(size,))


def _contrast(**fields: Any) -> Any:
    from statsmodels.stats.contrast import ContrastResults  # slow to import

    return ContrastResults(**fields)
