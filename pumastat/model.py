"""`PUMA` and `puma`: the method's steps, in order."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pumastat.averaging.average import weigh
from pumastat.averaging.options import LAMBDAS, Options
from pumastat.averaging.strategies import fit_strategies
from pumastat.errors import CannotRereadError, PumaWarning, examples
from pumastat.fitting.chain import build_problem, model_data
from pumastat.frames.bad_cells import quoting_bad_cells
from pumastat.results.averaged import PUMAResults
from pumastat.results.context import Context
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from pumastat.tools import arguments
from pumastat.typing import (
    Candidates,
    Clusters,
    Criterion,
    Factors,
    Family,
    Frame,
    LabelProb,
    Lambdas,
    Missing,
    Order,
    Predictors,
    SampleWeights,
    Source,
)


class PUMA:
    """Both samples, read once, and ready for any number of fits.

    The parameters are those of `puma`. The model keeps the labeled rows and a few sums of the
    unlabeled ones, so `fit` need not read the data again.
    """

    def __init__(
        self,
        formula: str,
        labeled: Frame,
        unlabeled: Source | None = None,
        preds: Predictors | None = None,
        *,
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
    ) -> None:
        arguments.no_others(PUMA, unknown, PUMA.fit)
        self._read(Request.of(locals()), labeled, unlabeled, progress, None)

    def _read(
        self, request: Request, labeled: Any, unlabeled: Any, progress: Any, options: Options | None
    ) -> None:
        progress = None if progress is None else arguments.flag("progress", progress)

        # 1. The labeled rows define the design.
        with quoting_bad_cells(labeled, unlabeled):
            sample, reader, unlabeled = read_labeled(request, labeled, unlabeled)
        data = model_data(sample, reader, unlabeled, progress)
        if options:
            options.plan(data.layout, data.observed.nobs, request.names, sample.bound.options)

        # 2. The steps run, and both samples are reduced to the moments of the family's loss.
        problem = build_problem(data)
        request.warn_of_pair(sample.frame, unlabeled)
        self._context = Context.of(problem, progress)
        self._subsets = {tuple(data.predictors): self._context}
        self._separable = problem.separable
        rereadable = data.unlabeled and data.unlabeled.reading.source.rereadable
        needed = len(request.names) > 1 and not problem.separable
        self._data = data if needed and rereadable else None

    @property
    def formula(self) -> str:
        """The formula, as given."""
        return self._context.formula

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._context.outcome_name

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
        lambdas: Lambdas = LAMBDAS,
        candidates: Candidates = "nested",
        order: Order = "pvalue",
        criterion: Criterion = "auto",
        sigma2: float | None = None,
        preds: str | Iterable[str] | None = None,
        **unknown: object,
    ) -> PUMAResults:
        """Fit every strategy, and average them.

        Parameters
        ----------
        lambdas, candidates, order, criterion, sigma2
            As in `puma`.
        preds
            The names of the model's predictors to use. The default is all of them. The fit is that
            of a model with only these, on the same rows. With `absorb`, a logit or a Poisson, that
            takes another reading of `unlabeled`, which a one-shot stream or a pickle cannot give.
        """
        arguments.no_others(PUMA.fit, unknown, PUMA)
        options = Options(lambdas, candidates, order, sigma2, criterion, preds)
        context = self._context
        plan = options.plan(
            context.layout, context.labeled.nobs, context.predictors, context.options
        )
        options.warn_of_unused()
        if (key := tuple(plan.predictors)) not in self._subsets:
            self._subsets[key] = self._with_only(key)
        context = self._subsets[key]

        # 3. Every strategy is solved from the moments.
        strategies = fit_strategies(plan.grid(context.full))

        # 4. The criterion weighs them.
        sigma2 = context.error_variance if plan.sigma2 is None else plan.sigma2
        return PUMAResults(self, context, weigh(strategies, context.full, plan.criterion, sigma2))

    def _with_only(self, predictors: Sequence[int]) -> Context:
        """From the same moments if they serve, and otherwise by running the same steps again."""
        context = self._context
        if self._separable:
            return context.with_moments(replace(context.moments, predictors=predictors))
        if self._data is None:
            names = examples(context.predictors[j] for j in predictors)
            raise CannotRereadError(
                f"A fit with only {names} must read unlabeled again, because every predictor has "
                "shaped this model's sums. A one-shot stream or a pickled model cannot give the "
                f"rows again, so build another model with only {names} in preds."
            )
        # Each warning was given when the model was built.
        with warnings.catch_warnings(action="ignore", category=PumaWarning):
            problem = build_problem(self._data.afresh(predictors))
        return Context.of(problem, context.progress)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds no unlabeled row."""
        return vars(self) | {"_data": None}

    def __repr__(self) -> str:
        return f"<PUMA {self.formula!r}>"


