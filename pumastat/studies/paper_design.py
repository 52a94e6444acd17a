"""The simulation design of Xu, Yan and Zhang."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from pumastat.tools import arguments
from pumastat.typing import Seed

_COVARIANCE = linalg.toeplitz(0.5 ** np.arange(6))
_NOISE = {  # the mean and standard deviation that each predictor adds to the true mean
    "I": {"ML1": (1.0, 0.75), "ML2": (-0.5, 0.5)},
    "II": {"ML1": (0.5, 0.25), "ML2": (-0.5, 0.5)},
}


@dataclass(frozen=True, eq=False)
class PaperData:
    """One simulated data set from the paper's design, made by `make_paper_data`.

    Attributes
    ----------
    labeled : DataFrame
        The regressors ``x1`` to ``x5``, the predictions ``ML1`` and ``ML2``, the outcome ``y`` and
        its true mean ``mu``.
    unlabeled : DataFrame
        The same columns without ``y``.
    test : DataFrame
        More rows like those of `labeled`, to score predictions on.
    formula : str
        The paper's formula, for `puma`.
    preds : tuple of str
        The paper's predictors. With `formula`, they give its 45 strategies.
    """

    labeled: pd.DataFrame
    unlabeled: pd.DataFrame
    test: pd.DataFrame
    formula: str = "y ~ 0 + x1 + x2 + x3 + x4 + x5"
    preds: tuple[str, ...] = ("ML1", "ML2")


def make_paper_data(
    n: int = 100,
    n_unlabeled: int = 500,
    *,
    r2: float = 0.5,
    alpha: float = 0.1,
    case: str = "I",
    seed: Seed = None,
) -> PaperData:
    """Simulate one data set from the paper's design.

    Six normal regressors have correlations 0.5^|i − j| and the coefficients (1, −1.1, 0.2, −0.025,
    0, `alpha`). There is no intercept, and the sixth is not observed.

    Parameters
    ----------
    n
        The number of labeled rows, and of test rows.
    n_unlabeled
        The number of unlabeled rows.
    r2
        The share of the outcome's variance that the six regressors explain.
    alpha
        The hidden regressor's coefficient. At 0 the model with every observed term is correct.
    case
        ``"I"``, where ML2 is the better predictor, or ``"II"``, where ML1 is.
    seed
        A whole number or a NumPy ``Generator``. The same seed gives the same data.

    Returns
    -------
    PaperData
        The three samples, with the formula and the predictors to fit them with.

    Examples
    --------
    >>> from pumastat import puma, studies
    >>> data = studies.make_paper_data(seed=0)
    >>> res = puma(data.formula, data.labeled, data.unlabeled, data.preds)
    >>> len(res.weights)
    45
    """
    n, n_unlabeled = arguments.whole("n", n, 1), arguments.whole("n_unlabeled", n_unlabeled, 1)
    noise = _NOISE[arguments.choice("case", case, tuple(_NOISE))]
    theta = np.array([1, -1.1, 0.2, -0.025, 0, arguments.real("alpha", alpha)])
    error_sd = np.sqrt(theta @ _COVARIANCE @ theta * (1 / arguments.fraction("r2", r2) - 1))
    rng = arguments.generator(seed)

    def sample(rows: int, labeled: bool) -> pd.DataFrame:
        x = rng.standard_normal((rows, 6)) @ np.linalg.cholesky(_COVARIANCE).T
        mu = x @ theta
        columns = {f"x{j + 1}": x[:, j] for j in range(5)} | {"mu": mu}
        columns |= {name: mu + rng.normal(*moments, rows) for name, moments in noise.items()}
        return pd.DataFrame(
            columns | ({"y": mu + rng.normal(0, error_sd, rows)} if labeled else {})
        )

    return PaperData(sample(n, True), sample(n_unlabeled, False), sample(n, True))
