"""Weights that minimise the leave-one-out error over the labeled rows."""

import numpy as np

from pumastat.averaging.strategies import Strategies
from pumastat.estimation import simplex
from pumastat.tools import limits
from pumastat.tools.arrays import Floats


def check_size(rows: int, strategies: int) -> None:
    limits.check_cells(
        rows, strategies, "criterion='jackknife'", "Use fewer strategies, or criterion='risk'."
    )


def jackknife(strategies: Strategies) -> tuple[Floats, float]:
    errors = left_out_errors(strategies)
    return simplex.minimise(errors, np.zeros(len(errors)))


def left_out_errors(strategies: Strategies) -> Floats:
    """√a (y − the prediction made without the row), as strategies × rows.

    Deleting a row leaves r = (n − a)/N, so Ψ differs from row to row when the weights do. In the
    eigenvectors of H it is diagonal for every row and power, and Sherman-Morrison does the rest:
    with h = a z'Vz, the prediction is (z'θ − h (y − λf)) / (1 − (1 − λ) h).

    Rows with leverage 1 cannot be predicted without themselves, and are skipped by all strategies.
    """
    grid = strategies.grid
    moments, labeled = grid.moments, grid.moments.labeled
    rows = ~labeled.lone
    z, y, a = labeled.whitened[rows], labeled.outcome[rows], labeled.weights[rows]
    remaining = (1 - a / labeled.nobs)[:, None]

    # With a leading block for y, each variant's y − λf and X'y + λ d_j are mixes of these.
    predictions = labeled.deviations[rows] + (z @ labeled.ols)[:, None]
    targets = np.column_stack([y, -predictions]) @ grid.mixes.T
    labeled_sides = grid.mixes @ np.vstack([labeled.ols, -(labeled.offsets.T + labeled.ols)])
    unlabeled_sides = grid.right_sides - labeled_sides

    errors = np.empty((*grid.shape, len(y)))
    for chain in grid.chains():
        for model, size in zip(chain.models, chain.sizes, strict=True):
            basis = chain.basis[:, :size]
            values, vectors = np.linalg.eigh(basis.T @ moments.gram_unlabeled @ basis)
            axes = basis @ vectors
            rotated = z @ axes
            for power, variants in grid.by_power():
                if not strategies.exists[model, variants.start]:
                    continue
                solved = rotated / (1 - power + power * remaining * values)
                h = (a * np.einsum("ij,ij->i", solved, rotated))[:, None]
                fitted = solved @ (labeled_sides[variants] @ axes).T
                fitted += remaining * (solved @ (unlabeled_sides[variants] @ axes).T)
                left_out = (fitted - h * targets[:, variants]) / (1 - (1 - power) * h)
                errors[model, variants] = np.sqrt(a) * (y - left_out.T)
    return errors[strategies.exists]
