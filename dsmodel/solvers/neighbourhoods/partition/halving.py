"""Cutting a graph in two, on a series of coarser graphs."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.lattice.runtime.jit import Spend, new_seed
from dsmodel.solvers.neighbourhoods.partition.band import recut
from dsmodel.solvers.neighbourhoods.partition.coarsening import coarsened
from dsmodel.solvers.neighbourhoods.partition.graph import Graph, Limits
from dsmodel.solvers.neighbourhoods.partition.moves import Halves, balanced, refined

_COARSEST = 60  # vertices
_LARGEST_CLUSTER = 1 / 8  # of the smaller side
_LEAST_SHRINKING = 0.9  # a graph that keeps more of its vertices than this is the coarsest
_FIRST_TRIES = 4
_FORK = 8  # each time the arcs have shrunk by this factor, the rest is done twice: a coarse cut foretells little
_LEAST_FORKED = 300  # vertices, below which calls cost more than the work in them
_COARSE_PASSES, _FINE_PASSES = 2, 5
_BAND_WIDTHS = 3.0, 16.0  # times the vertices on the boundary
_WIDEST_BAND = 0.6  # of the smaller side, since a wider band has a cut that is cheap and far from balanced


def best_of(found: Iterable[Halves]) -> Halves:
    return min(found, key=lambda each: each.rank)


class Halving:
    def __init__(self, graph: Graph, limits: Limits, random: np.random.Generator, spend: Spend) -> None:
        self.graph, self.limits, self.random, self.spend = graph, limits, random, spend
        self.seed = new_seed(random)
        total = float(graph.size.sum())
        self._largest = _LARGEST_CLUSTER * max(min(limits.hi, total - limits.lo, total / 2), total / graph.n)

    def afresh(self) -> Halves:
        return self.straightened(self._from_coarser(self.graph, len(self.graph.head)))

    def by_price(self) -> Halves:
        """From minimum cuts of the whole graph. Where the bias decides most vertices, they are all but optimal."""
        graph = self.graph
        return self.refined(
            recut(graph, np.zeros(graph.n, np.int32), np.arange(graph.n), self.limits, self.seed, self.spend)
        )

    def refined(self, side: Ints) -> Halves:
        return self._refined(self.graph, side)

    def cycled(self, side: Ints, other: Ints | None = None) -> Halves:
        """Coarsen within the sides, and refine on the way back. Where another point differs, regions move as one."""
        return self.straightened(self._cycle(self.graph, side, side if other is None else 2 * other + side))

    def straightened(self, halves: Halves) -> Halves:
        """Cut along the boundary for as long as that gains."""
        graph = self.graph
        while True:
            ends, ones = graph.cut(halves.side, self.spend)[1], int(halves.side.sum())
            widest = 2 * _WIDEST_BAND * min(ones, graph.n - ones)
            if not 0 < _BAND_WIDTHS[0] * len(ends) <= widest:
                return halves
            width = np.exp(self.random.uniform(*np.log(_BAND_WIDTHS)))
            band = graph.around(ends, int(min(width * len(ends), widest)), self.spend)
            side = recut(graph, halves.side, band, self.limits, self.seed, self.spend)
            cost = graph.cut(side, self.spend)[0] + graph.bias @ side
            found = Halves(side, self.limits.excess(float(graph.size @ side)), cost)
            if not found.rank < halves.rank:
                return halves
            halves = found

    def _refined(self, graph: Graph, side: Ints) -> Halves:
        """Coarse vertices cannot meet the limits exactly, and need not."""
        if graph is self.graph:
            return balanced(graph, side, self.limits, _FINE_PASSES, self.seed, self.spend)
        return refined(graph, side, self.limits.widened(graph.size.max()), _COARSE_PASSES, self.seed, self.spend)

    def _coarser(self, graph: Graph, groups: Ints) -> tuple[Graph, Ints] | None:
        if graph.n <= _COARSEST:
            return None
        coarse, cluster = coarsened(graph, groups, self._largest, self.seed, self.spend)
        return (coarse, cluster) if coarse.n <= _LEAST_SHRINKING * graph.n else None

    def _from_coarser(self, graph: Graph, arcs_at_fork: int) -> Halves:
        if graph.n >= _LEAST_FORKED and _FORK * len(graph.head) < arcs_at_fork:
            return best_of(self._from_coarser(graph, len(graph.head)) for _ in range(2))
        if (coarser := self._coarser(graph, np.zeros(graph.n, np.int32))) is None:
            return best_of(self._refined(graph, self._grown(graph)) for _ in range(_FIRST_TRIES))
        coarse, cluster = coarser
        return self._refined(graph, self._from_coarser(coarse, arcs_at_fork).side[cluster])

    def _grown(self, graph: Graph) -> Ints:
        """Either side as a ball around a random vertex."""
        total, inner = graph.size.sum(), int(self.random.integers(2))
        load = self.random.uniform(*np.clip(self.limits, 0, total))
        ball = graph.around(self.random.integers(graph.n, size=1), graph.n, self.spend)
        side = np.full(graph.n, 1 - inner, np.int32)
        side[ball[np.cumsum(graph.size[ball]) <= (load if inner else total - load)]] = inner
        return side

    def _cycle(self, graph: Graph, side: Ints, groups: Ints) -> Halves:
        if (coarser := self._coarser(graph, groups)) is not None:
            coarse, cluster = coarser
            member = np.empty(coarse.n, np.int64)
            member[cluster] = np.arange(graph.n)
            side = self._cycle(coarse, side[member], groups[member]).side[cluster]
        return self._refined(graph, side)
