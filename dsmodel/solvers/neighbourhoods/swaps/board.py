"""Items with labels under budgets, laid out so that a relabelling or a swap is priced in O(1)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, routine

NEVER = 1e300  # the cost of a label that an item lacks: unlike inf, it can be subtracted
VALUE, PENALTY, BROKEN, LEAST = range(4)  # the places in `totals`; the last is the value of `best`
USED, LOWER, UPPER, WEIGHT, BASE, CHANGE = range(6)  # the lines of `rows`
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-3, 1e6  # times the base: beyond them it could not recover, or would drown the value


class Board(NamedTuple):
    label: Ints
    best: Ints  # the best feasible labels since the last placing
    totals: Floats
    unary: Floats
    cost: Floats  # of each item and label: unary, and the tables at the others' labels
    mixed: Floats  # what the tables add to the sum of two items' costs if they swap
    edge_ptr: Ints
    edge_to: Ints
    edge_weight: Floats
    edge_table: Ints
    cells: Floats  # by table, this item's label and the other's
    values: Floats  # of the labels
    centre: Floats
    coupling: Floats  # empty if there is none
    field: Floats
    use_ptr: Ints  # for each item and label, the rows that it uses
    use_row: Ints
    use: Floats
    rows: Floats
    is_uniform: bool  # whether a label uses the same whichever item has it, so that swaps change no row


@inline
def change(board: Board, i: int, new: int) -> float:
    old = board.label[i]
    return board.cost[i, new] - board.cost[i, old] + board.field[i] * (board.values[new] - board.values[old])


@inline
def swap_change(board: Board, i: int, j: int, a: int, b: int) -> float:
    """Item i has label a, and item j has label b."""
    cost = board.cost
    total = cost[i, b] - cost[i, a] + (cost[j, a] - cost[j, b]) + board.mixed[i, j]
    if len(board.coupling):
        step = board.values[b] - board.values[a]
        total += step * (board.field[i] - board.field[j] - step * board.coupling[i, j])
    return total


@inline
def _miss(rows: Floats, row: int, used: float) -> float:
    return max(used - rows[UPPER, row], rows[LOWER, row] - used, 0.0)


@inline
def _note(board: Board, i: int, label: int, sign: float) -> None:
    slot = i * len(board.values) + label
    for at in range(board.use_ptr[slot], board.use_ptr[slot + 1]):
        board.rows[CHANGE, board.use_row[at]] += sign * board.use[at]


@inline
def _settle(board: Board, i: int, label: int, keeps: bool) -> float:
    """The change in penalty from what has been noted on those rows."""
    slot, rows, total = i * len(board.values) + label, board.rows, 0.0
    for at in range(board.use_ptr[slot], board.use_ptr[slot + 1]):
        row = board.use_row[at]
        before, after = _miss(rows, row, rows[USED, row]), _miss(rows, row, rows[USED, row] + rows[CHANGE, row])
        total += rows[WEIGHT, row] * (after - before)
        if keeps:
            rows[USED, row] += rows[CHANGE, row]
            board.totals[BROKEN] += 1.0 * (after > 0) - 1.0 * (before > 0)
        rows[CHANGE, row] = 0.0
    return total


@inline
def penalty_change(board: Board, i: int, new: int, j: int, keeps: bool) -> float:
    """As item i takes a new label and item j, unless it is -1, gives that up for i's old one."""
    old = board.label[i]
    _note(board, i, new, 1.0)
    _note(board, i, old, -1.0)
    total = 0.0
    if j >= 0:
        _note(board, j, old, 1.0)
        _note(board, j, new, -1.0)
        total = _settle(board, j, old, keeps) + _settle(board, j, new, keeps)
    return total + _settle(board, i, new, keeps) + _settle(board, i, old, keeps)


@inline
def lean(board: Board, i: int, label: int) -> float:
    """What the label's use of the one-sided rows is worth, at their weights."""
    slot, rows, total = i * len(board.values) + label, board.rows, 0.0
    for at in range(board.use_ptr[slot], board.use_ptr[slot + 1]):
        row = board.use_row[at]
        total += rows[WEIGHT, row] * board.use[at] * (rows[LOWER, row] == -NEVER)
    return total


