"""θ_p, the model with every term at a given mix, and what its sandwich is made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumastat.estimation.floors import rare_errors, tail_floor
from pumastat.estimation.leverage import ClusterLeverage
from pumastat.estimation.sandwich import ClusteredWay, Sandwich, standard_errors
from pumastat.estimation.scores import Scores, borrowed_meat, score_obs, signed_residuals
from pumastat.estimation.tails import TailFloor
from pumastat.estimation.tuning import best_mix, mix_risks
from pumastat.estimation.unlabeled_moments import ClusterTotals, UnlabeledClusters
from pumastat.tools.arrays import Bools, Floats, symmetric_root

_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class FullModel:
    scores: Scores
    mix: Floats  # (1, λ_1, …, λ_S)
    shift: Floats  # φ_p − φ₀
    floored: bool  # whether its variance has the floor for rare errors

    @property
    def whitened(self) -> Floats:
        return self.scores.moments.labeled.ols + self.shift

    @property
    def params(self) -> Floats:
        labeled = self.scores.moments.labeled
        return labeled.params + labeled.to_raw @ self.shift

    @cached_property
    def bread(self) -> Floats:
        return self.scores.moments.bread(self.mix)

    @cached_property
    def covariance(self) -> Floats:
        """Of the whitened coefficients."""
        return self.sandwich.covariance()

    @cached_property
    def sandwich(self) -> Sandwich:
        """A labeled row counts by the mix of its scores, and by its influence on earlier fits."""
        moments, lambdas = self.scores.moments, self.mix[1:]
        labeled, unlabeled = moments.labeled, moments.unlabeled
        residuals = signed_residuals(labeled, self.shift)
        scores, other_leverage = self.mix @ score_obs(labeled, residuals), np.zeros(labeled.nobs)
        scores += self.scores.influences(lambdas, self.params)
        added = []
        for correction in moments.corrections:
            other_leverage += correction.leverage(lambdas)
            if (meat := correction.added_meat(self.params)) is not None:
                added.append(labeled.to_raw.T @ meat @ labeled.to_raw)
        scores -= labeled.weights @ scores / labeled.nobs
        borrowed = None
        if labeled.leverage_one.any():
            borrowed = borrowed_meat(labeled, residuals @ self.mix[:, None])
        by_row = unlabeled.ways[0] if unlabeled and self._trust and not labeled.clusters else None
        return Sandwich(
            bread=self.bread,
            scores=labeled.weights[:, None] * scores,
            leverage=labeled.leverage,
            other_leverage=other_leverage.clip(max=0.99),  # summed over steps, it can pass 1
            borrowed_meat=borrowed,
            unlabeled=self._mixed(by_row) if by_row else None,
            ways=[self._clustered(way) for way in range(len(labeled.clusters))],
            one_error=self._one_error(),
            least_meat=self._least_meat(),
            added_meat=np.sum(added, axis=0) if added else None,
            inflation=moments.inflation,
        )

    @cached_property
    def tail_floor(self) -> TailFloor | None:
        return tail_floor(self.scores.moments, self.mix, self.shift)

    @property
    def most_df(self) -> float:
        """The degrees of freedom that a heavy tail leaves to any test."""
        return self.tail_floor.df if self.tail_floor else np.inf

    @property
    def df_vary(self) -> bool:
        """Whether each contrast has degrees of freedom of its own."""
        return bool(self.scores.moments.labeled.clusters) or self.scores.moments.one_pool

    @cached_property
    def df_params(self) -> Floats:
        """The degrees of freedom of each coefficient."""
        return self.degrees_of_freedom(self.scores.moments.labeled.to_raw)

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """For each row of `contrasts`: the design's, unless a heavy tail leaves fewer."""
        df = self.design_df(contrasts)
        return np.minimum(df, self.tail_floor.df) if self.tail_floor else df

    def design_df(self, contrasts: Floats) -> Floats:
        """Satterthwaite's if they vary, and otherwise n − q."""
        labeled = self.scores.moments.labeled
        if not self.df_vary:
            return np.full(len(contrasts), labeled.df_inference)
        if not labeled.clusters:
            return self._effective_rows(contrasts)
        return np.asarray(np.min([h.degrees_of_freedom(contrasts) for h in self._df_leverages], 0))

    def joint_df(self, contrasts: Floats) -> float | None:
        """With clusters, the degrees of freedom of Hotelling's T² for all `contrasts` together."""
        return min((way.joint_df(contrasts) for way in self._df_leverages), default=None)

    @property
    def _trust(self) -> float:
        """The sum of the λs."""
        return float(self.mix[1:].sum())

    def _mixed(self, clusters: UnlabeledClusters) -> ClusterTotals:
        """The unlabeled totals of Σ λ_j ẑ u_j."""
        return clusters.scores.times(
            np.vstack([own * np.eye(len(self.shift)) for own in self.mix[1:]])
        )

    def _clustered(self, way: int) -> ClusteredWay:
        """Which leverages CR2 uses. A cluster's total S has the influence

        - V^½ A V^½ S, with A from the cluster's share of Ψ over both samples, as a rule;
        - A S, with A from the labeled rows alone, if no predictor is trusted, so that V = I;
        - V A S, with that A, if designs differ, since a share of Ψ can then be negative;
        - A V S for its labeled rows, if their scores hold the residuals of another labeled fit.
        """
        moments, own = self.scores.moments, self.scores.leverages[way]
        clustering = moments.labeled.clusters[way]
        if moments.unlabeled is None or not self._trust:
            return ClusteredWay(clustering, own, own, None)
        clusters = moments.unlabeled.ways[way]
        totals = self._mixed(clusters)
        if not self._pooled_leverages:
            own = replace(own, after=self.bread)
            return ClusteredWay(clustering, own, own, totals)
        # The pass took the scores at φ₀. Where a cluster's Gram matrix is known, move them to φ_p.
        moved = self._trust * clusters.gram_times(self.shift, moments.gram_unlabeled)
        totals = replace(totals, tracked=totals.tracked - moved)
        pooled = self._pooled_leverages[way]
        refitted = any(correction.refits_design for correction in moments.corrections)
        labeled = replace(own, before=self.bread) if refitted else pooled
        return ClusteredWay(clustering, labeled, pooled, totals)

    @cached_property
    def _pooled_leverages(self) -> list[ClusterLeverage]:
        """From each cluster's share of Ψ = (1 − λ) G + r λ G̃, over both samples.

        There are none for designs that are not shared, since a cluster's share can be negative.
        """
        labeled, unlabeled = self.scores.moments.labeled, self.scores.moments.unlabeled
        if not (unlabeled and self._trust and labeled.shared_design and labeled.clusters):
            return []
        root = symmetric_root(self.bread)
        own = max(1 - self._trust, 0) ** 0.5 * labeled.gram_factors
        return [
            ClusterLeverage.of(
                root,
                np.vstack([own, np.sqrt(self._trust) * clusters.gram_factors]),
                np.append(way.codes, clusters.owners),
                len(clusters.weight_shares),
            )
            for way, clusters in zip(labeled.clusters, unlabeled.ways, strict=True)
        ]

    @property
    def _df_leverages(self) -> list[ClusterLeverage]:
        """Those whose least degrees of freedom are used.

        The labeled rows' own are among them: however many clusters share Ψ, only the labeled ones
        show the predictions' errors.
        """
        return self.scores.leverages[:2] + self._pooled_leverages[:2]

    def _effective_rows(self, contrasts: Floats) -> Floats:
        """(Σ s)² / Σ s², for the rows' shares s of a variance: few, if label_prob is uneven."""
        labeled = self.scores.moments.labeled
        step, rows = max(_BATCH_CELLS // labeled.nobs, 1), labeled.whitened.T * labeled.weights
        found = [np.empty(0)]
        for start in range(0, len(contrasts), step):
            shares = (contrasts[start : start + step] @ rows) ** 2
            shares /= shares.sum(axis=1, keepdims=True) + 1e-300
            found.append(1 / ((shares**2).sum(axis=1) + 1e-300))
        return np.concatenate(found).clip(1, labeled.df_resid)

    def _one_error(self) -> Floats | None:
        """P = Σ a² h δ δ', where δ is how a row's score moves if a discrete value is wrong.

        The leverages of a cell's rows add up to 1, so h spreads one error over each cell.
        """
        labeled, changes = self.scores.moments.labeled, rare_errors(self.scores.moments)
        if not (self.floored and changes):
            return None
        scale = (labeled.weights * np.sqrt(labeled.leverage))[:, None]
        scaled = np.vstack([scale * change for change in changes]) @ labeled.to_raw
        return scaled.T @ scaled

    def _least_meat(self) -> Floats | None:
        """The labeled meat that is expected, under separation or a heavy tail."""
        expected = self.scores.moments.expected_scores
        if expected is None:
            return self.tail_floor.meat if self.tail_floor else None
        scores = self.mix @ expected
        return scores.T @ scores


@dataclass(frozen=True)
class FullModels:
    """The model with every term, with the predictors and without. Each is fitted on first use."""

    scores: Scores

    @cached_property
    def powered(self) -> FullModel:
        """θ_p = θ₀ + V Σ λ_j × rectifier_j, at the mix with the least variance."""
        moments, mix = self.scores.moments, self.scores.moments.fixed_mix
        if not moments.predictors:
            return self.labels_only
        mix = best_mix(self.scores, self.scores.omega, moments.predictors) if mix is None else mix
        shift = np.linalg.solve(moments.hessian(mix), mix[1:] @ moments.rectifiers)
        return FullModel(self.scores, mix, np.asarray(shift), floored=True)

    @cached_property
    def labels_only(self) -> FullModel:
        """OLS, or the family's exact fit to the labeled rows."""
        moments, likelihood = self.scores.moments, self.scores.moments.likelihood
        params = moments.labeled.params if likelihood.family.is_linear else likelihood.fit().params
        shift = moments.labeled.triangle @ (params - moments.labeled.params)
        # Separated rows have no residual to speak of, just as rare errors have none.
        return FullModel(self.scores, moments.labels_only, shift, floored=likelihood.is_separated)

    def equivalent_labels(self) -> float:
        """The labels at which those alone would match θ_p in tr(Q Cov), its error in prediction."""
        labeled, fits = self.scores.moments.labeled, (self.powered, self.labels_only)
        ours, theirs = (np.sum(self.scores.metric * fit.covariance) for fit in fits)
        exact_fit = labeled.rss <= labeled.rounding_rss or not ours > 0
        return labeled.nobs * (1.0 if exact_fit else float(theirs / ours))

    def typical_labels(self, columns: Bools) -> float:
        """The same for the median of these coefficients, less any that rest on one cluster."""
        labeled, fits = self.scores.moments.labeled, (self.powered, self.labels_only)
        rows = labeled.to_raw[columns & ~self.scores.rests_on_one_cluster]
        ours, theirs = (standard_errors(rows, fit.covariance) ** 2 for fit in fits)
        if not (len(rows) and ours.all()):
            return self.equivalent_labels()
        return labeled.nobs * float(np.median(theirs / ours))

    def gain_forgone(self, mix: Floats) -> float:
        """The share of the labels' own variance that θ_p removes and another mix does not."""
        risks, best = mix_risks(self.scores, self.scores.omega), self.powered.mix
        noise = self.scores.moments.labeled.rounding_rss * 1e6
        return float((mix @ risks @ mix - best @ risks @ best) / (risks[0, 0] + noise))
