"""A user's program, written against release 0.2.0, that uses every option and result it added.

`0.2.0.json` holds what it gave there. To make that file again, with commit 9983342's package:

    python -m tests.release.program_0_2_0 > tests/release/0.2.0.json
"""

import pickle
import tempfile
import warnings
from pathlib import Path

import dask.dataframe as dd
import duckdb
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import statsmodels.api as sm
from maketables import ETable
from scipy import special
from sklearn.linear_model import LinearRegression, LogisticRegression
from stargazer.stargazer import Stargazer

import pumastat
from pumastat import PUMA, PumaWarning, choose_labels, compare, crossfit, puma
from pumastat.datasets import load_randhie
from pumastat.studies import fit_methods
from tests.release import program_0_1_0
from tests.release.recording import record

CLASSES = ["Balance", "CrossFit", "FullModelResults", "MarginalEffects", "Prediction"]
PATHS = [
    *program_0_1_0.PATHS,
    *(f"pumastat.{name}" for name in (*CLASSES, "Simulation", "Summary", "choose_labels")),
]
RIGHT = "x + d | z + kind + x:z"
OUTCOMES = {"gaussian": "y", "logit": "yes", "poisson": "events"}
STREAMS = tuple(map(int, pl.__version__.split(".")[:2])) >= (1, 37)


def study(seed=0, rows=2400, labels=400):
    """A panel of firms, with three outcomes, and guesses of those and of three regressors."""
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(120, size=rows), rng.integers(2010, 2022, size=rows)
    effect = 0.3 * rng.standard_normal(120)[firm]
    x, z, shock, *miss = rng.standard_normal((7, rows))
    d, kinds = rng.random(rows) < 0.4, np.array(["bank", "farm", "mill"])
    kind, days = rng.choice(kinds, rows), rng.uniform(0.5, 2, rows)
    index = 0.2 + 0.4 * x + 0.3 * d + 0.1 * z + 0.2 * (kind == "mill") + effect
    yes = rng.random(rows) < special.expit(index + 1.5 * shock)
    events = rng.poisson(days * np.exp(index + 0.3 * shock))
    columns = {"firm": firm, "year": year, "state": firm % 15, "x": x, "z": z, "d": d * 1.0}
    columns |= {"kind": kind, "days": days, "weight": rng.uniform(0.5, 2, rows)}
    columns |= {"y": index + shock, "yes": yes * 1.0, "events": events}
    for name, noise, error in (("a", 0.5, miss[0]), ("b", 0.8, miss[1])):
        columns[f"y_{name}"] = index + 0.8 * shock + noise * error
        columns[f"yes_{name}"] = special.expit(2 * yes - 1 + 2 * noise * error)
        columns[f"events_{name}"] = (events + 0.5) * np.exp(0.4 * noise * error) * 0.8
    columns |= {"x_a": x + 0.4 * miss[2], "x_b": 0.7 * x + 0.6 * miss[3]}
    columns |= {"d_a": (d ^ (rng.random(rows) < 0.05)) * 1.0, "d_b": special.expit(4 * d - 2 + z)}
    columns["kind_a"] = np.where(rng.random(rows) < 0.9, kind, rng.choice(kinds, rows))
    pool = pd.DataFrame(columns | {"chance": labels / rows * np.where(d, 1.3, 0.8)})
    chosen = rng.random(rows) < pool["chance"]
    return pool[chosen], pool[~chosen]


def model(family="gaussian", preds=None, unlabeled=None, **options):
    (labeled, others), y = study(), OUTCOMES[family]
    unlabeled, preds = others if unlabeled is None else unlabeled, preds or [f"{y}_a", f"{y}_b"]
    return PUMA(f"{y} ~ {RIGHT}", labeled, unlabeled, preds, family=family, **options)


def in_brief(fitted):
    fit = fitted.fit()
    return program_0_1_0.in_brief(fit) | {
        "criterion": fit.criterion,
        "lambdas": fit.full_model.lambdas,
        "conf_int": fit.full_model.conf_int(),
        "stein": fitted.fit(criterion="stein").params,
    }


