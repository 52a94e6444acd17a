"""The arguments that say what to read, checked before any row is."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pumastat.errors import PumaTypeError, caller
from pumastat.samples.predictors import Predictor, read_predictors
from pumastat.samples.supplied import Named, Supplied, for_each_sample, two_columns
from pumastat.tools import arguments

Pair = tuple[Supplied | None, Supplied | None]


@dataclass(frozen=True)
class Request:
    formula: str
    scope: Mapping[str, Any]
    predictors: Mapping[str, Predictor]
    weights: Pair
    cluster: Pair
    drop_missing: bool

    @classmethod
    def of(
        cls, formula: Any, preds: Any, sample_weights: Any, cluster: Any, missing: Any
    ) -> "Request":
        if not isinstance(formula, str):
            raise PumaTypeError(
                f"formula must be text such as 'y ~ a | b + c', not {type(formula).__name__}."
            )
        user = caller()[0]
        predictors = read_predictors(preds)
        weights = for_each_sample(sample_weights, "sample_weights", optional=True)
        clusters = for_each_sample(cluster, "cluster", optional=True)
        if not predictors:  # there is no unlabeled sample
            if len({c.column for c in clusters if isinstance(c, Named)}) == 2:
                raise two_columns("cluster", cluster)
            weights, clusters = (weights[0], None), (clusters[0], None)
        drop = arguments.choice("missing", missing, ("drop", "raise")) == "drop"
        scope = ChainMap(user.f_locals, user.f_globals)
        return cls(formula, scope, predictors, weights, clusters, drop)
