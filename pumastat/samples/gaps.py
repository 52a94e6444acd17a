"""The rows of one frame that are found to have a missing value."""

from collections import Counter

import numpy as np
import pandas as pd

from pumastat.errors import PumaError, count
from pumastat.frames import values
from pumastat.tools.arrays import Bools, Floats


class Gaps:
    def __init__(self, rows: int, where: str, drop: bool) -> None:
        self.rows = np.zeros(rows, dtype=bool)
        self.by_source: Counter[str] = Counter()
        self.where, self.drop = where, drop

    def add(self, name: str, missing: Bools | None) -> None:
        if missing is None or not missing.any():
            return
        if not self.drop:
            raise PumaError(
                f"{name!r} is missing in {count(missing.sum(), 'row')} of {self.where}. "
                "Fill those values, or pass missing='drop'."
            )
        self.rows |= missing
        self.by_source[name] += int(missing.sum())

    def numbers(self, name: str, series: pd.Series, what: str) -> Floats:
        numbers = values.to_numbers(series, what)
        self.add(name, values.missing_numbers(numbers, what))
        return numbers