def in_full(fitted):
    fit = fitted.fit()
    joint, balance = fit.full_model.f_test("x = 0, d = 0"), fit.balance()
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        plan = fit.label_plan(800)
    return in_brief(fitted) | {
        "tidy": fit.tidy(keep=["x", "d", "kind"], drop="d"),
        "glance": [fit.glance(), fit.full_model.glance()],
        "fit": [fit.fittedvalues.head(3), fit.resid.head(3), fit.sigma2, fit.cov_type],
        "shares": np.nan_to_num([fit.rsquared, fit.prsquared, fit.rsquared_within], nan=-1),
        "f_test": [float(joint.statistic), float(joint.pvalue), float(joint.df_denom)],
        "margins": fit.get_margeff().summary_frame(alpha=0.1),
        "balance": [balance.means, balance.spread, balance.pvalue],
        "label_plan": plan,
        "criteria": {name: fitted.fit(criterion=name).params for name in ("mallows", "saic")},
        "simulated": fit.simulate_asymptotic(50, seed=0).summary()["std"],
        "notes": [isinstance(note, str) for note in (fit.notes + fit.full_model.notes)[:1]],
        "summary": "kind" in fit.summary(keep=["x", "kind"], drop="x").as_text(),
        "pickled": pickle.loads(pickle.dumps(fit)).bse,
    }


def sampling():
    designs = {
        "one way": {"cluster": "firm"},
        "few clusters": {"cluster": "state", "sample_weights": "weight"},
        "combined": {"cluster": "state:year"},
        "labeled alone": {"cluster": ("firm", None)},
        "unlabeled alone": {"cluster": (None, "firm")},
        "one pool": {"label_prob": "chance"},
        "one pool, clustered": {"label_prob": "chance", "cluster": "firm"},
        "calibrated": {"calibrate": True, "label_prob": "chance", "sample_weights": "weight"},
        "calibrated, clustered": {"calibrate": True, "cluster": "state"},
    }
    found = {name: in_brief(model(**options)) for name, options in designs.items()}
    return found | {
        "two ways": in_full(model(cluster=["firm", "year"])),
        "calibrated in full": in_full(model(calibrate=True)),
        "yes or no": in_brief(PUMA(f"yes ~ {RIGHT}", *study(), "yes_a")),
        "one predictor": program_0_1_0.in_brief(model(calibrate=True).fit(preds="y_b")),
    }


def fixed_effects():
    designs = {
        "one factor": {"absorb": "year"},
        "combined": {"absorb": ["firm", "state:year"], "cluster": "state"},
        "one pool": {"absorb": "firm", "label_prob": "chance", "sample_weights": "weight"},
        "calibrated": {"absorb": "firm", "calibrate": True},
    }
    return {name: in_brief(model(**options)) for name, options in designs.items()} | {
        "two factors": in_full(model(absorb=["firm", "year"])),
        "no predictions": in_brief(PUMA(f"y ~ {RIGHT}", study()[0], absorb=["firm", "year"])),
    }


def families():
    labeled, unlabeled = study()
    designs = {
        "exposure": {"family": "poisson", "exposure": "days"},
        "clustered": {"family": "logit", "cluster": "state", "sample_weights": "weight"},
        "one pool": {"family": "poisson", "label_prob": "chance"},
        "calibrated logit": {"family": "logit", "calibrate": True, "label_prob": "chance"},
        "calibrated counts": {"family": "poisson", "calibrate": True, "cluster": "firm"},
    }
    found = {name: in_brief(model(**options)) for name, options in designs.items()}
    for family in ("logit", "poisson"):
        fit = model(family).fit()
        margins = fit.get_margeff(frame=unlabeled)
        found[family] = in_full(fit.model) | {
            "ratios": fit.tidy(exponentiate=True),
            "predict": [fit.predict(exog=unlabeled[:3]), fit.predict(unlabeled[:3], "linear")],
            "get_prediction": fit.get_prediction(unlabeled[:3], which="mean").summary_frame(),
            "over a frame": [margins.margeff, margins.margeff_se],
            "its summary": "dy/dx" in margins.summary(alpha=0.1).as_text(),
        }
    training = study(seed=1)[0]
    classifier = LogisticRegression(tol=1e-12).fit(training[["yes_a"]], training["yes"])
    rare = [f.assign(rare=f["firm"] < 4, yes=f["yes"] * (f["firm"] >= 4)) for f in study()]
    return found | {
        "classifier": {"params": model("logit", {"m": classifier}).fit().params.round(4)},
        "separated": in_brief(PUMA("yes ~ x | rare", *rare, "yes_a", family="binomial")),
        "no predictions": in_brief(PUMA("yes ~ x | z", labeled, family=sm.families.Binomial())),
    }


