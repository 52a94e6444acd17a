"""Candidate models: which auxiliary terms each one holds, by position."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pumastat.arrays import Floats, Ints
from pumastat.estimation.labeled import LabeledFit

Model = tuple[int, ...]


def rank_by_pvalue(labeled: LabeledFit, term_columns: Sequence[Ints]) -> list[int]:
    """Terms from the smallest p-value up, by their F tests in the labeled fit of all terms."""
    squares = np.array([_extra_squares(labeled, columns) for columns in term_columns])
    sizes = np.array([len(columns) for columns in term_columns])
    noise = max(labeled.rss, labeled.rounding_rss)
    log_p = log_pvalues(squares / noise, sizes, labeled.nobs - labeled.columns)
    return [int(term) for term in np.argsort(log_p, kind="stable")]


def _extra_squares(labeled: LabeledFit, columns: Ints) -> float:
    """How much the residual sum of squares grows without these columns."""
    rows = labeled.to_raw[columns]
    if len(columns) == 1:
        return float(rows[0] / np.linalg.norm(rows[0]) @ labeled.ols) ** 2
    return float(np.sum((labeled.ols @ np.linalg.qr(rows.T)[0]) ** 2))


def log_pvalues(ratios: Floats, sizes: Ints, df: int) -> Floats:
    """log P(F > f), from (extra sum of squares) / RSS, with no underflow."""
    a, b, x = df / 2, sizes / 2, 1 / (1 + ratios)
    p = special.betainc(a, b, x)
    with np.errstate(divide="ignore", invalid="ignore"):
        # The first convergent of the incomplete beta's continued fraction; tight this far out.
        tail = a * np.log(x) + b * np.log1p(-x) - math.log(a) - special.betaln(a, b)
        tail -= np.log1p(-x * (a + b) / (a + 1))
        return np.asarray(np.where(p > 1e-300, np.log(p), tail))


def entry_order(preference: Sequence[int], lower: Sequence[frozenset[int]]) -> list[int]:
    """Follow `preference`, but hold each interaction back until its lower-order terms are in."""
    waiting = list(preference)
    entered: dict[int, None] = {}
    while waiting:
        term = next(term for term in waiting if lower[term] <= entered.keys())
        waiting.remove(term)
        entered[term] = None
    return list(entered)


def nested(order: Sequence[int]) -> list[Model]:
    return [tuple(order[:size]) for size in range(len(order) + 1)]


def subsets(lower: Sequence[frozenset[int]], most: int) -> list[Model]:
    """Every subset that holds its interactions' lower-order terms; stops once past `most`."""
    models: list[Model] = [()]
    for term in entry_order(range(len(lower)), lower):
        models += [(*model, term) for model in models if lower[term].issubset(model)]
        if len(models) > most:
            return models
    return sorted((tuple(sorted(model)) for model in models), key=lambda m: (len(m), m))
