"""The model that is searched, and its points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.neighbourhoods.partition.graph import Graph, Limits


class Labelling(NamedTuple):
    """Each vertex's class, by how much the limits are missed, and the cost."""

    labels: Ints
    excess: float
    cost: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess, self.cost


@dataclass(frozen=True, eq=False)
class Partition:
    """Minimise the graph's cut plus `costs[vertex, class]`, with the sizes in each class adding up to `lo` to `hi`."""

    graph: Graph
    costs: Floats
    lo: Floats
    hi: Floats

    @property
    def k(self) -> int:
        return len(self.lo)

    def loads(self, labels: Ints) -> Floats:
        return np.bincount(labels, self.graph.size, self.k)

    def valued(self, labels: Ints, spend: Spend) -> Labelling:
        loads = self.loads(labels)
        excess = np.maximum(np.maximum(self.lo - loads, loads - self.hi), 0).sum()
        cost = self.graph.cut(labels, spend)[0] + self.costs[np.arange(len(labels)), labels].sum()
        spend(self.graph.pass_work / 2)
        return Labelling(labels, float(excess), float(cost))

    def between(self, vertices: Ints, first: Ints, second: Ints, spend: Spend) -> tuple[Graph, Limits]:
        """The choice of two sets of classes for vertices that fill them. Limits that cannot be met are missed least."""
        graph = self.graph if len(vertices) == self.graph.n else self.graph.among(vertices, spend)
        least = [self.costs[vertices[:, None], classes].min(axis=1) for classes in (first, second)]
        spend(10 * len(vertices) * (len(first) + len(second)))
        total = graph.size.sum()
        lo = max(self.lo[second].sum(), total - self.hi[first].sum())
        hi = min(self.hi[second].sum(), total - self.lo[first].sum())
        return graph._replace(bias=least[1] - least[0]), Limits(min(lo, hi), max(lo, hi))
