"""Moves of several entries, which keep constraints that no move of one entry can. Every local search shares them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.constraints import Constraints
from dsmodel.core.arrays import Ints
from dsmodel.lattice.evaluation.moves import (
    PENALTY,
    VALUE,
    Landscape,
    move,
    option,
    options,
    penalty_change,
    value_change,
)
from dsmodel.lattice.runtime.jit import inline, random_below, routine

_LONGEST_EXCHANGE = 4  # a swap in a 0-1 assignment matrix moves four entries
_MOST_PARTNERS = 128  # of a row's entries are priced for each link, which bounds the cost of a long row
MOVED, _OLD_LEVEL = range(2)  # the rows of the log


class Memberships(NamedTuple):
    """The constraint rows of each entry, and the entries of each row."""

    row_ptr: Ints
    rows: Ints
    member_ptr: Ints
    members: Ints
    log: Ints  # the moves of the last exchange

    @staticmethod
    def of(constraints: Constraints | None, n: int) -> Memberships:
        log = np.zeros((2, _LONGEST_EXCHANGE), np.int64)
        if not constraints:
            return Memberships(np.zeros(n + 1, np.int64), log[0, :0], log[0, :0], log[0, :0], log)
        members = constraints.circuit.supports(constraints.rows.matrix)
        rows = members.T.tocsr()
        row_ptr, row, member_ptr, member = (
            array.astype(np.int64) for array in (rows.indptr, rows.indices, members.indptr, members.indices)
        )
        return Memberships(row_ptr, row, member_ptr, member, log)


@inline
def _violated_row(landscape: Landscape, within: Memberships, entry: int, seed: Ints) -> int:
    """One of the entry's rows that is violated, or -1."""
    first, count = within.row_ptr[entry], within.row_ptr[entry + 1] - within.row_ptr[entry]
    offset = random_below(seed, count)
    for turn in range(count):
        row = within.rows[first + (offset + turn) % count]
        if landscape.violations[row] > 0:
            return row
    return -1


@routine
def exchange(landscape: Landscape, within: Memberships, seed: Ints, i: int, level: int, allowed: float) -> int:
    """Make a move that breaks a constraint, mend it by the best moves of other entries, and undo all if too costly.

    Returns the number of moves that stand, which `within.log` lists.
    """
    log = within.log
    before, made = landscape.totals[VALUE] + landscape.totals[PENALTY], 0
    while i >= 0:
        log[MOVED, made], log[_OLD_LEVEL, made] = i, landscape.pairs.level[i]
        move(landscape, i, level)
        made += 1
        i, row, least = -1, -1, np.inf
        for back in range(made if made < _LONGEST_EXCHANGE else 0):
            row = row if row >= 0 else _violated_row(landscape, within, log[MOVED, made - 1 - back], seed)
        if row < 0:
            break
        first, count = within.member_ptr[row], within.member_ptr[row + 1] - within.member_ptr[row]
        offset = random_below(seed, count)
        for turn in range(min(count, _MOST_PARTNERS)):
            j, fresh = within.members[first + (offset + turn) % count], True
            for earlier in range(made):
                fresh &= log[MOVED, earlier] != j
            low, high = options(landscape, j, 1)
            for number in range(low, high if fresh else low):
                other = option(landscape, j, 1, number)
                relief = penalty_change(landscape, j, other)[0]
                if relief < 0 or (relief == 0 and len(landscape.rows) > 1):
                    change = relief + value_change(landscape, j, other)
                    if change < least:
                        i, level, least = j, other, change
    if landscape.totals[VALUE] + landscape.totals[PENALTY] - before >= allowed:
        for back in range(made - 1, -1, -1):
            move(landscape, log[MOVED, back], log[_OLD_LEVEL, back])
        return 0
    return made
