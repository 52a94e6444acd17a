"""The labeled scores' variance where the labeled rows separate, and a regressor is predicted.

If all the labeled rows of a cell have one outcome, their residuals vanish at the labeled fit, and
the labels look free of noise there. So the scores' second moments are *expected* over y, which has
the mean μ and the variance φ v at an estimate from both samples. With y = μ + e, a row's scores are

    x (y − μ) = x e        −x̂_j (y − μ̂_j) = −x̂_j e − x̂_j (μ − μ̂_j)

and their expected outer product is that of √(φ v) (x, −x̂_j), plus that of (0, −x̂_j (μ − μ̂_j)).
"""

from dataclasses import replace

import numpy as np

from pumastat.estimation.moments import Moments
from pumastat.rows import Rows
from pumastat.tools.arrays import Floats


def with_expected_scores(moments: Moments, predicted: Rows, params: Floats) -> Moments:
    """`predicted` is the labeled rows with their stand-ins, and `params` the estimate."""
    labeled, likelihood = moments.labeled, moments.likelihood
    family, means = likelihood.family, likelihood.means(params)
    designs = np.concatenate([likelihood.rows.designs, -predicted.designs]).transpose(2, 0, 1)
    designs = designs @ labeled.to_raw
    fitted = np.vstack([means, family.mean(predicted.with_offset(params @ predicted.designs))])
    noise = designs * np.sqrt(moments.dispersion * family.variance(means))[:, None, None]
    bias = designs * (means - fitted).T[:, :, None]
    bias -= np.average(bias, axis=0, weights=labeled.weights)
    weights = labeled.weights[:, None, None]
    return replace(moments, expected_scores=np.concatenate([weights * noise, weights * bias]))
