"""Goldberg and Tarjan's push-relabel maximum flow, for dense graphs: first in first out, with gaps.

A node's `distance` never exceeds its distance to a deficit, and its `arc` is where its last scan stopped.
"""

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.lattice.cuts.augmenting import BACK, FRONT, following, push
from dsmodel.lattice.runtime.jit import inline, kernel

_DUE = 2  # in `cursor`, after the ends of the queue: the arcs to look at before distances are measured again
_PASSES_PER_MEASURE = 10  # measuring reads the arcs in random order, so it costs several passes


@inline
def _measure_distances(nodes: Ints, arcs: Ints, queue: Ints, distance: Ints, counts: Ints) -> int:
    """Search backwards from the deficits. Returns the number of arcs looked at."""
    n, end, looked = len(nodes) - 1, 0, 0
    for u in range(n):
        nodes[u].arc, distance[u], counts[u] = nodes[u].first, n, 0
        if nodes[u].excess < 0:
            distance[u], queue[end] = 0, u
            end += 1
    place = 0
    while place < end:
        u = queue[place]
        place += 1
        counts[distance[u]] += 1
        last = nodes[u + 1].first if end < n else nodes[u].first
        looked += last - nodes[u].first
        for arc in range(nodes[u].first, last):
            v = arcs[arc].head
            if distance[v] == n and arcs[arcs[arc].sister].residual > 0:
                distance[v], queue[end] = distance[u] + 1, v
                end += 1
    return looked + n


@inline
def _relabel(nodes: Ints, arcs: Ints, distance: Ints, counts: Ints, u: int) -> int:
    """If u was the last node at its distance, none beyond can reach a deficit."""
    n, old, lowest = len(nodes) - 1, distance[u], len(nodes) - 2
    counts[old] -= 1
    if counts[old] == 0:
        for v in range(n):
            if old <= distance[v] < n:
                counts[distance[v]], distance[v] = 0, n
        return n
    for arc in range(np.uint64(nodes[u].first), np.uint64(nodes[u + 1].first)):
        lowest = min(lowest, distance[np.uint32(arcs[arc].head)] if arcs[arc].residual > 0 else n)
    nodes[u].arc, distance[u] = nodes[u].first, lowest + 1
    counts[lowest + 1] += 1
    return nodes[u + 1].first - nodes[u].first + 1


@kernel
def push_relabel(
    nodes: Ints, arcs: Ints, queue: Ints, distance: Ints, counts: Ints, cursor: Ints, limit: int
) -> tuple[int, bool]:
    """Returns the work done, and whether the flow is maximal: then distance n marks the source side."""
    n, work = len(nodes) - 1, 0
    place, end, due = cursor[FRONT], cursor[BACK], cursor[_DUE]
    while work < limit:
        if place == end or due <= 0:
            work += 3 * _measure_distances(nodes, arcs, queue, distance, counts)
            place, end, due = 0, 0, _PASSES_PER_MEASURE * len(arcs)
            for u in range(n):
                if nodes[u].excess > 0 and distance[u] < n:
                    queue[end] = u
                    end += 1
            if end == 0:
                return work, True
        u, looked = queue[place], 1
        place = following(place, queue)
        node, last = nodes[u], nodes[u + 1].first
        while node.excess > 0 and distance[u] < n:
            arc, wanted = node.arc, distance[u] - 1
            while arc < last:
                out = arcs[np.uint64(arc)]
                if (distance[np.uint32(out.head)] == wanted) & (out.residual > 0):
                    other, amount = nodes[out.head], min(node.excess, out.residual)
                    push(arcs, arc, amount)
                    if other.excess <= 0 < other.excess + amount:
                        queue[end] = out.head
                        end = following(end, queue)
                    other.excess += amount
                    node.excess -= amount
                    looked += 5
                    if node.excess == 0:
                        break
                arc += 1
            looked += arc - node.arc
            node.arc = arc
            if arc == last:
                looked += _relabel(nodes, arcs, distance, counts, u)
        work, due = work + 2 * looked, due - looked
    cursor[FRONT], cursor[BACK], cursor[_DUE] = place, end, due
    return work, False
