"""What another package's table should say of a fit, beyond what it knows of statsmodels'."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class TableFacts:
    estimator: str
    model: str | None  # the family's title
    unlabeled: int
    absorbed: list[str]
    clusters: tuple[str, ...]
    units: int

    @classmethod
    def of(cls, results: Any) -> "TableFacts | None":
        """None for a result of another package."""
        return results._table_facts() if hasattr(type(results), "_table_facts") else None

    def rows(self) -> dict[str, str]:
        model = {"Model": self.model} if self.model else {}
        model |= {"Clustered by": " and ".join(self.clusters)} if self.clusters else {}
        return {"Estimator": self.estimator, **model, "Unlabeled rows": f"{self.unlabeled:,}"}
