"""Lets a result go into stargazer. `summary_col` needs only statsmodels' names."""

import math
import sys
from typing import Any

from pumastat.reporting.facts import TableFacts, plain


class Stargazable:
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # stargazer looks a result up by its __class__. Registering at that moment works whichever
        # package was imported first, and spares everyone else its slow import.
        translators = sys.modules.get("stargazer.translators")
        if register := getattr(translators, "register_class", None):
            register(Stargazable, _extract)
        return type(self)


def _extract(results: Any) -> dict[str, Any]:
    # A translator is handed the result alone. The table that asked for it is the caller.
    _add_rows(sys._getframe(1).f_locals.get("self"))
    limits, facts = results.conf_int(), TableFacts.of(results)
    fit = {
        "r2": results.rsquared,
        "r2_adj": results.rsquared_adj,
        "resid_std_err": math.sqrt(results.sigma2),
    }
    if facts and facts.model:
        fit = dict.fromkeys(fit) | {"pseudo_r2": results.rsquared}
    return fit | {
        "dependent_variable": results.model.endog_names,
        "cov_names": results.model.exog_names,
        "cov_values": results.params,
        "cov_std_err": results.bse,
        "p_values": results.pvalues,
        "conf_int_low_values": limits[0],
        "conf_int_high_values": limits[1],
        "nobs": results.nobs,
        "degree_freedom_resid": results.df_resid,
        "f_statistic": None,
    }


def _add_rows(table: Any) -> None:
    """Once for each table, when it reads the first of our results."""
    models = list(getattr(table, "models", ()))
    facts = [TableFacts.of(model) for model in models]
    if not any(facts[len(getattr(table, "model_data", ())) :]) or any(
        facts[: len(table.model_data)]
    ):
        return
    columns = [*map(_rows, models, facts)]
    for label in dict.fromkeys(label for column in columns for label in column):
        table.add_line(label, [column.get(label, "") for column in columns])


def _rows(model: Any, facts: TableFacts | None) -> dict[str, str]:
    if facts is None:  # a blank would say that it is not clustered
        return {"Clustered by": "(unnamed)"} if getattr(model, "cov_type", "") == "cluster" else {}
    clusters = {"Clustered by": plain(" and ".join(facts.clusters))} if facts.clusters else {}
    return facts.rows() | clusters | {f"{plain(name)} effects": "Yes" for name in facts.absorbed}
