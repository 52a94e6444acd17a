"""Runs of nested models, which share one factorisation for each λ.

If W = B L⁻ᵀ, with B an orthonormal basis of the run's columns in entry order and L the Cholesky
factor of B'ΨB, then the padded inverse of the model with k columns is V = W[:, :k] W[:, :k]'.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pumastat.averaging.candidates import Model
from pumastat.tools.arrays import Bools, Floats, Ints, cholesky, invert_upper, thin_qr


@dataclass(frozen=True)
class Inverses:
    """V for each model of a chain, under one Ψ."""

    whitened: Floats  # W
    raw: Floats  # R⁻¹W, with exact zeros for the columns not yet entered
    holds: Floats  # models × steps: 1 where the model holds the step
    exists: Bools  # False where Ψ is singular on the model

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """V b for each row b of `right`: whitened and raw, each (…, models, columns)."""
        steps = (right @ self.whitened)[..., None, :] * self.holds
        flat, shape = steps.reshape(-1, steps.shape[-1]), (*steps.shape[:-1], len(self.raw))
        return (flat @ self.whitened.T).reshape(shape), (flat @ self.raw.T).reshape(shape)

    def trace(self, matrices: Floats) -> Floats:
        """tr(V M) for each matrix M: (…, models)."""
        traces: Floats = ((matrices @ self.whitened) * self.whitened).sum(axis=-2) @ self.holds.T
        return traces


@dataclass(frozen=True)
class Chain:
    models: Ints  # positions in the list of candidates
    sizes: Ints
    basis: Floats
    raw_basis: Floats

    def invert(self, hessian: Floats) -> Inverses:
        unit = min(1.0, hessian.diagonal().max())  # Ψ is of order 1 here, and Q of order 1/n
        factor, rank = cholesky(self.basis.T @ hessian @ self.basis, unit)
        inverse = np.zeros(factor.shape)
        inverse[:rank, :rank] = invert_upper(factor[:rank, :rank])
        holds = (np.arange(len(factor)) < self.sizes[:, None]).astype(float)
        return Inverses(self.basis @ inverse, self.raw_basis @ inverse, holds, self.sizes <= rank)


def chains(
    models: Sequence[Model], core: int, term_columns: Sequence[Ints], triangle: Floats
) -> Iterator[Chain]:
    """Cover the models with chains. The first `core` columns are in all of them."""
    for run in _runs(models):
        parts = [np.arange(core), *(term_columns[term] for term in models[run[-1]])]
        columns = np.concatenate(parts)
        ends = np.cumsum([len(part) for part in parts])
        basis, upper = thin_qr(triangle[:, columns])
        raw_basis = np.zeros(basis.shape)
        raw_basis[columns] = invert_upper(upper)
        yield Chain(np.array(run), ends[[len(models[m]) for m in run]], basis, raw_basis)


def _runs(models: Sequence[Model]) -> Iterator[list[int]]:
    """In dictionary order, a model that extends another comes straight after it."""
    run: list[int] = []
    for position in sorted(range(len(models)), key=models.__getitem__):
        if run and models[position][: len(models[run[-1]])] != models[run[-1]]:
            yield run
            run = []
        run.append(position)
    yield run
