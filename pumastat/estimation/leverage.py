"""Each cluster's leverage, for CR2 and its degrees of freedom.

Both are from Bell and McCaffrey, Bias reduction in standard errors for linear regression with
multi-stage samples (2002).

In the coordinates where Ψ is the identity, cluster g's share of it is H_g = Σ t t' over a few
orthogonal *axes* t with μ = t't. Then A_g = (I − H_g)^(−½) stretches each axis by α = (1 − μ)^(−½),
or by 0 if the cluster alone spans it. No q × q matrix is made for any cluster.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pumastat.tools.arrays import Bools, Floats, Ints, sum_by_group

_WHOLE = 1 - 1e-9  # a leverage that is 1 but for rounding
_BATCH_CELLS = 2_000_000


@dataclass(frozen=True)
class ClusterLeverage:
    before: Floats  # takes a score to these coordinates, and
    after: Floats  # takes it on to the coefficients: as a rule both are Ψ^(−½)
    axes: Floats  # one t in each row
    owners: Ints  # the cluster of each axis
    count: int  # of the clusters

    @classmethod
    def of(cls, root: Floats, factors: Floats, owners: Ints, count: int) -> "ClusterLeverage":
        """`root` is Ψ^(−½). The outer products of a cluster's `factors` are its share of Ψ."""
        axes, codes = zip(*_orthogonal(factors @ root, owners), strict=True)
        return cls(root, root, np.vstack(axes), np.concatenate(codes), count)

    @cached_property
    def leverages(self) -> Floats:
        """μ, the leverage along each axis."""
        return np.asarray(np.einsum("ij,ij->i", self.axes, self.axes))

    @property
    def leverage_one(self) -> Bools:
        """Which axes a single cluster spans, as it does its own dummy."""
        return self.leverages > _WHOLE

    @cached_property
    def stretches(self) -> Floats:
        """α for each axis."""
        return ~self.leverage_one / np.sqrt(np.where(self.leverage_one, 1, 1 - self.leverages))

    def influences(self, scores: Floats) -> Floats:
        """Ψ^(−½) A_g Ψ^(−½) S_g for the first clusters' scores S_g. Beyond `count`, A_g = I."""
        turned, alpha = np.zeros((max(len(scores), self.count), len(self.after))), self.stretches
        turned[: len(scores)] = scores @ self.before
        # A_g adds (α − 1) t t'/μ for each axis, and (α − 1)/μ = α²/(1 + α).
        gains = np.where(
            self.leverage_one, -1 / self.leverages.clip(_WHOLE), alpha**2 / (1 + alpha)
        )
        along = gains * np.einsum("ij,ij->i", self.axes, turned[self.owners])
        turned[: self.count] += self._by_cluster(along[:, None])[0]
        return turned[: len(scores)] @ self.after

    def largest_shares(self, contrasts: Floats) -> Floats:
        """The most of each contrast's variance that one cluster carries."""
        contrasts = contrasts @ self.after
        shares = sum_by_group((self.axes @ contrasts.T) ** 2, self.owners, self.count)
        return np.asarray(shares.max(axis=0) / (contrasts**2).sum(axis=1))

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        """Satterthwaite's tr(B)² / tr(B²) for each row c of `contrasts`.

        With b_g = A_g c, B = diag(b_g'H_g b_g) − [b_g'H_g H_k b_k].
        """
        step = max(_BATCH_CELLS // (len(self.axes) + self.count * len(self.after)), 1)
        found = [self._batch(contrasts[i : i + step]) for i in range(0, len(contrasts), step)]
        return np.concatenate([np.empty(0), *found])

    def joint_df(self, contrasts: Floats) -> float:
        """The degrees of freedom of the Wishart law whose total variance the estimate has.

        This is Pustejovsky and Tipton's HTZ test. Between contrasts s and t,
        B_st = diag(b_s' H_g b_t) − [v_sg' v_tk], where v_g = H_g b_g. With m contrasts, scaled
        to unit variance, the answer is m (m + 1) / Σ_st [tr(B_st B_st) + tr(B_ss B_tt)].
        """
        contrasts = contrasts @ self.after
        lost = contrasts @ self.axes[self.leverage_one].T
        values, vectors = np.linalg.eigh(contrasts @ contrasts.T - lost @ lost.T)
        if values[0] <= 1e-12 * np.sum(contrasts**2):
            return 0.0
        along = self.stretches[:, None] * (self.axes @ contrasts.T @ (vectors / np.sqrt(values)))
        v, size, total = self._by_cluster(along), len(values), 0.0
        for s in range(size):
            own = sum_by_group(along * along[:, [s]], self.owners, self.count).T
            total += np.sum(own * (own - 2 * np.einsum("gi,tgi->tg", v[s], v)))
            inner = _inner(v, v[s])
            total += np.einsum("tij,tji->", inner, inner)
        own = sum_by_group(along**2, self.owners, self.count).sum(axis=1)
        stacked = v.swapaxes(0, 1).reshape(self.count, -1)
        total += own @ (own - 2 * (stacked**2).sum(axis=1)) + np.sum(_inner(stacked, stacked) ** 2)
        return size * (size + 1) / max(total, 1e-300)

    def _batch(self, contrasts: Floats) -> Floats:
        """The degrees of freedom of as many contrasts as fit in memory at once."""
        contrasts = contrasts @ self.after
        lengths = np.linalg.norm(contrasts, axis=1)
        along = self.axes @ (contrasts.T / np.where(lengths > 0, lengths, 1))
        trace = (lengths > 0) - (along[self.leverage_one] ** 2).sum(axis=0)
        diagonal = sum_by_group((along * ~self.leverage_one[:, None]) ** 2, self.owners, self.count)
        v = self._by_cluster(self.stretches[:, None] * along)
        between = (_inner(v, v) ** 2).sum(axis=(1, 2)) - ((v**2).sum(axis=2) ** 2).sum(axis=1)
        squares = (diagonal**2).sum(axis=0) + between.clip(0) + 1e-300
        return np.asarray(np.where(trace > 1e-10, np.maximum(trace**2 / squares, 1), 1))

    def _by_cluster(self, multiples: Floats) -> Floats:
        """Σ m t over each cluster's axes, for each column m: columns × clusters × dimensions."""
        rows, size = multiples.shape
        places = self.owners[:, None] + self.count * np.arange(size)
        parts = multiples.ravel(), places.ravel(), size * np.arange(rows + 1)
        members = sparse.csc_array(parts, shape=(size * self.count, rows))
        return np.asarray(members @ self.axes).reshape(size, self.count, -1)


def _inner(left: Floats, right: Floats) -> Floats:
    """L'R or R L', whichever is smaller. Their squares have the same trace."""
    flipped = left.swapaxes(-1, -2)
    return flipped @ right if left.shape[-1] <= left.shape[-2] else right @ flipped


def _orthogonal(factors: Floats, owners: Ints) -> Iterator[tuple[Floats, Ints]]:
    """Each cluster's axes. Clusters with equally many rows are decomposed together."""
    sizes = np.bincount(owners)[owners]
    order = np.lexsort((owners, sizes))
    for rows in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
        size = sizes[rows[0]]
        stack = factors[rows].reshape(-1, size, factors.shape[1])
        if size > factors.shape[1]:
            stack = np.asarray(np.linalg.qr(stack, mode="r"))
        values, vectors = np.linalg.eigh(stack @ stack.swapaxes(1, 2))
        real = values > 1e-15 * values[:, -1:]
        codes = np.broadcast_to(owners[rows[::size], None], real.shape)
        yield (vectors.swapaxes(1, 2) @ stack)[real], codes[real]
