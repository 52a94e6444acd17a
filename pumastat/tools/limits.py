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
            f"{what} makes more than the limit of {MAX_COLUMNS:,} design columns. Use fewer terms "
            "or lower powers, and group rare categories. Pass an id as cluster=, or as absorb= for "
            "fixed effects, and not as a term."
        )


def check_predictors(predictors: int, columns: int = 0) -> None:
    if predictors > MAX_PREDICTORS:
        raise PumaError(
            f"preds names {predictors} predictors; the limit is {MAX_PREDICTORS}. "
            "Keep the best few, or average similar ones."
        )
    if columns * (predictors + 1) > MAX_SCORES:
        raise PumaError(
            f"{columns:,} design columns and {predictors} predictors are too many together: the "
            f"covariance of their scores would not fit in memory. Keep columns × (predictors + 1) "
            f"at or under {MAX_SCORES:,} by using fewer of either."
        )


def check_labeled(rows: int, columns: int, predictors: int, ways: int) -> None:
    """Each predictor, and each way of clustering, takes further copies of the labeled design."""
    if rows * columns * (copies := predictors + ways + 2) > MAX_LABELED:
        raise PumaError(
            f"labeled has {rows:,} rows for {columns:,} design columns, and is held in memory. For "
            f"rows × columns × (predictors + ways of clustering + 2), the limit is "
            f"{MAX_LABELED:,}: here, {MAX_LABELED // (rows * copies):,} columns. Give many dummies "
            "as absorb=, or use fewer terms, predictors or rows."
        )


def check_strategies(strategies: int, columns: int) -> None:
    most = min(MAX_STRATEGIES, MAX_CELLS // columns)
    if strategies > most:
        raise PumaError(
            f"Models × powers × predictors make at least {strategies:,} strategies; the limit is "
            f"{most:,}. Use candidates='nested', move terms into the core, or give fewer lambdas."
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
            f"the limit is {MAX_LINKS:,}. Absorb fewer or coarser factors. Five have no such limit."
        )


def check_effects(effects: int, rows: int) -> None:
    """Such a solve is the slowest of all, and leaves nothing to estimate from."""
    if effects >= rows:
        raise PumaError(
            f"absorb makes up to {effects:,} effects for {rows:,} rows; the limit is fewer effects "
            "than rows. Absorb fewer or coarser factors."
        )
