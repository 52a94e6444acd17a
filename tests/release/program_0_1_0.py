"""A user's program, written against release 0.1.0, that uses its whole interface.

`0.1.0.json` holds what it gave there. To make that file again, with commit d9d5e79's package:

    python -m tests.release.program_0_1_0 > tests/release/0.1.0.json
"""

import pickle
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import pumastat
from pumastat import PUMA, compare, crossfit, puma
from pumastat.datasets import load_randhie
from pumastat.studies import fit_methods, make_paper_data
from tests.release.recording import record

PATHS = [
    *(f"pumastat.{name}" for name in ("puma", "PUMA", "crossfit", "PUMAResults", "compare")),
    *(f"pumastat.{name}" for name in ("plot_comparison", "PumaError", "PumaWarning")),
    "pumastat.results.full.FullModelResults",
    "pumastat.results.summary.Summary",
    "pumastat.results.prediction.Prediction",
    "pumastat.results.simulation.Simulation",
    "pumastat.results.balance.Balance",
    *(f"pumastat.studies.{name}" for name in ("fit_methods", "make_paper_data", "PaperData")),
    "pumastat.datasets.load_randhie",
]
FORMULA = "log_spending ~ coinsurance + deductible | age + female + site + np.sqrt(chronic)"
PREDS = ["gbm", "forest"]
CRITERIA = ["mallows", "risk", "jackknife", "aic", "bic", "saic", "sbic", "equal"]


def estimates(fit):
    names = ["params", "sigma2", "scale", "nobs", "nobs_unlabeled", "df_resid", "rsquared"]
    return {name: getattr(fit, name) for name in [*names, "rsquared_adj"]}


def inference(fit):
    return {"bse": fit.bse, "pvalues": fit.pvalues, "conf_int": fit.conf_int(alpha=0.1)}


def in_brief(fit):
    return {
        "params": fit.params,
        "criterion_value": fit.criterion_value,
        "bse": fit.bse,
        "full params": fit.full_model.params,
        "full bse": fit.full_model.bse,
    }


def everything(fit, new):
    test, joint = fit.t_test("coinsurance = deductible"), fit.wald_test("age = 0, female = 0")
    chi2 = fit.wald_test(r_matrix=np.eye(len(fit.params))[1:3], use_f=False, scalar=False)
    summary = fit.summary(alpha=0.1)
    forms = summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()
    return (
        estimates(fit)
        | inference(fit)
        | {
            "tvalues": fit.tvalues,
            "cov_params": fit.cov_params(),
            "cov_type": fit.cov_type,
            "df_resid_inference": fit.df_resid_inference,
            "tidy": fit.tidy(alpha=0.1),
            "t_test": [test.effect[0], test.sd[0], float(test.pvalue)],
            "wald_test": [joint.statistic, float(joint.pvalue), joint.df_denom, chi2.statistic],
            "predict": fit.predict(frame=new),
            "get_prediction": fit.get_prediction(frame=new).summary_frame(alpha=0.1),
            "fittedvalues": fit.fittedvalues.head(),
            "resid": fit.resid.head(),
            "summary": [f"{fit.params['coinsurance']:.4f}".lstrip("-") in form for form in forms],
        }
    )


def default_fit():
    labeled, unlabeled = load_randhie()
    fit = puma(FORMULA, labeled, unlabeled, PREDS)
    model, balance = fit.model, fit.balance()
    return everything(fit, unlabeled.head()) | {
        "full_model": everything(fit.full_model, unlabeled.head()),
        "lambdas": fit.full_model.lambdas,
        "model": [model.formula, model.endog_names, model.exog_names, model.pred_names],
        "criterion": [fit.criterion, fit.criterion_value],
        "weights": fit.weights,
        "candidates": fit.candidates,
        "candidate_params": fit.candidate_params.iloc[::7],
        "weights_by": {by: fit.weights_by(by) for by in ("model", "lambda", "predictor", "term")},
        "glance": fit.glance(),
        "balance": [balance.means, balance.spread, balance.statistic, balance.df, balance.pvalue],
        "flags": balance.flags,
        "label_plan": fit.label_plan(labels=[200, 900], alpha=0.1),
        "labels for a width": fit.label_plan(width={"coinsurance": 0.4}),
        "pickled": pickle.loads(pickle.dumps(fit)).predict(unlabeled.head()),
    }


