"""The sweep for one signal, by functional pruning: the least cost is kept as a function of the last level.

A start is dropped once there is no level at which it is the best. That usually leaves about a dozen.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel
from dsmodel.solvers.jumps.cells import Shape
from dsmodel.solvers.jumps.pieces import absorb, begin, crossing, height
from dsmodel.solvers.jumps.tape import is_over, opening

_PIECE_WORK, _CURVE_WORK = 15, 100  # to update a piece, and more if that takes logarithms or exponentials


@inline
def _capped(pieces: Any, spare: Any, cell: Any, shape: Shape, tape: Any, state: Any) -> int:
    """Copy what lies below the cost of a jump, and fill the gaps with new segments. Intervals are closed."""
    fresh, level = opening(tape, state)
    count, covered = 0, cell.lo
    for at in range(state.count):
        piece = pieces[at]
        left, right = max(piece.left, cell.lo), min(piece.right, cell.hi)
        if left > right or piece.value >= level:
            continue
        inside = min(max(piece.centre, left), right)
        if inside != piece.centre and height(piece, shape, inside) >= level:
            continue
        if left < inside and height(piece, shape, left) > level:
            left = crossing(piece, shape, level, inside, left)
        if right > inside and height(piece, shape, right) > level:
            right = crossing(piece, shape, level, inside, right)
        if fresh < np.inf and covered < left:
            begin(spare[count], covered, left, fresh, state.row)
            count += 1
        spare[count] = piece
        spare[count].left, spare[count].right = left, right
        count, covered = count + 1, right
    if fresh < np.inf and (covered < cell.hi or count == 0):
        begin(spare[count], covered, cell.hi, fresh, state.row)
        count += 1
    return count


@inline
def _split(pieces: Any, count: int, knot: float) -> int:
    for at in range(count):
        if pieces[at].left < knot < pieces[at].right:
            for later in range(count, at, -1):
                pieces[later] = pieces[later - 1]
            pieces[at].right = pieces[at + 1].left = knot
            return count + 1
    return count


@kernel
def advance(cells: Any, terms: Any, shape: Shape, tape: Any, levels: Floats, store: Any, states: Any) -> int:
    """The two halves of `store` hold the pieces and their next copy."""
    state, work = states[0], 0
    pieces, spare = store[: len(store) // 2, 0], store[len(store) // 2 :, 0]
    while work < SLICE and not is_over(tape, state):
        cell, row = cells[state.row, 0], tape[state.row]
        state.wanted = 4 * (state.count + 1 + cell.stop - cell.first)
        if state.wanted > len(store):
            break
        count = _capped(pieces, spare, cell, shape, tape, state)
        for at in range(cell.first, cell.stop):
            count = _split(spare, count, terms[at].root - terms[at].reach)
            if terms[at].reach > 0:
                count = _split(spare, count, terms[at].root + terms[at].reach)
        row.least = np.inf
        for at in range(count):
            pieces[at] = spare[at]
            piece = pieces[at]
            absorb(piece, cell, terms, shape)
            if piece.value < row.least:
                row.least, row.start, levels[state.row, 0] = piece.value, piece.start, piece.centre
        work += (1 + count) * (_PIECE_WORK * (1 + cell.stop - cell.first) + _CURVE_WORK * (cell.curve > 0))
        state.row, state.count = state.row + 1, count
    return work
