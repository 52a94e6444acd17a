"""The arguments that say what to read, checked before any row is."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pumastat.compatibility import check_options
from pumastat.errors import PumaError, PumaTypeError, caller, warn
from pumastat.families import Family, read_family
from pumastat.samples.crossfit import CrossFit
from pumastat.samples.label_prob import LabelProbability
from pumastat.samples.predictors import Slot, read_predictors
from pumastat.samples.supplied import Named, Supplied, for_each_sample, for_one_sample
from pumastat.tools import arguments, limits

Pair = tuple[Supplied | None, Supplied | None]
Ways = tuple[Supplied, ...]  # of clustering one sample: none, one or two


@dataclass(frozen=True)
class Request:
    formula: str
    scope: Mapping[str, Any]  # the caller's own names, which a formula may use
    predictors: Mapping[Slot, Any]
    weights: Pair
    label_prob: LabelProbability | None
    cluster: tuple[Ways, Ways]
    absorb: tuple[Named, ...]
    collapse: tuple[Named, ...]  # one or none
    independent_errors: bool
    drop_missing: bool
    family: Family
    exposure: Named | None
    calibrate: bool

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Request":
        """From the arguments of `PUMA`, by name. Any but the formula may be absent."""
        if not isinstance(formula := given["formula"], str):
            raise PumaTypeError(
                f"formula must be text such as 'y ~ a | b + c', not {type(formula).__name__}."
            )
        user = caller()[0]
        predictors = read_predictors(given.get("preds"))
        weights = for_each_sample(given.get("sample_weights"), "sample_weights", optional=True)
        label_prob = LabelProbability.of(given.get("label_prob"))
        clusters = _clusters(given.get("cluster"))
        if not predictors:  # there is no unlabeled sample
            if mistaken := _two_names(clusters):
                raise PumaError(f"There is no unlabeled sample. {_two_way_hint(mistaken)}")
            weights, clusters = (weights[0], None), (clusters[0], ())
        elif label_prob and any(weights) and not all(weights):
            raise PumaError(
                "With label_prob the two frames are one pool, from which the labels were drawn, "
                "so sample_weights must cover both, on one scale. Give each row's weight from "
                "before the labels were drawn, without multiplying it by 1 / label_prob."
            )
        missing = arguments.choice("missing", given.get("missing", "drop"), ("drop", "raise"))
        request = cls(
            formula=formula,
            scope=ChainMap(user.f_locals, user.f_globals),
            predictors=predictors,
            weights=weights,
            label_prob=label_prob,
            cluster=clusters,
            absorb=_absorb(given.get("absorb")),
            collapse=one_grouping("collapse", given.get("collapse")),
            independent_errors=arguments.flag(
                "independent_errors", given.get("independent_errors", False)
            ),
            drop_missing=missing == "drop",
            family=read_family(given.get("family")),
            exposure=_exposure(given.get("exposure")),
            calibrate=arguments.flag("calibrate", given.get("calibrate", False)),
        )
        check_options(request.options)
        return request

    @property
    def options(self) -> dict[str, str]:
        """Those that are in use, for `check_options`."""
        named = {"exposure": self.exposure}
        named |= {source.what: source for source in (*self.absorb[:1], *self.collapse)}
        flags = {
            self.family.name: True,
            "calibrate": self.calibrate,
            "independent_errors": self.independent_errors,
            "sample_weights": any(self.weights),
            "label_prob": self.label_prob,
            "cluster": any(self.cluster),
            "crossfit": any(isinstance(value, CrossFit) for value in self.predictors.values()),
        }
        columns = {option: source.column for option, source in named.items() if source}
        return columns | {option: "" for option, used in flags.items() if used}

    @property
    def names(self) -> tuple[str, ...]:
        """Of the predictors."""
        return tuple(dict.fromkeys(slot.name for slot in self.predictors))

    def warn_of_pair(self, labeled: pd.DataFrame, unlabeled: Any) -> None:
        """A tuple of two columns that both frames have was probably meant as two ways."""
        names = _two_names(self.cluster)
        other = unlabeled.columns if isinstance(unlabeled, pd.DataFrame) else names
        if names and all(name in labeled.columns and name in other for name in names):
            warn(_two_way_hint(names))


def _two_names(clusters: tuple[Ways, Ways]) -> list[str]:
    """The names in cluster=("firm", "year"), which may have been meant as two ways."""
    names = [ways[0].column for ways in clusters if len(ways) == 1 and isinstance(ways[0], Named)]
    return names if len(set(names)) == 2 else []


def _two_way_hint(names: list[str]) -> str:
    return (
        f"cluster={tuple(names)!r} means {names[0]!r} in labeled and {names[1]!r} in unlabeled. "
        f"For two-way clustering write a list: cluster={names!r}."
    )


def _clusters(given: Any) -> tuple[Ways, Ways]:
    if _is_names(given):
        given = given, given
    if not (isinstance(given, tuple | list) and len(given) == 2 and any(map(_is_names, given))):
        first, second = for_each_sample(given, "cluster", optional=True)
        return (first,) if first else (), (second,) if second else ()
    ways = []
    for item in given:
        items = list(dict.fromkeys(item)) if _is_names(item) else [item] * (item is not None)
        if len(items) > 2:
            raise PumaError(
                f"cluster names {len(items)} columns, but only one-way and two-way clustering are "
                "supported. To cluster by a combination of columns, join them, as in 'state:year'."
            )
        ways.append(tuple(for_one_sample(one, "cluster") for one in items))
    if all(ways) and len(ways[0]) != len(ways[1]):
        raise PumaError(
            "cluster has two ways in one sample and one in the other. Cluster both samples by the "
            "same number of columns."
        )
    return ways[0], ways[1]


def _is_names(value: Any) -> bool:
    """Whether it is a list of columns. A longer list of text in a pair is one id for each row."""
    return (
        isinstance(value, list) and 0 < len(value) <= 3 and all(isinstance(v, str) for v in value)
    )


def _exposure(given: Any) -> Named | None:
    if given is None:
        return None
    if not isinstance(given, str):
        raise PumaTypeError(
            "exposure must be a column's name. Put the exposure itself, not its logarithm, in a "
            "column of both samples."
        )
    return Named("exposure", given)


def one_grouping(argument: str, given: Any) -> tuple[Named, ...]:
    """A column or a combination, if one is given."""
    if given is None:
        return ()
    if not isinstance(given, str):
        names = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
        example = ":".join(given) if names and 0 < len(given) <= 5 else "firm:quarter"
        raise PumaTypeError(
            f"{argument} must be the name of one column of ids, or a combination of columns, as "
            f"in {argument}={example!r}."
        )
    return (Named(argument, given),)


def _absorb(given: Any) -> tuple[Named, ...]:
    names = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise PumaTypeError(
            "absorb must be a column name, a combination such as 'state:year', or a list of those. "
            "Put the ids in a column of both samples."
        )
    limits.check_factors(len(set(names)))
    return tuple(Named("absorb", name) for name in dict.fromkeys(names))
