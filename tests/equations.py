"""The full model and its covariance under any mix of options, as docs/method.md writes them.

Everything is dense and in raw columns, and nothing comes from the package but the lambdas.
`without` names corrections to leave out, so that a test can show that each one matters. The options
`rating` and `heavy_tail` say that the outcome is one, and so has that floor.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, special

MEAN = {"gaussian": lambda index: index, "binomial": special.expit, "poisson": np.exp}
VARIANCE = {"gaussian": np.ones_like, "binomial": lambda m: m * (1 - m), "poisson": lambda m: m}
FORMULA = "y ~ a + d | b + a:b"


def design(frame):
    return np.column_stack([np.ones(len(frame)), frame[["a", "d", "b"]], frame["a"] * frame["b"]])


def hat(x, weights):
    return weights * np.einsum("ij,ji->i", x, np.linalg.solve((x.T * weights) @ x, x.T))


def ids_of(frame, name):
    return frame.groupby(name.split(":")).ngroup().to_numpy()


def listed(names):
    return [] if names is None else [names] if isinstance(names, str) else list(names)


@dataclass
class Term:
    """Σ weight × x (y − μ(x'θ + offset)) over some rows of the pool."""

    family: str
    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    offset: np.ndarray

    def means(self, params):
        return MEAN[self.family](self.x @ params + self.offset)

    def variances(self, params):
        return VARIANCE[self.family](self.means(params))

    def scores(self, params, moved_to=None):
        """At `params`, or by the first-order expansion from there, at `moved_to`."""
        step = 0 * params if moved_to is None else moved_to - params
        misfit = self.y - self.means(params) - self.variances(params) * (self.x @ step)
        return self.x * misfit[:, None]

    def hessian(self, params, rows=True):
        return (self.x.T * (rows * self.weights * self.variances(params))) @ self.x


def solve(terms):
    params = np.zeros(terms[0].x.shape[1])
    for _ in range(60):
        score = sum(term.weights @ term.scores(params) for term in terms)
        step = np.linalg.solve(sum(term.hessian(params) for term in terms), score)
        params = params + step / max(1, np.abs(step).max())
    return params


class Literal:
    """Every array has a row for each row of the pool, and a weight of 0 where a row is not used."""

    def __init__(self, pool, labeled, preds, lambdas, without=(), **options):
        self.pool, self.labeled, self.lambdas = pool, labeled, np.asarray(lambdas)
        self.options, self.without = options, without
        self.family, self.n = options.get("family", "gaussian"), labeled.sum()
        self.weigh()
        exposure = options.get("exposure")
        offset = np.log(pool[exposure].to_numpy()) if exposure else np.zeros(len(pool))
        self.own = Term(self.family, design(pool), pool["y"].to_numpy(), self.a, offset)
        swaps = [p if isinstance(p, dict) else {"y": p} for p in preds.values()]
        frames = [pool.assign(**{c: pool[by] for c, by in swap.items()}) for swap in swaps]
        self.guesses = [replace(self.own, x=design(f), y=f["y"].to_numpy()) for f in frames]
        self.costly = set(swaps[0])
        self.ways = [ids_of(pool, name) for name in listed(options.get("cluster"))]
        self.step_leverage, self.step_influence = np.zeros(len(pool)), 0
        self.inflation = 1
        if options.get("absorb"):
            self.absorb(listed(options["absorb"]))
        if options.get("calibrate"):
            self.calibrate()
        self.rectifiers = [
            replace(guess, weights=power * (self.b - self.a))
            for guess, power in zip(self.guesses, self.lambdas, strict=True)
        ]
        self.params = solve([self.own, *self.rectifiers])

    def weigh(self):
        """a for the labeled rows and b for the unlabeled ones, each adding up to n."""
        name, chance = self.options.get("sample_weights"), self.options.get("label_prob")
        self.raw = self.pool[name].to_numpy() if name else np.ones(len(self.pool))
        a = self.labeled * self.raw / (self.pool[chance].to_numpy() if chance else 1)
        b = self.raw if chance else ~self.labeled * self.raw
        self.a, self.b = self.n * a / a.sum(), self.n * b / b.sum()

    def absorb(self, factors):
        groups = [ids_of(self.pool, name) for name in factors]
        dummies = np.hstack([pd.get_dummies(ids).to_numpy(float) for ids in groups])
        apart = self.a + self.b * (~self.labeled).sum() / self.n
        root = np.sqrt(self.raw if self.options.get("label_prob") else apart)[:, None]
        q = self.own.x.shape[1] - 1
        values = np.column_stack([self.own.x[:, 1:], *(guess.y for guess in self.guesses)])
        means = dummies @ np.linalg.lstsq(dummies * root, values * root, rcond=None)[0]
        within = values - means
        controls = np.column_stack([np.ones(len(means)), means])
        both = np.column_stack([within, controls])
        slopes = np.linalg.solve((both.T * self.a) @ both, both.T @ (self.a * self.own.y))
        outcome = self.own.y - controls @ slopes[within.shape[1] :]
        self.own = replace(self.own, x=within[:, :q], y=outcome)
        self.guesses = [replace(self.own, y=f) for f in within[:, q:].T]
        if "controls' leverage" not in self.without:
            self.step_leverage += hat(both, self.a) - hat(within, self.a)

        largest = max(groups, key=np.max)
        if not self.ways and len(set(largest[self.labeled])) >= (50 if len(groups) == 1 else 3):
            self.ways = [largest]
        inside = [
            np.any([pd.Series(way).groupby(ids).nunique() == 1 for way in self.ways], axis=0)
            | (np.bincount(ids) == 1)
            for ids in groups
        ]
        free = np.linalg.matrix_rank(dummies) - max(map(np.sum, inside))
        free = min(free, sum(np.sum(~held) for held in inside))
        if "effects' inflation" not in self.without:
            self.inflation = len(means) / (len(means) - free)

    def calibrate(self):
        linear, own = self.family == "gaussian", self.own
        shares = self.lambdas if linear else np.ones(len(self.lambdas))
        for j, guess in enumerate(self.guesses):
            f = guess.y
            f = np.log(f + f[self.labeled].mean() / 100) if self.family == "poisson" else f
            x = np.column_stack([own.x, *[own.offset] * bool(own.offset.any()), f])
            fit = replace(own, x=x)
            slopes = solve([fit])
            self.guesses[j], v = replace(guess, y=fit.means(slopes)), fit.variances(slopes)
            moves = np.linalg.solve(fit.hessian(slopes), (x.T * v * (self.b - self.a)) @ own.x)
            if "calibration's influence" not in self.without:
                self.step_influence += self.lambdas[j] * fit.scores(slopes) @ moves
            if "calibration's leverage" not in self.without:
                partial = hat(x, self.a * v) - hat(own.x, self.a * v)
                self.step_leverage += partial * shares[j] / shares.sum()

    def covariance(self):
        own, params = self.own, self.params
        gram = own.hessian(params)
        hessian = gram + sum(term.hessian(params) for term in self.rectifiers)
        bread = np.linalg.inv(hessian)
        # The unlabeled scores are taken at the labeled rows' own Newton step from θ_p.
        self.labeled_fit = params + np.linalg.solve(gram, self.a @ own.scores(params))
        rows = own.scores(params) - self.predicted_scores(params) + self.step_influence
        rows = self.a[:, None] * (rows - self.a @ rows / self.n)
        leverage = hat(own.x, self.a * own.variances(params))
        hc3 = rows / (1 - self.step_leverage)[:, None]
        hc3 = hc3 if "HC3" in self.without else hc3 / (1 - leverage)[:, None]
        if not self.ways:
            others = self.unlabeled_scores(self.labeled_fit)
            apart = "one pool's overlap" in self.without
            covariance = outer((np.vstack([hc3, others]) if apart else hc3 + others) @ bread)
        else:
            rows = rows / np.sqrt(1 - self.step_leverage)[:, None]
            covariance = self.clustered(rows, gram, hessian)
        least = self.tail_meat(leverage) if self.options.get("heavy_tail") else self.least_meat()
        if least is not None:
            ratios, axes = linalg.eigh(outer(hc3), least)
            covariance += bread @ least @ (axes * (1 - ratios).clip(0)) @ axes.T @ least @ bread
        return self.inflation * covariance + bread @ self.floor(outer(hc3), leverage) @ bread

    def least_meat(self):
        """Where every labeled row with d = 1 has one outcome: the meat expected over y."""
        own, params = self.own, self.params
        separated = not np.ptp(own.y[self.labeled & (self.pool["d"] == 1)])
        if not separated or "y" in self.costly or "expected scores" in self.without:
            return None
        means, variances = own.means(params), own.variances(params)
        if self.family == "poisson":
            pearson = own.scores(params, self.labeled_fit)[:, 0] ** 2 / variances
            variances = variances * (self.a @ pearson) / (self.n - len(params))

        def scores(y):
            pairs = zip(self.lambdas, self.guesses, strict=True)
            guessed = sum(power * replace(guess, y=y).scores(params) for power, guess in pairs)
            return replace(own, y=y).scores(params) - guessed

        # A score is linear in y, so any two values with its mean and variance will do.
        centre = self.a @ scores(means) / self.n
        ends = (scores(means + sign * np.sqrt(variances)) - centre for sign in (-1, 1))
        return sum(outer(self.a[:, None] * end) for end in ends) / 2

    def tail_meat(self, leverage):
        """s² Σ a² x x' g^p, for the predictor and the p with the highest Gaussian likelihood."""
        own, params, a, rows, n = self.own, self.params, self.a, self.labeled, self.n
        x, means = own.x, own.means(params)
        r = own.y - means - self.lambdas @ np.array([guess.y - means for guess in self.guesses])
        r = r - own.variances(params) * (x @ np.linalg.solve(own.hessian(params), (a * r) @ x))
        squares, models = r**2 / (1 - leverage) / (1 - self.step_leverage), []
        for guess in self.guesses:
            distance = np.abs(guess.y - np.sort(guess.y[rows])[n // 2])
            ordered = np.sort(distance[rows])
            spread = max(ordered[n // 2], ordered.mean() / 4)
            g, cap = (np.sqrt(1 + (d / spread / 2) ** 2) for d in (distance, ordered[-5]))
            models += [(g**p, cap**p, a @ (squares / g**p) / n) for p in (0, 1, 2)]
        size, cap, variance = min(models, key=lambda m: a @ np.log(m[2] * m[0]))
        spread = np.sum((a / n * (squares / size / variance - 1)) ** 2)
        self.tail_df = int(np.clip(2 / spread, 3, n - len(params)))
        beyond = self.b * (size - cap).clip(0) * (a**2 @ size) / (a @ size)
        return variance * (x.T * (a**2 * np.minimum(size, cap) + beyond)) @ x

    def predicted_scores(self, at):
        pairs = zip(self.lambdas, self.guesses, strict=True)
        return sum(power * guess.scores(self.params, at) for power, guess in pairs)

    def unlabeled_scores(self, at):
        scores = self.predicted_scores(at)
        return self.b[:, None] * (scores - self.b @ scores / self.n)

    def clustered(self, rows, gram, hessian):
        if len(self.ways) == 1:
            return self.cr2(self.ways[0], rows, gram, hessian)
        both = pd.factorize(self.ways[0] * len(rows) + self.ways[1])[0]
        first, second, cells = (self.cr2(ids, rows, gram, hessian) for ids in (*self.ways, both))
        if "two-way overlap" in self.without:
            return first + second
        if "each way's positive part" in self.without:
            return positive_part(first + second - cells, gram)
        return cells + positive_part(first - cells, gram) + positive_part(second - cells, gram)

    def cr2(self, ids, rows, gram, hessian):
        own, params, power = self.own, self.params, self.lambdas.sum()
        shared, bread = self.costly == {"y"}, np.linalg.inv(hessian)
        pooled = replace(own, weights=(1 - power) * self.a + power * self.b)
        moved = shared and "scores at the estimate" not in self.without
        early, late = map(self.unlabeled_scores, (self.labeled_fit, params))
        influences = []
        for members in ids == np.unique(ids)[:, None]:
            followed = members.sum() > 1 or self.labeled[members].any()
            first = rows[members].sum(axis=0)
            second = (late if followed and moved else early)[members].sum(axis=0)
            in_labeled = self.adjustment(gram, own.hessian(params, members))
            if not shared:
                influences.append(bread @ in_labeled @ (first + second))
                continue
            in_both = self.adjustment(hessian, followed * pooled.hessian(params, members))
            if self.options.get("calibrate") and self.family == "gaussian":
                influences.append(in_labeled.T @ bread @ first + bread @ in_both @ second)
            else:
                influences.append(bread @ in_both @ (first + second))
        return outer(np.array(influences))

    def adjustment(self, whole, share):
        """(I − share × whole⁻¹)^(−½), which CR2 applies to a cluster's score."""
        if "CR2" in self.without:
            return np.eye(len(whole))
        values, vectors = linalg.eigh(share, whole)
        return whole @ (vectors / np.sqrt(1 - values)) @ vectors.T

    def floor(self, meat, leverage):
        """For rare errors: each count k of errors becomes √(k² + 4)."""
        own, params, changes = self.own, self.params, []
        if "y" in self.costly and self.pool["y"].nunique() == 2:
            changes.append(own.x)
        if self.options.get("rating"):
            y = self.pool["y"].to_numpy()[self.labeled]
            gaps = np.subtract.outer(y, y)
            changes.append(np.sqrt(np.mean(gaps[gaps != 0] ** 2)) * own.x)
        if "d" in self.costly:
            at = solve([own]) if self.family == "gaussian" else params
            wrong = replace(own, x=design(self.pool.assign(d=1 - self.pool["d"])))
            changes.append(wrong.scores(at) - own.scores(at))
        if not changes or "floor" in self.without:
            return 0 * meat
        one = sum(outer(change * (self.a * np.sqrt(leverage))[:, None]) for change in changes)
        counts, axes = linalg.eigh(meat, one)
        return one @ (axes * (np.hypot(counts, 2) - counts)) @ axes.T @ one


def outer(rows):
    return rows.T @ rows


def positive_part(covariance, gram):
    """Without its negative eigenvalues, in the coordinates where `gram` is the identity."""
    root = np.linalg.cholesky(gram).T
    values, vectors = np.linalg.eigh(root @ covariance @ root.T)
    return outer((np.linalg.solve(root, vectors) * np.sqrt(values.clip(0))).T)


def study(family="gaussian", rows=1500, seed=0):
    """A pool in which every option has a column, and which of its rows are labeled."""
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(60, size=rows), rng.integers(8, size=rows)
    a, b, shock, *miss = rng.standard_normal((7, rows))
    d, days = (rng.random(rows) < 0.4) * 1.0, rng.uniform(0.5, 2, rows)
    index = 0.5 * a + 0.4 * d + 0.2 * b + 0.4 * rng.standard_normal(60)[firm] + 0.05 * year
    if family == "poisson":
        y = rng.poisson(days * np.exp(index + 0.3 * shock)) * 1.0
        guesses = [(y + 0.5) * np.exp(0.25 * error) for error in miss[:2]]
    elif family == "binomial":
        y = (index + 1.5 * shock > 0) * 1.0
        guesses = [special.expit(3 * y - 1.5 + error) for error in miss[:2]]
    else:
        y, guesses = index + shock, [index + 0.9 * shock + 0.5 * error for error in miss[:2]]
    columns = {"y": y, "a": a, "b": b, "d": d, "f1": guesses[0], "f2": guesses[1]}
    columns |= {"a1": a + 0.3 * miss[2], "a2": a + 0.4 * miss[3]}
    columns |= {"d1": np.where(rng.random(rows) < 0.03, 1 - d, d), "w": rng.uniform(0.5, 2, rows)}
    columns |= {"firm": firm, "year": year, "state": firm % 12, "days": days}
    pool = pd.DataFrame(columns | {"chance": 0.15 + 0.1 * d})
    return pool, rng.random(rows) < pool["chance"].to_numpy()
