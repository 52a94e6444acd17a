"""Every pair of options either works on every source, or is refused as the manual says."""

import pickle
from itertools import combinations, product

import dask.dataframe as dd
import duckdb
import numpy as np
import pyarrow.dataset as ds
import pytest
from maketables import ETable
from scipy import special

from pumastat import puma
from tests.cases import assert_close, assert_finite, chunks, population, refused

OPTIONS = {
    "family": ["gaussian", "binomial", "poisson"],
    "absorb": [None, "village", ["village", "g:c"]],
    "preds": ["f", {"m": {"a": "guess"}}, {"m": {"a": "guess", "y": "f"}}],
    "cluster": [None, "village", ["village", "c"], ("village", None)],
    "sample_weights": [None, "w"],
    "label_prob": [None, "chance"],
    "criterion": ["auto", "mallows", "stein", "risk", "jackknife", "bic", "saic", "equal"],
    "source": ["stream", "parquet", "dask", "dataset", "duckdb"],
}


def refusal(options):
    linear, outcome_only = options["family"] == "gaussian", options["preds"] == "f"
    if options["absorb"] and not (linear and outcome_only):
        return r"C\(village\)"
    plain = linear and outcome_only and not options["absorb"]
    return "no meaning" if options["criterion"] == "jackknife" and not plain else None


def covering_cases():
    """Greedily, until every pair of values is in a case: one that works, wherever one can."""
    cases = list(product(*(range(len(values)) for values in OPTIONS.values())))
    cases = [cases[i] for i in np.random.default_rng(0).permutation(len(cases))]
    named = ({k: v[i] for (k, v), i in zip(OPTIONS.items(), case, strict=True)} for case in cases)
    chosen, covered = [], set()
    ranked = sorted(zip(cases, named, strict=True), key=lambda pair: bool(refusal(pair[1])))
    for refused_ones in (False, True):
        some = [
            (set(combinations(enumerate(case), 2)), options)
            for case, options in ranked
            if bool(refusal(options)) == refused_ones
        ]
        for least in (20, 10, 5, 1):
            for pairs, options in some:
                if len(pairs - covered) >= least:
                    covered |= pairs
                    chosen.append(options)
    return chosen


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    rng = np.random.default_rng(0)
    pool = population(1500, rng)
    pool["y"], pool["f"] = (pool["y"] > 1.7) * 1.0, special.expit(3 * (pool["f1"] - 1.7))
    pool["guess"], pool["chance"] = pool["a"] + rng.normal(0, 0.4, 1500), 0.1 + 0.2 * pool["f"]
    chosen, path = (
        rng.random(1500) < pool["chance"],
        tmp_path_factory.mktemp("rows") / "rows.parquet",
    )
    pool[~chosen].to_parquet(path, row_group_size=400)
    return pool[chosen], pool[~chosen], path


SOURCES = {
    "stream": lambda frame, _: chunks(frame, 300),
    "parquet": lambda _, path: [path],
    "dask": lambda frame, _: dd.from_pandas(frame, npartitions=3),
    "dataset": lambda _, path: ds.dataset(path),
    "duckdb": lambda _, path: duckdb.read_parquet(str(path)),
}


@pytest.mark.parametrize("options", covering_cases(), ids=lambda o: " ".join(map(str, o.values())))
def test_a_combination(data, options):
    (labeled, unlabeled, path), options = data, dict(options)
    source, formula = SOURCES[options.pop("source")](unlabeled, path), "y ~ a | b + I(b^2) + a:b"
    if message := refusal(options):
        with refused(message):
            puma(formula, labeled, source, **options)
        return
    results, expected = (puma(formula, labeled, rows, **options) for rows in (source, unlabeled))
    assert_finite(results)
    twin = pickle.loads(pickle.dumps(results))
    assert_close(twin.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)
    assert f"{results.nobs_unlabeled:,}" in ETable([twin, twin.full_model]).make(type="tex")
