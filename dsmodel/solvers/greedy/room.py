"""Counts, budgets and choices as greedy meets them: which moves fit, what they use, and what they help to fill."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.grid import Grid
from dsmodel.lattice.runtime.jit import kernel, record
from dsmodel.solvers.claims import RELATIVE_TOL

# A move's price is the `share` of each row that it uses, and its relief is weighted by each row's `urgency`.
_ROW = record(**dict.fromkeys(("least", "most", "used", "share", "urgency", "change"), "f8"))


class Room:
    """A move fits unless it takes a row beyond a limit, or further beyond one.

    `changes` has a column for each of the moves from the base, and `spare` is what the base leaves of each row.
    """

    def __init__(self, budgets: Budgets, grid: Grid, base: Ints, moves: Ints) -> None:
        usage, self._grid = sp.csc_array(budgets.usage), grid
        self._usage, self._columns = usage, (usage.indptr.astype(np.int64), usage.indices.astype(np.int64), usage.data)
        self._rows = rows = np.zeros(len(budgets.limit), _ROW)
        rows["most"] = budgets.limit + budgets.slack
        rows["least"] = np.where(budgets.equal, budgets.limit - budgets.slack, -np.inf)
        self.place(base)
        self.changes = changes = sp.csr_array(usage[:, moves] - usage[:, self._held[grid.entry[moves]]])
        self.spare = rows["most"] - rows["used"]
        low, high = (reduce_segments(end, changes.data, changes.indptr) for end in (np.minimum, np.maximum))
        rows["share"] = np.where(self.spare > budgets.slack, 1 / self.spare, 0.0)
        rows["urgency"] = np.nan_to_num(1 / np.maximum(high, -low), posinf=0.0)
        self.only_fills = low > 0  # for each row
        self.is_one_way = bool(((low >= 0) | (high <= 0)).all())  # so a move that does not fit never will
        self.is_uneven = bool(((high > 0) & (high - low > RELATIVE_TOL * high)).any())

    def place(self, levels: Ints) -> None:
        self._held = self._grid.ptr[:-1] + levels
        is_held = np.zeros(self._usage.shape[1])
        is_held[self._held] = 1.0
        rows = self._rows
        rows["used"] = self._usage @ is_held
        self._broken = int(np.count_nonzero((rows["used"] < rows["least"]) | (rows["used"] > rows["most"])))

    @property
    def is_met(self) -> bool:
        return not self._broken

    def weigh(self, slots: Ints) -> tuple[Floats, Floats]:
        """Each move's price, which is inf if it does not fit; and how much it relieves the rows that do not hold."""
        prices, reliefs = np.empty((2, len(slots)))
        _weigh(*self._columns, self._rows, self._held, self._grid.entry, slots, prices, reliefs)
        return prices, reliefs

    def take(self, slot: int) -> None:
        entry = self._grid.entry[slot]
        self._broken += _shift(*self._columns, self._rows, slot, self._held[entry])
        self._held[entry] = slot


@kernel
def _weigh(
    ptr: Ints,
    index: Ints,
    usage: Floats,
    rows: Floats,
    held: Ints,
    entry: Ints,
    slots: Ints,
    prices: Floats,
    reliefs: Floats,
) -> None:
    for k in range(len(slots)):
        new, old, price, relief = slots[k], held[entry[slots[k]]], 0.0, 0.0
        for slot, sign in ((new, 1.0), (old, -1.0)):
            for at in range(ptr[slot], ptr[slot + 1]):
                rows[index[at]].change += sign * usage[at]
        for slot in (new, old):
            for at in range(ptr[slot], ptr[slot + 1]):
                row = rows[index[at]]
                change, row.change = row.change, 0.0
                if change > 0:
                    price += np.inf if row.used + change > row.most else change * row.share
                    relief += row.urgency * min(change, max(row.least - row.used, 0.0))
                elif change < 0:
                    price += np.inf if row.used + change < row.least else 0.0
                    relief += row.urgency * min(-change, max(row.used - row.most, 0.0))
        prices[k], reliefs[k] = np.inf if new == old else price, relief


@kernel
def _shift(ptr: Ints, index: Ints, usage: Floats, rows: Floats, new: int, old: int) -> int:
    """Returns the change in the number of rows that do not hold."""
    broken = 0
    for slot, sign in ((old, -1.0), (new, 1.0)):
        for at in range(ptr[slot], ptr[slot + 1]):
            row = rows[index[at]]
            broken -= not row.least <= row.used <= row.most
            row.used += sign * usage[at]
            broken += not row.least <= row.used <= row.most
    return broken
