"""The method's equations as they are written: raw columns, n × n matrices, no shortcuts."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from tests.cases import PREDS, design

COLUMNS = {"b": [2], "g": [3, 4], "c": [5]}


@dataclass
class Data:
    x: np.ndarray
    y: np.ndarray
    f: np.ndarray
    xu: np.ndarray
    fu: np.ndarray
    a: np.ndarray
    au: np.ndarray
    clusters: tuple | None = None

    @classmethod
    def of(cls, labeled, unlabeled, sample_weights=None, cluster=None):
        frames = labeled, unlabeled
        a, au = (
            (f[sample_weights] / f[sample_weights].mean()).to_numpy()
            if sample_weights
            else np.ones(len(f))
            for f in frames
        )
        ids = cluster and tuple(f[cluster].to_numpy() for f in frames)
        f, fu = (frame[PREDS].to_numpy() for frame in frames)
        return cls(design(labeled), labeled["y"].to_numpy(), f, design(unlabeled), fu, a, au, ids)

    def __post_init__(self):
        self.n, self.q = self.x.shape
        self.r = self.a.sum() / self.au.sum()
        self.gram, self.gram_u = (self.x.T * self.a) @ self.x, (self.xu.T * self.au) @ self.xu
        self.big_q = (self.gram + self.gram_u) / (self.n + len(self.xu))
        self.xy = self.x.T @ (self.a * self.y)
        self.d = self.r * (self.xu.T * self.au) @ self.fu - (self.x.T * self.a) @ self.f
        self.ols = np.linalg.solve(self.gram, self.xy)
        self.sigma2 = self.a @ (self.y - self.x @ self.ols) ** 2 / (self.n - self.q)

    def psi(self, lam):
        return (1 - lam) * self.gram + self.r * lam * self.gram_u

    def strategy(self, columns, lam, j):
        """θ_m and edf_m = tr(P_m), with P_m as an n × n matrix."""
        inverse = padded_inverse(self.psi(lam), columns)
        hat = self.x @ inverse @ (self.x.T * self.a)
        return inverse @ (self.xy + lam * self.d[:, j]), np.trace(self.a[:, None] * hat)

    def omega(self, centre, hc3=False):
        """Ω as an array indexed [a, i, b, j]."""
        fitted, fitted_u = self.x @ centre, self.xu @ self.ols
        own = np.hstack(
            [self.x * (self.y - fitted)[:, None]]
            + [-self.x * (f - fitted)[:, None] for f in self.f.T]
        )
        other = np.hstack(
            [0 * self.xu] + [self.r * self.xu * (f - fitted_u)[:, None] for f in self.fu.T]
        )
        own, other = (
            a[:, None] * s - np.outer(a, (a[:, None] * s).mean(axis=0))
            for s, a in ((own, self.a), (other, self.au))
        )
        leverage = self.a * np.diag(self.x @ np.linalg.solve(self.gram, self.x.T))
        own = own / (1 - leverage)[:, None] if hc3 else own * np.sqrt(self.n / (self.n - self.q))
        scores, factor = np.vstack([own, other]), 1
        if self.clusters:
            ids, size = np.concatenate(self.clusters), len(set(self.clusters[0]))
            scores = np.array([scores[ids == i].sum(axis=0) for i in set(ids)])
            factor = size / (size - 1)
        return (factor * scores.T @ scores / self.n).reshape(3, self.q, 3, self.q)

    def full_model(self):
        """v, V_p, θ_p and its covariance."""
        b = np.einsum("aibj,ji->ab", self.omega(self.ols), np.linalg.inv(self.big_q))
        vertices = np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1]])
        v = simplex_minimum(vertices @ b @ vertices.T)[0] @ vertices
        inverse = np.linalg.inv(self.psi(v[1:].sum()))
        params = inverse @ (self.xy + self.d @ v[1:])
        if self.clusters:
            return v, inverse, params, self.cr2(v, params)[0]
        meat = np.einsum("a,aibj,b->ij", v, self.omega(params, hc3=True), v)
        return v, inverse, params, self.n * inverse @ meat @ inverse

    def cr2(self, v, params):
        """The clustered covariance, and each coefficient's degrees of freedom from both samples."""
        power, (ids, ids_u) = v[1:].sum(), self.clusters
        fitted, fitted_u = self.x @ params, self.xu @ params
        own = self.x * (self.y - fitted - (self.f - fitted[:, None]) @ v[1:])[:, None]
        other = self.r * self.xu * ((self.fu - fitted_u[:, None]) @ v[1:])[:, None]
        own, other = (
            a[:, None] * (s - a @ s / a.sum()) for s, a in ((own, self.a), (other, self.au))
        )
        turn = np.linalg.inv(np.linalg.cholesky(self.psi(power)))
        covariance, shares, stretches = 0, [], []
        for i in np.unique(np.append(ids, ids_u)):
            share = (1 - power) * (self.x.T * self.a * (ids == i)) @ self.x
            share += power * self.r * (self.xu.T * self.au * (ids_u == i)) @ self.xu
            shares.append(turn @ share @ turn.T)
            values, vectors = np.linalg.eigh(np.eye(self.q) - shares[-1])
            kept = values > 1e-9
            stretches.append(vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T)
            score = own[ids == i].sum(axis=0) + other[ids_u == i].sum(axis=0)
            influence = turn.T @ stretches[-1] @ turn @ score
            covariance += np.outer(influence, influence)
        df = []
        for contrast in turn.T:
            b = np.array(stretches) @ contrast
            hb = np.einsum("gij,gj->gi", shares, b)
            matrix = np.diag((b * hb).sum(axis=1)) - hb @ hb.T
            df.append(np.trace(matrix) ** 2 / np.sum(matrix**2))
        return covariance, np.array(df)


def strategies(results):
    """Each strategy of a fit of FORMULA as (columns, λ, predictor)."""
    return [
        ([0, 1, *(c for term in terms for c in COLUMNS[term])], lam, PREDS.index(name or "f1"))
        for terms, lam, name in results.candidates[["terms", "lam", "predictor"]].to_numpy()
    ]


def padded_inverse(matrix, columns):
    selection = np.eye(len(matrix))[:, columns]
    return selection @ np.linalg.inv(selection.T @ matrix @ selection) @ selection.T


def simplex_minimum(matrix, linear=0.0):
    """The minimum of w'Mw + 2 c'w over the simplex, by a general-purpose solver."""
    size, scale = len(matrix), np.abs(matrix).max()
    matrix, linear = matrix / scale, np.broadcast_to(linear, size) / scale
    answer = optimize.minimize(
        lambda w: w @ matrix @ w + 2 * linear @ w,
        np.full(size, 1 / size),
        jac=lambda w: 2 * (matrix @ w + linear),
        bounds=[(0, None)] * size,
        constraints=optimize.LinearConstraint(np.ones(size), 1, 1),
        method="SLSQP",
        options={"ftol": 1e-16, "maxiter": 2000},
    )
    return answer.x, answer.fun * scale
