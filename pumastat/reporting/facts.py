"""What another package's table should say of a fit, beyond what it knows of statsmodels'."""

import re
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class TableFacts:
    estimator: str
    model: str | None  # the family's title
    labeled: int
    unlabeled: int
    predicted: list[str]  # the columns with stand-ins, if a regressor is one
    absorbed: list[str]
    clusters: tuple[str, ...]
    units: int

    @classmethod
    def of(cls, results: Any) -> "TableFacts | None":
        """None for a result of another package."""
        return results._table_facts() if hasattr(type(results), "_table_facts") else None

    def rows(self) -> dict[str, str]:
        rows = {
            "Estimator": self.estimator,
            "Model": self.model,
            "Predicted": plain(", ".join(self.predicted)),
            "Unlabeled rows": f"{self.unlabeled:,}",
        }
        return {label: cell for label, cell in rows.items() if cell}


def plain(name: str) -> str:
    """Neither package escapes the rows that we add, so keep to characters that no format minds."""
    return re.sub(r"[^\w (),]|_", " ", name)
