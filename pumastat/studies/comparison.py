"""The paper's empirical protocol: repeated splits of the labeled rows."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pumastat.averaging.options import LAMBDAS, Options
from pumastat.errors import PumaError, PumaTypeError, PumaWarning, UnseenError, count, require, warn
from pumastat.model import read_model
from pumastat.reporting.plots import BLUE, legend_above, row_axes
from pumastat.results.averaged import PUMAResults
from pumastat.samples.request import Request
from pumastat.studies.methods import fit_each
from pumastat.studies.splits import Splittable
from pumastat.tools import arguments, habits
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

_NOT_COMPARABLE = (
    "compare scores predictions of held-out labeled rows, and those cannot judge this fit. With "
    "collapse, or absorb beside a predicted regressor or a Poisson, a row does not show its unit's "
    "or its group's true means; and instruments do not aim to predict. To compare predictors, fit "
    "with each, as model.fit(preds='a') does, and compare the standard errors."
)


@habits.refusing(habits.OF_A_FIT)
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
    collapse: str | None = None,
    independent_errors: bool = False,
    missing: Missing = "drop",
    progress: bool | None = None,
    **unknown: object,
) -> pd.DataFrame:
    """Find which method predicts best on your data, by holding out some of the labeled rows.

    It splits the labeled rows at random many times, fits every method on the training rows, and
    scores it on the others. The methods are those of `fit_methods`, and ``stein``. Among them,
    ``PUMA`` is the Mallows criterion and ``LARM`` is the labels alone.

    Each split reads `unlabeled` again, so for a very large source pass a random sample of it.
    Held-out rows cannot judge a fit with `collapse` or instruments, or with `absorb` beside a
    predicted regressor or a Poisson, so those are refused.

    Parameters
    ----------
    formula, labeled, unlabeled, preds
        As in `puma`.
    shares
        The share of the labeled rows to train on, or a list of shares. With `cluster`, whole
        clusters are drawn.
    repeats
        The number of random splits at each share.
    seed
        A whole number or a NumPy ``Generator``. The same seed gives the same splits.
    lambdas, candidates, order, sigma2, family, exposure, calibrate, sample_weights
        As in `puma`.
    label_prob, cluster, absorb, collapse, independent_errors, missing, progress
        As in `puma`.

    Returns
    -------
    DataFrame
        One row for each ``share`` and ``method``, where lower errors are better. ``pmse`` is the
        mean squared error on the test rows, or for a logit or Poisson their mean deviance, averaged
        over the splits. ``scaled_pmse`` first subtracts each split's lowest error among the methods
        other than ``stein``, so that row can be negative. ``pmse_se`` and ``scaled_pmse_se`` are
        their standard errors over the splits. They show whether `repeats` is enough, and not how
        another labeled sample would differ.

    References
    ----------
    Xu, Yan and Zhang. Prediction-powered linear regression: a balance between interpretation and
    prediction. This is the protocol of its empirical study.

    Examples
    --------
    Five splits keep the example quick. Use the default of 100 or more to rank methods.

    >>> from pumastat import compare, datasets
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> table = compare(formula, *datasets.load_randhie(), preds="gbm", repeats=5)
    >>> table.set_index("method").loc[["LARM", "PUMA", "stein"], ["pmse", "pmse_se"]].round(2)
            pmse  pmse_se
    method
    LARM    3.68     0.32
    PUMA    3.69     0.32
    stein   3.67     0.30
    """
    arguments.no_others(compare, unknown)
    shares = sorted({arguments.fraction("shares", s) for s in arguments.several("shares", shares)})
    repeats, rng = arguments.whole("repeats", repeats, 2), arguments.generator(seed)
    request = Request.of(locals())
    if not request.predictors:
        raise PumaError("compare needs predictions. Name them with preds=.")
    with warnings.catch_warnings(action="ignore", category=PumaWarning):
        data = Splittable.read(request, labeled, unlabeled)
    if data.sample.bound.options.keys() & {"imputed", "collapse", "instruments"}:
        raise PumaError(_NOT_COMPARABLE)
    options = Options(lambdas, candidates, order, sigma2)

    def fit(rows: Bools) -> dict[str, PUMAResults]:
        model = read_model(data.request_for(rows), data.frame[rows], data.unlabeled, False)
        return fit_each(model, options) | {"stein": model.fit(criterion="stein")}

    # Errors and warnings about the whole input come once, here, and not from inside a split.
    whole = fit(np.ones(len(data.frame), dtype=bool))
    methods, scorer = list(whole), _Scorer.of(data, whole["PUMA"])
    errors = np.empty((len(shares), repeats, len(methods)))
    skipped = 0
    with progress_bar(progress, "Comparing", "splits", errors[..., 0].size) as advance:
        for repeat in range(repeats):
            rank = rng.permutation(data.resampling_units.max() + 1)[data.resampling_units]
            for i, share in enumerate(shares):
                train = _training_rows(rank, share)
                try:
                    with warnings.catch_warnings(action="ignore", category=PumaWarning):
                        scores, lost = scorer.score(fit(train), train)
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


@dataclass(frozen=True)
class _Scorer:
    data: Splittable
    # Where a step keeps a fit from predicting, as no split could know a test row's effects, test
    # rows are scored as the steps left them in the fit to every labeled row.
    design: pd.DataFrame | None
    outcome: Floats

    @classmethod
    def of(cls, data: Splittable, whole: PUMAResults) -> "_Scorer":
        context = whole._context
        if "predict" not in context.report.refusals:
            return cls(data, None, context.outcome)
        if any(expression.states for expression in context.reader.screen.expressions):
            raise PumaError(
                "With absorb, compare cannot score a term that learns from the rows, such as "
                "scale(x) or bs(x). Make it a column first."
            )
        rows = context.moments.likelihood.rows
        return cls(data, pd.DataFrame(rows.design, columns=context.columns()), rows.outcome)

    def score(self, fits: dict[str, PUMAResults], train: Bools) -> tuple[dict[str, float], int]:
        """Each method's weighted mean deviance, and the test rows that could not be scored."""
        sample, learned = self.data.sample, fits["PUMA"]._context.outcome
        outcome = sample.observed.outcome
        if not np.allclose(learned, outcome[train], rtol=0, atol=1e-9 * np.abs(outcome).max()):
            raise PumaError(
                "The outcome's transform learns from the rows, as scale(y) does, so it would "
                "differ from one split to the next. Make it a column first."
            )
        predicted, known = self._predict(list(fits.values()), ~train)
        deviances = sample.request.family.deviances(self.outcome[~train][known, None], predicted)
        means = np.average(deviances, axis=0, weights=sample.observed.row_weights[~train][known])
        return dict(zip(fits, means, strict=True)), int(np.sum(~known))

    def _predict(self, fits: list[PUMAResults], test: Bools) -> tuple[Floats, Bools]:
        """Each fit's predictions for the test rows that can be scored, and which those are."""
        frame, known = self.data.frame[test], np.ones_like(test[test])
        if self.design is not None:
            params = pd.concat([fit.params for fit in fits], axis=1).fillna(0)
            return self.design.loc[test, params.index].to_numpy() @ params.to_numpy(), known
        try:
            fits[0].predict(frame)
        except UnseenError as error:
            known = ~error.rows
        if not known.any():
            raise PumaError(
                "Every test row has a category that the training rows lack, so none can be scored. "
                "Merge rare categories."
            )
        return np.column_stack([fit.predict(frame[known]) for fit in fits]), known


