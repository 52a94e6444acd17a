"""Lets maketables see what kind of fit a result is: its samples, fixed effects and clusters.

It takes anything with `params`, `bse` and `pvalues` for a statsmodels result, before it looks at
plug-ins or at extractors that were added to its list. So ours must go at the head of that list.
"""

import sys
from functools import cache
from types import ModuleType
from typing import Any

from pumastat.reporting.facts import TableFacts


def meet_maketables() -> None:
    """Call whenever it may be inspecting a result, whichever package was imported first."""
    if extractors := sys.modules.get("maketables.extractors"):
        _register(extractors)


@cache
def _register(extractors: ModuleType) -> None:
    class Extractor(extractors.StatsmodelsExtractor):  # type: ignore[misc, name-defined]
        def can_handle(self, model: Any) -> bool:
            return TableFacts.of(model) is not None

        def fixef_string(self, model: Any) -> str | None:
            return "+".join(_facts(model).absorbed).replace(":", "^") or None  # as in pyfixest

        def stat(self, model: Any, key: str) -> Any:
            facts = _facts(model)
            own: dict[str, Any] = dict.fromkeys(("r2", "adj_r2") if facts.model else ("pseudo_r2",))
            own |= facts.rows()
            if facts.absorbed:
                own["r2_within"] = model.rsquared_within
            if facts.clusters:
                own |= {"se_type": f"by: {'+'.join(facts.clusters)}", "n_clusters": facts.units}
            return own[key] if key in own else super().stat(model, key)

        def default_stat_keys(self, model: Any) -> list[str]:
            *first, last = (facts := _facts(model)).rows()
            return [*first, "N", last, "pseudo_r2" if facts.model else "r2"]

        def stat_labels(self, model: Any) -> dict[str, str]:
            return {"N": "Observations (labeled)"}

    getattr(extractors, "_EXTRACTOR_REGISTRY", []).insert(0, Extractor())


def _facts(model: Any) -> TableFacts:
    facts = TableFacts.of(model)
    assert facts
    return facts
