"""Boykov and Kolmogorov's maximum flow, for sparse graphs: trees grow from excesses and deficits until they meet.

A node's `arc` leads to its parent, and its `side` is 1 in a tree of excess and -1 in a tree of deficit.
"""

from dsmodel.core.arrays import Ints
from dsmodel.lattice.runtime.jit import inline, kernel

FREE, ROOT, ORPHAN = -1, -2, -3
FRONT, BACK, PATHS = CURSOR = range(3)  # in `cursor`: the ends of the queue of active nodes, and the paths so far
_FAR = 2**30  # beyond any depth


@inline
def push(arcs: Ints, arc: int, amount: float) -> None:
    arcs[arc].residual -= amount
    arcs[arcs[arc].sister].residual += amount


@inline
def following(place: int, ring: Ints) -> int:
    return place + 1 if place + 1 < len(ring) else 0


@inline
def _activate(nodes: Ints, queue: Ints, cursor: Ints, node: int) -> None:
    if not nodes[node].queued:
        nodes[node].queued = 1
        queue[cursor[BACK]] = node
        cursor[BACK] = following(cursor[BACK], queue)


@inline
def _outward(arcs: Ints, arc: int, side: int) -> int:
    """Of an arc from parent to child and its sister, the one that flow takes."""
    return arc if side > 0 else arcs[arc].sister


@kernel
def plant_trees(nodes: Ints, arcs: Ints, queue: Ints, cursor: Ints) -> None:
    """Settle the paths of one arc, which need no tree, and root a tree at each imbalance that is left."""
    for u in range(len(nodes) - 1):
        for arc in range(nodes[u].first, nodes[u + 1].first if nodes[u].excess > 0 else 0):
            other = nodes[arcs[arc].head]
            amount = min(nodes[u].excess, -other.excess, arcs[arc].residual)
            if amount > 0:
                push(arcs, arc, amount)
                nodes[u].excess -= amount
                other.excess += amount
    for u in range(len(nodes) - 1):
        node = nodes[u]
        node.arc, node.side = (FREE if node.excess == 0 else ROOT), (1 if node.excess > 0 else -1)
        node.stamp, node.distance, node.queued = 0, 1, 0
        if node.excess != 0:
            _activate(nodes, queue, cursor, u)


@inline
def _grow(nodes: Ints, arcs: Ints, queue: Ints, cursor: Ints, u: int) -> int:
    """Claim free neighbours; return an arc with room from the excess side to the deficit side, or -1."""
    node = nodes[u]
    for arc in range(node.first, nodes[u + 1].first):
        other = nodes[arcs[arc].head]
        joined = other.arc != FREE and other.side == node.side
        if joined and (other.stamp > node.stamp or other.distance <= node.distance):
            continue
        if arcs[_outward(arcs, arc, node.side)].residual > 0:
            if other.arc == FREE:
                _activate(nodes, queue, cursor, arcs[arc].head)
            elif not joined:
                return _outward(arcs, arc, node.side)
            other.side, other.arc = node.side, arcs[arc].sister
            other.stamp, other.distance = node.stamp, node.distance + 1
    return -1


@inline
def _augment(nodes: Ints, arcs: Ints, orphans: Ints, bridge: int) -> tuple[int, int]:
    """Fill the path through the bridge. Returns the number of orphans made, and the path's length."""
    ends = arcs[arcs[bridge].sister].head, arcs[bridge].head
    amount, count, length = arcs[bridge].residual, 0, 0
    for u in ends:
        side = nodes[u].side
        while nodes[u].arc != ROOT:
            amount = min(amount, arcs[_outward(arcs, nodes[u].arc, -side)].residual)
            u = arcs[nodes[u].arc].head
            length += 1
        amount = min(amount, side * nodes[u].excess)
    push(arcs, bridge, amount)
    for u in ends:
        side = nodes[u].side
        while u >= 0:
            up = nodes[u].arc
            if up == ROOT:
                nodes[u].excess -= side * amount
                left = nodes[u].excess
            else:
                push(arcs, _outward(arcs, up, -side), amount)
                left = arcs[_outward(arcs, up, -side)].residual
            if left == 0:
                nodes[u].arc, orphans[count] = ORPHAN, u
                count += 1
            u = -1 if up == ROOT else arcs[up].head
    return count, length


@inline
def _depth(nodes: Ints, arcs: Ints, start: int, now: int) -> int:
    """The distance to a root, or _FAR below an orphan. The nodes on the way remember theirs."""
    u, depth = start, 0
    while nodes[u].stamp != now:
        if nodes[u].arc == ORPHAN:
            return _FAR
        if nodes[u].arc == ROOT:
            nodes[u].stamp, nodes[u].distance = now, 1
        else:
            u = arcs[nodes[u].arc].head
            depth += 1
    depth += nodes[u].distance
    u, left = start, depth
    while nodes[u].stamp != now:
        nodes[u].stamp, nodes[u].distance = now, left
        u = arcs[nodes[u].arc].head
        left -= 1
    return depth


@inline
def _adopt(nodes: Ints, arcs: Ints, queue: Ints, orphans: Ints, cursor: Ints, end: int) -> int:
    """Find each orphan a parent, or set it free. Returns the number of arcs looked at."""
    place, looked = 0, 0
    while place != end:
        u = orphans[place]
        place = following(place, orphans)
        node, last = nodes[u], nodes[u + 1].first
        looked += last - node.first
        best, nearest = FREE, _FAR
        for arc in range(node.first, last):
            other = nodes[arcs[arc].head]
            if other.side == node.side and other.arc != FREE and arcs[_outward(arcs, arc, -node.side)].residual > 0:
                depth = _depth(nodes, arcs, arcs[arc].head, cursor[PATHS])
                if depth < nearest:
                    best, nearest = arc, depth
        node.arc = best
        if best != FREE:
            node.stamp, node.distance = cursor[PATHS], nearest + 1
            continue
        for arc in range(node.first, last):
            other = nodes[arcs[arc].head]
            if other.side == node.side and other.arc != FREE:
                if arcs[_outward(arcs, arc, -node.side)].residual > 0:
                    _activate(nodes, queue, cursor, arcs[arc].head)
                if other.arc >= 0 and arcs[other.arc].head == u:
                    other.arc, orphans[end] = ORPHAN, arcs[arc].head
                    end = following(end, orphans)
    return looked


@kernel
def augment_paths(nodes: Ints, arcs: Ints, queue: Ints, orphans: Ints, cursor: Ints, limit: int) -> tuple[int, bool]:
    """Returns the work done, and whether the flow is maximal."""
    work = 0
    while cursor[FRONT] != cursor[BACK] and work < limit:
        u = queue[cursor[FRONT]]
        bridge = -1 if nodes[u].arc == FREE else _grow(nodes, arcs, queue, cursor, u)
        work += 10 + 4 * (nodes[u + 1].first - nodes[u].first)
        if bridge < 0:
            nodes[u].queued = 0
            cursor[FRONT] = following(cursor[FRONT], queue)
        else:
            cursor[PATHS] += 1
            count, length = _augment(nodes, arcs, orphans, bridge)
            work += 10 * length + 20 * _adopt(nodes, arcs, queue, orphans, cursor, count)
    return work, cursor[FRONT] == cursor[BACK]