def _tabulate(errors: Any, shares: list[float], methods: list[str]) -> pd.DataFrame:
    columns = {}
    scaled = errors - np.nanmin(errors[..., :-1], axis=2, keepdims=True)  # stein is last
    for name, values in {"pmse": errors, "scaled_pmse": scaled}.items():
        columns[name] = values.mean(axis=1).ravel()
        columns[f"{name}_se"] = (values.std(axis=1, ddof=1) / np.sqrt(errors.shape[1])).ravel()
    index = pd.MultiIndex.from_product([shares, methods], names=["share", "method"])
    return pd.DataFrame(columns, index).reset_index()


if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = {"share", "method", "scaled_pmse", "scaled_pmse_se"}


def plot_comparison(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the table of `compare`: each method's excess error, with the best at the top.

    Parameters
    ----------
    table
        What `compare` returned. The figure shows its ``scaled_pmse``, ± 2 standard errors.
    ax
        The matplotlib axes to draw on. The default is those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig(path)``.
    """
    if not isinstance(table, pd.DataFrame) or not set(table.columns) >= _COLUMNS or table.empty:
        raise PumaTypeError("plot_comparison needs the table that compare returns.")
    methods = table.groupby("method", sort=False)["scaled_pmse"].mean().sort_values().index
    shares = sorted(table["share"].unique())
    ax = row_axes(methods, ax, row_height=0.24 + 0.04 * len(shares))
    palette = require("matplotlib", "plot", "A figure").colormaps["viridis"]
    for share, step in zip(shares, (np.arange(len(shares)) + 0.5) / len(shares), strict=True):
        part = table[table["share"] == share]
        ax.errorbar(
            part["scaled_pmse"],
            methods.get_indexer(part["method"]) + 0.7 * (step - 0.5),
            xerr=2 * part["scaled_pmse_se"],
            fmt="o",
            ms=3.5,
            color=palette(0.9 * step) if len(shares) > 1 else BLUE,
            label=f"Trained on {100 * share:g}%" if share == shares[0] else f"{100 * share:g}%",
        )
    ax.set_xlim(left=0 if table["scaled_pmse"].min() >= 0 else None)
    ax.set_xlabel("PMSE above each split's best, ± 2 standard errors")
    legend_above(ax, columns=4)
    return ax
