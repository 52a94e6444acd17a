"""The largest jobs accepted. Each is checked before its memory is taken."""

from pumastat.errors import PumaError

MAX_STRATEGIES = 200_000
MAX_COLUMNS = 2_000
MAX_PREDICTORS = 50
MAX_SCORES = 8_000  # the side of Ω, which then takes 512 MB
MAX_CELLS = 100_000_000  # any table with a row for each strategy: 800 MB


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
