"""The pair term K = e'Ae: what a predictor's errors add to the products of two costly columns.

A averages items into units and takes out fixed effects, so K holds the products of different rows'
errors. Those are seen only where both rows have a label. The pairs fall into a few classes: a row
with itself, two items of one unit, and two units of one absorbed group. Within a class, the labeled
pairs' mean product stands for them all:

    K = Σ_class T c,    T = Σ_pool A_ij,    c = Σ w_ij e_i e_j' / Σ w_ij,    w_ij = |A_ij| / π_ij

With one absorbed factor and equal weights, this is Σ_u M_uu [(σ² − c_unit)/m_u + c_unit − c_group],
for units of m_u items, of which the factor leaves the share M_uu. Every total is over the pool's
weight, so that K is a mean.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pumastat.tools.arrays import Floats, Ints, leverages, sum_by_group


@dataclass(frozen=True)
class PairWeights:
    """w_ij = s b_i b_j for two labeled rows in one `outer` set, but not in one `inner` set."""

    rows: Floats  # b
    scale: Floats  # s, which is the same for every row of an outer set
    outer: Ints
    inner: Ints | None  # None pairs each row with itself, if each is an outer set

    @classmethod
    def of(
        cls, rows: Floats, scale: Floats, outer: Ints, inner: Ints, chance: Floats, others: Floats
    ) -> "PairWeights":
        """From weights that take π_ij = π_i π_j, and how many `others` each row could pair with.

        Labels drawn together make more pairs than that. So π_ij = π² + κ π / others, where κ ≥ 0
        makes the expected number of pairs the number seen. That covers rows drawn at random, in
        blocks and by whole groups, without being told which.
        """
        seen = np.bincount(outer)[outer] - np.bincount(inner)[inner]
        expected = others * (np.bincount(outer, chance) / np.bincount(outer))[outer]
        extra = max(seen.sum() - expected.sum(), 0) / max(int(np.count_nonzero(others)), 1)
        expected = (np.bincount(outer, expected) / np.bincount(outer))[outer]
        return cls(rows, scale * expected / (expected + extra + 1e-300), outer, inner)

    def times(self, values: Floats) -> Floats:
        """Σ_j w_ij v_j for each row i."""
        weighted = self.rows[:, None] * values
        sums = _totals(weighted, self.outer)
        sums = sums if self.inner is None else sums - _totals(weighted, self.inner)
        return np.asarray((self.scale * self.rows)[:, None] * sums)

    @cached_property
    def totals(self) -> Floats:
        """Σ_j w_ij."""
        return self.times(np.ones((len(self.rows), 1)))[:, 0]

    @property
    def count(self) -> float:
        """The effective number of pairs, (Σ w)² / Σ w², with each pair counted once."""
        squares = replace(self, rows=self.rows**2, scale=self.scale**2).totals.sum()
        return float(self.totals.sum() ** 2 / squares / 2) if squares > 0 else 0.0


def controls_term(controls: Floats, errors: Floats, weights: Floats, chances: Floats) -> Floats:
    """What is added to K so that the known controls take no more from a costly column than is due.

    A coefficient divides by G_xx − G_xw G_ww⁻¹ G_wx. The labels' noise in G_xw is squared there, so
    each control takes too much, and the coefficient is biased away from 0. The expected excess is

        (1/n) Σ a_i (1 − π_i) h_i e_i e_i',    where h is the leverage on the controls,

    if the labels are drawn one by one. Related errors in one block would add a little to it.
    """
    shares = weights * (1 - chances) * leverages(controls, weights) / len(weights)
    return (errors.T * shares) @ errors


def _totals(values: Floats, codes: Ints) -> Floats:
    """The total of each row's set."""
    return sum_by_group(values, codes, codes.max() + 1)[codes]


@dataclass(frozen=True)
class PairClass:
    """One class's part of K."""

    total: float  # T
    partners: Floats  # Σ_j w_ij e_j / Σ w, as rows × columns, so that c = e' × partners
    shares: Floats  # Σ_j w_ij / Σ w
    sets: Ints  # what a pair's rows share
    count: float  # of effective pairs; infinite for a row with itself, which is no pair
    straddles: bool  # whether a pair's rows can be in different clusters

    @classmethod
    def of(cls, total: float, weights: PairWeights, errors: Floats, straddles: bool) -> "PairClass":
        whole = weights.totals.sum() or 1.0
        partners, shares = weights.times(errors) / whole, weights.totals / whole
        count = np.inf if weights.inner is None else weights.count
        return cls(total, partners, shares, weights.outer, count, straddles)

    def term(self, errors: Floats) -> Floats:
        """T c."""
        product = errors.T @ self.partners
        return self.total * (product + product.T) / 2

    def influence(self, errors: Floats, direction: Floats) -> Floats:
        """Each row's part in the error of K × `direction`, as rows × columns.

        Half of a pair's product goes to each of its rows, so that their cluster has the whole. If
        they can be in two clusters, each row gets the whole, which errs on the wide side.
        """
        own = errors * (self.partners @ direction)[:, None]
        own = (own + self.partners * (errors @ direction)[:, None]) / 2
        own -= np.outer(self.shares, own.sum(axis=0))
        return np.asarray((1 + self.straddles) * self.total * own)

    def least_variance(self, covariance: Floats, direction: Floats) -> Floats:
        """That of K × `direction` if the errors, with this covariance, were independent."""
        cross = covariance @ direction
        product = covariance * (cross @ direction) + np.outer(cross, cross)
        return np.asarray(self.total**2 * product / (2 * max(self.count, 1)))
