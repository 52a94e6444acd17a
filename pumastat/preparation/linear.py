"""The paper's model, whose rows are a least-squares problem as they stand."""

from pumastat.diagnostics.cautions import off_scale
from pumastat.errors import warn
from pumastat.estimation.moments import Moments
from pumastat.formula.layout import Layout
from pumastat.preparation.problem import Problem, cluster_names, fit_sample, sum_unlabeled
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Block
from pumastat.sources.unlabeled import UnlabeledSample


def linear_problem(
    sample: LabeledSample, layout: Layout, unlabeled: UnlabeledSample | None, calibrate: bool
) -> Problem:
    ols = fit_sample(sample, layout, unlabeled, calibrate)
    moments = Moments(ols, None)
    if unlabeled:
        if not calibrate:
            check_scale(sample, tuple(unlabeled.reader.screen.predictors))
        moments = sum_unlabeled(unlabeled, _as_read, sample, ols)
    return Problem(moments, layout, cluster_names(sample, unlabeled))


def _as_read(block: Block) -> Block:
    return block


def check_scale(sample: LabeledSample, names: tuple[str, ...]) -> None:
    for j in off_scale(sample.outcome, sample.predictions).nonzero()[0]:
        f, y = sample.predictions[:, j], sample.outcome
        warn(
            f"Predictor {names[j]!r} seems to be on another scale than {sample.outcome_name}: in "
            f"labeled it runs from {f.min():.4g} to {f.max():.4g}, and the outcome from "
            f"{y.min():.4g} to {y.max():.4g}. Transform it to match, or pass calibrate=True."
        )
