"""The paper's model, whose rows are a least-squares problem as they stand."""

from pumastat.diagnostics.cautions import off_scale
from pumastat.errors import warn
from pumastat.estimation.clusters import Clustering
from pumastat.estimation.labeled import fit_labeled
from pumastat.estimation.moments import Moments
from pumastat.preparation.summing import sum_unlabeled
from pumastat.samples.labeled import LabeledSample
from pumastat.samples.reader import Block
from pumastat.samples.tally import Tally
from pumastat.sources.unlabeled import UnlabeledSample
from pumastat.tools.arrays import Floats, Ints


def linear_moments(
    sample: LabeledSample, kept: Ints, unlabeled: UnlabeledSample | None, calibrate: bool
) -> tuple[Moments, dict[str, Tally]]:
    """The moments, and the rows counted in each sample."""
    ways: tuple[Clustering, ...] = ()
    if sample.clusters is not None and sample.cluster_ids is not None:
        ways = (Clustering(sample.clusters, sample.cluster_ids),)
    elif unlabeled and unlabeled.reader.screen.cluster:
        ways = (Clustering.of(None, len(sample.outcome)),)
    ols = fit_labeled(
        sample.design,
        kept,
        sample.outcome,
        sample.predictions,
        sample.weights,
        ways,
        calibrate,
    )
    if unlabeled is None:
        return Moments(ols, None), {"labeled": sample.tally}
    if not calibrate:
        _check_scale(sample, tuple(unlabeled.reader.screen.predictors))
    moments, tally = sum_unlabeled(unlabeled, _as_read, ols)
    return Moments(ols, moments), {"labeled": sample.tally, "unlabeled": tally}


def _as_read(block: Block) -> Floats:
    return block.values


def _check_scale(sample: LabeledSample, names: tuple[str, ...]) -> None:
    for j in off_scale(sample.outcome, sample.predictions).nonzero()[0]:
        f, y = sample.predictions[:, j], sample.outcome
        warn(
            f"Predictor {names[j]!r} seems to be on another scale than {sample.outcome_name}: in "
            f"labeled it runs from {f.min():.4g} to {f.max():.4g}, and the outcome from "
            f"{y.min():.4g} to {y.max():.4g}. Transform it to match, or pass calibrate=True."
        )
