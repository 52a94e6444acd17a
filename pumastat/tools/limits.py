"""The largest jobs accepted. Each is checked before its memory is taken."""

from collections.abc import Sequence
from itertools import combinations

from pumastat.errors import PumaError

MAX_STRATEGIES = 200_000
MAX_COLUMNS = 2_000
MAX_PREDICTORS = 50
MAX_SCORES = 8_000  # the side of Ω, which then takes 512 MB
MAX_CELLS = 100_000_000  # any table with a row for each strategy: 800 MB
MAX_LABELED = 100_000_000  # as `check_labeled` counts: a fit peaks near 32 bytes for each
MAX_FACTORS = 30  # the sums hold a table of links for each pair of them
MAX_LINKS = 10_000_000
_FREE_TABLES = 10  # of links, which is all that five factors have


def check_columns(columns: int, what: str) -> None:
    if columns > MAX_COLUMNS:
        raise PumaError(
            f"{what} makes more than the limit of {MAX_COLUMNS:,} coefficients. Use fewer terms, "
            "or interactions and polynomials of lower degree, or merge rare categories. If a term "
            "is an id, take it out of the formula and pass it as absorb= (for fixed effects) or "
            "as cluster=."
        )


def check_predictors(predictors: int, columns: int = 0) -> None:
    if predictors > MAX_PREDICTORS:
        raise PumaError(
            f"preds names {predictors} predictors; the limit is {MAX_PREDICTORS}. "
            "Keep the best few, or average similar ones."
        )
    if columns * (predictors + 1) > MAX_SCORES:
        raise PumaError(
            f"{columns:,} coefficients and {predictors} predictors are too many together: "
            "computing the standard errors would take too much memory. Use fewer terms or "
            f"predictors, so that coefficients × (predictors + 1) is at most {MAX_SCORES:,}."
        )


def check_labeled(rows: int, columns: int, predictors: int, ways: int) -> None:
    """Each predictor, and each way of clustering, takes further copies of the labeled design."""
    if rows * columns * (copies := predictors + ways + 2) > MAX_LABELED:
        raise PumaError(
            f"labeled has {rows:,} rows for {columns:,} coefficients, which is too much to hold "
            "in memory. For rows × coefficients × (predictors + ways of clustering + 2), the "
            f"limit is {MAX_LABELED:,}, which here allows {MAX_LABELED // (rows * copies):,} "
            "coefficients. Pass large sets of dummies as absorb=, or use fewer terms, predictors "
            "or rows."
        )


def check_strategies(strategies: int, columns: int) -> None:
    most = min(MAX_STRATEGIES, MAX_CELLS // columns)
    if strategies > most:
        raise PumaError(
            f"There are at least {strategies:,} strategies to average (each is one candidate "
            f"model, with one predictor and one value of lambdas); the limit is {most:,}. Use "
            "candidates='nested', move terms before the '|', or give fewer lambdas."
        )


def check_cells(rows: int, strategies: int, what: str, remedy: str) -> None:
    if rows * strategies > MAX_CELLS:
        raise PumaError(
            f"{what} needs a table of {rows:,} × {strategies:,} numbers; the limit is "
            f"{MAX_CELLS:,}. {remedy}"
        )


def check_factors(factors: int) -> None:
    if factors > MAX_FACTORS:
        raise PumaError(
            f"absorb names {factors} factors; the limit is {MAX_FACTORS}. Put those with few "
            "levels in the formula, as C(name), and leave out any that another is nested in."
        )


def check_links(levels: Sequence[int], rows: int) -> None:
    """The count only grows as rows are added, so a chunk is refused only if the whole would be."""
    tables = sorted(min(a * b, rows) for a, b in combinations(levels, 2))
    if (links := sum(tables[:-_FREE_TABLES])) > MAX_LINKS:
        raise PumaError(
            f"The {len(levels)} absorbed factors have too many levels together: beyond the "
            f"{_FREE_TABLES} largest pairs of factors, {links:,} pairs of levels can occur, and "
            f"the limit is {MAX_LINKS:,}. Absorb fewer or coarser factors. With five factors or "
            "fewer, this limit does not apply."
        )


def check_effects(effects: int, rows: int) -> None:
    """Such a solve is the slowest of all, and leaves nothing to estimate from."""
    if effects >= rows:
        raise PumaError(
            f"absorb makes up to {effects:,} effects for {rows:,} rows, but there must be fewer "
            "effects than rows. Absorb fewer or coarser factors."
        )
