"""Heavy tails: how they are found, and a floor under the variance.

The labeled rows often miss the few huge outcomes, but the predictions for the unlabeled rows show
where those lie. So the labeled residual r is given a variance that grows with the prediction f,

    Var(r) = s² g^p,    g² = 1 + ((f − median) / (2 × spread))²,    p ∈ {0, 1, 2}

and the labeled meat is floored at s² Σ a² x x' g^p, expected over the rows that might have had
labels. Up to a cap G, the labeled rows estimate that sum themselves. Only the unlabeled rows beyond
the cap are summed, for their excess g^p − G^p, so a light tail costs the pass next to nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pumastat.estimation.least_squares import LabeledFit
from pumastat.estimation.unlabeled_moments import UnlabeledMoments
from pumastat.rows import Rows
from pumastat.tools.arrays import Bools, Floats

_HEAVY = 12  # a kurtosis that ordinary outcomes seldom reach; a normal one's is 3
_CAPPED = 5  # the cap is this many labeled rows from the end of the tail
_LONG = 0.1  # of the mean of g², beyond the cap. Normal predictions have 0.02 at 150 labels
_LEAST_DF = 3
_SPARE_ROWS = 1_000
_POWERS = np.arange(3)  # p


def is_heavy(kurtosis: float, nobs: int) -> bool:
    """The mean of n values is near enough to normal once n is some 25 times their kurtosis."""
    return kurtosis > max(_HEAVY, nobs / 25)


def labeled_kurtosis(labeled: LabeledFit, predictors: Sequence[int]) -> float:
    """Of the residuals, given the regressors and the predictions. An exact fit has 0."""
    residuals, used = labeled.residuals, _informative(labeled, predictors)
    if used and labeled.shared_design:  # a stand-in's residuals are not the outcome's
        root, partialled = np.sqrt(labeled.weights), labeled.partialled[:, used]
        slopes = np.linalg.lstsq(partialled * root[:, None], residuals * root, rcond=1e-8)[0]
        residuals = residuals - partialled @ slopes
    squares = residuals[_has_residual(labeled)] ** 2
    if (total := squares.sum()) <= 1e4 * labeled.rounding_rss:
        return 0.0
    return float(len(squares) * np.sum((squares / total) ** 2))


def unlabeled_kurtoses(
    labeled: LabeledFit, unlabeled: UnlabeledMoments | None, predictors: Sequence[int]
) -> dict[int, float]:
    """What each predictor implies for the outcome's residuals in the unlabeled rows.

    In the labeled rows the residual is b d + e, for the partialled prediction d. With e normal, and
    d's moments from the unlabeled rows, its kurtosis is

        3 + b⁴ (E d⁴ − 3 (E d²)²) / (b² E d² + σ²)²

    So a tail that has no bearing on the outcome does not count.
    """
    if unlabeled is None or labeled.rss <= 1e4 * labeled.rounding_rss:
        return {}
    found = {}
    for j in _informative(labeled, predictors):
        d, place = labeled.partialled[:, j], j - labeled.predictors  # of d² in the profile
        cross, squares = labeled.weights @ (d * labeled.residuals), labeled.weights @ d**2
        second, fourth = unlabeled.profile_moments[[0, place], place]
        explained = (cross / squares) ** 2 * second
        unexplained = max(labeled.rss - float(cross**2 / squares), 0) / labeled.nobs
        if explained > 0:
            share = explained / (explained + unexplained)
            found[j] = float(3 + share**2 * (fourth / second / second - 3))
    return found


def _informative(labeled: LabeledFit, predictors: Sequence[int]) -> list[int]:
    """Those that are more than a linear function of the regressors."""
    squares = labeled.weights @ labeled.partialled**2
    return [j for j in predictors if squares[j] > labeled.rounding_rss]


def _has_residual(labeled: LabeledFit) -> Bools:
    return ~labeled.leverage_one & (labeled.leverage > 1e-20)


@dataclass(frozen=True)
class ExcessSums:
    """Σ a over all the rows, and Σ a x x' (g^p − G^p) over those beyond the cap."""

    weight: float
    squares: Floats  # Σ a (g² − G²) for each predictor
    # For each predictor, and p = 1 and 2: rows whose outer products add up to it, to keep digits.
    factors: list[Floats]

    def __add__(self, other: Self) -> "ExcessSums":
        pairs = zip(self.factors, other.factors, strict=True)
        factors = [_shortened(np.hstack(pair)) for pair in pairs]
        return ExcessSums(self.weight + other.weight, self.squares + other.squares, factors)


def _shortened(factors: Floats) -> Floats:
    if factors.shape[1] <= 2 * factors.shape[2] + _SPARE_ROWS:
        return factors
    return np.asarray(np.linalg.qr(factors, mode="r"))


