"""Tabu search over the supports of a convex quadratic, with every coefficient refitted by the sweep operator.

The table is the Hessian with minus the gradient at 0 as its last row and column. Once a support is swept in, the
last column holds its coefficients, the corner twice its value, and any add, drop or swap is priced in O(1).
"""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Ints
from dsmodel.lattice.runtime.jit import inline, kernel, random_below, routine

COLLINEAR = 1e-11  # the share of a column that must be new
_LONGEST_TENURE, _COLUMNS_PER_TENURE = 8, 12  # a column stays tabu for longer the more others there are to move
_ASPIRATION = 10 * ROUND_OFF  # a tabu move must beat the record by more than it takes to set one


@routine
def _sweep(table: Floats, inside: Bools, k: int) -> None:
    pivot, line = table[k, k], table[k]
    for i in range(len(table)):
        if i != k:
            row, factor = table[i], table[i, k] / pivot
            for j in range(len(row)):
                row[j] -= factor * line[j]
            row[k] = -factor if inside[k] else factor
    for j in range(len(table)):
        line[j] = table[j, k]
    line[k], inside[k] = -1 / pivot, not inside[k]


@inline
def _entering(pivot: float, pull: float, sign: float) -> float:
    """The change in value when a column comes in."""
    return -pull * pull / pivot / 2 if pivot > COLLINEAR and pull * sign >= 0 else np.inf


@inline
def _fits(usage: Floats, room: Floats, entering: int, leaving: int) -> bool:
    """Whether every limit has room for a column, once another has left; -1 for none."""
    for limit in range(len(room)):
        freed = usage[leaving, limit] if leaving >= 0 else 0.0
        if usage[entering, limit] > max(room[limit] + freed, 0.0):
            return False
    return True


@inline
def _toggle(table: Floats, inside: Bools, usage: Floats, room: Floats, k: int) -> int:
    """Bring a column in and return 1, or take it out and return -1."""
    _sweep(table, inside, k)
    way = 1 if inside[k] else -1
    for limit in range(len(room)):
        room[limit] -= way * usage[k, limit]
    return way


@kernel
def search_supports(
    table: Floats,
    start: Ints,
    price: Floats,
    usage: Floats,
    room: Floats,
    sign: Floats,
    until: Floats,
    seed: Ints,
    moves: int,
    inside: Bools,
    best: Bools,
) -> float:
    """Returns the value of the best support, which is left in `best`.

    A column costs its `price`, and takes its `usage` of each limit's `room`. A coefficient must not oppose its
    `sign`, and a column is tabu `until` that move.
    """
    p, paid, least = len(price), 0.0, np.inf
    tenure = min(2 + p // _COLUMNS_PER_TENURE, _LONGEST_TENURE)
    for k in start:
        if table[k, k] > COLLINEAR and _fits(usage, room, k, -1):
            paid += _toggle(table, inside, usage, room, k) * price[k]
    for turn in range(1, moves + 2):
        value, leaving, entering, lowest = table[p, p] / 2 + paid, -1, -1, np.inf
        for i in range(p):
            if inside[i] and table[i, p] * sign[i] < 0:
                leaving, lowest = i, -np.inf
        if leaving < 0 and value < least - ROUND_OFF * abs(value):
            least = value
            for i in range(p):
                best[i] = inside[i]
        record = least - value - _ASPIRATION * abs(value)
        for i in range(p if leaving < 0 and turn <= moves else 0):
            if until[i] == np.inf:
                continue
            pivot, pull = table[i, i], table[p, i]
            if not inside[i]:
                change = _entering(pivot, pull, sign[i]) + price[i]
                if change < lowest and (until[i] < turn or change < record) and _fits(usage, room, i, -1):
                    leaving, entering, lowest = -1, i, change
                continue
            dropped = -pull * pull / pivot / 2 - price[i]
            if price[i] > 0 and dropped < lowest and (until[i] < turn or dropped < record):
                leaving, entering, lowest = i, -1, dropped
            for j in range(p):
                if not inside[j] and until[j] < np.inf:
                    share = table[i, j] / pivot
                    change = _entering(table[j, j] - share * table[i, j], table[p, j] - share * pull, sign[j])
                    change += dropped + price[j]
                    better = change < lowest and (max(until[i], until[j]) < turn or change < record)
                    if better and _fits(usage, room, j, i):
                        leaving, entering, lowest = i, j, change
        for k in (leaving, entering):
            if k >= 0:
                paid += _toggle(table, inside, usage, room, k) * price[k]
                pause = random_below(seed, tenure) + (0 if inside[k] else tenure + random_below(seed, 3 * tenure // 2))
                until[k] = max(until[k], turn + pause)
    return least
