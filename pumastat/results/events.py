"""Which coefficients a figure shows, and for an event study, their periods."""

import re
from collections import Counter
from typing import Any

from pumastat.errors import PumaError, examples
from pumastat.formula.factors import Categorical
from pumastat.frames.values import is_number
from pumastat.results.context import Context
from pumastat.tools import arguments

_LONG_RUN = 8  # of dummies


def chosen_columns(context: Context, columns: Any) -> list[int]:
    layout = context.layout
    if columns is not None:
        return layout.find_columns(columns, "columns")
    sizes, slopes = Counter(layout.terms), [i for i, term in enumerate(layout.terms) if term]
    brief = [
        i for i in slopes if sizes[layout.terms[i]] <= _LONG_RUN or not _categories(context, i)
    ]
    return brief or slopes or [0]


def event_periods(
    context: Context, columns: list[int], periods: Any, reference: Any
) -> tuple[list[float], list[float]]:
    """Each column's period, and the periods to mark as left out."""
    left_out = [] if reference is None else [arguments.real("reference", reference)]
    if not isinstance(periods, bool):
        times = [
            arguments.real("Each of periods", p) for p in arguments.several("periods", periods)
        ]
    else:
        found = [_period(context, column) for column in columns]
        times = [time for time, _ in found]
        shown = {
            _period(context, i)[0]
            for i, t in enumerate(context.layout.terms)
            if t == context.layout.terms[columns[0]]
        }
        absent = [level for level in found[0][1].levels if level not in shown]
        base: Any = getattr(found[0][1].contrasts, "base", None)
        left_out = left_out or ([base] if base in absent else absent[:1])
    if len(set(times)) != len(columns) or len(times) != len(columns) or set(left_out) & set(times):
        raise PumaError(
            f"An event study needs a period of its own for each of its {len(columns)} columns, and "
            f"none may be the reference period, but the periods are {examples(times, 8)}. Name one "
            "term in columns, or list one period for each column in periods=."
        )
    return times, left_out


def _period(context: Context, column: int) -> tuple[float, Categorical]:
    name, found = context.layout.names[column], []
    for factor in _categories(context, column):
        level = re.search(re.escape(factor.expression.name) + r"\[(?:T\.)?([^]]*)]", name)
        for value in factor.levels if level else ():
            if level and is_number(value) and str(value) == level[1]:
                found.append((float(value), factor))
    if found:  # beside the periods, a factor of two levels, and above all of 0 and 1, is the group
        return max(found, key=lambda one: (len(one[1].levels) > 2, set(one[1].levels) != {0, 1}))
    raise PumaError(
        f"{name!r} is not a dummy for a numbered period. Name a term such as C(time) in columns, "
        "or give each column's period in periods=."
    )


def _categories(context: Context, column: int) -> list[Categorical]:
    factors = (context.reader.encoder.factors[code] for code in context.layout.terms[column])
    return [factor for factor in factors if isinstance(factor, Categorical)]
