"""Goldberg and Tarjan's push-relabel maximum flow, for dense graphs: first in first out, with global relabelling.

A node's `distance` never exceeds its distance to a deficit, and its `arc` is where its last scan stopped.
"""

from dsmodel.core.arrays import Ints
from dsmodel.lattice.augmenting import following, push
from dsmodel.lattice.jit import inline, kernel


@inline
def _measure_distances(nodes: Ints, arcs: Ints, queue: Ints) -> int:
    """Search backwards from the deficits. Returns the number of arcs looked at."""
    n, end, looked = len(nodes) - 1, 0, 0
    for u in range(n):
        nodes[u].arc, nodes[u].distance = nodes[u].first, n
        if nodes[u].excess < 0:
            nodes[u].distance, queue[end] = 0, u
            end += 1
    place = 0
    while place < end < n:
        u = queue[place]
        place += 1
        looked += nodes[u + 1].first - nodes[u].first
        for arc in range(nodes[u].first, nodes[u + 1].first):
            v = arcs[arc].head
            if nodes[v].distance == n and arcs[arcs[arc].sister].residual > 0:
                nodes[v].distance, queue[end] = nodes[u].distance + 1, v
                end += 1
    return looked + n


@kernel
def push_relabel(nodes: Ints, arcs: Ints, queue: Ints, limit: int) -> tuple[int, bool]:
    """Returns the work done, and whether the flow is maximal: then distance n marks the source side."""
    n, work = len(nodes) - 1, 0
    while work < limit:
        work += 2 * _measure_distances(nodes, arcs, queue)
        place, end = 0, 0
        for u in range(n):
            if nodes[u].excess > 0 and nodes[u].distance < n:
                queue[end] = u
                end += 1
        if end == 0:
            return work, True
        looked = 0
        while place != end and looked < len(arcs):
            u = queue[place]
            place = following(place, queue)
            node, last = nodes[u], nodes[u + 1].first
            while node.excess > 0 and node.distance < n:
                arc, wanted = node.arc, node.distance - 1
                while arc < last:
                    other = nodes[arcs[arc].head]
                    if (other.distance == wanted) & (arcs[arc].residual > 0):
                        amount = min(node.excess, arcs[arc].residual)
                        push(arcs, arc, amount)
                        if other.excess <= 0 < other.excess + amount:
                            queue[end] = arcs[arc].head
                            end = following(end, queue)
                        other.excess += amount
                        node.excess -= amount
                        looked += 3
                        if node.excess == 0:
                            break
                    arc += 1
                looked += arc - node.arc
                node.arc = arc
                if arc == last:
                    lowest = n - 1
                    for arc in range(node.first, last):
                        lowest = min(lowest, nodes[arcs[arc].head].distance if arcs[arc].residual > 0 else n)
                    node.arc, node.distance = node.first, lowest + 1
                    looked += last - node.first + 1
        work += 2 * looked
    return work, False
