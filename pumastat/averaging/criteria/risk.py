"""The `risk` criterion: an estimate of out-of-sample risk that credits informative predictions."""

import numpy as np

from pumastat.averaging.strategies import Strategies
from pumastat.estimation import simplex
from pumastat.estimation.full_model import FullModel
from pumastat.estimation.powers import as_blocks, harms
from pumastat.estimation.scores import Scores
from pumastat.tools.arrays import Bools, Floats, symmetric_root


def risk(strategies: Strategies, scores: Scores, full: FullModel) -> tuple[Floats, float]:
    """Minimise n (θ(w) − θ_p)' Q (θ(w) − θ_p) + 2 Σ w_m n tr(Q Cov(θ_m, θ_p))."""
    moments = scores.moments
    n, second_moment = moments.labeled.nobs, moments.second_moment
    omega = scores.parts(full.shift).total()
    blocks = n**2 * with_full_model(omega, full) @ full.inverse @ scores.metric
    costs = strategies.grid.traces(moments.hessian, blocks)[strategies.exists]
    gaps = strategies.whitened - full.whitened
    weights, some = np.zeros(len(strategies)), harmless(strategies, scores)
    weights[some], value = simplex.minimise(
        gaps[some] @ symmetric_root(n * second_moment), costs[some]
    )
    return weights, value


def harmless(strategies: Strategies, scores: Scores) -> Bools:
    """The strategies whose powers spare every predicted regressor; or all, if there are none."""
    if scores.moments.labeled.stand_ins is None:
        return np.ones(len(strategies), dtype=bool)
    spared = np.array(
        [not harms(scores.moments, scores.omega, mix) for mix in strategies.grid.mixes]
    )
    some: Bools = spared[strategies.variant]
    return some if some.any() else ~some


def with_full_model(omega: Floats, full: FullModel) -> Floats:
    """Σ_b v_b Ω_ab for each a: the covariance of each block of scores with θ_p's."""
    blocks: Floats = np.einsum("aibj,b->aij", as_blocks(omega, len(full.shift)), full.mix)
    return blocks
