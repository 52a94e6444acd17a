"""What the floors need to know of a predicted outcome: its levels, and its predictions' tail."""

from collections.abc import Callable
from dataclasses import replace

from pumastat.estimation.moments import Moments
from pumastat.estimation.tails import Tail, TailScale
from pumastat.samples.ratings import Rating, two_valued_gap
from pumastat.steps.step import ModelData


def plan_floors(data: ModelData) -> Callable[[Moments], Moments]:
    """A function that adds them to the model's moments, after the pass that their sums join."""
    sample, predicted = data.sample, data.predicted
    outcome = sample.observed.outcome
    if data.unlabeled is None or not sample.outcome_is_costly or two_valued_gap(outcome):
        return lambda moments: moments
    rating = Rating.of(outcome, sample.predicted.outcomes)
    # A share has no tail. With a stand-in, a score is not the design times one residual.
    if data.family.support[1] == 1 or not data.shared_design:
        return lambda moments: replace(moments, rating=rating)
    scale = TailScale.of(predicted.outcomes)
    excess = data.unlabeled.total_later(scale.excess)

    def completed(moments: Moments) -> Moments:
        one_pool = predicted.weights is not None
        sums = excess.total + scale.excess(predicted) if one_pool else excess.total
        return replace(moments, rating=rating, tail=Tail(scale, predicted.outcomes, sums))

    return completed
