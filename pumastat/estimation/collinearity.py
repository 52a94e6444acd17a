"""Which design columns can be told apart in the labeled rows."""

import numpy as np
from scipy import linalg

from pumastat.tools.arrays import Floats, Ints, invert_upper

# A column is collinear when cancelling it against the earlier ones leaves no more than this many
# roundings. NIST's Filip, which is merely ill-conditioned, leaves about a million.
_ROUNDINGS = 500
_EPS = float(np.finfo(float).eps)


def independent_columns(
    design: Floats, weights: Floats, rounding: Floats | None, noise: Floats | None = None
) -> Ints:
    """The columns to keep: of any collinear set, the later ones go, as in R.

    A column of the inverse triangle holds the multiples of the earlier columns that cancel this
    one, over what is left. Judging by those, not by the column's own size, also catches a small
    difference of two large columns, such as a duration beside its two timestamps. The same
    multiples of `rounding`, the design's error from float32 data, show what that alone would leave.
    `noise` bounds any other error in each column's values.
    """
    root = np.sqrt(weights / weights.mean())[:, None]
    weighted = design * root
    norms = np.linalg.norm(weighted, axis=0)
    kept = np.flatnonzero(norms > 1e-100)
    if not len(kept):
        return kept
    errors = None
    if rounding is not None:
        errors = np.asarray(np.linalg.qr(rounding * root / np.maximum(norms, 1e-100), mode="r"))
    triangle = np.asarray(np.linalg.qr(weighted[:, kept] / norms[kept], mode="r"))
    while True:
        vanished = np.flatnonzero(np.abs(np.diag(triangle)) < _EPS)
        sound = int(vanished[0]) if len(vanished) else len(kept)
        with np.errstate(over="ignore", invalid="ignore"):
            inverse = invert_upper(triangle[:sound, :sound])
            blur = _ROUNDINGS * _EPS * np.abs(inverse).sum(axis=0)
            if errors is not None:
                blur += np.linalg.norm(errors[:, kept[:sound]] @ inverse, axis=0)
            if noise is not None:
                shares = np.sqrt(len(design)) * noise[kept[:sound]] / norms[kept[:sound]]
                blur += shares @ np.abs(inverse)
        first = np.append(np.flatnonzero(~(blur < 1)), sound)[0]
        if first == len(kept):
            return kept
        if not len(kept := np.delete(kept, first)):
            return kept
        _, triangle = linalg.qr_delete(np.eye(len(triangle)), triangle, first, which="col")
        triangle = triangle[:-1]
