"""Checks on scalar arguments."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from pumastat.errors import PumaError, PumaTypeError, examples, explained, quoted, suggest


def choice(name: str, value: object, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise PumaError(f"{name}={quoted(value)} is not an option. {suggest(value, choices)}")
    return value


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise PumaTypeError(f"{name} must be True or False, not {quoted(value)}.")
    return bool(value)


def real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise PumaTypeError(f"{name} must be a number, not {quoted(value)}.")
    if not math.isfinite(value):
        raise PumaError(f"{name} must be finite, not {value}.")
    return float(value)


def whole(name: str, value: object, least: int) -> int:
    number = real(name, value)
    if number < least or not number.is_integer():
        raise PumaError(f"{name} must be a whole number of at least {least:,}, not {value}.")
    return int(number)


def fraction(name: str, value: object) -> float:
    number = real(name, value)
    if not 0 < number < 1:
        raise PumaError(f"{name} must lie strictly between 0 and 1, not {value}.")
    return number


def several(name: str, value: Any) -> list[Any]:
    """One value or many, as a list that is not empty."""
    scalar = isinstance(value, str) or getattr(value, "shape", None) == ()
    values = list(value) if isinstance(value, Iterable) and not scalar else [value]
    if not values:
        raise PumaError(f"{name} is empty. Give at least one value.")
    return values


def reusable(value: Any) -> Any:
    """An option that can be read again for each of several fits, though it came as a generator."""
    return [reusable(item) for item in value] if isinstance(value, Iterator | list) else value


def by_name(name: str, value: Any, choices: Sequence[str]) -> dict[str, float]:
    """Numbers for some of `choices` from a mapping, or for all of them from one number."""
    if isinstance(value, numbers.Real):
        return dict.fromkeys(choices, real(name, value))
    if not hasattr(value, "items"):
        raise PumaTypeError(
            f"{name} must be a number, or a dict from column names to numbers, not "
            f"{type(value).__name__}."
        )
    for key, _ in value.items():
        if key not in choices:
            raise PumaError(
                f"{name} names {key!r}, which is not among the names that it accepts. "
                f"{suggest(key, choices)}"
            )
    return {key: real(f"{name}[{key!r}]", number) for key, number in value.items()}


def generator(seed: Any) -> np.random.Generator:
    with explained(f"seed={seed!r} cannot be used", "Give a whole number or a NumPy Generator."):
        return np.random.default_rng(seed)


def no_others(
    function: Callable[..., object],
    unknown: Iterable[str],
    sibling: Callable[..., object] | None = None,
) -> None:
    """Refuse a misspelt keyword by name, or one that belongs to `sibling`."""
    for name in unknown:
        options = _options(function)
        remedy = suggest(name, options, most=len(options))
        if sibling is not None and name in _options(sibling):
            remedy = f"Give it to {_title(sibling)}."
        elif not remedy.startswith("Choose"):  # the nearest spelling may not be what was meant
            remedy += f" The options are {examples(options, len(options))}."
        raise PumaTypeError(f"{_title(function)} has no option {name!r}. {remedy}")


def _options(function: Callable[..., object]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    named = (p.name for p in parameters if p.kind is not p.VAR_KEYWORD)
    return [name for name in named if name != "self" and not name.startswith("_")]


def _title(function: Any) -> str:
    return f"{function.__qualname__}()"
