"""The `family` argument, and the range that it allows."""

from typing import Any

import numpy as np

from pumastat.errors import PumaError, count, examples
from pumastat.families import Binomial, Family, Poisson
from pumastat.tools import arguments
from pumastat.tools.arrays import Floats

_NAMED = {"gaussian": None, "binomial": Binomial(), "logit": Binomial(), "poisson": Poisson()}
_LINKS = {"Gaussian": "identity", "Binomial": "logit", "Poisson": "log"}


def read_family(given: Any) -> Family | None:
    """None for the linear model."""
    if isinstance(given, Family) or given is None:
        return given
    kind = given if isinstance(given, type) else type(given)
    if kind.__module__.startswith("statsmodels"):
        link = "" if given is kind else type(getattr(given, "link", None)).__name__.lower()
        if kind.__name__ not in _LINKS or link not in ("", _LINKS[kind.__name__]):
            raise PumaError(
                f"family cannot be {kind.__name__}{f' with the {link} link' * bool(link)}. Use "
                "'gaussian', 'binomial' (a logit) or 'poisson' (for any outcome of 0 or more)."
            )
        given = kind.__name__.lower()
    return _NAMED[arguments.choice("family", given, tuple(_NAMED))]


def check_range(family: Family, values: Floats, what: str, predicted: bool) -> None:
    slack = 1e-6 * predicted  # for a probability that was summed in single precision
    if values.min() >= -slack and values.max() <= family.most + slack:
        return
    outside = np.unique(values[(rows := (values < -slack) | (values > family.most + slack))])
    remedy = (
        f"{family.from_link}. Otherwise clip them, or pass calibrate=True."
        if predicted
        else "Recode it, or use family='gaussian'."
    )
    raise PumaError(
        f"{what} holds {examples(float(f'{v:.4g}') for v in outside)} in "
        f"{count(int(rows.sum()), 'row')}, but family={family.name!r} needs values "
        f"{family.allowed}. {remedy}"
    )
