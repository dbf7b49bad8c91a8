"""What each move would gain at a current point: from the parts of a recognised form, or from any landscape."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.analysis.judge import ATTRACTS, Judge
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.unary import cancellation, unary_table
from dsmodel.core.arrays import FEW_ROUNDINGS, ROUND_OFF, Bools, Floats, Ints
from dsmodel.lattice.evaluation.moves import Landscape, move, price_moves
from dsmodel.lattice.runtime.jit import kernel
from dsmodel.solvers.bounds.splits.remainder import drift_of, is_held_exactly
from dsmodel.solvers.case import Case
from dsmodel.solvers.greedy.reading import Reading, reading_of

_ITEM_WORK = 50  # to queue or to rank an item, once it is priced


class Gains(ABC):
    """A move is named by its slot, and a gain is a fall in the objective. `base` is where a selection begins.

    If `diminish`, every entry has two values at most, and no move away from the base gains more after another.
    """

    levels: Ints
    diminish: bool
    cost: float  # the work of pricing every move
    noise: float  # the round-off in one gain or value
    guards: Constraints | None = None  # which no move may break
    is_exact = True  # whether gains add up to the value

    def __init__(self, case: Case) -> None:
        self.case, self.grid = case, case.program.entries.grid
        self.base = self.grid.nearest(np.zeros(self.grid.n))
        self.moves = np.flatnonzero(self.grid.level != self.base[self.grid.entry])
        self._movers = self.grid.entry[self.moves]

    def is_made(self) -> Bools:
        """For each of `moves`."""
        return (self.grid.ptr[:-1] + self.levels)[self._movers] == self.moves

    @abstractmethod
    def place(self, levels: Ints) -> None: ...

    @abstractmethod
    def take(self, slot: int) -> None: ...

    @abstractmethod
    def of(self, slots: Ints) -> Floats:
        """It is -inf for a move that breaks one of the `guards`."""

    @abstractmethod
    def value(self) -> float:
        """The objective at the current point, as `Search.evaluate` gives it."""

    def value_at(self, levels: Ints) -> float:
        """It ends the present pass."""
        self.place(levels)
        return self.value()

    def round_off(self, value: float) -> float | None:
        """In such a value, if that is known without a pass over the circuit."""
        return None

    @property
    @abstractmethod
    def least(self) -> Floats:
        """For each of `moves`, no more than it gains anywhere. Only if gains `diminish`."""


class PartGains(Gains):
    diminish = True

    def __init__(self, case: Case, reading: Reading, costs: Floats) -> None:
        super().__init__(case)
        grid, self._spend = self.grid, case.search.spend
        self.parts, self._costs, self._constant = [build() for build in reading.builders], costs, reading.constant
        self._own = costs[grid.ptr[grid.entry]] - costs  # the gain of each slot in the terms on its entry alone
        self.cost = sum(part.cost for part in self.parts) + _ITEM_WORK * grid.n
        self.noise = sum(part.noise for part in self.parts) + cancellation(case.program.objective.unary, grid)
        self.noise += ROUND_OFF * (abs(self._constant) + np.abs(costs).max())
        self.forget()

    @staticmethod
    def of_case(case: Case) -> PartGains | None:
        terms = case.program.objective
        if (reading := reading_of(terms)) is None:
            return None
        costs = unary_table(terms.unary, terms.entries.grid)
        return PartGains(case, reading, costs) if np.isfinite(costs.sum()) else None

    def place(self, levels: Ints) -> None:
        if not np.array_equal(levels, self.levels):
            chosen = np.flatnonzero(self.grid.at(levels))
            self.forget()  # in case of Ctrl-C
            for part in self.parts:
                part.place(chosen)
            self.levels = levels.copy()

    def take(self, slot: int) -> None:
        item = self.grid.entry[slot]
        self.levels[item] = -1
        for part in self.parts:
            part.add(item)
        self.levels[item] = 1

    def drop(self, slot: int) -> None:
        """Undo a move. That leaves round-off behind, so `forget` comes before anything is claimed."""
        item = self.grid.entry[slot]
        self.levels[item] = 0
        for part in self.parts:
            part.drop(item, lambda: np.flatnonzero(self.grid.at(self.levels)))

    def forget(self) -> None:
        """Have the next `place` begin afresh."""
        self.levels = np.full(self.grid.n, -1)

    def of(self, slots: Ints) -> Floats:
        gains, items = self._own[slots], self.grid.entry[slots]
        for part in self.parts:
            gains += part.gains(items, self._spend)
        return gains

    def value(self) -> float:
        own = float(self._costs[self.grid.ptr[:-1] + self.levels].sum())
        return own - self._constant - sum(part.total() for part in self.parts)

    def round_off(self, value: float) -> float:
        return self.noise + FEW_ROUNDINGS * abs(value)

    @cached_property
    def least(self) -> Floats:
        return self._own[self.moves]

    def plane(self, shares: Floats) -> tuple[float, Floats]:
        """A modular function below the objective: its value at the base, and its gain for each of `moves`.

        It is close at the current point, or at those shares of the moves.
        """
        grid, items = self.grid, self.grid.entry[self.moves]
        is_chosen, by_item = grid.at(self.levels) > 0, grid.lo.copy()
        by_item[items] = shares
        value, gains = float(self._costs[grid.ptr[:-1]].sum()) - self._constant, self._own[self.moves]
        for part in self.parts:
            height, slopes = part.plane(is_chosen, by_item, self._spend)
            value, gains = value - height - float(slopes @ grid.lo), gains + slopes[items]
        return value, gains


class LandscapeGains(Gains):
    """For any objective on lists."""

    def __init__(self, case: Case, guards: Constraints | None) -> None:
        super().__init__(case)
        terms, grid = case.program.objective, self.grid
        self.guards = guards or None
        self.function = replace(case.state.function, constraints=self.guards)
        self.cost = self.function.size + _ITEM_WORK * grid.n
        self.is_exact = is_held_exactly(terms) and self.function.big_m == np.inf
        goes_one_way = grid.width == 2 and np.ptp(self.base[grid.sizes > 1]) == 0
        self.diminish = bool(self.is_exact and goes_one_way and Judge.of(terms).proof(ATTRACTS))
        self.levels, self._costs = self.base.copy(), np.zeros(len(grid.values))

    @cached_property
    def noise(self) -> float:  # type: ignore[override]
        terms, pairwise = self.case.program.objective, self.function.pairwise
        return drift_of(terms) + ROUND_OFF * pairwise.spread() + cancellation(terms.unary, self.grid)

    def place(self, levels: Ints) -> None:
        self.levels = levels.copy()
        self.function.place(levels)

    def take(self, slot: int) -> None:
        entry, level = self.grid.entry[slot], self.grid.level[slot]
        self.levels[entry] = level
        self.function.run(_move_to, entry, level)

    def of(self, slots: Ints) -> Floats:
        entries = self.grid.entry[slots]
        self._costs[slots] = np.inf
        entries = entries if self.grid.width == 2 else np.unique(entries)
        self.function.finish(price_moves, entries, self.grid.width, True, self._costs)
        return -self._costs[slots]

    def value(self) -> float:
        return float(self.case.search.evaluate(self.grid.at(self.levels)))

    def value_at(self, levels: Ints) -> float:
        """Without the landscape, which would look at the clock."""
        self.levels = levels
        return self.value()

    @cached_property
    def least(self) -> Floats:
        """A move gains least when it is the last. The landscape goes back to its point afterwards."""
        grid, entries = self.grid, self.grid.entry[self.moves]
        losses = self.function.move_costs(grid.sizes - 1 - self.base, 1, entries)
        self.function.place(self.levels)
        return losses[grid.ptr[entries] + self.base[entries]]


@kernel
def _move_to(landscape: Landscape, entry: int, level: int, limit: int) -> None:
    move(landscape, entry, level)
