"""`PUMA` and `puma`: the method's steps, in order."""

from collections.abc import Iterable
from typing import Any

from pumastat import arguments
from pumastat.design.crossfit import CrossFit
from pumastat.design.layout import lay_out
from pumastat.design.samples import LabeledSample, Request, read_labeled
from pumastat.errors import NoStrategyError, warn
from pumastat.estimation.labeled import fit_labeled, independent_columns
from pumastat.estimation.moments import Moments
from pumastat.estimation.strategies import Grid, fit_strategies
from pumastat.inference.average import weigh
from pumastat.inference.checks import off_scale
from pumastat.inference.full_model import FullModels, plugin_lambdas
from pumastat.inference.scores import Scores
from pumastat.one_pass import read_unlabeled
from pumastat.options import LAMBDAS, Options, Plan
from pumastat.results.averaged import PUMAResults
from pumastat.results.context import Context


class PUMA:
    """Both samples, read once, and ready for any number of fits.

    The parameters are those of `puma`. The model keeps the labeled rows and a few sums of the
    unlabeled ones, so `fit` never reads the data again.
    """

    def __init__(
        self,
        formula: str,
        labeled: Any,
        unlabeled: Any = None,
        preds: Any = None,
        *,
        calibrate: bool = False,
        sample_weights: Any = None,
        cluster: Any = None,
        missing: str = "drop",
        progress: bool | None = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(PUMA, unknown, PUMA.fit)
        request = Request.of(formula, preds, sample_weights, cluster, missing)
        self._read(request, labeled, unlabeled, calibrate, progress)

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._context.formula

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._context.outcome

    @property
    def exog_names(self) -> list[str]:
        """The names of the design columns: core first, then auxiliary."""
        return list(self._context.layout.names)

    @property
    def pred_names(self) -> list[str]:
        """The names of the predictors."""
        return list(self._context.predictors)

    def fit(
        self,
        *,
        lambdas: Iterable[float] | float | str = LAMBDAS,
        candidates: str | Iterable[Iterable[str]] = "nested",
        order: str | Iterable[str] = "pvalue",
        criterion: str = "mallows",
        sigma2: float | None = None,
        preds: str | Iterable[str] | None = None,
        **unknown: Any,
    ) -> PUMAResults:
        """Fit every strategy, and average them.

        Parameters
        ----------
        lambdas, candidates, order, criterion, sigma2
            As in `puma`.
        preds
            The names of the model's predictors to use. The default is all of them.
        """
        arguments.no_others(PUMA.fit, unknown, PUMA)
        options, context = (
            Options(lambdas, candidates, order, criterion, sigma2, preds),
            self._context,
        )
        return self._fit(options.plan(context.layout, context.labeled, context.predictors))

    def __repr__(self) -> str:
        return f"<PUMA {self.formula!r}>"

    def _read(
        self,
        request: Request,
        labeled: Any,
        unlabeled: Any,
        calibrate: bool,
        progress: bool | None,
        options: Options | None = None,
    ) -> Plan | None:
        """Read both samples. Any `options` are checked in between, before the long pass."""
        calibrate = arguments.flag("calibrate", calibrate)
        progress = None if progress is None else arguments.flag("progress", progress)
        names = tuple(request.predictors)

        sample, reader, unlabeled = read_labeled(request, labeled, unlabeled)
        kept = independent_columns(sample.design, sample.weights, reader.encoder.single_precision())
        layout = lay_out(sample.formula, reader.encoder, kept)
        ols = fit_labeled(
            sample.design,
            kept,
            sample.outcome,
            sample.predictions,
            sample.weights,
            sample.clusters,
            calibrate,
        )
        plan = options.plan(layout, ols, names) if options else None
        if names and not calibrate:
            _check_scale(sample, names)

        moments, tallies = None, {"labeled": sample.tally}
        if names:
            moments, tallies["unlabeled"] = read_unlabeled(
                unlabeled, reader, ols, sample.cluster_ids, progress
            )
        self._context = Context(
            formula=request.formula,
            outcome=sample.outcome_name,
            index=sample.index,
            layout=layout,
            reader=reader.for_prediction(),
            predictors=names,
            cross_fitted=tuple(isinstance(p, CrossFit) for p in request.predictors.values()),
            calibrated=calibrate,
            weighted=any(request.weights),
            clustered=any(request.cluster),
            tallies=tallies,
            progress=progress,
            scores=Scores(Moments(ols, moments)),
        )
        return plan

    def _fit(self, plan: Plan) -> PUMAResults:
        layout, scores = self._context.layout, self._context.scores
        lambdas = plan.lambdas or [float(plugin_lambdas(scores)[plan.predictors[0]])]
        strategies = fit_strategies(
            Grid(
                scores.moments,
                plan.models,
                layout.core,
                layout.term_columns,
                lambdas,
                plan.predictors,
            )
        )
        if not len(strategies):
            raise NoStrategyError(
                "No strategy can be fitted: at lambda = 1 only the unlabeled rows count, and they "
                "lack a category or are too few. Add a power below 1 to lambdas."
            )
        average = weigh(
            strategies, FullModels(scores, plan.predictors), plan.criterion, plan.sigma2
        )
        return PUMAResults(self, self._context, average)


def puma(
    formula: str,
    labeled: Any,
    unlabeled: Any = None,
    preds: Any = None,
    *,
    lambdas: Iterable[float] | float | str = LAMBDAS,
    candidates: str | Iterable[Iterable[str]] = "nested",
    order: str | Iterable[str] = "pvalue",
    criterion: str = "mallows",
    sigma2: float | None = None,
    calibrate: bool = False,
    sample_weights: Any = None,
    cluster: Any = None,
    missing: str = "drop",
    progress: bool | None = None,
    **unknown: Any,
) -> PUMAResults:
    """Average prediction-powered linear regressions over models, powers and predictors.

    Parameters
    ----------
    formula
        ``"y ~ core | auxiliary"``. Core terms are in every model. Without ``|``, only the
        intercept is core. A formula runs as Python code, so use only formulas that you trust.
    labeled
        A pandas, polars or pyarrow frame with the outcome.
    unlabeled
        A frame, a Parquet file or folder, an iterable of frames, or a Dask frame. ``None`` means
        the rows of `labeled` that have no outcome.
    preds
        Predictions of the formula's left side: a column name, a list of names, or a dict from a
        name to a column name, a ``(labeled_values, unlabeled_values)`` pair, a function of a
        frame, a fitted estimator or a `crossfit`. Without any, this is classical Mallows averaging.
    lambdas
        The powers, from 0 (labeled rows only) to 1 (full trust in the predictions); or
        ``"plugin"``, for the one power that PPI++ would choose for a single predictor.
    candidates
        ``"nested"``, ``"all"`` (every subset of the auxiliary terms), ``"full"`` (the largest
        model alone), or a list of lists of auxiliary terms.
    order
        How nested models grow: by ``"pvalue"``, as in the ``"formula"``, or by a list of terms.
    criterion
        What chooses the weights: ``"mallows"`` (the paper's), ``"risk"`` (for predictions that
        know more than the regressors), ``"jackknife"``, ``"aic"``, ``"bic"``, ``"saic"``,
        ``"sbic"`` or ``"equal"``.
    sigma2
        A known error variance. The default is the residual variance of OLS with every term.
    calibrate
        Replace each predictor by the labeled regression of the outcome on it and the regressors.
    sample_weights, cluster
        A column name, or a ``(labeled, unlabeled)`` pair of names, arrays or ``None``.
    missing
        ``"drop"`` rows with missing values, or ``"raise"``.
    progress
        Whether to show a progress bar. ``None`` shows one on long work in a terminal or notebook.

    Raises
    ------
    PumaError
        If the input cannot be used. The message names the cause and the remedy.
    """
    arguments.no_others(puma, unknown)
    request = Request.of(formula, preds, sample_weights, cluster, missing)
    options = Options(lambdas, candidates, order, criterion, sigma2)
    # PUMA(...).fit(...), except that a bad option is found before a one-shot stream is used up.
    model = PUMA.__new__(PUMA)
    plan = model._read(request, labeled, unlabeled, calibrate, progress, options)
    assert plan
    return model._fit(plan)


def _check_scale(sample: LabeledSample, names: tuple[str, ...]) -> None:
    for j in off_scale(sample.outcome, sample.predictions).nonzero()[0]:
        f, y = sample.predictions[:, j], sample.outcome
        warn(
            f"Predictor {names[j]!r} seems to be on another scale than {sample.outcome_name}: in "
            f"labeled it runs from {f.min():.4g} to {f.max():.4g}, and the outcome from "
            f"{y.min():.4g} to {y.max():.4g}. Transform it to match, or pass calibrate=True."
        )
