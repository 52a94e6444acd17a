"""Do the two samples look like draws from one population?

Each test takes the larger of two p-values. One pools the samples for its variance, and holds when
the labeled rows happen to miss a tail or a rare category. The other is a sandwich, and holds under
weights, clusters and a labeled outlier.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from pumastat.estimation.moments import Moments
from pumastat.estimation.sandwich import standard_errors
from pumastat.estimation.scores import across_samples
from pumastat.estimation.unlabeled_moments import UnlabeledMoments
from pumastat.tools.arrays import Floats


@dataclass(frozen=True)
class Differences:
    """Means of each design column and then each prediction, and each prediction's spread."""

    labeled_mean: Floats
    unlabeled_mean: Floats
    standardised: Floats
    pvalues: Floats
    statistic: float
    df: int
    joint_pvalue: float
    spread_ratio: Floats
    spread_pvalues: Floats


@dataclass(frozen=True)
class _Variances:
    """Two estimates of the covariance of a difference in mean profiles (z, d, d²)."""

    pooled: Floats
    sandwich: Floats
    cluster_count: int

    def pvalues(self, gaps: Floats, loadings: Floats, noise: Floats) -> Floats:
        pooled, sandwich = (
            np.abs(gaps) / (standard_errors(loadings, matrix) + noise)
            for matrix in (self.pooled, self.sandwich)
        )
        tails = np.maximum(special.ndtr(-pooled), special.stdtr(self.cluster_count - 1, -sandwich))
        pvalues: Floats = 2 * tails
        return pvalues


def compare_samples(moments: Moments, unlabeled: UnlabeledMoments) -> Differences:
    labeled = moments.labeled
    n, q, s, a = labeled.nobs, labeled.columns, labeled.predictors, labeled.weights
    profile = np.hstack([labeled.whitened, labeled.partialled, labeled.partialled**2])
    mean, other_mean = a @ profile / n, unlabeled.profile_moments[0, 1:]
    centred, gap = profile - mean, mean - other_mean
    within = (centred.T * a) @ centred / n
    other_within = unlabeled.profile_moments[1:, 1:] - np.outer(other_mean, other_mean)

    share = n / (n + unlabeled.nobs)
    pooled = share * within + (1 - share) * (other_within + share * np.outer(gap, gap))
    # The unlabeled terms enter a difference with a minus sign.
    totals = [way.profile for way in unlabeled.ways]
    sandwich = across_samples(labeled, -a[:, None] * centred, totals, n**-2.0).clipped_sum()
    overlap = 0 if unlabeled.pool_shares is None else a @ unlabeled.pool_shares / n
    pooled_scale = a @ a / n**2 + 1 / unlabeled.effective_nobs - 2 * overlap
    variances = _Variances(pooled * pooled_scale, sandwich, labeled.cluster_count)

    # x = z R and f = z γ + d.
    loadings = np.zeros((q + s, len(gap)))
    loadings[:, :q] = np.hstack([labeled.triangle, labeled.prediction_fits]).T
    loadings[q:, q : q + s] = np.eye(s)
    size = np.abs(loadings @ mean) + standard_errors(loadings, pooled) + 1e-140
    gaps = loadings @ gap
    gaps[np.abs(gaps) < 1e-11 * size] = 0
    pvalues = variances.pvalues(gaps, loadings, 1e-12 * size)
    typical = standard_errors(loadings, (within + other_within) / 2) + 1e-12 * size

    scales = np.concatenate([np.full(q, n**-0.5), np.sqrt(pooled.diagonal()[q : q + s].clip(0))])
    scales[q:] += (
        1e-3 * size[q:]
    )  # so that a partialled prediction of pure rounding stays negligible
    statistic, df, joint = _joint_test(gap, pooled, scales, variances)
    if variances.cluster_count <= df:  # too few clusters to invert the sandwich: Bonferroni instead
        joint = min(1.0, float(df * pvalues.min()))

    spreads = _spreads(moments, unlabeled) + (1e-9 * size[q:]) ** 2
    spread_loadings = np.eye(len(gap))[q + s :] * n / (n - q)
    return Differences(
        labeled_mean=loadings @ mean,
        unlabeled_mean=loadings @ other_mean,
        standardised=gaps / typical,
        pvalues=pvalues,
        statistic=statistic,
        df=df,
        joint_pvalue=joint,
        spread_ratio=np.sqrt(spreads[0] / spreads[1]),
        spread_pvalues=variances.pvalues(
            spreads[0] - spreads[1], spread_loadings, (1e-9 * size[q:]) ** 2
        ),
    )


def pool_mismatch(moments: Moments, label_prob: Floats, rows: int) -> float | None:
    """Σ 1/π over the pool's size, if it is clearly not 1."""
    assert moments.unlabeled and moments.unlabeled.pool_shares is not None
    shares = moments.unlabeled.pool_shares  # items have none: their units hold the weight
    terms = (shares if shares.any() else 1 / rows) / label_prob
    ratio, ways = float(terms.sum()), moments.labeled.clusters
    noise = (terms * np.sqrt((1 - label_prob).clip(0)))[:, None]
    error = np.linalg.norm(ways[0].totals(noise) if ways else noise)
    return ratio if abs(np.log(ratio)) > max(5 * error / ratio, 0.1) else None


def _joint_test(
    gap: Floats, pooled: Floats, scales: Floats, variances: _Variances
) -> tuple[float, int, float]:
    """A Wald test on the directions of (z, d) that vary, as a χ² statistic, its df and p-value."""
    size, clusters = len(scales), variances.cluster_count
    values, vectors = np.linalg.eigh(pooled[:size, :size] / np.outer(scales, scales))
    df = int(np.count_nonzero(values > 1e-10))
    axes = np.zeros((len(gap), df))
    axes[:size] = vectors[:, values > 1e-10] / scales[:, None]
    gap = gap @ axes
    if not df:
        return 0.0, 0, 1.0
    null = axes.T @ variances.pooled @ axes
    first = gap @ np.linalg.solve(null, gap)
    second = gap @ np.linalg.solve(axes.T @ variances.sandwich @ axes + 1e-9 * null, gap)
    hotelling = special.fdtrc(
        df, max(clusters - df, 1), second * (clusters - df) / (df * (clusters - 1))
    )
    pvalue = np.fmax(special.chdtrc(df, first), hotelling)
    return float(min(first, second)), df, float(pvalue)


def _spreads(moments: Moments, unlabeled: UnlabeledMoments) -> Floats:
    """Each prediction's variance around its regression on x within each sample (2 × S)."""
    labeled = moments.labeled
    q, s, rows = labeled.columns, labeled.predictors, ~labeled.leverage_one
    a = labeled.weights[rows]
    own = a / (1 - labeled.leverage[rows]) @ labeled.partialled[rows] ** 2 / a.sum()

    gram, cross = np.hsplit(unlabeled.profile_moments[1 : q + 1, 1 : q + s + 1], [q])
    explained = (cross * np.linalg.lstsq(gram, cross, rcond=1e-10)[0]).sum(axis=0)
    other = np.maximum(unlabeled.profile_moments[0, q + s + 1 :] - explained, 0)
    return np.array([own, other * unlabeled.nobs / max(unlabeled.nobs - q, 1)])
