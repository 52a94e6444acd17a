"""Cov(θ_p): HC3 for rows or CR2 for clusters, with a floor for rare errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pumastat.estimation.labeled import LabeledFit
from pumastat.estimation.leverage import Leverages
from pumastat.estimation.moments import Moments
from pumastat.estimation.rare_errors import RareErrors
from pumastat.estimation.scores import Parts, Scores, lone_rows, score_rows, signed_residuals
from pumastat.estimation.unlabeled import Scatter, Spread
from pumastat.tools.arrays import Floats, symmetric_root


@dataclass(frozen=True)
class Sandwich:
    """For the full model with the given mix of predictors, in whitened coordinates."""

    scores: Scores
    mix: Floats  # v = (1, ℓ)
    inverse: Floats  # V_p
    shift: Floats  # φ_p − φ₀
    floored: bool  # whether rare errors get their floor

    def covariance(self, growth: float = 1, small_sample: float = 1) -> Floats:
        """With `growth` times the labels, and the labeled part multiplied by `small_sample`."""
        shared = self.scores.moments.shared_growth(growth)
        covariance = self._parts.total(small_sample / growth, shared / growth)
        covariance *= self.scores.moments.labeled.inflation
        if self._rare_errors:
            covariance = covariance + self.inverse @ self._rare_errors.floor(growth) @ self.inverse
        return covariance

    @property
    def varied_freedom(self) -> bool:
        return bool(self.scores.moments.labeled.clusters) or self.scores.moments.one_pool

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """For each row of `contrasts`: Satterthwaite's if `varied_freedom`, otherwise n − q."""
        labeled = self.scores.moments.labeled
        if not self.varied_freedom:
            return np.full(len(contrasts), labeled.degrees_of_freedom)
        if not labeled.clusters:
            return _effective_rows(labeled, contrasts)
        return np.asarray(
            np.min([way.degrees_of_freedom(contrasts) for way in self._references], 0)
        )

    def joint_freedom(self, contrasts: Floats) -> float | None:
        """With clusters, the degrees of freedom of Hotelling's T² for all `contrasts` together."""
        return min((way.joint_freedom(contrasts) for way in self._references), default=None)

    @property
    def _power(self) -> float:
        return float(self.mix[1:].sum())

    @property
    def _shares_known(self) -> bool:
        """With stand-ins a cluster's share of Ψ can be negative, so labeled's stands for it."""
        return bool(self._power) and self.scores.moments.labeled.stand_ins is None

    @property
    def _references(self) -> list[Leverages]:
        """Those whose least degrees of freedom are used.

        The labeled rows' own are among them: however many clusters share Ψ, only the labeled ones
        show the predictions' errors.
        """
        return self.scores.leverages[:2] + (self._leverages[:2] if self._shares_known else [])

    @cached_property
    def _leverages(self) -> list[Leverages]:
        """From each cluster's share of Ψ, over both samples."""
        labeled, unlabeled = self.scores.moments.labeled, self.scores.moments.unlabeled
        if unlabeled is None or not self._shares_known:
            return self.scores.leverages
        turn, own = symmetric_root(self.inverse), np.sqrt(max(1 - self._power, 0)) * labeled.roots
        return [
            Leverages.of(
                turn,
                np.vstack([own, np.sqrt(self._power) * spread.roots]),
                np.append(way.codes, spread.owners),
                len(spread.masses),
            )
            for way, spread in zip(labeled.clusters, unlabeled.spreads, strict=False)
        ]

    @cached_property
    def _parts(self) -> Parts:
        labeled, unlabeled = self.scores.moments.labeled, self.scores.moments.unlabeled
        spreads = unlabeled.spreads if unlabeled and self._power else [None] * 3
        if labeled.clusters:
            ways = [self._clustered(i, spreads[i]) for i in range(len(labeled.clusters))]
            return Parts.over_ways(ways, [1, 1, 1])
        scatter = self._mixed(spreads[0]).times(self.inverse) if spreads[0] else None
        parts = Parts.of(self._hc3_rows @ self.inverse, scatter)
        if labeled.lone.any():
            parts.labeled[:] += self.inverse @ self._lone_rows() @ self.inverse
        return parts

    def _clustered(self, way: int, spread: Spread | None) -> Parts:
        labeled, leverages = self.scores.moments.labeled, self._leverages[way]
        rows, spent = self._rows
        totals = labeled.clusters[way].totals(rows / np.sqrt(1 - spent)[:, None])
        if spread and not self._shares_known:
            scatter = self._mixed(spread)
            shared, others = np.split(scatter.followed, [len(totals)])
            adjusted = Scatter(np.vstack([leverages.influences(shared), others]), scatter.rest)
            return Parts.of(
                leverages.influences(totals) @ self.inverse, adjusted.times(self.inverse)
            )
        if labeled.calibrated:  # then they hold the residuals of a fit to the labeled rows alone
            own = self.scores.leverages[way].influences(totals @ self.inverse)
        else:
            missing = np.zeros((leverages.count - len(totals), labeled.columns))
            own = leverages.influences(np.vstack([totals, missing]))[: len(totals)]
        if spread is None:
            return Parts.of(own, None)
        # The pass took the scores at φ₀. Where a cluster's Gram matrix is known, move them to φ_p.
        scatter = self._mixed(spread)
        moved = spread.applied(self.shift, self.scores.moments.gram_unlabeled)
        followed = leverages.influences(scatter.followed - self._power * moved)
        return Parts.of(own, Scatter(followed, self.inverse @ scatter.rest @ self.inverse))

    def _mixed(self, spread: Spread) -> Scatter:
        return spread.scores.times(np.vstack([p * np.eye(len(self.shift)) for p in self.mix[1:]]))

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The labeled scores, centred and weighted, and their leverage on any other fit to them."""
        labeled = self.scores.moments.labeled
        rows = self.mix @ score_rows(labeled, signed_residuals(labeled, self.shift))
        if labeled.pulls is not None:
            rows += np.tensordot(self.mix[1:], labeled.pulls, 1)
        spent = np.zeros(labeled.nobs) + labeled.other_leverage
        if labeled.calibrated and self._power:
            more, leverage = _calibration(self.scores.moments, self.mix[1:])
            rows, spent = rows + more, spent + leverage
        centred = rows - labeled.weights @ rows / labeled.nobs
        return labeled.weights[:, None] * centred, spent.clip(max=0.99)

    @property
    def _hc3_rows(self) -> Floats:
        labeled, (rows, spent) = self.scores.moments.labeled, self._rows
        left = np.where(labeled.lone, np.inf, (1 - labeled.leverage) * (1 - spent))
        return rows / left[:, None]

    def _lone_rows(self) -> Floats:
        labeled = self.scores.moments.labeled
        return lone_rows(labeled, signed_residuals(labeled, self.shift) @ self.mix[:, None])

    @cached_property
    def _rare_errors(self) -> RareErrors | None:
        """They are counted by row, since a cluster's sum can hide them."""
        one_error = self.scores.moments.labeled.one_error
        if one_error is None or not self.floored:
            return None
        rows = self._hc3_rows
        return RareErrors.count(rows.T @ rows + self._lone_rows(), one_error)


