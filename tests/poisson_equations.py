"""The imputed fit of a Poisson with absorbed effects, as docs/method.md writes it.

Everything is dense, with a dummy for every level, and nothing comes from the package. The option
`rating` says that the counts have few values and an accurate predictor, and so that floor.
"""

import numpy as np
from scipy import linalg, optimize

from tests.equations import Literal, design, hat, ids_of, listed, outer, positive_part

PAD = 0.01


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def residuals(values, on, weights):
    """Of the weighted projection. The weights may be negative."""
    gram = (on.T * weights) @ on
    return values - on @ np.linalg.lstsq(gram, (on.T * weights) @ values, rcond=1e-13)[0]


class LiteralPoisson:
    """Every array has a row for each row of the pool."""

    def __init__(self, pool, labeled, preds, **options):
        self.pool, self.labeled, self.options, self.n = pool, labeled, options, labeled.sum()
        self.weigh()
        groups = sorted((ids_of(pool, name) for name in listed(options["absorb"])), key=np.max)
        dummies = [np.eye(ids.max() + 1)[ids] for ids in groups]
        self.main, self.dummies = dummies[-1], np.hstack(dummies)
        self.x = residuals(design(pool)[:, 1:], self.dummies, self.w)
        self.xi = np.hstack([self.x, *dummies[:-1]])
        name = options.get("exposure")
        self.exposure = pool[name].to_numpy() if name else np.ones(len(pool))
        self.choose_clusters(groups)

        y, q = np.where(labeled, pool["y"], 0), self.x.shape[1]
        levels = self.impute(y, pool[list(preds.values())].to_numpy())
        self.errors = labeled * (y - self.m)
        corrected = self.w * self.m + self.a * self.errors
        slopes, shares = self.solve(corrected)
        self.params = slopes[:q]
        # The curvature has the corrected totals, and the residuals have those of m.
        curvature = shares * self.totals(corrected)
        self.within = residuals(self.x, self.dummies, curvature)
        self.hessian = (self.within.T * curvature) @ self.within
        self.means = shares * np.maximum(self.totals(self.w * self.m), PAD * levels) / self.w

    def weigh(self):
        """w for the pool, and a for the labeled rows that stand for it. Each adds up to n."""
        name, chance = self.options.get("sample_weights"), self.options.get("label_prob")
        w = self.pool[name].to_numpy() if name else np.ones(len(self.pool))
        a = self.labeled * w / (self.pool[chance].to_numpy() if chance else 1)
        self.w, self.a = self.n * w / w.sum(), self.n * a / a.sum()

    def choose_clusters(self, groups):
        """As in the linear model, and with its inflation for the effects outside a cluster."""
        linear = Literal(
            self.pool, self.labeled, {"f": "y"}, [0], **self.options | {"family": "gaussian"}
        )
        self.ways, self.inflation = linear.ways, linear.inflation

    def totals(self, values):
        """The total of each row's group."""
        return self.main @ (values @ self.main)

    def solve(self, weighted_counts):
        """The root of the conditional score, and each row's share of its group's fitted total."""
        slopes = np.zeros(self.xi.shape[1])
        for _ in range(30):
            shares = self.w * self.exposure * np.exp(self.xi @ slopes)
            shares /= self.totals(shares)
            centred = self.xi - self.main @ (self.main.T @ (shares[:, None] * self.xi))
            hessian = (centred.T * shares * self.totals(weighted_counts)) @ centred
            step = np.linalg.lstsq(hessian, weighted_counts @ centred, rcond=1e-11)[0]
            slopes += step / max(1, np.abs(step).max())
        return slopes, shares

    def impute(self, y, f):
        """Sets m and the leverages, and returns the groups' totals of the blended prediction."""
        root, positive = np.sqrt(self.a), np.column_stack([self.exposure, f.clip(0)])
        blend = f.clip(0) @ optimize.nnls(positive * root[:, None], y * root)[0][1:]
        blend += PAD * self.exposure * (self.a @ y) / (self.a @ self.exposure)
        slopes, shares = self.solve(self.w * blend)
        levels, index = self.totals(self.w * blend), self.x @ slopes[: self.x.shape[1]]
        trend = np.exp(index.clip(index[self.labeled].min(), index[self.labeled].max()))
        features = np.column_stack(
            [np.ones(len(y)), f, trend * self.exposure, shares * levels / self.w]
        )
        self.m = (y - residuals(y, features, self.a)).clip(0)
        basis = linalg.orth(features * root[:, None], 1e-9)  # a useless blend repeats the constant
        self.imputing_leverage = (basis**2).sum(axis=1)
        return levels

    def covariance(self):
        a, w, within = self.a, self.w, self.within
        own, pooled = within * self.errors[:, None], within * (self.m - self.means)[:, None]
        own = a[:, None] * (own - a @ own / self.n)
        pooled = w[:, None] * (pooled - w @ pooled / self.n)
        bread, leverage = np.linalg.inv(self.hessian), hat(within, a * self.means)
        hc3 = own / ((1 - self.imputing_leverage) * (1 - leverage))[:, None]
        if self.ways:
            covariance = self.clustered(own / np.sqrt(1 - self.imputing_leverage)[:, None], pooled)
        else:
            covariance = outer((hc3 + pooled) @ bread)
        return self.inflation * covariance + bread @ self.floor(outer(hc3), leverage) @ bread

    def floor(self, meat, leverage):
        """For rare errors: each count k of errors becomes √(k² + 4)."""
        if not self.options.get("rating"):
            return 0 * meat
        y = self.pool["y"].to_numpy()[self.labeled]
        gaps = np.subtract.outer(y, y)
        one = outer(self.within * (self.a * np.sqrt(leverage))[:, None])
        one *= np.mean(gaps[gaps != 0] ** 2)
        counts, axes = linalg.eigh(meat, one)
        return one @ (axes * (np.hypot(counts, 2) - counts)) @ axes.T @ one

    def clustered(self, own, pooled):
        ways = [self.cr2(ids, own, pooled) for ids in self.ways]
        if len(ways) == 1:
            return ways[0]
        cells = self.cr2(self.ways[0] * len(own) + self.ways[1], own, pooled)
        return cells + sum(positive_part(way - cells, self.share(self.a)) for way in ways)

    def share(self, weights):
        return (self.within.T * weights * self.means) @ self.within

    def cr2(self, ids, own, pooled):
        """A cluster's labeled errors are enlarged by its leverage in the labeled rows, and its
        scores at m by its leverage in the pool."""
        influences, bread = [], np.linalg.inv(self.hessian)
        for members in ids == np.unique(ids)[:, None]:
            followed = members.sum() > 1 or self.labeled[members].any()
            first = stretch(self.share(self.a), self.share(self.a * members))
            second = stretch(self.hessian, self.share(self.w * members * followed))
            influences.append(first @ bread @ (members @ own) + second @ bread @ (members @ pooled))
        return outer(np.array(influences))


def stretch(whole, share):
    """(I − whole⁻¹ × share)^(−½)."""
    root = power(whole, -0.5)
    return root @ power(np.eye(len(whole)) - root @ share @ root, -0.5) @ np.linalg.inv(root)
