"""A linear imputed fit and its covariance, with an N × N matrix for every operator.

The pool is that of `equations.study`. `without` names parts to leave out, so that a test can show
that each one matters.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from tests.equations import hat, ids_of, listed, outer, positive_part

UNIT = "firm:year"


def formula(instruments=False, collapse=None, **_):
    y, a, d = (f"mean({name})" if collapse else name for name in "yad")
    if instruments:
        return f"{y} ~ [{a} + {a}:b ~ z1 + z2 + z1:b] + {d} | b"
    return f"{y} ~ {a} + {d} | b + {a}:b"


def with_instruments(pool, collapse=None, **_):
    """With collapse, the columns outside mean() are made constant in each unit."""
    noise = np.random.default_rng(1).standard_normal((2, len(pool)))
    pool = pool.assign(z1=pool["a"] + 0.7 * noise[0], z2=pool["a"] + noise[1])
    if collapse:
        units = pool.groupby(collapse.split(":"))
        pool[["b", "w", "z1", "z2"]] = units[["b", "w", "z1", "z2"]].transform("mean")
    return pool


def same(ids):
    return ids[:, None] == ids


class LiteralImputed:
    """Every array has a row for each item of the pool. The outcome's column is last."""

    def __init__(self, pool, labeled, preds, without=(), **options):
        self.pool, self.labeled, self.options, self.without = pool, labeled, options, without
        self.n, rows = labeled.sum(), np.arange(len(pool))
        self.units = ids_of(pool, options["collapse"]) if options.get("collapse") else rows
        self.factors = [ids_of(pool, name) for name in listed(options.get("absorb"))]
        self.factors.sort(key=lambda ids: -ids.max())
        self.sizes = np.bincount(self.units)[self.units]
        name, chance = options.get("sample_weights"), options.get("label_prob")
        self.t = (pool[name].to_numpy() if name else 1) / self.sizes
        self.chance = pool[chance].to_numpy() if chance else np.full(len(pool), labeled.mean())
        self.a = labeled * self.t / self.chance
        self.a, self.b = self.n * self.a / self.a.sum(), self.n * self.t / self.t.sum()
        self.choose_clusters()

        self.average = same(self.units) / self.sizes
        self.keep = self.average - self.projection(self.factors)
        self.impute([p if isinstance(p, dict) else {"y": p} for p in preds.values()])
        self.classes = list(self.pair_classes())
        self.solve()

    def columns(self, frame):
        names = ["a", "ab", "d", "b", "z1", "z2", "zb"]
        names = names if self.options.get("instruments") else ["a", "d", "b", "ab"]
        frame = frame.assign(one=1.0, ab=frame["a"] * frame["b"], zb=frame["z1"] * frame["b"])
        return frame[["one"] * (not self.factors) + names + ["y"]]

    def projection(self, factors):
        if not factors:
            return np.zeros((len(self.t),) * 2)
        dummies = np.hstack([pd.get_dummies(ids).to_numpy(float) for ids in factors])
        return dummies @ np.linalg.pinv((dummies.T * self.t) @ dummies, 1e-10) @ dummies.T * self.t

    def choose_clusters(self):
        self.ways = [ids_of(self.pool, name) for name in listed(self.options.get("cluster"))]
        if not self.ways and self.factors:
            enough = 50 if len(self.factors) == 1 else 3
            self.ways = self.factors[:1] * (len(set(self.factors[0][self.labeled])) >= enough)
        self.inflation, firsts = 1, np.unique(self.units, return_index=True)[1]
        if self.factors:
            groups = [ids[firsts] for ids in self.factors]
            inside = [
                np.any([pd.Series(w[firsts]).groupby(ids).nunique() == 1 for w in self.ways], 0)
                | (np.bincount(ids) == 1)
                for ids in groups
            ]
            self.rank = round(np.trace(self.projection(self.factors)))
            free = min(self.rank - max(map(np.sum, inside)), sum(np.sum(~x) for x in inside))
            rows = min(np.sum(np.bincount(ids)[ids] > 1) for ids in groups)
            self.inflation = rows / (rows - free)
        if not self.ways and self.options.get("collapse"):
            self.ways = [self.units]

    def impute(self, swaps):
        pool, true = self.pool, self.columns(self.pool)
        self.costly = set(swaps[0]) | ({"ab"} if "a" in swaps[0] else set())
        costly = true.columns.isin(self.costly)
        guesses = (self.columns(pool.assign(**{c: pool[by] for c, by in s.items()})) for s in swaps)
        raw = np.hstack([true.loc[:, ~costly], *(guess.loc[:, costly] for guess in guesses)])
        # An item's own a × b is in no mean(), so a known one has no part within the unit.
        own = np.append(true.columns[~costly] != "ab", [True] * (raw.shape[1] - sum(~costly)))
        parts = [
            self.keep @ raw,
            (self.average - self.keep) @ raw,
            (raw - self.average @ raw) * own,
        ]
        features = np.hstack([np.ones((len(raw), 1)), *parts])
        features = features @ linalg.orth((features * self.a[:, None]).T, 1e-9)
        slopes = np.linalg.solve((features.T * self.a) @ features, (features.T * self.a) @ true)
        self.total_leverage = hat(features, self.a)
        fitted = np.where(costly, features @ slopes, true)
        self.m, self.e = self.keep @ fitted, (true.to_numpy() - fitted) * self.labeled[:, None]
        wrong = self.columns(pool.assign(d=1 - pool["d"])) - true
        self.slip, self.names = wrong.to_numpy() * ("d" in self.costly), list(true.columns)

    def pair_classes(self):
        """Each one's weights on the labeled pairs, those that count it, its total and sets."""
        rows, whole, first = np.arange(len(self.t)), self.t.sum(), self.factors[:1]
        entries = self.t[:, None] * (self.average - self.projection(first)) / whole
        self.own_shares = entries.diagonal() * whole / self.t
        groups = first[0] if first else self.units
        share = 1
        if first:
            share = (self.units.max() + 1 - self.rank) / (self.units.max() - groups.max())
        seen = np.outer(self.labeled, self.labeled) / np.outer(self.chance, self.chance)
        weights = np.diag(entries.diagonal() * self.labeled / self.chance)
        yield weights, weights, share * np.trace(entries), None
        if self.options.get("independent_errors") or "pairs" in self.without:
            return
        for sets, inner in [(self.units, rows), (groups, self.units)]:
            if (pairs := same(sets) & ~same(inner)).any():
                others, lab = pairs.sum(axis=1), self.labeled
                means = pd.DataFrame({"chance": self.chance, "others": others})[lab]
                means = means.groupby(sets[lab]).transform("mean")
                extra = pairs[lab][:, lab].sum() - others[lab] @ means["chance"]
                extra = max(extra, 0) / np.count_nonzero(others[lab])
                expected = np.ones(len(rows))
                expected[lab] = (means["chance"] * means["others"]).clip(1e-100)
                weights = np.abs(entries) * pairs * seen / (1 + extra / expected)
                yield weights, weights, share * entries[pairs].sum(), sets
        if len(self.factors) == 2 and "further factors" not in self.without:
            across, level = ~same(groups), self.t[:, None] * self.projection(self.factors[1:])
            further = self.t[:, None] * (self.projection(self.factors) - self.projection(first))
            total = -level[across].sum() / whole
            yield further * across * seen, level * across * seen, total, groups

    def solve(self):
        terms = [t * self.e.T @ w @ self.e / counted.sum() for w, counted, t, _ in self.classes]
        staged = "ayz" if self.options.get("instruments") else "y"
        known = [name[0] not in staged and name not in self.costly for name in self.names]
        if "the controls' term" not in self.without:
            share = self.a * (1 - self.chance) * hat(self.m[:, known], self.a) / self.n
            terms.append(self.e.T @ np.diag(share) @ self.e)
        gram = (self.m.T * self.b) @ self.m / self.n + sum(terms)
        self.gram, every = gram, np.eye(len(gram))
        x = every[[name[0] not in "zy" for name in self.names]]
        z = every[[name[0] not in "ay" for name in self.names]]
        self.left = x
        if self.options.get("instruments"):
            self.left = x @ gram @ z.T @ np.linalg.solve(z @ gram @ z.T, z)
        self.hessian = self.n * self.left @ gram @ x.T
        self.params = np.linalg.solve(self.hessian, self.n * self.left @ gram[-1])
        self.r = every[-1] - self.params @ x

    def pair_influences(self):
        """Each class's, and what the floor on its variance adds."""
        left, right = self.e @ self.left.T, self.e @ self.r
        for weights, counted, total, sets in self.classes:
            own = (left * (weights @ right)[:, None] + weights @ left * right[:, None]) / 2
            own -= np.outer(counted.sum(axis=1), own.sum(axis=0)) / counted.sum()
            own *= self.n * total / counted.sum()
            if sets is None:
                yield own, 0
                continue
            count = counted.sum() ** 2 / np.sum(counted**2) / 2
            cross = (left.T * self.a) @ right
            least = (left.T * self.a) @ left * (self.a @ right**2) + np.outer(cross, cross)
            least *= total**2 / 2 / count
            seen = (pd.DataFrame(own).groupby(sets).sum() ** 2).sum().to_numpy()
            costly = least.diagonal() > 1e-20
            short = max(1 - min(seen[costly] / least.diagonal()[costly], default=1), 0)
            pairs = (weights != 0) & np.outer(self.labeled, self.labeled)
            whole = any(same(way)[pairs].all() for way in self.ways)
            yield (1 if whole else 2) * own, short * least * ("pairs' floor" not in self.without)

    def covariance(self):
        design, residual = self.m @ self.left.T, self.m @ self.r
        bread, a = np.linalg.inv(self.hessian), self.a[:, None]
        influences, floors = zip(*self.pair_influences(), strict=True)
        rows = a * design * (self.e @ self.r)[:, None]
        if "the regressors' errors" not in self.without:
            rows += a * self.e @ self.left.T * residual[:, None]
        if "the pairs' influence" not in self.without:
            rows += sum(influences)
        rows -= a * rows.sum(axis=0) / self.n
        others = design * residual[:, None]
        others = self.b[:, None] * (others - self.b @ others / self.n)
        leverage = hat(design, self.a)
        left = 1 - (
            leverage if "the imputation's leverage" in self.without else self.total_leverage
        )
        hc3, gram = rows / left[:, None], (design.T * self.a) @ design
        if self.ways:
            rows = rows / np.sqrt(left / (1 - leverage))[:, None]
            ways = [*self.ways, pd.factorize(self.ways[0] * len(rows) + self.ways[-1])[0]]
            *each, cells = (self.cr2(ids, rows, others, design) for ids in ways)
            covariance = cells + sum(positive_part(way - cells, gram) for way in each)
        else:
            covariance = outer((hc3 + others) @ bread)
        added = sum(floors) + self.rare_errors(outer(hc3), design, residual, leverage)
        return self.inflation * covariance + bread @ (added + self.noisy_denominators()) @ bread

    def label_variance(self, left, right):
        """Of n × left' G right, from the labels alone."""
        first, second = self.e @ left, self.e @ right
        rows = self.a * (self.m @ left * second + first * (self.m @ right))
        for weights, counted, total, _ in self.classes:
            own = (first * (weights @ second) + weights @ first * second) / 2
            own -= counted.sum(axis=1) * own.sum() / counted.sum()
            pairs = (weights != 0) & np.outer(self.labeled, self.labeled)
            np.fill_diagonal(pairs, False)
            whole = not pairs.any() or any(same(way)[pairs].all() for way in self.ways)
            rows += (1 if whole else 2) * self.n * total * own / counted.sum()
        sets = self.classes[-1][-1]
        return np.sum((rows if sets is None else np.bincount(sets, rows)) ** 2)

    def noisy_denominators(self):
        """4 V(d, r) / t², for each costly regressor."""
        inverse = np.linalg.inv(self.left @ self.gram @ self.left.T)
        added = np.zeros(len(inverse))
        for j in np.flatnonzero(np.abs(self.e @ self.left.T).max(axis=0) > 1e-12):
            d = inverse[j] @ self.left / inverse[j, j]
            t_squared = (self.n * d @ self.gram @ d) ** 2 / self.label_variance(d, d)
            added[j] = 4 * self.label_variance(d, self.r) / t_squared
        return np.diag(added)

    def cr2(self, ids, rows, others, design):
        def adjustment(whole, weights):
            values, vectors = linalg.eigh((design.T * weights) @ design, whole)
            return whole @ (vectors / np.sqrt(1 - values)) @ vectors.T

        bread, gram, influences = np.linalg.inv(self.hessian), (design.T * self.a) @ design, []
        for members in ids == np.unique(ids)[:, None]:
            followed = len(set(self.units[members])) > 1 or self.labeled[members].any()
            own, pooled = adjustment(gram, self.a * members), self.b * members * followed
            first, second = rows[members].sum(axis=0), others[members].sum(axis=0)
            influences.append(
                own.T @ bread @ first + bread @ adjustment(self.hessian, pooled) @ second
            )
        return outer(np.array(influences))

    def rare_errors(self, meat, design, residual, leverage):
        if not self.slip.any() or "rare errors" in self.without:
            return 0 * meat
        moved, gap = self.slip @ self.left.T, (self.slip @ self.r)[:, None]
        change = (design + self.own_shares[:, None] * moved) * gap + moved * residual[:, None]
        one = outer(change * (self.a * np.sqrt(leverage))[:, None])
        counts, axes = linalg.eigh(meat, one)
        return one @ (axes * (np.hypot(counts, 2) - counts)) @ axes.T @ one
