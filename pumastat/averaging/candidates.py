"""Candidate models: which auxiliary terms each one holds, by position."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from pumastat.estimation.least_squares import LabeledFit
from pumastat.tools.arrays import Floats, Ints

Model = tuple[int, ...]


def rank_by_pvalue(
    labeled: LabeledFit,
    term_columns: Sequence[Ints],
    lower: Sequence[frozenset[int]],
    covariance: Floats | None = None,
) -> list[int]:
    """Terms from the smallest p-value up, by their F tests in the labeled fit of all terms.

    A term is tested without the interactions that contain it (Type II). Beside them, its test would
    change with the reference level or the origin of the other factor. Given the `covariance` of the
    whitened coefficients, the tests are Wald's.
    """
    higher: list[list[Ints]] = [[] for _ in term_columns]
    for columns, parts in zip(term_columns, lower, strict=True):
        for part in parts:
            higher[part].append(columns)
    squares = np.array(
        [
            _extra_squares(labeled, *pair, covariance)
            for pair in zip(term_columns, higher, strict=True)
        ]
    )
    sizes = np.array([len(columns) for columns in term_columns])
    noise = max(labeled.rss, labeled.rounding_rss) if covariance is None else labeled.df_resid
    log_p = log_pvalues(squares / noise, sizes, labeled.df_resid)
    return [int(term) for term in np.argsort(log_p, kind="stable")]


def _extra_squares(
    labeled: LabeledFit, columns: Ints, absent: list[Ints], covariance: Floats | None
) -> float:
    """How much the residual sum of squares grows without `columns`, once `absent` are gone."""
    rows = labeled.to_raw[np.concatenate([*absent, columns])]
    if len(rows) == 1 and covariance is None:
        return float(rows[0].dot(labeled.ols) ** 2 / rows[0].dot(rows[0]))
    tested = np.linalg.qr(rows.T)[0][:, -len(columns) :]
    gaps = labeled.ols @ tested
    if covariance is None:
        return float(np.sum(gaps**2))
    return float(gaps @ np.linalg.pinv(tested.T @ covariance @ tested, hermitian=True) @ gaps)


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


def nested(preference: Sequence[int], lower: Sequence[frozenset[int]]) -> list[Model]:
    order = entry_order(preference, lower)
    return [tuple(order[:size]) for size in range(len(order) + 1)]


def subsets(lower: Sequence[frozenset[int]], most: int) -> list[Model]:
    """Every subset that holds its interactions' lower-order terms; stops once past `most`."""
    models: list[Model] = [()]
    for term in entry_order(range(len(lower)), lower):
        models += [(*model, term) for model in models if lower[term].issubset(model)]
        if len(models) > most:
            return models
    return sorted((tuple(sorted(model)) for model in models), key=lambda m: (len(m), m))
