"""`PUMA` and `puma`: the method's steps, in order."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from pumastat.averaging.average import weigh
from pumastat.averaging.options import LAMBDAS, Options
from pumastat.averaging.strategies import fit_strategies
from pumastat.errors import CannotRereadError, PumaWarning, examples
from pumastat.fitting.chain import build_problem, model_data, threads_for
from pumastat.frames.bad_cells import quoting_bad_cells
from pumastat.results.averaged import PUMAResults
from pumastat.results.context import Context
from pumastat.samples.labeled import read_labeled
from pumastat.samples.request import Request
from pumastat.tools import arguments, habits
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
    """A model whose data is read once, and can then be fitted in many ways.

    ``puma(...)`` is short for ``PUMA(...).fit(...)``. Build the model yourself to try several
    criteria or predictors. It keeps the labeled rows and a few sums of the unlabeled ones, so `fit`
    seldom has to read the data again. A result's model is ``res.model``.

    Parameters
    ----------
    formula, labeled, unlabeled, preds
        As in `puma`.
    family, exposure, calibrate, sample_weights, label_prob, cluster
        As in `puma`.
    absorb, collapse, independent_errors, missing, progress
        As in `puma`.

    Attributes
    ----------
    formula : str
        The formula, as given.
    endog_names : str
        The name of the outcome.
    exog_names : list of str
        The names of the coefficients.
    pred_names : list of str
        The names of the predictors.

    Examples
    --------
    >>> from pumastat import PUMA, datasets
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> model = PUMA(formula, *datasets.load_randhie(), preds=["gbm", "forest"])
    >>> model.exog_names
    ['Intercept', 'coinsurance', 'age', 'female', 'chronic']
    """

    @habits.refusing(habits.OF_A_FIT)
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
        with threads_for(sample, reader, unlabeled):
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
        """The name of the outcome, which statsmodels calls "endog"."""
        return self._context.outcome_name

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients: the core terms' first, then the auxiliary terms'."""
        return list(self._context.layout.names)

    @property
    def pred_names(self) -> list[str]:
        """The names of the predictors."""
        return list(self._context.predictors)

    @habits.refusing(habits.OF_A_FIT, " That belongs in PUMA(...), not in fit().")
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
        """Fit every strategy, and average them with the weights that a criterion chooses.

        Parameters
        ----------
        lambdas, candidates, order, criterion, sigma2
            As in `puma`.
        preds
            The names of the model's predictors to use. The default is all of them. The fit is that
            of a model with only these, on the same rows. With `absorb`, `collapse`, instruments, a
            logit or a Poisson, this reads `unlabeled` again, which a one-shot stream or a pickled
            model cannot do.

        Returns
        -------
        PUMAResults
            The averaged estimate.

        Examples
        --------
        To see which predictor helps more, fit with each and compare the standard errors.

        >>> from pumastat import PUMA, datasets
        >>> formula = "log_spending ~ coinsurance | age + female + chronic"
        >>> model = PUMA(formula, *datasets.load_randhie(), preds=["gbm", "forest"])
        >>> for name in model.pred_names:
        ...     res = model.fit(criterion="stein", preds=name)
        ...     print(name, round(res.bse["coinsurance"], 3))
        gbm 0.135
        forest 0.142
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
                "shaped what this model kept of those rows. A one-shot stream or a pickled model "
                f"cannot give the rows again, so build another model with only {names} in preds."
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


@habits.refusing(habits.OF_A_FIT)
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
    """Fit a regression from a few labeled rows, many unlabeled rows, and predictions.

    Use it when a model has predicted the outcome or a regressor for every row, and you know the
    true value (the label) for only some. The labeled rows measure the errors of the predictions and
    correct for them, so the predictions need not be accurate or unbiased. The better they are, the
    shorter the intervals.

    The estimate is a weighted average of strategies. A strategy is one candidate model, with one
    predictor and one level of trust in it, and `criterion` sets the weights. For most studies, put
    the terms that you will report before the bar in the formula, and pass ``criterion="stein"``.

    Parameters
    ----------
    formula
        ``"y ~ core | auxiliary"``. Core terms are in every candidate model, and auxiliary terms are
        averaged over, so they may be shrunk toward 0. End with ``| 1`` to average over no terms.
        Without a bar, only the intercept is core. Unlike in fixest, the terms after the bar are not
        fixed effects: see `absorb`. ``[d ~ z]`` among the terms instruments d by z. A formula runs
        as Python code, so use only formulas that you trust.
    labeled
        The rows whose true values you know, as a pandas, polars or pyarrow frame. It may also hold
        all the rows, with the true values missing in the unlabeled ones.
    unlabeled
        The rows that have predictions but no labels. Give a frame; a Parquet file, folder, list or
        glob; an iterable of frames; or a pyarrow ``Dataset``, polars ``LazyFrame``, DuckDB relation
        or Dask frame. ``None`` means the rows of `labeled` that lack the outcome, or any other
        costly column (one whose true values only the labeled rows have).
    preds
        The predictions, which both samples must have. For a predicted outcome, give a column name
        or a list of names. You can also give a dict from a name of your choice to a column name, a
        ``(labeled_values, unlabeled_values)`` pair, a function of a frame, a fitted estimator or a
        `crossfit`. For a predicted regressor, each value is itself a dict from every costly column
        to the predictions that stand in for it, as in ``{"gpt": {"tone": "tone_gpt"}}``. A
        predictor must not have been trained on the labeled rows, except through `crossfit`. Without
        `preds`, the fit uses the labels alone.
    lambdas
        The levels of trust (λ) to average over, from 0, which ignores a predictor, to 1, which uses
        it fully. ``"plugin"`` gives the one level that PPI++ would choose for a single predictor.
    candidates
        The candidate models. ``"nested"`` adds one auxiliary term at a time, ``"all"`` takes every
        subset of them, and ``"full"`` takes only the model with every term. You can also give a
        list of lists of auxiliary terms.
    order
        The order in which nested models add their terms: by ``"pvalue"``, as written in the
        ``"formula"``, or as in your own list of terms.
    criterion
        The rule that weights the strategies. We recommend ``"stein"``, which starts from the full
        model (every term, at the best trust) and shrinks it toward the core only as far as is safe
        for the fitted values as a whole. It ignores `lambdas`, `candidates` and `order`.
        ``"mallows"`` is the paper's rule, and gains little from a strong predictor. ``"risk"``
        gains when many auxiliary terms have no effect, and can do worse than the labels alone when
        they all matter. The others are ``"jackknife"``, ``"aic"``, ``"bic"``, ``"saic"``,
        ``"sbic"`` and ``"equal"``. ``"auto"`` means ``"mallows"``, but ``"risk"`` with `absorb`,
        instruments, a logit, a Poisson, a predicted regressor, or `collapse` with `preds`.
    sigma2
        The error variance for the criterion, if you know it. The default is the residual variance
        of OLS with every term.
    family
        ``"gaussian"`` for a linear model, ``"binomial"`` or ``"logit"`` for a 0/1 outcome or a
        share, or ``"poisson"`` for any outcome of 0 or more. statsmodels' object for one of these
        works too.
    exposure
        For a Poisson, the column that a row's expected count is proportional to, such as population
        or time at risk. ``exposure="t"`` is an offset of log(t).
    calibrate
        Pass True if the predictions are on another scale than the outcome, such as a 1 to 5 rating
        for an outcome in dollars. Each is then replaced by the labeled rows' regression of the
        outcome on it and the regressors.
    sample_weights
        Survey weights, which are the inverse of each row's chance of being sampled. Give a column
        that both samples have, or a ``(labeled, unlabeled)`` tuple of names, arrays or ``None``.
    label_prob
        Each labeled row's chance of having been labeled, as a column name or an array. Pass it when
        the labels were drawn with unequal chances from the very rows at hand, as `choose_labels`
        draws them. The unlabeled rows must then be all the rest of that pool. Without `preds`, it
        weights each labeled row by the inverse of its chance.
    cluster
        What to cluster the standard errors by: a column name, a combination such as
        ``"state:year"``, or a list of two of those for two-way clustering. If the two samples
        differ, give a ``(labeled, unlabeled)`` tuple of those, arrays or ``None``.
    absorb
        Fixed effects: a column name, a combination such as ``"state:year"``, or a list of those.
        There may be more groups than labels.
    collapse
        Use it when the rows are items, such as sentences, and the regression is about their means
        in larger units. Name the units by a column, or by a combination such as ``"firm:quarter"``.
        In the formula, ``mean(x)`` is then the unit's mean of x, and any other column must be
        constant within a unit.
    independent_errors
        True asserts that a predictor's errors are unrelated within each unit of `collapse` and each
        group of `absorb`. The fit then needs no pairs of labels from one unit or group. This is
        seldom true, and if it is false the estimate is biased.
    missing
        ``"drop"`` leaves out the rows with a missing value, and counts them in a note. ``"raise"``
        makes them an error.
    progress
        Whether to show a progress bar. ``None`` shows one for long work in a terminal or notebook.

    Returns
    -------
    PUMAResults
        The averaged estimate. Its ``summary()`` is the table to read, and its ``full_model`` has
        the shortest intervals.

    Raises
    ------
    PumaError
        If the input cannot be used. The message names the cause and the remedy.

    References
    ----------
    Xu, Yan and Zhang. Prediction-powered linear regression: a balance between interpretation and
    prediction. This is the source of the linear model with the Mallows criterion.

    Angelopoulos, Duchi and Zrnic (2023). PPI++: efficient prediction-powered inference.
    arXiv:2311.01453.

    Hansen (2007). Least squares model averaging. *Econometrica* 75, 1175–1189.

    Hansen (2016). Efficient shrinkage in parametric models. The ``"stein"`` criterion follows it.

    Examples
    --------
    Spending is known for 300 people. The column ``gbm`` predicts it for them and for 4,108 more.

    >>> from pumastat import datasets, puma
    >>> labeled, unlabeled = datasets.load_randhie()
    >>> formula = "log_spending ~ coinsurance | age + female + chronic"
    >>> res = puma(formula, labeled, unlabeled, preds="gbm", criterion="stein")
    >>> res.tidy(keep="coinsurance").round(2)
              term  estimate  std.error  statistic  p.value  conf.low  conf.high
    0  coinsurance     -0.93       0.14       -6.9      0.0      -1.2      -0.67

    The labels alone give an interval that is more than twice as wide.

    >>> puma(formula, labeled).full_model.tidy(keep="coinsurance").round(2)
              term  estimate  std.error  statistic  p.value  conf.low  conf.high
    0  coinsurance     -1.03       0.33      -3.11      0.0     -1.68      -0.38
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
