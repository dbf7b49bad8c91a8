"""Descent by moves of one entry and by exchanges, and the repair of violated constraints by rising penalties."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.lattice.evaluation.exchanges import Memberships, exchange
from dsmodel.lattice.evaluation.moves import (
    IDLE,
    MOVES,
    NEXT,
    Landscape,
    is_feasible,
    move,
    option,
    options,
    penalty_change,
    value_change,
)
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import inline, kernel

_REPAIR_ROUNDS, _REPAIR_GROWTH = 40, 2.0  # penalties then span about all that float64 can tell apart
_WHOLE_MISS = 1e15  # times the tolerance: the worth of mending a row, far above any step of the objective
_MOVES_PER_SLOT = 20  # an honest descent needs far fewer
_LEAST_PENALTY, _MOST_PENALTY = 1e-4, 1e9  # times the base: beyond them it could not recover, or would drown the value


@kernel
def descend(landscape: Landscape, reach: int, tol: float, strict: bool, cursor: Ints, limit: int) -> bool:
    """Give each entry in turn its best level, until none moves. If `strict`, only feasible moves count.

    Round-off above `tol` can lead in circles, so a descent that goes on and on asks for ever larger gains.
    """
    n, patience = len(landscape.nearest_zero), _MOVES_PER_SLOT * len(landscape.values)
    tol *= 2.0 ** (cursor[MOVES] // patience)
    while cursor[IDLE] < n and landscape.work[0] < limit:
        i, best, least = cursor[NEXT], -1, -tol
        low, high = options(landscape, i, reach)
        for number in range(low, high):
            level = option(landscape, i, reach, number)
            change, violated = penalty_change(landscape, i, level)
            if not (strict and violated):
                change = value_change(landscape, i, level) + (0.0 if strict else change)
                if change < least:
                    best, least = level, change
        landscape.work[0] += 5
        cursor[NEXT], cursor[IDLE] = (i + 1) % n, cursor[IDLE] + 1
        if best >= 0:
            move(landscape, i, best)
            cursor[IDLE], cursor[MOVES] = 0, cursor[MOVES] + 1
            tol *= 1.0 if cursor[MOVES] % patience else 2.0
    return cursor[IDLE] >= n


@kernel
def descend_by_exchanges(
    landscape: Landscape, within: Memberships, seed: Ints, tol: float, cursor: Ints, limit: int
) -> bool:
    """One pass over the steps that break a constraint. An exchange that starts with one stands if it gains."""
    while cursor[NEXT] < len(landscape.nearest_zero) and landscape.work[0] < limit:
        i = cursor[NEXT]
        cursor[NEXT] += 1
        low, high = options(landscape, i, 1)
        for number in range(low, high):
            level = option(landscape, i, 1, number)
            if penalty_change(landscape, i, level)[1] and exchange(landscape, within, seed, i, level, -tol):
                break
    return cursor[NEXT] == len(landscape.nearest_zero)


@inline
def adapt_penalties(landscape: Landscape, base: Floats, growth: float, decay: float) -> None:
    """Raise the penalty on each violated row, or lower them all if none is violated."""
    feasible = is_feasible(landscape)
    for row in range(len(base)):
        gate = landscape.rows[row]
        factor = decay if feasible else growth if landscape.violations[row] > 0 else 1.0
        gate.weight = min(max(gate.weight * factor, _LEAST_PENALTY * base[row]), _MOST_PENALTY * base[row])
    landscape.work[0] += 2 * len(base)


def base_penalties(function: LatticeFunction, step: float) -> Floats:
    """Penalties under which a typical move changes the penalty about as much as the value."""
    constraints, grid = function.constraints, function.grid
    if not constraints:
        return np.zeros(0)
    matrix, circuit = constraints.rows.matrix, constraints.circuit
    corners = circuit.evaluate(np.stack([grid.lo, grid.at(function.landscape.nearest_zero), grid.hi], axis=1))
    swing = np.nan_to_num(np.ptp(corners, axis=1), posinf=1.0) / max(grid.sizes.mean() - 1, 1)
    parts = np.abs(matrix.data) * swing[matrix.indices]
    typical = reduce_segments(np.add, parts, matrix.indptr) / reduce_segments(np.add, 1.0 * (parts > 0), matrix.indptr)
    return step / np.where(typical > 0, typical, 1.0)


def repair(function: LatticeFunction, base: Floats, reach: int, tol: float) -> None:
    """From the current point, descend under penalties that rise until every constraint holds, if they ever do."""
    penalties = function.landscape.rows["weight"]
    penalties[:] = base / 8
    for _ in range(_REPAIR_ROUNDS):
        # Large penalties bring round-off of their own, which must not pass for a gain.
        function.finish(descend, reach, tol * max(1.0, (penalties / base).max() / 100), False)
        if function.feasible:
            return
        penalties[function.landscape.violations > 0] *= _REPAIR_GROWTH
    if function.constraints and not function.constraints.linear.all():
        _repair_steep_rows(function, reach, tol)


def _repair_steep_rows(function: LatticeFunction, reach: int, tol: float) -> None:
    """Weigh each miss against its own size, which can be any number of digits below what a penalty expects."""
    penalties, misses = function.landscape.rows["weight"], function.landscape.violations
    usual = penalties.copy()
    for _ in range(_REPAIR_ROUNDS):
        before = function.levels
        function.place(before)
        penalties[misses > 0] = _WHOLE_MISS * tol / misses[misses > 0]
        function.finish(descend, reach, _WHOLE_MISS * tol * _LEAST_PENALTY, False)
        if function.feasible or np.array_equal(before, function.levels):
            break
    penalties[:] = usual