@routine
def _relabel(board: Board, i: int, new: int) -> int:
    old, width = board.label[i], len(board.values)
    for edge in range(board.edge_ptr[i], board.edge_ptr[i + 1]):
        costs, weight, table = board.cost[board.edge_to[edge]], board.edge_weight[edge], board.edge_table[edge]
        after, before = board.cells[table, new], board.cells[table, old]
        for label in range(width):
            costs[label] += weight * (after[label] - before[label])
    if len(board.coupling):
        step, row, field = board.values[new] - board.values[old], board.coupling[i], board.field
        for j in range(len(field)):
            field[j] += step * row[j]
    board.label[i] = new
    return 20 + (board.edge_ptr[i + 1] - board.edge_ptr[i]) * (12 + width // 3) + len(board.coupling) // 4


@routine
def _remix(board: Board, i: int) -> None:
    a, first, last, mixed = board.label[i], board.edge_ptr[i], board.edge_ptr[i + 1], board.mixed
    for edge in range(first, last):
        mixed[i, board.edge_to[edge]] = 0.0
    for edge in range(first, last):
        j, table = board.edge_to[edge], board.cells[board.edge_table[edge]]
        b = board.label[j]
        mixed[i, j] += board.edge_weight[edge] * (table[b, a] - table[a, a] + (table[a, b] - table[b, b]))
        mixed[j, i] = mixed[i, j]


@routine
def make(board: Board, i: int, new: int, j: int, gain: float) -> int:
    """Make the move of `penalty_change`, which changes the value by that much. Returns the work."""
    old, totals = board.label[i], board.totals
    if j < 0 or not board.is_uniform:
        totals[PENALTY] += penalty_change(board, i, new, j, True)
    work = _relabel(board, i, new)
    if j >= 0:
        work += _relabel(board, j, old)
        _remix(board, j)
    _remix(board, i)
    totals[VALUE] += gain
    if totals[BROKEN] == 0:
        totals[PENALTY] = 0.0
        if totals[VALUE] < totals[LEAST]:
            totals[LEAST] = totals[VALUE]
            for k in range(len(board.label)):
                board.best[k] = board.label[k]
            work += len(board.label) // 4
    return work


@routine
def adapt(board: Board, growth: float, decay: float) -> int:
    """Raise the weight of each broken row, or lower them all if none is broken."""
    rows, totals = board.rows, board.totals
    totals[PENALTY] = 0.0
    for row in range(rows.shape[1]):
        miss, base = _miss(rows, row, rows[USED, row]), rows[BASE, row]
        weight = rows[WEIGHT, row] * (decay if totals[BROKEN] == 0 else growth if miss > 0 else 1.0)
        rows[WEIGHT, row] = min(max(weight, _LEAST_WEIGHT * base), _MOST_WEIGHT * base)
        totals[PENALTY] += rows[WEIGHT, row] * miss
    return 3 * rows.shape[1]


@kernel
def place(board: Board, others: float) -> int:
    """Start afresh from `board.label`, where the terms that it lacks come to `others`. Returns the work."""
    label, cost, rows, totals = board.label, board.cost, board.rows, board.totals
    (n, width), value = cost.shape, others
    for row in range(rows.shape[1]):
        rows[USED, row] = 0.0
    for i in range(n):
        board.field[i], board.best[i] = 0.0, label[i]
        for other in range(width):
            cost[i, other] = board.unary[i, other]
    for i in range(n):
        for edge in range(board.edge_ptr[i], board.edge_ptr[i + 1]):
            costs, weight = cost[board.edge_to[edge]], board.edge_weight[edge]
            cells = board.cells[board.edge_table[edge], label[i]]
            for other in range(width):
                costs[other] += weight * cells[other]
        offset = board.values[label[i]] - board.centre[i]
        for j in range(len(board.coupling) if offset != 0 else 0):
            board.field[j] += offset * board.coupling[i, j]
        for at in range(board.use_ptr[i * width + label[i]], board.use_ptr[i * width + label[i] + 1]):
            rows[USED, board.use_row[at]] += board.use[at]
        _remix(board, i)
    for i in range(n):
        offset = board.values[label[i]] - board.centre[i]
        value += (board.unary[i, label[i]] + cost[i, label[i]] + board.field[i] * offset) / 2
    totals[BROKEN] = 0.0
    for row in range(rows.shape[1]):
        totals[BROKEN] += _miss(rows, row, rows[USED, row]) > 0
    totals[VALUE], totals[LEAST] = value, np.inf if totals[BROKEN] else value
    return adapt(board, 1.0, 1.0) + len(board.edge_to) * (12 + width // 3) + cost.size + board.coupling.size // 4
