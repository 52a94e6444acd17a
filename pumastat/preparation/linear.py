"""The linear model, whose rows, with any stand-ins, are a least-squares problem as they stand."""

from pumastat.diagnostics.cautions import off_scale
from pumastat.errors import warn
from pumastat.estimation.moments import Moments
from pumastat.formula.layout import Layout
from pumastat.preparation.problem import Problem, cluster_names, fit_sample, with_flips
from pumastat.preparation.profiles import Profiling
from pumastat.preparation.summing import Summing, as_read
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample


def linear_problem(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None, calibrate: bool
) -> Problem:
    ols = fit_sample(sample, layout.kept, unlabeled, calibrate)
    ols, names = with_flips(ols, sample, ols.params), cluster_names(sample, unlabeled)
    if unlabeled is None:
        return Problem(Moments(ols, None), layout, names)
    if not calibrate:
        check_scale(sample)
    summing = Summing(as_read, sample, ols)
    if sample.predicted is None:
        return Problem(summing.run(unlabeled)[0], layout, names)
    profiling = Profiling.of(sample, layout, unlabeled)
    moments, sums = summing.run(unlabeled, profiling.summing.job)
    return Problem(moments, layout, names, profiling.profiles(sums))


def check_scale(sample: LabeledSample) -> None:
    remedy = "Transform it to match"
    if sample.family:
        remedy = f"{sample.family.from_link}. Otherwise rescale them"
    for j in off_scale(sample.outcome, sample.predictions).nonzero()[0]:
        f, y = sample.predictions[:, j], sample.outcome
        warn(
            f"Predictor {sample.names[j]!r} seems to be on another scale than "
            f"{sample.outcome_name}: in labeled it runs from {f.min():.4g} to {f.max():.4g}, and "
            f"the outcome from {y.min():.4g} to {y.max():.4g}. {remedy}, or pass calibrate=True."
        )