def options():
    labeled, unlabeled = load_randhie(n_labeled=150, seed=1)
    model = PUMA(formula=FORMULA, labeled=labeled, unlabeled=unlabeled, preds=PREDS)
    chosen = {name: {"criterion": name} for name in CRITERIA} | {
        "all": {"candidates": "all", "lambdas": [0, 0.6]},
        "listed": {"candidates": [[], ["site"], ["age", "female"]], "sigma2": 4},
        "ordered": {"order": ["site", "female", "np.sqrt(chronic)", "age"]},
        "plugin": {"candidates": "full", "lambdas": "plugin", "preds": "gbm"},
    }
    return {name: in_brief(model.fit(**given)) for name, given in chosen.items()}


def inputs():
    labeled, unlabeled = load_randhie(150, reveal=True, seed=2)
    estimator = LinearRegression().fit(unlabeled[PREDS][:500], unlabeled["log_spending"][:500])
    unlabeled = unlabeled[500:].drop(columns="log_spending")
    preds = {
        "pair": (labeled["gbm"].to_numpy(), unlabeled["gbm"].to_numpy()),
        "function": lambda frame: 2 + 1.5 * np.log1p(frame["doctor_visits"]),
        "estimator": estimator,
        "trained": crossfit(estimator=LinearRegression(), features=PREDS, folds=3, seed=1),
    }
    terms = "log_spending ~ center(age) * female | bs(income, df=4) + C(site, Sum) + I(age**2)"
    weights = 1 + labeled["female"], 1 + unlabeled["age"] / 50
    chunks = (unlabeled[start : start + 999] for start in range(0, len(unlabeled), 999))
    with tempfile.TemporaryDirectory() as folder:
        unlabeled.to_parquet(path := Path(folder) / "census.parquet")
        fits = {
            "predictors": puma(FORMULA, labeled, unlabeled, preds, criterion="risk"),
            "terms": puma(terms, labeled, unlabeled, "gbm", missing="raise", progress=False),
            "weights": puma(FORMULA, labeled, unlabeled, PREDS, sample_weights=weights),
            "one frame": puma(FORMULA, pd.concat([labeled, unlabeled]), preds="gbm"),
            "no predictions": puma(FORMULA, labeled),
            "stream": puma(FORMULA, labeled, chunks, PREDS),
            "parquet": puma(FORMULA, labeled, path, PREDS),
        }
    return {name: in_brief(fit) for name, fit in fits.items()}


def designs():
    labeled, unlabeled = load_randhie(120, panel=True)
    binary = [
        frame.assign(**{c: frame[c] > 4 for c in ("log_spending", *PREDS) if c in frame})
        for frame in (labeled, unlabeled)
    ]
    models = {
        "clustered": PUMA(FORMULA, labeled, unlabeled, PREDS, cluster="person"),
        "binary": PUMA(FORMULA, *binary, PREDS),
        "calibrated": PUMA(FORMULA, labeled, unlabeled, "doctor_visits", calibrate=True),
    }
    return {
        name: {criterion: in_brief(model.fit(criterion=criterion)) for criterion in CRITERIA[:2]}
        for name, model in models.items()
    }


def simulator():
    fit = puma("log_spending ~ coinsurance | age + female", *load_randhie(), "gbm")
    found = {}
    for criterion in ("mallows", "risk", "saic"):
        law = fit.model.fit(criterion=criterion).simulate_asymptotic(200, {"age": 0.1}, seed=0)
        found[criterion] = [law.summary(), law.draws.head(), law.delta, law.weights.shape]
    return found


def studies():
    data = make_paper_data(n=60, n_unlabeled=200, r2=0.6, alpha=0.3, case="II", seed=0)
    given = data.formula, data.labeled, data.unlabeled, data.preds
    fits = fit_methods(PUMA(*given), lambdas=[0, 0.5, 1], order="formula")
    table = compare(*given, shares=[0.5, 0.8], repeats=3, seed=1)
    return {
        "test": data.test.head(),
        "methods": {name: fit.params for name, fit in fits.items()},
        "compare": table.set_index(["share", "method"]),
    }


def figures():
    given = "log_spending ~ coinsurance | age + female", *load_randhie(), "gbm"
    fit = puma(*given)
    axes = [
        fit.plot_coefficients(["age", "female"], alpha=0.1),
        fit.plot_weights(),
        fit.plot_weights(by="term", ax=plt.subplots()[1]),
        fit.plot_bias("coinsurance", vary="age", draws=20, seed=0),
        fit.plot_balance(),
        fit.simulate_asymptotic(50, seed=0).plot(column="age"),
        pumastat.plot_comparison(compare(*given, repeats=2)),
    ]
    plt.close("all")
    return {"drawn": [ax.has_data() for ax in axes]}


PARTS = [default_fit, options, inputs, designs, simulator, studies, figures]


if __name__ == "__main__":
    record(PARTS, PATHS)