@dataclass(frozen=True)
class TailScale:
    """g for each predictor, as the labeled predictions set it. `excess` is the job for a pass."""

    medians: Floats  # each of these is predictors × 1
    spreads: Floats
    caps: Floats  # on |f − median|

    @classmethod
    def of(cls, predictions: Floats) -> "TailScale":
        n = predictions.shape[1]
        medians = np.sort(predictions)[:, n // 2, None]
        distances = np.sort(np.abs(predictions - medians))
        # The median distance is 0 if most predictions are equal, as they may be for amounts spent.
        spreads = np.maximum(distances[:, n // 2], distances.sum(axis=1) / (4 * n))[:, None]
        caps = distances[:, max(n - _CAPPED, n // 2), None]
        return cls(medians, np.where(spreads > 0, spreads, np.inf), caps)

    def sizes(self, distances: Floats, predictor: int) -> Floats:
        """g^p for each p, as rows."""
        return np.asarray(
            np.hypot(1, distances / (2 * self.spreads[predictor])) ** _POWERS[:, None]
        )

    def excess(self, rows: Rows) -> ExcessSums:
        distances, squares, factors = np.abs(rows.outcomes - self.medians), [], []
        for j, cap in enumerate(self.caps):
            far = np.flatnonzero(distances[j] > cap)
            sizes = self.sizes(np.append(cap, distances[j, far]), j)[1:]
            excess = (sizes[:, 1:] - sizes[:, :1]).clip(0)
            excess = excess if rows.weights is None else excess * rows.weights[far]
            squares.append(excess[1].sum())
            factors.append(_shortened(np.sqrt(excess)[:, :, None] * rows.design[far]))
        weight = rows.nobs if rows.weights is None else rows.weights.sum()
        return ExcessSums(weight, np.array(squares), factors)


@dataclass(frozen=True)
class TailFloor:
    meat: Floats  # the least that the labeled rows' may be
    df: int  # of s²
    located: bool  # whether the residuals clearly grow with the predictions


@dataclass(frozen=True)
class Tail:
    """What both samples show of each predictor's tail."""

    scale: TailScale
    predictions: Floats  # of the labeled rows
    sums: ExcessSums

    def is_long(self, j: int) -> bool:
        """Whether predictor j has a tail of its own, and not one that a far-out regressor lends."""
        distances = np.abs(self.predictions[j] - self.scale.medians[j]).clip(max=self.scale.caps[j])
        capped = self.scale.sizes(distances, j)[2].mean()
        return bool(self.sums.squares[j] / self.sums.weight > _LONG * capped)

    def floor(
        self, labeled: LabeledFit, design: Floats, squares: Floats, predictors: Sequence[int]
    ) -> TailFloor:
        """A row's score is its whitened `design` times r, and `squares` is r² / (1 − leverage)."""
        rows, distances = _has_residual(labeled), np.abs(self.predictions - self.scale.medians)
        shares, squares = labeled.weights[rows] / labeled.weights[rows].sum(), squares[rows]

        def misfit(model: tuple[int, int]) -> float:
            """−2/n times the Gaussian log-likelihood, at the best s²."""
            size = self.scale.sizes(distances[model[0], rows], model[0])[model[1]]
            return float(np.log(shares @ (squares / size) + 1e-300) + shares @ np.log(size))

        j, power = min(((j, p) for j in predictors for p in _POWERS.tolist()), key=misfit)
        a, size = labeled.weights, self.scale.sizes(distances[j], j)[power]
        standardised = squares / size[rows]
        variance = shares @ standardised  # s²
        capped = np.minimum(size, self.scale.sizes(self.scale.caps[j], j)[power])
        meat = (design.T * (a**2 * capped)) @ design
        if power:  # a row out there would have the weight that the labeled rows have there
            far = self.sums.factors[j][power - 1] @ labeled.to_raw
            meat += labeled.nobs * (a**2 @ size) / (a @ size) * far.T @ far / self.sums.weight
        # Satterthwaite's 2 s⁴ / Var(s²).
        df = 2 / (np.sum((shares * (standardised / (variance + 1e-300) - 1)) ** 2) + 1e-300)
        located = power > 0 and _rise_together(np.log(size[rows]), np.log(squares + 1e-300))
        return TailFloor(variance * meat, int(min(max(df, _LEAST_DF), labeled.df_resid)), located)


def _rise_together(first: Floats, second: Floats) -> bool:
    """Whether the correlation is over 2/√n. A single outlier can choose p > 0, but not do this."""
    first, second = first - first.mean(), second - second.mean()
    bound = 2 * np.linalg.norm(first) * np.linalg.norm(second) / np.sqrt(len(first))
    return bool(first @ second > bound)
