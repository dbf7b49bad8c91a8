"""The sweep for signals that share their jumps, and for any convex loss: PELT, with a piece for each start and signal.

A start is dropped once a jump is cheaper at every level. Losses that do not add up in closed form are refitted from the
data, but only while a lower bound on their segment's cost is the least of all.
"""

from typing import Any

import numpy as np

from dsmodel.core.arrays import EPS, Floats
from dsmodel.lattice.runtime.jit import SLICE, inline, kernel, record, routine
from dsmodel.solvers.jumps.cells import Shape, loss_at
from dsmodel.solvers.jumps.pieces import PIECE, absorb, begin
from dsmodel.solvers.jumps.tape import is_over, opening

# Its own fields come first, or numba would take it for a subtype of PIECE.
REFITTED_PIECE = record(fitted="i8", paid="f8", **{name: PIECE[name].str for name in PIECE.names})

_PIECE_WORK, _CURVE_WORK, _LOSS_WORK = 8, 100, 10  # to update a piece, more with a curve; and to evaluate a loss


@inline
def _total(store: Any, at: int) -> float:
    total = 0.0
    for column in range(store.shape[1]):
        total += store[at, column].value
    return total


@inline
def _pruned(cells: Any, tape: Any, store: Any, state: Any) -> None:
    """Keep the starts that may still win, within the new row's bounds, and add the row itself."""
    fresh, level = opening(tape, state)
    count = 0
    for at in range(state.count):
        is_kept = _total(store, at) < level
        for column in range(store.shape[1]):
            piece, cell = store[at, column], cells[state.row, column]
            piece.left, piece.right = max(piece.left, cell.lo), min(piece.right, cell.hi)
            is_kept = is_kept and piece.left <= piece.right
            if count < at:
                store[count, column] = piece
        count += is_kept
    if fresh < np.inf:
        for column in range(store.shape[1]):
            cell = cells[state.row, column]
            begin(store[count, column], cell.lo, cell.hi, 0.0 if column else fresh, state.row)
        count += 1
    state.count = count


@inline
def _write_best(tape: Any, levels: Floats, store: Any, state: Any) -> int:
    row, best = tape[state.row], -1
    row.least = np.inf
    for at in range(state.count):
        total = _total(store, at)
        if total < row.least:
            row.least, best = total, at
    if best >= 0:
        row.start = store[best, 0].start
        for column in range(store.shape[1]):
            levels[state.row, column] = store[best, column].centre
    return best


@kernel
def advance(cells: Any, terms: Any, shape: Shape, tape: Any, levels: Floats, store: Any, states: Any) -> int:
    """For cells without further terms."""
    state, work = states[0], 0
    while work < SLICE and not is_over(tape, state):
        state.wanted = state.count + 1
        if state.wanted > len(store):
            break
        _pruned(cells, tape, store, state)
        for column in range(store.shape[1]):
            cell = cells[state.row, column]
            for at in range(state.count):
                absorb(store[at, column], cell, terms, shape)
            work += (1 + state.count) * (_PIECE_WORK + _CURVE_WORK * (cell.curve > 0))
        _write_best(tape, levels, store, state)
        state.row += 1
    return work


@routine
def _sum_at(cells: Any, terms: Any, shape: Shape, x: float) -> tuple[float, float, float]:
    value = slope = size = 0.0
    for at in range(len(cells)):
        part, rise, magnitude = loss_at(cells[at], terms, shape, x)
        value, slope, size = value + part, slope + rise, size + magnitude
    return value, slope, size


@routine
def _fit(cells: Any, terms: Any, shape: Shape, low: float, high: float) -> tuple[float, float, int]:
    """The best level for those cells, its loss, and the work. It stops where two tangents prove that loss least."""
    at_low, falls, size_low = _sum_at(cells, terms, shape, low)
    if falls >= 0:
        return low, at_low, _LOSS_WORK * len(cells)
    at_high, rises, size_high = _sum_at(cells, terms, shape, high)
    steps, finest = 2, EPS**2 * (high - low)
    while rises > 0 and high - low > finest:
        meeting = (at_low - at_high + rises * (high - low)) / (rises - falls)
        doubt = min(at_low, at_high) - (at_low + falls * meeting) + 2 * EPS * (size_low + size_high)
        if doubt <= 8 * EPS * min(size_low, size_high):
            break
        # In turn: exact for one kink, exact for a parabola, and sure to halve the bracket.
        x = low + (meeting, (high - low) * falls / (falls - rises), (high - low) / 2)[(steps + 1) % 3]
        x = x if low < x < high else low / 2 + high / 2
        if not low < x < high:
            break
        value, slope, size = _sum_at(cells, terms, shape, x)
        steps += 1
        if slope < 0:
            low, at_low, falls, size_low = x, value, slope, size
        else:
            high, at_high, rises, size_high = x, value, slope, size
    work = _LOSS_WORK * steps * len(cells)
    return (low, at_low, work) if rises > 0 and at_low < at_high else (high, at_high, work)


@kernel
def advance_refitting(cells: Any, terms: Any, shape: Shape, tape: Any, levels: Floats, store: Any, states: Any) -> int:
    """A piece's value is a lower bound, and exact if `fitted` is the row. `paid` is the cost before its start."""
    state, work = states[0], 0
    while work < SLICE and not is_over(tape, state):
        stop = state.row + 1
        if not state.is_refitting:
            state.wanted = state.count + 1
            if state.wanted > len(store):
                break
            _pruned(cells, tape, store, state)
            for column in range(store.shape[1]):
                cell = cells[state.row, column]
                _, least, spent = _fit(cells[state.row : stop, column], terms, shape, cell.lo, cell.hi)
                work += spent
                for at in range(state.count):
                    piece = store[at, column]
                    if piece.start == state.row:
                        piece.paid, piece.fitted = piece.value, -1
                    piece.value += least
        best = _write_best(tape, levels, store, state)
        work += _PIECE_WORK * state.count * store.shape[1]
        state.is_refitting = best >= 0 and store[best, 0].fitted != state.row
        if not state.is_refitting:
            state.row = stop
            continue
        for column in range(store.shape[1]):
            piece = store[best, column]
            piece.centre, least, spent = _fit(cells[piece.start : stop, column], terms, shape, piece.left, piece.right)
            piece.value, piece.fitted = piece.paid + least, state.row
            work += spent
    return work
