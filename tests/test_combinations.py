"""Every pair of options matches the literal equations, or is refused as the table says."""

import pickle
import re
from itertools import combinations
from pathlib import Path

import dask.dataframe as dd
import duckdb
import numpy as np
import pyarrow.dataset as ds
import pytest
from maketables import ETable
from sklearn.linear_model import LinearRegression

from pumastat import crossfit, puma
from pumastat.compatibility import CONFLICTS, OPTIONS, manual_table, with_implied
from tests.cases import assert_close, assert_finite, chunks, refused
from tests.equations import Literal, study
from tests.imputed_equations import UNIT, LiteralImputed, formula, with_instruments
from tests.poisson_equations import LiteralPoisson

FAMILIES = {"gaussian", "binomial", "poisson"}
STAND_INS = [{"first": {"a": "a1"}, "second": {"a": "a2"}}, {"first": {"d": "d1", "y": "f1"}}]
# Ways to ask for each option. A pair is tried with each way of either.
WAYS = {
    **{family: [{"family": family}] for family in FAMILIES},
    "exposure": [{"exposure": "days"}],
    "absorb": [{"absorb": "firm"}, {"absorb": ["firm", "year"]}],
    "stand_in": [{"preds": preds} for preds in STAND_INS],
    "collapse": [{"collapse": UNIT}],
    "instruments": [{"instruments": True}],
    "independent_errors": [{"independent_errors": True, "absorb": "firm", "preds": STAND_INS[0]}],
    "calibrate": [{"calibrate": True}],
    "jackknife": [{"criterion": "jackknife"}],
    "sample_weights": [{"sample_weights": "w"}],
    "label_prob": [{"label_prob": "chance"}],
    "cluster": [{"cluster": "state"}, {"cluster": ["state", "year"]}],
    "crossfit": [{"crossfit": True}],
}
SOURCES = {
    "stream": lambda frame, _: chunks(frame, 300),
    "parquet": lambda _, path: [path],
    "dask": lambda frame, _: dd.from_pandas(frame, npartitions=3),
    "dataset": lambda _, path: ds.dataset(path),
    "duckdb": lambda _, path: duckdb.read_parquet(str(path)),
}
CRITERIA = ["auto", "mallows", "stein", "risk", "bic", "saic", "equal"]


def cases():
    """Each pair, with the family that it needs."""
    for pair in combinations(OPTIONS, 2):
        family = {"poisson" if "exposure" in pair else "gaussian"}
        names = {*pair} | (set() if FAMILIES & {*pair} else family)
        if len(names & FAMILIES) == 1:
            needed = {"family": (names & FAMILIES).pop()}
            for first in WAYS[pair[0]]:
                for second in WAYS[pair[1]]:
                    options = needed | first | second
                    yield used(names, options), options
    # Those that are imputed together are also tried with each other option.
    for size in (2, 3, 4):
        for names in combinations(["absorb", "collapse", "instruments", "stand_in"], size):
            for turn, extra in enumerate(["sample_weights", "label_prob", "cluster", "crossfit"]):
                ways = [WAYS[name][(turn + i) % len(WAYS[name])] for i, name in enumerate(names)]
                options = {k: v for way in [*ways, WAYS[extra][-1]] for k, v in way.items()}
                yield used({*names, extra, "gaussian"}, options), options | {"family": "gaussian"}


def used(names, options):
    """The options' names, with those that they need and those that follow from them."""
    names = names | ({"absorb", "stand_in"} if "independent_errors" in options else set())
    return set(with_implied(dict.fromkeys(names, ""), predicted=True))


def reasons(names):
    return [c.reason for c in CONFLICTS if c.option in names and names & {*c.others}]


class Copy(LinearRegression):
    """Every fold's model gives its one feature back, so the equations know its predictions."""

    def predict(self, features):
        return np.asarray(features)[:, 0]


def prepared(options):
    """The pool, its labeled rows, and the arguments for the equations and for `puma`."""
    options = {"preds": {"first": "f1", "second": "f2"}} | options
    columns = options["preds"]

    def trained(given):
        if isinstance(given, dict):
            return {name: trained(value) for name, value in given.items()}
        return crossfit(Copy(), [given])

    if options.pop("crossfit", False):
        options["preds"] = trained(columns)
    (pool, labeled), written = study(options["family"]), formula(**options)
    literal = options | {"preds": columns}
    options.pop("instruments", None)
    return with_instruments(pool, **options), labeled, literal, options | {"formula": written}


WORKING = [(options, "imputed" in names) for names, options in cases() if not reasons(names)]
REFUSED = [(options, reasons(names)) for names, options in cases() if reasons(names)]


def never_read():
    raise AssertionError("The unlabeled rows were read.")
    yield


@pytest.mark.parametrize(("options", "why"), REFUSED, ids=str)
def test_a_refused_pair(options, why):
    pool, labeled, _, options = prepared(options)
    with refused("|".join(map(re.escape, why))):
        puma(labeled=pool[labeled], unlabeled=never_read(), **options)


@pytest.mark.parametrize(("options", "imputed"), WORKING, ids=str)
def test_a_pair_matches_its_equations(options, imputed):
    pool, labeled, given, options = prepared(options)
    full = puma(labeled=pool[labeled], unlabeled=pool[~labeled], **options).full_model
    assert full.lambdas.sum() > 0.1
    if not imputed:
        literal = Literal(pool, labeled, lambdas=full.lambdas, **given)
    elif given["family"] == "poisson":
        literal = LiteralPoisson(pool, labeled, **given)
    else:
        literal = LiteralImputed(pool, labeled, **given)
    scale = np.outer(full.bse, full.bse)
    assert_close(full.params, literal.params, 1e-7)
    assert_close(full.cov_params() / scale, literal.covariance() / scale, 1e-6)


@pytest.mark.parametrize("turn", range(len(WORKING)), ids=lambda turn: str(WORKING[turn][0]))
def test_a_pair_gives_the_same_from_another_source(turn, tmp_path):
    """The sources and the criteria take turns."""
    pool, labeled, _, options = prepared(WORKING[turn][0])
    criteria = ["auto", "stein", "equal"] if WORKING[turn][1] else CRITERIA
    options.setdefault("criterion", criteria[turn % len(criteria)])
    unlabeled, path = pool[~labeled], tmp_path / "rows.parquet"
    unlabeled.to_parquet(path, row_group_size=400)
    source = list(SOURCES.values())[turn % len(SOURCES)](unlabeled, path)
    results, expected = (
        puma(labeled=pool[labeled], unlabeled=rows, **options) for rows in (source, unlabeled)
    )
    assert_finite(results)
    twin = pickle.loads(pickle.dumps(results))
    assert_close(twin.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)
    assert f"{results.nobs_unlabeled:,}" in ETable([twin, twin.full_model]).make(type="tex")


def test_the_manual_has_the_table():
    assert manual_table() in (Path(__file__).parents[1] / "docs" / "choosing.md").read_text("utf-8")
