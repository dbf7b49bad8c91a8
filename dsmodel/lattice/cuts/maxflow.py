"""Minimum cuts with float capacities.

The network is kept as a function of binary z: `-excess @ z + sum of residual * z[tail] * (1 - z[head])`. Pushing
flow changes the numbers but not the function, so the flow stays valid when the costs change.
"""

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.memory import require_memory
from dsmodel.lattice.cuts.augmenting import CURSOR, FREE, augment_paths, plant_trees
from dsmodel.lattice.cuts.preflow import push_relabel
from dsmodel.lattice.runtime.jit import SLICE, Spend, kernel, record, uncounted

_NODE = record(excess="f8", first="i4", arc="i4", distance="i4", stamp="i4", side="i4", queued="i4")
_ARC = record(residual="f8", head="i4", sister="i4")
BYTES_PER_EDGE = 110  # with the arrays that it is built from
_DENSE_DEGREE = 24  # arcs per node, above which push-relabel beats augmenting paths


class FlowNetwork:
    """Edge e costs `capacities[e]` if z is 1 at its tail alone, and `reverse_capacities[e]` if at its head alone."""

    def __init__(self, n_nodes: int, tails: Ints, heads: Ints, capacities: Floats, reverse_capacities: Floats) -> None:
        require_memory(
            BYTES_PER_EDGE * float(len(tails)), f"a cut of {len(tails):,} edges", "use fewer values in each domain"
        )
        self._nodes, self._arcs = np.zeros(n_nodes + 1, _NODE), np.empty(2 * len(tails), _ARC)
        ends = (np.ascontiguousarray(end, np.int32) for end in (tails, heads))
        sizes = (np.ascontiguousarray(size, float) for size in (capacities, reverse_capacities))
        _connect(self._nodes, self._arcs, *ends, *sizes)
        self._costs = np.zeros(n_nodes)
        self._queue, self._orphans = np.empty((2, n_nodes + 1), np.int32)
        self._dense = len(self._arcs) > _DENSE_DEGREE * n_nodes

    @property
    def lower_bound(self) -> float:
        """No cut is below this, even if `min_cut` was stopped."""
        return -float(np.maximum(self._nodes["excess"], 0.0).sum())

    def min_cut(self, costs: Floats, spend: Spend = uncounted) -> Bools:
        """The z that minimises `costs @ z` plus the edges' costs."""
        nodes, n = self._nodes, len(costs)
        nodes["excess"][:n] += self._costs - costs
        self._costs = costs.copy()
        done, cursor = False, np.zeros(len(CURSOR), np.int64)
        if self._dense:
            distance, counts = np.zeros((2, n + 1), np.int32)
            while not done:
                work, done = push_relabel(nodes, self._arcs, self._queue, distance, counts, cursor, SLICE)
                spend(work)
            return distance[:n] >= n
        plant_trees(nodes, self._arcs, self._queue, cursor)
        while not done:
            work, done = augment_paths(nodes, self._arcs, self._queue, self._orphans, cursor, SLICE)
            spend(work)
        return (nodes["arc"][:n] != FREE) & (nodes["side"][:n] > 0)


@kernel
def _connect(nodes: Ints, arcs: Ints, tails: Ints, heads: Ints, forward: Floats, backward: Floats) -> None:
    for edge in range(len(tails)):
        nodes[tails[edge]].arc += 1
        nodes[heads[edge]].arc += 1
    start = 0
    for node in nodes:
        node.first = start
        start += node.arc
        node.arc = node.first
    for edge in range(len(tails)):
        tail, head = tails[edge], heads[edge]
        out = nodes[tail].arc
        nodes[tail].arc += 1
        back = nodes[head].arc
        nodes[head].arc += 1
        arcs[out].residual, arcs[out].head, arcs[out].sister = forward[edge], head, back
        arcs[back].residual, arcs[back].head, arcs[back].sister = backward[edge], tail, out
