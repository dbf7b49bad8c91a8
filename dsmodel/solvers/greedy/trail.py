"""The picks of one pass, and how a search hears of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.core.grid import Grid
from dsmodel.solvers.search import Search


class Pick(NamedTuple):
    slot: int
    value: float  # after it
    is_feasible: bool
    seconds: float


class Trail:
    """Its answer is the best feasible point along it, which comes after the first `length` picks."""

    def __init__(self, grid: Grid, start: Ints, value: float, is_feasible: bool) -> None:
        self.grid, self.start, self.picks = grid, start, list[Pick]()
        self.value, self.length = value if is_feasible else np.inf, 0
        self.told, self._point = 0, grid.at(start)

    def add(self, pick: Pick) -> None:
        self.picks.append(pick)
        if pick.is_feasible and pick.value <= self.value:
            self.value, self.length = pick.value, len(self.picks)

    def entries(self, count: int) -> Ints:
        """Those of the first picks."""
        return self.grid.entry[[pick.slot for pick in self.picks[:count]]]

    def levels(self, count: int) -> Ints:
        """After the first picks."""
        levels = self.start.copy()
        levels[self.entries(count)] = self.grid.level[[pick.slot for pick in self.picks[:count]]]
        return levels

    def tell(self, search: Search, count: int) -> None:
        """Put the picks up to that one in the history. If the callback asks to stop, the trail ends where it did."""
        while self.told < count:
            pick = self.picks[self.told]
            self._point[self.grid.entry[pick.slot]] = self.grid.values[pick.slot]
            self.told += 1
            try:
                search.trace(pick.value, self._point if pick.is_feasible else None, pick.seconds)
            finally:
                if search.is_cut_short:
                    self.value, self.length = pick.value, self.told
