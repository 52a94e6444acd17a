"""Each row's chance of a label, and a draw with exactly those chances."""

import numpy as np

from pumastat.tools.arrays import Bools, Floats

_UNIFORM = 0.2  # of the labels are spread evenly, so that no row's weight can be huge


def label_chances(design: Floats, uncertainty: Floats, labels: int) -> Floats:
    """π ∝ √(x'Q⁻¹x) × uncertainty, mixed with equal chances, at most 1, and adding to `labels`."""
    values = np.linalg.norm(np.linalg.qr(design)[0], axis=1) * uncertainty
    values = values / values.sum() if values.any() else np.full(len(values), 1 / len(values))
    shares = (1 - _UNIFORM) * values + _UNIFORM / len(values)
    # With the k largest at 1, the others share the labels left. Take the least k that fits.
    ranked = np.sort(shares)[::-1]
    scales = (labels - np.arange(labels)) / np.cumsum(ranked[::-1])[::-1][:labels]
    fits = scales * ranked[:labels] <= 1 + 1e-12
    chances: Floats = shares * scales[fits.argmax()]
    return np.where(chances > 1 - 1e-12, 1.0, chances)


def draw(chances: Floats, rng: np.random.Generator) -> Bools:
    """A systematic sample of the rows in a random order, whose size is fixed."""
    chosen = chances == 1
    order = rng.permutation(np.flatnonzero(~chosen))
    ends = np.cumsum(chances[order])
    marks = rng.random() + np.arange(round(chances[order].sum()))
    chosen[order[np.searchsorted(ends, marks).clip(max=len(order) - 1)]] = True
    return np.asarray(chosen)
