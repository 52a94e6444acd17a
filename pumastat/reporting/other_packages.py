"""Lets results go into maketables, stargazer and statsmodels' `summary_col`."""

import html
import inspect
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from pumastat.errors import caller

_MOST_NAMED = 3  # of the terms left out, in one cell


@dataclass(frozen=True)
class TableFacts:
    """What another package's table should say of a fit."""

    outcome: str
    estimator: str
    model: str | None  # None for the linear model's coefficients
    labeled: int
    unlabeled: int
    predicted: Sequence[str]  # the columns with stand-ins, if a regressor is one
    absorbed: Sequence[str]
    clusters: Sequence[str]
    cluster_count: int
    statistics: Mapping[str, Any]  # under maketables' keys
    more_rows: Mapping[str, str]
    left_out: Mapping[str, str]  # each row with no weight, which is not an estimate of 0 → its term

    def rows(self) -> dict[str, str]:
        terms = [*dict.fromkeys(self.left_out.values())]
        named = _plain(", ".join(terms)) if len(terms) <= _MOST_NAMED else f"{len(terms):,} terms"
        rows = {
            "Estimator": self.estimator,
            "Model": self.model,
            "Predicted": _plain(", ".join(self.predicted)),
            **{label: _plain(cell) for label, cell in self.more_rows.items()},
            "Left out": named,
            "Unlabeled rows": f"{self.unlabeled:,}",
        }
        return {label: cell for label, cell in rows.items() if cell}


class Tabulated:
    """maketables' plug-in format, and a way to be found by stargazer."""

    def _table_facts(self) -> TableFacts:
        raise NotImplementedError

    def _table_rows(self, alpha: float) -> pd.DataFrame:
        """Each estimate, its standard error, t, p-value and the two ends of its interval."""
        raise NotImplementedError

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        table = self._table_rows(0.05).set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
        table[["ci90l", "ci90u"]] = self._table_rows(0.1).iloc[:, 4:].to_numpy()
        table.loc[list(self._table_facts().left_out)] = np.nan  # which it prints as a dash
        return table

    @property
    def __maketables_depvar__(self) -> str:
        return self._table_facts().outcome

    @property
    def __maketables_fixef_string__(self) -> str | None:
        names = (re.sub(r"\s*\+\s*", " plus ", name) for name in self._table_facts().absorbed)
        return "+".join(names).replace(":", "^") or None  # as in pyfixest

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        facts = self._table_facts()
        *first, unlabeled = facts.rows()
        fit = [key for key in ("r2", "pseudo_r2") if key in facts.statistics]
        return [*first, *["se_type", "n_clusters"] * bool(facts.clusters), "N", unlabeled, *fit]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"N": "Observations (labeled)", "n_clusters": "Clusters (labeled)"}

    def __maketables_stat__(self, key: str) -> Any:
        facts = self._table_facts()
        found = {**facts.statistics, **facts.rows(), "N": facts.labeled}
        if facts.clusters:  # under maketables' own keys, which other packages' fits fill in too
            ways = "+".join(map(_plain, facts.clusters))
            found |= {"se_type": f"by: {ways}", "n_clusters": facts.cluster_count}
        return found.get(key)

    @property
    def default_model_infos(self) -> dict[str, Callable[[Any], str]]:
        """The rows that `summary_col` adds when it is given no ``info_dict``."""
        facts = self._table_facts()
        rows = {label: facts.rows()[label] for label in facts.more_rows}
        if "pseudo_r2" in facts.statistics:
            rows["Pseudo R-squared"] = f"{facts.statistics['pseudo_r2']:.4f}"
        if facts.left_out:
            rows["Left out"] = facts.rows()["Left out"]
        return {label: partial(_constant, cell) for label, cell in rows.items()}

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # stargazer looks a result up by its __class__. Registering at that moment works whichever
        # package was imported first, and spares everyone else its slow import.
        translators = sys.modules.get("stargazer.translators")
        if register := getattr(translators, "register_class", None):
            register(Tabulated, _for_stargazer)
        return type(self)


def _constant(cell: str, results: Any) -> str:
    return cell


