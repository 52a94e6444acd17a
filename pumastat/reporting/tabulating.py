"""Lets maketables see a result's fixed effects and clusters.

It takes anything with `params`, `bse` and `pvalues` for a statsmodels result, before it looks at
plug-ins or at extractors that were added to its list. So ours must go at the head of that list.
"""

import sys
from functools import cache
from types import ModuleType
from typing import Any


def meet_maketables() -> None:
    """Call whenever it may be inspecting a result, whichever package was imported first."""
    if extractors := sys.modules.get("maketables.extractors"):
        _register(extractors)


@cache
def _register(extractors: ModuleType) -> None:
    class Extractor(extractors.StatsmodelsExtractor):  # type: ignore[misc, name-defined]
        def can_handle(self, model: Any) -> bool:
            return hasattr(type(model), "_table_facts")

        def fixef_string(self, model: Any) -> str | None:
            factors = model._table_facts()["absorb"]
            return "+".join(name.replace(":", "^") for name in factors) or None  # as in pyfixest

        def stat(self, model: Any, key: str) -> Any:
            return model._table_facts().get(key) or super().stat(model, key)

    getattr(extractors, "_EXTRACTOR_REGISTRY", []).insert(0, Extractor())
