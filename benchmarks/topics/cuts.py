"""The minimum cut, as a kernel."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks import instances, peers
from benchmarks.baselines import chain_marginals, relax_and_round
from benchmarks.harness import Settings, timed
from benchmarks.problems import Array, LeastSquares, Segmentation
from benchmarks.report import Row, time_against
from dsmodel.lattice.cuts.maxflow import FlowNetwork

# Returns the chosen nodes, the seconds to build and the seconds to solve.
Cutter = Callable[[], tuple[Array, float, float]]


@dataclass
class Cut:
    costs: Array
    tails: Array
    heads: Array
    capacities: Array
    reverse_capacities: Array

    def value(self, z: Array) -> float:
        tails, heads = z[self.tails], z[self.heads]
        forward, backward = self.capacities[tails & ~heads], self.reverse_capacities[heads & ~tails]
        return float(self.costs @ z + forward.sum() + backward.sum())

    def solve(self) -> tuple[Array, float, float]:
        """On a new network, since a network keeps its flow."""
        arcs = self.tails, self.heads, self.capacities, self.reverse_capacities
        network, building = timed(FlowNetwork, len(self.costs), *arcs)
        z, solving = timed(network.min_cut, self.costs)
        return z, building, solving


def first_dca_step(instance: LeastSquares) -> Cut:
    """The cut that DCA solves from relax-and-round. Node ``(i, l)`` says that ``x[i] > levels[l]``."""
    A, levels = instance.A, instance.levels
    n, k = A.shape[1], len(levels) - 1
    entry, level = np.divmod(np.arange(n * k), k)
    step, bottom = np.diff(levels)[level], np.full(n, levels[0])
    gram = A.T @ A
    pairs = gram - np.diag(gram.diagonal())
    attracting, repelling = np.minimum(pairs, 0), np.maximum(pairs, 0)

    slopes = 2 * (attracting @ bottom - A.T @ instance.b)
    costs = gram.diagonal()[entry] * np.diff(levels**2)[level] + slopes[entry] * step
    # The repelling pairs are linearised along a chain through the start.
    chain = np.lexsort((level, levels[level] >= relax_and_round(instance)[entry]))
    costs[chain] += chain_marginals(repelling, bottom, entry[chain], step[chain])
    # An attracting pair -w z_a z_b is w z_a (1 - z_b) - w z_a.
    weights = -2 * np.triu(attracting)[np.ix_(entry, entry)] * np.outer(step, step)
    costs -= weights.sum(axis=1)
    upper = np.flatnonzero(level > 0)
    weights[upper, upper - 1] = np.inf
    tails, heads = np.nonzero(weights)
    return Cut(costs, tails.copy(), heads.copy(), weights[tails, heads], np.zeros(len(tails)))


def image_cut(instance: Segmentation) -> Cut:
    tails, heads = instances.grid_edges(len(instance.costs))
    capacities = np.full(len(tails), instance.smoothness)
    return Cut(instance.costs.ravel(), tails, heads, capacities, capacities.copy())


def race(settings: Settings, work: str, peer: str, pairs: Sequence[tuple[Cut, Cutter]]) -> Iterator[Row]:
    """Each side's best of three on each cut, in turns; the first turn doubles as the warm-up."""
    seconds = np.empty((len(pairs), 3, 2, 2))
    for index, (cut, theirs) in enumerate(pairs):
        for turn in range(3):
            runs = cut.solve(), theirs()
            seconds[index, turn] = [(solving, building + solving) for _, building, solving in runs]
            value, peer_value = (cut.value(z) for z, _, _ in runs)
            if not math.isclose(value, peer_value, rel_tol=1e-9):
                raise AssertionError(f"{work}: dsmodel's cut has the value {value}, {peer}'s has {peer_value}")
        best = seconds[index, :, :, 0].min(axis=0)
        settings.note(f"{work}: {len(cut.tails):,} arcs, value {value:.10g}, {best[0]:.4f} s and {best[1]:.4f} s")
    ours, others = seconds.min(axis=1).mean(axis=0)
    yield time_against(f"{work}: solve", ours[0], peer, others[0], 1.5)
    yield time_against(f"{work}: build and solve", ours[1], peer, others[1], 1.5)


def dense(settings: Settings) -> Iterator[Row]:
    """The cut of one DCA step on integer least squares, beside OR-Tools."""
    for n, seeds in ((100, settings.seeds(10, 3)), (400, settings.seeds(3))):
        cuts = [first_dca_step(instances.integer_least_squares(seed, n, n)) for seed in seeds]
        pairs = [(c, partial(peers.ortools_cut, c.costs, c.tails, c.heads, c.capacities)) for c in cuts]
        yield from race(settings, f"dense cut, n = {n}", "OR-Tools", pairs)


def grid(settings: Settings) -> Iterator[Row]:
    """The cut of a 512 x 512 image, beside PyMaxflow."""
    images = [instances.segmentation(seed, 512) for seed in settings.seeds(3)]
    pairs = [(image_cut(image), partial(peers.pymaxflow_segmentation, image)) for image in images]
    yield from race(settings, "grid cut, 512 x 512", "PyMaxflow", pairs)