def read_by_summary_col() -> bool:
    """It has no plug-in, and prints `params` and `rsquared` under labels of its own."""
    return caller()[0].f_globals.get("__name__") == "statsmodels.iolib.summary2"


def meet_maketables() -> None:
    """Call whenever it may be inspecting a result, whichever package was imported first."""
    if hasattr(maketables := sys.modules.get("maketables"), "get_extractor"):
        _yield_to_plugins(maketables)


@cache
def _yield_to_plugins(maketables: ModuleType) -> None:
    """Its statsmodels extractor claims anything with `params`, before any plug-in is tried.

    maketables has no setting for that order, so that extractor is told to pass over our results.
    """
    extractor = maketables.get_extractor(SimpleNamespace(params=None, bse=None, pvalues=None))
    claims = extractor.can_handle
    extractor.can_handle = lambda model: not isinstance(model, Tabulated) and claims(model)


class _Name(str):
    """Text that is escaped as it goes into stargazer's HTML, and still matches the plain name."""

    def __format__(self, spec: str) -> str:
        plain = str.__str__(self)
        versions = {None: plain, "html": html.escape(plain, quote=False)}
        return format(str(sys.modules["stargazer.label"].Label(versions)), spec)

    def __radd__(self, other: str) -> str:
        return f"{other}{self}"


@dataclass(frozen=True)
class _Words:
    """Words in the place of a number, whatever its format."""

    text: str

    def __format__(self, spec: str) -> str:
        return self.text


def _for_stargazer(results: Any) -> dict[str, Any]:
    # A translator is handed the result alone, and stargazer has no other hook for rows of our own.
    # So the table is found among the caller's variables, and if it is not there, it gets none.
    table = getattr(getattr(inspect.currentframe(), "f_back", None), "f_locals", {}).get("self")
    _add_rows(table)
    for earlier in getattr(table, "model_data", ()):  # a shared name is printed from its first fit
        earlier["cov_names"] = [*map(_Name, earlier["cov_names"])]
        earlier["dependent_variable"] = _Name(earlier["dependent_variable"])
    facts, rows = results._table_facts(), results._table_rows(0.05).astype(object)
    dash = _Words("-")
    for name in facts.left_out:
        rows.loc[name] = [_Words("left out"), dash, dash, 1.0, dash, dash]
    names = ["cov_values", "cov_std_err", "t_values", "p_values"]
    names += ["conf_int_low_values", "conf_int_high_values"]
    return dict(zip(names, (column for _, column in rows.items()), strict=True)) | {
        "dependent_variable": _Name(facts.outcome),
        "cov_names": [*map(_Name, rows.index)],
        "nobs": facts.labeled,
        "r2": facts.statistics.get("r2"),
        "r2_adj": facts.statistics.get("adj_r2"),
        "pseudo_r2": facts.statistics.get("pseudo_r2"),
        "resid_std_err": None if facts.model else results.sigma2**0.5,
        "degree_freedom_resid": facts.statistics.get("df_resid"),
        "f_statistic": None,
    }


def _add_rows(table: Any) -> None:
    """Once for each table, when it reads the first of our results."""
    models, done = list(getattr(table, "models", ())), len(getattr(table, "model_data", ()))
    ours = [isinstance(model, Tabulated) for model in models]
    if any(ours[done:]) and not any(ours[:done]):
        columns = [*map(_stargazer_rows, models)]
        for label in dict.fromkeys(label for column in columns for label in column):
            table.add_line(label, [column.get(label, "") for column in columns])


def _stargazer_rows(model: Any) -> dict[str, str]:
    if not isinstance(model, Tabulated):  # a blank would say that it is not clustered
        return {"Clustered by": "(unnamed)"} if getattr(model, "cov_type", "") == "cluster" else {}
    facts = model._table_facts()
    clusters = {"Clustered by": _plain(" and ".join(facts.clusters))} if facts.clusters else {}
    return facts.rows() | clusters | {f"{_plain(name)} effects": "Yes" for name in facts.absorbed}


def _plain(name: str) -> str:
    """Neither package escapes the rows that we add, so keep to characters that no format minds."""
    return re.sub(r"[^\w (),.]|_|(?<!\d)\.", " ", name)