def predicted_regressors():
    two = {name: {"x": f"x_{name}", "d": f"d_{name}", "kind": "kind_a"} for name in "ab"}
    both = {"a": {"x": "x_a", "y": "y_a"}}
    trained = {"a": {"x": crossfit(LinearRegression(), ["x_a", "x_b"], folds=3)}}
    return {
        "two predictors": in_full(model(preds=two)),
        "clustered": in_brief(model(preds=two, cluster="state", sample_weights="weight")),
        "with the outcome": in_brief(model(preds=both, label_prob="chance")),
        "logit": in_brief(model("logit", two, cluster="firm")),
        "poisson": in_brief(model("poisson", two, exposure="days")),
        "cross-fitted": in_brief(model(preds=trained)),
    }


def sources():
    unlabeled = study()[1]
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as connection:
        paths = [Path(folder) / f"part{i}.parquet" for i in range(2)]
        unlabeled[:900].to_parquet(paths[0])
        unlabeled[900:].to_parquet(paths[1])
        given = {
            "list": paths,
            "glob": f"{folder}/*.parquet",
            "dataset": ds.dataset(folder),
            "duckdb": connection.read_parquet(f"{folder}/*.parquet"),
            "dask": dd.from_pandas(unlabeled, npartitions=3),
            "stream": iter([unlabeled[:900], unlabeled[900:]]),
            "lazy": pl.scan_parquet(paths) if STREAMS else paths,
        }
        return {
            name: model(unlabeled=rows, absorb="firm").fit().bse for name, rows in given.items()
        }


def studies():
    (labeled, unlabeled), formula = study(), "y ~ x | z + kind"
    labels = choose_labels(formula, frame=unlabeled, n=100, uncertainty="days", seed=0)
    designs = {
        "one pool": (formula, "y_a", {"label_prob": "chance", "cluster": ["firm", "year"]}),
        "absorbed": (formula, "y_a", {"absorb": "firm"}),
        "counts": ("events ~ x | z", "events_a", {"family": "poisson", "exposure": "days"}),
        "regressor": (formula, {"a": {"x": "x_a"}}, {}),
    }
    tables = {
        name: compare(own, labeled, unlabeled, preds, repeats=2, **options).set_index("method")
        for name, (own, preds, options) in designs.items()
    }
    return tables | {
        "choose_labels": [labels.head(), list(labels.index[labels["chosen"]])],
        "methods": {name: fit.params for name, fit in fit_methods(model("logit", "yes_a")).items()},
    }


def reports():
    panel = load_randhie(panel=True)
    term = "C(year, Treatment(2))"
    events = puma(f"log_spending ~ {term} | 1", *panel, "gbm", absorb="person")
    axes = [
        events.plot_coefficients(term, periods=True),
        events.plot_coefficients(term, periods=range(len(events.params)), reference=-1),
    ]
    plt.close("all")
    fits = [model(absorb="firm").fit(), model("logit").fit().full_model]
    tables = ETable([*fits, fits[1].get_margeff()]).make(type="tex"), Stargazer(fits).render_latex()
    rows = ["Estimator", "Average (risk)", "Full model", "Logit", "Unlabeled rows", "firm"]
    return {
        "events": events.params,
        "drawn": [ax.has_data() for ax in axes],
        "rows": [[row in table for row in rows] for table in tables],
        "types": {name: hasattr(pumastat.typing, name) for name in TYPES},
    }


TYPES = [
    "Frame",
    "Source",
    "Predictor",
    "Predictors",
    "SampleWeights",
    "LabelProb",
    "Clusters",
    "Factors",
    "Values",
]
TYPES += [
    "Family",
    "Scale",
    "Names",
    "Missing",
    "Criterion",
    "Lambdas",
    "Candidates",
    "Order",
    "Hypothesis",
    "Seed",
]
PARTS = [sampling, fixed_effects, families, predicted_regressors, sources, studies, reports]

if __name__ == "__main__":
    record(PARTS, PATHS)
