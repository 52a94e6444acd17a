"""Lets a result go into stargazer. `summary_col` needs only statsmodels' names."""

import math
import sys
from typing import Any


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
    limits = results.conf_int()
    return {
        "dependent_variable": results.model.endog_names,
        "cov_names": results.model.exog_names,
        "cov_values": results.params,
        "cov_std_err": results.bse,
        "p_values": results.pvalues,
        "conf_int_low_values": limits[0],
        "conf_int_high_values": limits[1],
        "nobs": results.nobs,
        "r2": results.rsquared,
        "r2_adj": results.rsquared_adj,
        "resid_std_err": math.sqrt(results.sigma2),
        "degree_freedom_resid": results.df_resid,
        "f_statistic": None,
    }
