"""Lets maketables see what kind of fit a result is: its samples, fixed effects and clusters.

It takes anything with `params`, `bse` and `pvalues` for a statsmodels result, before it looks at
plug-ins or at extractors that were added to its list. So ours must go at the head of that list.
"""

import sys
from functools import cache
from types import ModuleType
from typing import Any

from pumastat.reporting.facts import TableFacts, plain

LABELS = {"N": "Observations (labeled)"}


def statistics(facts: TableFacts) -> dict[str, Any]:
    """Clusters go under maketables' own keys, which other packages' fits fill in too."""
    found: dict[str, Any] = {**facts.rows(), "N": facts.labeled}
    if facts.clusters:
        ways = "+".join(map(plain, facts.clusters))
        found |= {"se_type": f"by: {ways}", "n_clusters": facts.units}
    return found


def shown(facts: TableFacts) -> list[str]:
    *first, unlabeled = facts.rows()
    return [*first, *["se_type"] * bool(facts.clusters), "N", unlabeled]


def fixed_effects(facts: TableFacts) -> str | None:
    return "+".join(facts.absorbed).replace(":", "^") or None  # as in pyfixest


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
            return fixed_effects(_facts(model))

        def stat(self, model: Any, key: str) -> Any:
            facts = _facts(model)
            own: dict[str, Any] = dict.fromkeys(("r2", "adj_r2") if facts.model else ("pseudo_r2",))
            own |= statistics(facts)
            if facts.absorbed:
                own["r2_within"] = model.rsquared_within
            return own[key] if key in own else super().stat(model, key)

        def default_stat_keys(self, model: Any) -> list[str]:
            facts = _facts(model)
            return [*shown(facts), "pseudo_r2" if facts.model else "r2"]

        def stat_labels(self, model: Any) -> dict[str, str]:
            return dict(LABELS)

    getattr(extractors, "_EXTRACTOR_REGISTRY", []).insert(0, Extractor())


def _facts(model: Any) -> TableFacts:
    facts = TableFacts.of(model)
    assert facts
    return facts
