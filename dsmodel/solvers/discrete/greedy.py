"""Lazy greedy under budgets: from the point nearest to 0, take the move with the best gain for what it uses."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints, segment_cumsum
from dsmodel.lattice.evaluation.moves import Landscape, move, penalty_change, value_change
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.nodes import separable
from dsmodel.lattice.runtime.jit import inline, kernel


def greedy_points(function: LatticeFunction) -> list[Ints]:
    """Greedy by gain and, where moves use different amounts, by gain per amount. None if the start is infeasible."""
    grid, nearest_zero = function.grid, function.landscape.nearest_zero
    function.place(nearest_zero)
    if not function.feasible:
        return []
    usage, points = _usage(function), []
    uneven = np.ptp(usage[usage > 0]) > 1e-9 * usage.max() if usage.any() else False
    first_costs = function.move_costs(nearest_zero, grid.width)
    slots = np.flatnonzero(first_costs < np.inf)
    for amounts in [np.ones_like(usage)] + [np.maximum(usage, 1e-9 * usage.max(initial=0))] * bool(uneven):
        function.place(nearest_zero)
        scores = first_costs / amounts
        heap = slots[np.argsort(scores[slots], kind="stable")]
        function.finish(_take_best, heap, scores, amounts, grid.entry)
        points.append(function.levels)
    return points


def _usage(function: LatticeFunction) -> Floats:
    """The share of the separable budgets that each slot uses beyond the level nearest to 0."""
    constraints, nodes, grid = function.constraints, function.nodes, function.grid
    usage = np.zeros(len(grid.values))
    if constraints:
        budgets = np.flatnonzero(separable(constraints.circuit, constraints.rows) & ~constraints.equal)
        rows = nodes.affine(constraints.circuit, constraints.rows.take(budgets))
        room = -rows.at(1.0 * nodes.of(function.landscape.nearest_zero))
        usage[nodes.slot] = segment_cumsum(np.where(room > 0, 1 / room, 0.0) @ rows.matrix, nodes.ptr)
    usage = usage - usage[grid.ptr[:-1] + function.landscape.nearest_zero][grid.entry]
    return np.where((usage > 0) & (usage < np.inf), usage, 0.0)


@inline
def _sift(heap: Ints, scores: Floats, size: int) -> None:
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and scores[heap[child + 1]] < scores[heap[child]]
        if scores[heap[child]] >= scores[heap[at]]:
            return
        heap[at], heap[child], at = heap[child], heap[at], child


@kernel
def _take_best(
    landscape: Landscape, heap: Ints, scores: Floats, amounts: Floats, entry: Ints, cursor: Ints, limit: int
) -> bool:
    """Gains only shrink under diminishing returns, so a move that is still on top when priced again is the best."""
    while cursor[0] < len(heap) and landscape.work[0] < limit:
        slot, size = heap[0], len(heap) - cursor[0]
        i = entry[slot]
        level = slot - landscape.pairs.ptr[i]
        scores[slot] = (
            np.inf if penalty_change(landscape, i, level)[1] else value_change(landscape, i, level) / amounts[slot]
        )
        landscape.work[0] += 60
        if scores[slot] < 0:
            _sift(heap, scores, size)
            if heap[0] != slot:
                continue
            move(landscape, i, level)
        heap[0] = heap[size - 1]
        cursor[0] += 1
        _sift(heap, scores, size - 1)
    return cursor[0] == len(heap)
