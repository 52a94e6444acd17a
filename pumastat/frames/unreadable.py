"""A value that cannot be read, which is an error only if something uses it."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from pumastat.errors import PumaError


class Unreadable:
    def __init__(self, why: str) -> None:
        self.why = why

    @classmethod
    def column(cls, why: str, rows: int) -> NDArray[Any]:
        return np.full(rows, cls(why), dtype=object)

    def _refuse(self, *_: object) -> NoReturn:
        raise PumaError(self.why)

    __hash__ = __eq__ = __ne__ = __bool__ = __float__ = __str__ = _refuse
