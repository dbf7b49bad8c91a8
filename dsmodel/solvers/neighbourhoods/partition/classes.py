"""Any number of classes, by halving again and again, and by refining two classes at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dsmodel.core.arrays import Ints, owners
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.neighbourhoods.partition.halving import Halving
from dsmodel.solvers.neighbourhoods.partition.moves import Halves
from dsmodel.solvers.neighbourhoods.partition.partition import Labelling, Partition

_PAIRS_PER_CLASS = 3  # as many as a map has borders; other graphs have too many pairs to refine them all
_NEARER = 1 - 1e-6  # a smaller change in the excess may be round-off
_LARGEST_GROUP = 5  # of neighbouring classes that are divided afresh


class Classes:
    """Each method returns a new point, which may be worse than the one that it was given."""

    def __init__(self, partition: Partition, random: np.random.Generator, spend: Spend) -> None:
        self.partition, self.graph, self.random, self.spend = partition, partition.graph, random, spend
        self._tails = owners(self.graph.ptr)

    def afresh(self) -> Labelling:
        labels, k = np.zeros(self.graph.n, np.int32), self.partition.k
        self._divide(labels, np.arange(self.graph.n), self.random.permutation(k))
        return self.balanced(labels)

    def by_price(self) -> Labelling:
        """From each vertex's cheapest class, by minimum cuts between two classes."""
        labels = self.partition.costs.argmin(axis=1).astype(np.int32)
        for pair in self._borders(labels) if self.partition.k > 2 else [np.arange(2)]:
            for vertices, halving, _ in self._pair(labels, pair):
                labels[vertices] = pair[halving.by_price().side]
        return self.balanced(labels)

    def cycled(self, point: Labelling, other: Labelling | None = None) -> Labelling:
        """A cycle of coarsening and refinement along each border."""
        labels = point.labels.copy()
        for pair in self._borders(labels):
            for vertices, halving, now in self._pair(labels, pair):
                found = halving.cycled(now.side, None if other is None else other.labels[vertices])
                labels[vertices] = pair[min(now, found, key=lambda each: each.rank).side]
        return self.balanced(labels)

    def regrouped(self, point: Labelling) -> Labelling:
        """With a few neighbouring classes divided afresh."""
        labels, borders = point.labels.copy(), self._borders(point.labels)
        group = self.random.integers(self.partition.k, size=1)
        for _ in range(self.random.integers(1, _LARGEST_GROUP)):
            leading_out = borders[np.isin(borders, group).sum(axis=1) == 1]
            group = np.union1d(group, leading_out[:1])
        self._divide(labels, np.flatnonzero(np.isin(labels, group)), self.random.permutation(group))
        for pair in self._borders(labels):
            for vertices, halving, now in self._pair(labels, pair) if np.isin(pair, group).all() else ():
                labels[vertices] = pair[halving.straightened(halving.refined(now.side)).side]
        return self.balanced(labels)

    def balanced(self, labels: Ints) -> Labelling:
        """Move vertices from full classes to those with room, for as long as the limits come nearer."""
        partition = self.partition
        point, failures = partition.valued(labels, self.spend), 0
        while point.excess > 0 and failures < partition.k - 1:
            labels, loads = point.labels.copy(), partition.loads(point.labels)
            over, under = loads - partition.hi, partition.lo - loads
            pair = np.argsort(over if over.max() >= under.max() else under)[[-1, failures]]
            for vertices, halving, now in self._pair(labels, pair):
                labels[vertices] = pair[halving.refined(now.side).side]
            found = partition.valued(labels, self.spend)
            point, failures = (found, 0) if found.excess < _NEARER * point.excess else (point, failures + 1)
        return point

    def _borders(self, labels: Ints) -> Ints:
        """Pairs of classes with an edge between them, in random order."""
        k = self.partition.k
        if k == 2:
            return np.array([[0, 1]])
        first, second = labels[self._tails], labels[self.graph.head]
        apart = first < second
        self.spend(2 * self.graph.pass_work)
        codes = self.random.permutation(np.unique(first[apart] * k + second[apart]))[: _PAIRS_PER_CLASS * k]
        return np.column_stack(np.divmod(codes, k))

    def _pair(self, labels: Ints, pair: Ints) -> Iterator[tuple[Ints, Halving, Halves]]:
        """The vertices of two classes, their halving, and its present point; nothing if both are empty."""
        vertices = np.flatnonzero((labels == pair[0]) | (labels == pair[1]))
        if len(vertices):
            graph, limits = self.partition.between(vertices, pair[:1], pair[1:], self.spend)
            side = (labels[vertices] == pair[1]).astype(np.int32)
            now = Halves(side, limits.excess(graph.size @ side), graph.cut(side, self.spend)[0] + graph.bias @ side)
            yield vertices, Halving(graph, limits, self.random, self.spend), now

    def _divide(self, labels: Ints, vertices: Ints, classes: Ints) -> None:
        if len(classes) == 1 or not len(vertices):
            labels[vertices] = classes[0]
            return
        first, second = np.split(classes, [len(classes) // 2])
        graph, limits = self.partition.between(vertices, first, second, self.spend)
        if len(classes) > 2:  # the later halvings need their share of the leeway
            width = limits.hi - limits.lo
            limits = limits.widened(-max(width / 2 - max(width / len(classes), graph.size.max() / 2), 0))
        side = Halving(graph, limits, self.random, self.spend).afresh().side
        self._divide(labels, vertices[side == 0], first)
        self._divide(labels, vertices[side == 1], second)
