"""A start for the general search: from the point nearest to 0, take the move with the best gain for what it uses.

Unlike `solvers.greedy`, it is lazy whether or not gains diminish and claims nothing, so all of it runs in one kernel.
"""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.evaluation.moves import NEXT, Landscape, move, penalty_change, value_change
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import inline, kernel
from dsmodel.solvers.claims import RELATIVE_TOL


def greedy_points(function: LatticeFunction, budgets: Budgets) -> list[Ints]:
    """Greedy by gain and, where moves use different amounts, by gain per amount. None if the start is infeasible."""
    grid, nearest_zero = function.grid, function.landscape.nearest_zero
    function.place(nearest_zero)
    if not function.feasible:
        return []
    usage, points = _usage(function, budgets), []
    uneven = np.ptp(usage[usage > 0]) > RELATIVE_TOL * usage.max() if usage.any() else False
    first_costs = function.move_costs(nearest_zero, grid.width)
    slots = np.flatnonzero(first_costs < np.inf)
    for amounts in [np.ones_like(usage)] + [np.maximum(usage, RELATIVE_TOL * usage.max(initial=0))] * bool(uneven):
        function.place(nearest_zero)
        scores = first_costs / amounts
        heap = slots[np.argsort(scores[slots], kind="stable")]
        function.finish(_take_best, heap, scores, amounts, grid.entry)
        points.append(function.levels)
    return points


def _usage(function: LatticeFunction, budgets: Budgets) -> Floats:
    """The share of the budgets that each slot uses beyond the level nearest to 0."""
    grid = function.grid
    first = grid.ptr[:-1] + function.landscape.nearest_zero
    room = budgets.limit - budgets.usage[:, first].sum(axis=1)
    usage = np.where((room > 0) & ~budgets.equal, 1 / room, 0.0) @ budgets.usage
    usage = usage - usage[first][grid.entry]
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
    while cursor[NEXT] < len(heap) and landscape.work[0] < limit:
        slot, size = heap[0], len(heap) - cursor[NEXT]
        i = entry[slot]
        level = slot - landscape.pairs.ptr[i]
        extra = amounts[slot] - amounts[landscape.pairs.ptr[i] + landscape.pairs.level[i]]  # after an earlier pick
        amount = extra if extra > 0 else amounts[slot]
        scores[slot] = np.inf if penalty_change(landscape, i, level)[1] else value_change(landscape, i, level) / amount
        landscape.work[0] += 60
        if scores[slot] < 0:
            _sift(heap, scores, size)
            if heap[0] != slot:
                continue
            move(landscape, i, level)
        heap[0] = heap[size - 1]
        cursor[NEXT] += 1
        _sift(heap, scores, size - 1)
    return cursor[NEXT] == len(heap)