def _effective_rows(labeled: LabeledFit, contrasts: Floats) -> Floats:
    """(Σ s)² / Σ s², for the rows' shares s of a variance. Unequal chances leave it to a few."""
    step, rows = max(2_000_000 // labeled.nobs, 1), labeled.whitened.T * labeled.weights
    found = [np.empty(0)]
    for start in range(0, len(contrasts), step):
        shares = (contrasts[start : start + step] @ rows) ** 2
        shares /= shares.sum(axis=1, keepdims=True) + 1e-300
        found.append(1 / ((shares**2).sum(axis=1) + 1e-300))
    return np.concatenate(found).clip(1, labeled.df_resid)


def _calibration(moments: Moments, powers: Floats) -> tuple[Floats, Floats]:
    """What a labeled row adds to its score by moving the calibration, and its leverage on it.

    A calibrated prediction is z'φ₀ + c d. A row moves z'φ₀ and the fit that defines d by z times
    its residual e − c d, and c by d (e − c d) / Σ a d². The corrections then move by H − I, and by
    r Z̃'d̃, times those.
    """
    labeled, unlabeled = moments.labeled, moments.unlabeled
    assert unlabeled
    q, s, d = labeled.columns, labeled.predictors, labeled.surplus
    left = powers * (labeled.residuals[:, None] - labeled.slopes * d)
    squares = labeled.weights @ d**2
    pull = np.divide(d, squares, out=np.zeros_like(d), where=labeled.slopes != 0)
    cross = labeled.nobs * unlabeled.profile_moments[q + 1 : q + s + 1, 1 : q + 1]
    bend = labeled.whitened @ moments.gram_unlabeled - labeled.whitened
    leverage = labeled.weights * ((pull * d) @ powers) / powers.sum()
    return left.sum(axis=1)[:, None] * bend + (left * pull) @ cross, leverage