def puma(
    formula: str,
    labeled: Frame,
    unlabeled: Source | None = None,
    preds: Predictors | None = None,
    *,
    lambdas: Lambdas = LAMBDAS,
    candidates: Candidates = "nested",
    order: Order = "pvalue",
    criterion: Criterion = "auto",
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
) -> PUMAResults:
    """Average prediction-powered regressions over models, powers and predictors.

    Parameters
    ----------
    formula
        ``"y ~ core | auxiliary"``. Core terms are in every model. Without ``|``, only the
        intercept is core. ``[d ~ z]`` among the terms instruments d by z. A formula runs as Python
        code, so use only formulas that you trust.
    labeled
        A pandas, polars or pyarrow frame with the outcome.
    unlabeled
        A frame; a Parquet file, folder, list or glob; an iterable of frames; a pyarrow ``Dataset``,
        polars ``LazyFrame``, DuckDB relation or Dask frame. ``None`` means the rows of `labeled`
        that lack the outcome, or any other costly column.
    preds
        Predictions of the formula's left side: a column name, a list of names, or a dict from a
        name to a column name, a ``(labeled_values, unlabeled_values)`` pair, a function of a
        frame, a fitted estimator or a `crossfit`. Without any, this is classical Mallows averaging.
        If regressors are predicted, each value is a dict from every costly column to its stand-in,
        in any of those forms: ``{"gpt": {"tone": "tone_gpt"}}``.
    lambdas
        The powers, from 0 (labeled rows only) to 1 (full trust in the predictions); or
        ``"plugin"``, for the one power that PPI++ would choose for a single predictor.
    candidates
        ``"nested"``, ``"all"`` (every subset of the auxiliary terms), ``"full"`` (the largest
        model alone), or a list of lists of auxiliary terms.
    order
        How nested models grow: by ``"pvalue"``, as in the ``"formula"``, or by a list of terms.
    criterion
        What chooses the weights: ``"mallows"`` (the paper's), ``"stein"`` (no worse than the full
        model), ``"risk"`` (when many auxiliary terms may be idle), ``"jackknife"``, ``"aic"``,
        ``"bic"``, ``"saic"``, ``"sbic"`` or ``"equal"``. ``"auto"`` is ``"mallows"``, or ``"risk"``
        with `absorb`, another `family` or a predicted regressor.
    sigma2
        A known error variance. The default is the residual variance of OLS with every term.
    family
        ``"gaussian"``, ``"binomial"`` (also ``"logit"``; for 0/1 outcomes and shares) or
        ``"poisson"`` (for any outcome of 0 or more), or statsmodels' object for one of them.
    exposure
        For ``"poisson"``, the column that a row's expected count is proportional to.
    calibrate
        Replace each predictor by the labeled regression of the outcome on it and the regressors.
    sample_weights
        A column name, or a ``(labeled, unlabeled)`` tuple of names, arrays or ``None``.
    label_prob
        A column name or an array: each labeled row's chance of having been labeled, when the
        labeled and unlabeled rows together are one pool.
    cluster
        A column name, a combination such as ``"state:year"``, or a list of two of those for
        two-way clustering; or a ``(labeled, unlabeled)`` tuple of those, arrays or ``None``.
    absorb
        Fixed effects to partial out: a column name, a combination such as ``"state:year"``, or a
        list of those. There may be more groups than labels.
    collapse
        A column name, or a combination such as ``"firm:quarter"``. The rows are then items, such
        as sentences, and the regression has one row for each unit that it names. In the formula,
        ``mean(x)`` is the unit's mean of x, and any other column must be constant within a unit.
    independent_errors
        True asserts that a predictor's errors are unrelated within each unit of `collapse` and
        each group of `absorb`, so that no two labels need share one. It is seldom true.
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
    request, options = Request.of(locals()), Options(lambdas, candidates, order, sigma2, criterion)
    return read_model(request, labeled, unlabeled, progress, options).fit(**vars(options))


def read_model(
    request: Request, labeled: Any, unlabeled: Any, progress: Any, options: Options | None = None
) -> PUMA:
    """`PUMA(...)`, from checked arguments. Any `options` are checked before a stream is used up."""
    model = PUMA.__new__(PUMA)
    model._read(request, labeled, unlabeled, progress, options)
    return model
