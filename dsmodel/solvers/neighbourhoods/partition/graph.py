"""The graph that is halved, and pieces of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import Spend, kernel

CALL = 25_000  # the work of calling a kernel, with the arrays that it needs
_ARC_WORK = 4


class Limits(NamedTuple):
    """On the sizes of the vertices on side 1, added up."""

    lo: float
    hi: float

    def excess(self, load: float) -> float:
        return max(self.lo - load, load - self.hi, 0.0)

    def widened(self, margin: float) -> Limits:
        return Limits(self.lo - margin, self.hi + margin)


class Graph(NamedTuple):
    """Each edge is two arcs, and costs its weight if its ends are apart. A vertex costs its `bias` on side 1."""

    ptr: Ints
    head: Ints
    weight: Floats
    size: Floats
    bias: Floats

    @property
    def n(self) -> int:
        return len(self.size)

    @property
    def pass_work(self) -> float:
        return CALL + _ARC_WORK * (len(self.head) + self.n)

    def cut(self, labels: Ints, spend: Spend) -> tuple[float, Ints]:
        """The weight of the edges between classes, and their ends."""
        ends = np.empty(self.n, np.int32)
        weight, count = _cut(self, labels, ends)
        spend(self.pass_work / 2)
        return weight, ends[:count]

    def around(self, sources: Ints, most: int, spend: Spend) -> Ints:
        """The sources and then the vertices that they reach, nearest first, up to `most` in all."""
        order = np.empty(self.n, np.int32)
        order[: len(sources)] = sources
        count = _breadth_first(self, order, len(sources), most, np.zeros(self.n, np.bool_))
        spend(self.pass_work * count / self.n + CALL)
        return order[:count]

    def among(self, vertices: Ints, spend: Spend, side: Ints | None = None) -> Graph:
        """The graph on those vertices. Given the others' sides, the edges to them go into the bias."""
        number = np.full(self.n, -1, np.int32) if side is None else -2 - side
        number[vertices] = np.arange(len(vertices))
        arcs = int((self.ptr[vertices + 1] - self.ptr[vertices]).sum())
        part = empty_graph(len(vertices), arcs)
        _copy(self, np.asarray(vertices, np.int32), number, part)
        spend(2 * part.pass_work + self.n)
        return trimmed(part)


def empty_graph(n: int, arcs: int) -> Graph:
    return Graph(np.zeros(n + 1, np.int64), np.empty(arcs, np.int32), np.empty(arcs), np.zeros(n), np.zeros(n))


def trimmed(graph: Graph) -> Graph:
    return graph._replace(head=graph.head[: graph.ptr[-1]], weight=graph.weight[: graph.ptr[-1]])


@kernel
def _cut(graph: Graph, labels: Ints, ends: Ints) -> tuple[float, int]:
    total, count = 0.0, 0
    for v in range(len(labels)):
        is_end = False
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            if labels[graph.head[arc]] != labels[v]:
                total += graph.weight[arc]
                is_end = True
        if is_end:
            ends[count] = v
            count += 1
    return total / 2, count


@kernel
def _breadth_first(graph: Graph, order: Ints, count: int, most: int, seen: Ints) -> int:
    for at in range(count):
        seen[order[at]] = True
    at = 0
    while at < count < most:
        for arc in range(graph.ptr[order[at]], graph.ptr[order[at] + 1]):
            u = graph.head[arc]
            if not seen[u] and count < most:
                seen[u], order[count] = True, u
                count += 1
        at += 1
    return count


@kernel
def _copy(graph: Graph, vertices: Ints, number: Ints, part: Graph) -> None:
    """A vertex that is left out has the number -2 on side 0, -3 on side 1, and -1 on neither."""
    end = 0
    for at in range(len(vertices)):
        v = vertices[at]
        part.size[at], part.bias[at] = graph.size[v], graph.bias[v]
        for arc in range(graph.ptr[v], graph.ptr[v + 1]):
            u = number[graph.head[arc]]
            if u >= 0:
                part.head[end], part.weight[end] = u, graph.weight[arc]
                end += 1
            elif u < -1:
                part.bias[at] += graph.weight[arc] if u == -2 else -graph.weight[arc]
        part.ptr[at + 1] = end
