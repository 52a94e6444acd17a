"""A pickle is for the version that made it. Later versions must keep `check` where it is."""

import sys
from typing import Any, Self

from pumastat.errors import PumaError

_UNSTAMPED = "0.1.0"


def check(made_by: str) -> None:
    if made_by != _version():
        raise PumaError(
            f"This pickle was made by pumastat {made_by}, and this is pumastat {_version()}. Fit "
            f"the model again, or open it with {made_by} and keep its tidy() and glance()."
        )


class Versioned:
    """Its pickle opens with the version, which is checked before any class is looked up."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        if not (args or kwargs):  # only a pickle without a stamp makes an object from nothing
            check(_UNSTAMPED)
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (_Stamp(), type(self)), self.__dict__


class _Stamp:
    def __reduce__(self) -> tuple[Any, ...]:
        return check, (_version(),)


def _blank(stamp: object, cls: type) -> object:
    return object.__new__(cls)


def _version() -> str:
    return str(sys.modules["pumastat"].__version__)
