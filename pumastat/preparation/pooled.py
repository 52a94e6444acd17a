"""The first pass of a fit with `absorb`: the effects, fitted on the pooled rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pumastat.estimation.effect_sums import MASS, ROWS, EffectSums
from pumastat.estimation.effects import Projection, Solution
from pumastat.frames.ids import scattered
from pumastat.samples.groupings import ENOUGH_CLUSTERS
from pumastat.samples.reader import Block
from pumastat.samples.sample import LabeledSample
from pumastat.sources.unlabeled import UnlabeledSample, changed_between_passes
from pumastat.tools.arrays import Bools, Floats


@dataclass(frozen=True)
class Within:
    """The model's step: takes the effects from a block."""

    centre: Floats
    projection: Projection
    cluster: int | None  # the factor that serves as the clusters, if none were given

    def __call__(self, block: Block) -> Block:
        if (fitted := self.projection(block.groups)) is None:
            raise changed_between_passes()
        values = block.values - self.centre
        values -= fitted
        clusters = block.clusters if self.cluster is None else (block.groups[self.cluster],)
        return replace(block, values=values, clusters=clusters)


@dataclass(frozen=True)
class Pooled:
    within: Within
    levels: list[int]  # of each factor
    rank: int
    spreads: Floats  # each column's root mean square, about labeled's mean
    gram: Floats  # the mean outer product of what the effects leave
    inflation: float  # rows / (rows − effects), for the effects that no cluster holds whole


def pool(sample: LabeledSample, values: Floats, unlabeled: UnlabeledSample | None) -> Pooled:
    """`values` has the labeled rows' columns to project."""
    others = unlabeled.reader.screen.groupings if unlabeled else sample.groupings
    both_clustered = sample.clusters and others[0].argument == "cluster"
    job = _Job(
        values.mean(axis=1, keepdims=True), len(sample.clusters[:2]) if both_clustered else 0
    )

    weights, sums = sample.weights / sample.weights.mean(), []
    if unlabeled:
        sums = [unlabeled.total(job).merged()]  # which lets go of the parts before the solve
        weights = weights * sums[0].mass / unlabeled.tally.used  # one mean weight in both samples
        weights = weights if sample.pool_weights is None else sample.pool_weights
    total = sum(sums, job(Block(values, weights, sample.clusters, sample.groups)))
    sums.clear()
    solution = Solution.of(total)

    levels = [len(keys) for keys in solution.projection.keys]
    main, given = int(np.argmax(levels)), sample.clusters or others[0].argument == "cluster"
    serves = not given and len(np.unique(sample.groups[main])) >= ENOUGH_CLUSTERS
    held = [_held_whole(totals, job.ways) for totals in solution.totals]
    names = [grouping.name for grouping in sample.groupings]
    for k, name in enumerate(names[-len(levels) :]):
        held[k] |= (serves and k == main) or name in names[: -len(levels)]
    return Pooled(
        within=Within(job.centre, solution.projection, main if serves else None),
        levels=levels,
        rank=solution.rank,
        spreads=np.sqrt(total.gram.diagonal() / total.mass),
        gram=solution.within / total.mass,
        inflation=_inflation(solution, held),
    )


@dataclass(frozen=True)
class _Job:
    centre: Floats  # taken off first, so that the sums keep their digits
    ways: int

    def __call__(self, block: Block) -> EffectSums:
        # A level lies in one cluster if a number that stands for the cluster does not vary in it.
        marks = [
            scattered(keys) ** power for keys in block.clusters[: self.ways] for power in (1, 2)
        ]
        return EffectSums.of(block.values - self.centre, marks, block.weights, block.groups)


def _held_whole(totals: Floats, ways: int) -> Bools:
    """Which levels lie within a single cluster, or are a single row."""
    means = totals[len(totals) - 2 * ways :] / totals[MASS]
    return np.asarray((totals[ROWS] == 1) | (means[1::2] - means[::2] ** 2 < 1e-13).any(axis=0))


def _inflation(solution: Solution, held: Sequence[Bools]) -> float:
    """Clustering allows for the effects inside a cluster. A group of one row counts for nothing."""
    rows = min(totals[ROWS][totals[ROWS] > 1].sum() for totals in solution.totals)
    free = min(solution.rank - max(map(np.sum, held)), sum(np.sum(~some) for some in held))
    return float(max(rows, 1) / max(rows - free, 1))
