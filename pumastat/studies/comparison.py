"""The paper's empirical protocol: repeated splits of the labeled rows."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pumastat.averaging.options import LAMBDAS, Options
from pumastat.errors import PumaError, PumaWarning, UnseenError, count, warn
from pumastat.model import PUMA
from pumastat.results.averaged import PUMAResults
from pumastat.samples.request import Request
from pumastat.studies.methods import fit_each
from pumastat.studies.splits import Splittable
from pumastat.tools import arguments
from pumastat.tools.arrays import Bools, Floats
from pumastat.tools.progress import progress_bar
from pumastat.typing import (
    Candidates,
    Clusters,
    Factors,
    Family,
    Frame,
    LabelProb,
    Lambdas,
    Missing,
    Order,
    Predictors,
    SampleWeights,
    Seed,
    Source,
)


def compare(
    formula: str,
    labeled: Frame,
    unlabeled: Source | None = None,
    preds: Predictors | None = None,
    *,
    shares: Iterable[float] | float = 0.7,
    repeats: int = 100,
    seed: Seed = 0,
    lambdas: Lambdas = LAMBDAS,
    candidates: Candidates = "nested",
    order: Order = "pvalue",
    sigma2: float | None = None,
    family: Family = "gaussian",
    exposure: str | None = None,
    calibrate: bool = False,
    sample_weights: SampleWeights | None = None,
    label_prob: LabelProb | None = None,
    cluster: Clusters | None = None,
    absorb: Factors | None = None,
    missing: Missing = "drop",
    progress: bool | None = None,
    **unknown: object,
) -> pd.DataFrame:
    """Score the paper's methods, and ``risk`` and ``stein``, on held-out labeled rows.

    Parameters
    ----------
    shares
        The share of the labeled rows to train on, or several. With `cluster`, whole clusters are
        drawn.
    repeats
        The number of random splits at each share.
    seed
        A whole number or a NumPy ``Generator``. The same seed gives the same splits.

    The other parameters are those of `puma`. `unlabeled` is read once for each split.

    Returns
    -------
    DataFrame
        One row for each ``share`` and ``method``. ``pmse`` is the mean squared error on the test
        rows, or for a family their mean deviance, averaged over the splits. ``scaled_pmse`` first
        subtracts each split's lowest error, ``stein`` aside, so that row can be negative.
        ``pmse_se`` and ``scaled_pmse_se`` are their standard errors over the splits: they show
        whether `repeats` is enough, not how another labeled sample would differ.
    """
    arguments.no_others(compare, unknown)
    shares = sorted({arguments.fraction("shares", s) for s in arguments.several("shares", shares)})
    repeats, rng = arguments.whole("repeats", repeats, 2), arguments.generator(seed)
    request = Request.of(
        formula,
        preds,
        sample_weights,
        label_prob,
        cluster,
        absorb,
        missing,
        family,
        exposure,
        calibrate,
    )
    if not request.predictors:
        raise PumaError("compare needs predictions. Name them with preds=.")
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        data = Splittable.read(request, labeled, unlabeled)
    options = Options(lambdas, candidates, order, sigma2)

    def fit(rows: Bools) -> dict[str, PUMAResults]:
        model = PUMA(formula, progress=False, **data.arguments(rows))
        return fit_each(model, options) | {"stein": model.fit(criterion="stein")}

    # Errors and warnings about the whole input come once, here, and not from inside a split.
    methods = list(fit(np.ones(len(data.frame), dtype=bool)))
    errors = np.empty((len(shares), repeats, len(methods)))
    skipped = 0
    with progress_bar(progress, "Comparing", "splits", errors[..., 0].size) as advance:
        for repeat in range(repeats):
            rank = rng.permutation(data.units.max() + 1)[data.units]
            for i, share in enumerate(shares):
                train = _training_rows(rank, share)
                try:
                    with warnings.catch_warnings(action="ignore", category=PumaWarning):
                        scores, lost = _score(fit(train), data, train)
                except PumaError as error:
                    raise PumaError(f"In a split at share {share:g}: {error}") from error
                errors[i, repeat] = [scores.get(method, np.nan) for method in methods]
                skipped += lost
                advance(1)
    if skipped:
        warn(
            f"Over all splits, {count(skipped, 'test row')} had a category that the training rows "
            "lacked, and no method was scored on them. Merge rare categories to include them."
        )
    return _tabulate(errors, shares, methods)


def _training_rows(rank: Any, share: float) -> Bools:
    units = int(rank.max()) + 1
    size = round(share * units)
    if not 0 < size < units:
        raise PumaError(
            f"A share of {share:g} of {units:,} rows or clusters leaves none to train or none to "
            "test on. Choose one nearer a half."
        )
    train: Bools = rank < size
    return train


def _score(
    fits: dict[str, PUMAResults], data: Splittable, train: Bools
) -> tuple[dict[str, float], int]:
    """Each method's weighted mean squared error, and the test rows that could not be scored."""
    first, outcome = fits["PUMA"], data.sample.outcome
    learned = (first.fittedvalues + first.resid).to_numpy()
    if not np.allclose(learned, outcome[train], rtol=0, atol=1e-9 * np.abs(outcome).max()):
        raise PumaError("The outcome's transform learns from the rows. Make it a column first.")
    predicted, known = _predict(list(fits.values()), data, ~train)
    truth, family = data.outcome[~train][known, None], data.sample.family
    squares = family.deviances(truth, predicted) if family else (truth - predicted) ** 2
    means = np.average(squares, axis=0, weights=data.sample.weights[~train][known])
    return dict(zip(fits, means, strict=True)), int(np.sum(~known))


def _predict(fits: list[PUMAResults], data: Splittable, test: Bools) -> tuple[Floats, Bools]:
    """Each fit's predictions for the test rows that can be scored, and which those are."""
    frame, known = data.frame[test], np.ones_like(test[test])
    if data.within is not None:
        params = pd.concat([fit.params for fit in fits], axis=1)
        return data.within.loc[test, params.index].to_numpy() @ params.to_numpy(), known
    try:
        fits[0].predict(frame)
    except UnseenError as error:
        known = ~error.rows
    if not known.any():
        raise PumaError("Every test row has a category that training lacks. Merge categories.")
    return np.column_stack([fit.predict(frame[known]) for fit in fits]), known


def _tabulate(errors: Any, shares: list[float], methods: list[str]) -> pd.DataFrame:
    columns = {}
    scaled = errors - np.nanmin(errors[..., :-1], axis=2, keepdims=True)  # stein is last
    for name, values in {"pmse": errors, "scaled_pmse": scaled}.items():
        columns[name] = values.mean(axis=1).ravel()
        columns[f"{name}_se"] = (values.std(axis=1, ddof=1) / np.sqrt(errors.shape[1])).ravel()
    index = pd.MultiIndex.from_product([shares, methods], names=["share", "method"])
    return pd.DataFrame(columns, index).reset_index()
