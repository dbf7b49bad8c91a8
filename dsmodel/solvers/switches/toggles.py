"""The kernel that estimates what each switch's toggle would change, with the free columns following it.

It works on the Lagrangian's Hessian, so the rows that bind are taken to go on binding. Without rows or bounds in the
way, the estimates are exact.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import kernel, routine
from dsmodel.solvers.switches.active_set import (
    BENT,
    CENTRE,
    LENGTH,
    PLAIN,
    ROUND_OFF,
    SIDE,
    SLOPE,
    STEP,
    STIFFNESS,
    Y,
    add_scaled,
    factorise,
    list_free,
    slope_of,
)

LARGEST_BLOCK = 32  # columns of a switch that are judged together; the blocks of a larger one add up
_COLLINEAR = 1e-10  # the share of a column's curvature that it keeps, whatever the free columns explain
_MOST_SWEEPS, _CONVERGED = 30, 1e-4  # of coordinate descent in a block, and the share of the gain that ends it
_LONGEST = 30.0  # typical lengths: where nothing bends, a column is taken to go no farther


@routine
def _respond(
    hessian: Floats, columns: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, space: Any, j: int, out: Floats
) -> None:
    """A fixed column's coupling to the free ones, or a free one's unit vector, solved by the factor's transpose."""
    free, slot, block, factor = space
    for a in range(len(out)):
        out[a] = hessian[j, free[a]] if columns[SIDE, j] == 0 else 1.0 * (free[a] == j)
    for at in range(ptr[j], ptr[j + 1] if columns[SIDE, j] == 0 else 0):
        if slot[row[at]] >= 0:
            add_scaled(out, data[PLAIN, at] * np.sqrt(rows[STIFFNESS, row[at]]), block[slot[row[at]], : len(out)])
    for a in range(len(out)):
        out[a] *= (factor[a, a] > 0 or free[a] == j) / factor[a, a]
        if out[a] != 0:
            add_scaled(out[a + 1 :], -out[a], factor[a, a + 1 : len(out)])


@routine
def _coupling(hessian: Floats, rows: Floats, ptr: Ints, row: Ints, data: Floats, slot: Ints, i: int, j: int) -> float:
    total, other = hessian[i, j], ptr[j]
    for at in range(ptr[i], ptr[i + 1]):
        while other < ptr[j + 1] and row[other] < row[at]:
            other += 1
        if other < ptr[j + 1] and row[other] == row[at] and slot[row[at]] >= 0:
            total += rows[STIFFNESS, row[at]] * data[PLAIN, at] * data[PLAIN, other]
    return total


@routine
def _take_out(table: Floats, k: int, size: int) -> None:
    """Undo the sweep of a free column, so that it no longer follows the others."""
    pivot = table[k, k]
    for a in range(size):
        for b in range(size):
            if a != k and b != k:
                table[a, b] -= table[a, k] * table[k, b] / pivot
    for a in range(size):
        table[a, k] = table[k, a] = -table[a, k] / pivot
    table[k, k] = -1 / pivot


@routine
def _least_change(table: Floats, columns: Floats, members: Ints, lo: Floats, hi: Floats) -> float:
    """Coordinate descent in the members' other ranges. `SLOPE` and `BENT` hold their slopes and kinks' weights."""
    change, size = 0.0, len(members)
    slopes, weights, places = columns[SLOPE, :size], columns[BENT], columns[STEP]
    for sweep in range(_MOST_SWEEPS):
        before = change
        for a in range(size):
            j, old = members[a], places[a]
            centre, curve = columns[CENTRE, j] if weights[a] > 0 else old, table[a, a]
            pull = curve * (old - centre) - slopes[a]
            new = centre + np.sign(pull) * max(abs(pull) - weights[a], 0.0) / curve
            if curve <= columns[ROUND_OFF, a]:
                new = min(max(new, -_LONGEST * columns[LENGTH, j]), _LONGEST * columns[LENGTH, j])
            new = min(max(new, lo[j]), hi[j])
            if new != old:
                change += (new - old) * (slopes[a] + curve * (new - old) / 2)
                change += weights[a] * (abs(new - centre) - abs(old - centre))
                add_scaled(slopes, new - old, table[a, :size])
                places[a] = new
        if size == 1 or (sweep > 0 and before - change <= _CONVERGED * abs(change)):
            break
    return change


@kernel
def estimate_toggles(
    hessian: Floats,
    columns: Floats,
    rows: Floats,
    ptr: Ints,
    row: Ints,
    data: Floats,
    space: Any,
    starts: Ints,
    members: Ints,
    lo: Floats,
    hi: Floats,
    responses: Floats,
    table: Floats,
    changes: Floats,
) -> float:
    """At a minimum. Switch s has `members[starts[s]:starts[s + 1]]`, whose other ranges are `lo` to `hi`.

    Returns the work.
    """
    count = list_free(columns, space[0])
    work = factorise(hessian, columns, rows, ptr, row, data, space, count)
    for s in range(len(changes)):
        changes[s] = 0.0
        for first in range(starts[s], starts[s + 1], LARGEST_BLOCK):
            block = members[first : min(first + LARGEST_BLOCK, starts[s + 1])]
            size = len(block)
            work += size * (60 + count * (4 + count / 5 + size / 2) + 8 * size * size)
            for a in range(size):
                j = block[a]
                work += (ptr[j + 1] - ptr[j]) * (6 + count / 4 + size)
                _respond(hessian, columns, rows, ptr, row, data, space, j, responses[a, :count])
                columns[SLOPE, a], columns[BENT, a], _ = slope_of(columns, rows, ptr, row, data, j)
                columns[STEP, a] = columns[Y, j]
                for b in range(a + 1):
                    inner = 0.0
                    for c in range(count):
                        inner += responses[a, c] * responses[b, c]
                    is_free, is_other_free = columns[SIDE, j] != 0, columns[SIDE, block[b]] != 0
                    if is_free or is_other_free:
                        table[a, b] = table[b, a] = -inner if is_free and is_other_free else inner
                    else:
                        whole = _coupling(hessian, rows, ptr, row, data, space[1], j, block[b])
                        table[a, b] = table[b, a] = whole - inner
                columns[ROUND_OFF, a] = max(
                    _COLLINEAR * _coupling(hessian, rows, ptr, row, data, space[1], j, j), 1e-200
                )
            for a in range(size):
                if columns[SIDE, block[a]] != 0:
                    _take_out(table, a, size)
            for a in range(size):
                if not table[a, a] > columns[ROUND_OFF, a]:
                    table[a, :size], table[:size, a] = 0.0, 0.0
                    table[a, a] = columns[ROUND_OFF, a]
            changes[s] += _least_change(table, columns, block, lo, hi)
    return work
