"""Greedy from end to end: which passes run, and how the best of them becomes the search's point."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.errors import ModelError
from dsmodel.solvers.case import Case
from dsmodel.solvers.greedy.double import double_greedy
from dsmodel.solvers.greedy.gains import Gains, LandscapeGains, PartGains
from dsmodel.solvers.greedy.passes import Passes
from dsmodel.solvers.greedy.room import Room
from dsmodel.solvers.greedy.swaps import swapped
from dsmodel.solvers.greedy.trail import Trail
from dsmodel.solvers.search import Stopped

_FEW_TANGENTS, _MANY_TANGENTS = 2, 6  # for greedy alone, and after swaps: the bound falls slowly from then on


class Selection:
    """For a case whose entries are all listed. If greedy `is_alone`, the search hears of each pick."""

    def __init__(self, case: Case, is_alone: bool = True) -> None:
        self.case, self.search, self.program = case, case.search, case.program
        self._is_alone = is_alone
        self._trails: list[Trail] = []

    @cached_property
    def gains(self) -> Gains:
        constraints, budgets = self.program.constraints, self.program.budgets
        if len(constraints) and budgets.complete and (gains := PartGains.of_case(self.case)) is not None:
            return gains
        return LandscapeGains(self.case, constraints.take(~np.isin(np.arange(len(constraints)), budgets.rows)))

    @cached_property
    def passes(self) -> Passes:
        gains = self.gains
        return Passes(gains, Room(self.program.budgets, gains.grid, gains.base, gains.moves))

    def run(self) -> None:
        """Whatever ends it, the search is left with the best point so far."""
        gains = self.gains
        try:
            if len(self.program.constraints):
                self._run_passes()
            else:
                assert isinstance(gains, LandscapeGains)
                double_greedy(gains, self._trails)
        except (Stopped, KeyboardInterrupt):
            self._conclude()
            if self.search.best is None and self._trails and len(self.program.constraints):
                self.search.offer(gains.grid.at(self.passes.filled_hastily()))
            raise
        self._conclude()

    def _run_passes(self) -> None:
        """Under a budget, the pass by gain alone begins with the best single item, so it covers that choice too."""
        passes, starts = self.passes, self._starts()
        orders = (True, False) if passes.room.is_uneven else (False,)
        is_only = self._is_alone and len(starts) == len(orders) == 1 and self.search.best is None
        for levels in starts:
            for by_price in orders:
                trail = passes.begin(levels)
                self._trails.append(trail)
                passes.run(trail, by_price, is_told=is_only)
                passes.bound_here(_FEW_TANGENTS if self._is_alone else 1)

    def _starts(self) -> list[Ints]:
        """The base, and the user's start. The constraints that are not in the room must hold at each."""
        gains, given = self.gains, self.gains.grid.nearest(self.case.start)
        has_own = self.search.options.start is not None and not np.array_equal(given, gains.base)
        starts, guards = [gains.base, given] if has_own else [gains.base], gains.guards
        starts = [levels for levels in starts if not guards or not guards.violations(gains.grid.at(levels)).any()]
        if not starts:
            raise ModelError(
                'method="greedy" builds its answer from the point nearest to 0, which breaks a constraint that is not '
                "a count, a budget or a choice: give a start that keeps it, or use the default method"
            )
        return starts

    def _conclude(self) -> None:
        search = self.search
        trail = min(self._trails, key=lambda trail: trail.value, default=None)
        if trail is None or not trail.value < search.value:
            return
        try:
            if self._is_alone and not search.is_cut_short:
                trail.tell(search, trail.length)
        finally:
            self._adopt(trail.levels(trail.length), is_traced=trail.told > 0)
            if self._is_alone:
                search.notes["picks"] = trail.entries(trail.length).tolist()

    def _adopt(self, levels: Ints, is_traced: bool = False) -> None:
        gains = self.gains
        point, value = gains.grid.at(levels), gains.value_at(levels)
        if value < self.search.value and not self.program.constraints.violations(point).any():
            self.search.adopt(point, value, gains.round_off(value), is_traced)

    def swap(self, work: float) -> None:
        """Improve the search's point by swaps, and fill the room that they leave."""
        passes, levels = self.passes, self.gains.grid.nearest(self.case.best_or_start)
        passes.begin(levels)
        if not np.array_equal(better := swapped(passes, work), levels):
            passes.run(trail := passes.begin(better), by_price=False)
            self._adopt(trail.levels(trail.length))
        passes.begin(self.gains.grid.nearest(self.case.best_or_start))
        passes.bound_here(_MANY_TANGENTS)

    def settle(self) -> None:
        """Make the point a local optimum. After picks that gain, it is one unless undoing a pick can gain."""
        case, gains, search = self.case, self.gains, self.search
        if search.best is None:
            with search.stage("repair"):
                case.state.settle(gains.levels)
        elif not self._is_settled(search.best):
            case.certify()

    def _is_settled(self, point: Floats) -> bool:
        """Whether a pass ended there, so that no further pick gains, and no pick can lose."""
        gains = self.gains
        is_current = np.array_equal(gains.grid.at(gains.levels), point)
        if not (len(self.program.constraints) and gains.diminish and is_current):
            return False
        return bool((gains.least[gains.is_made()] >= 0).all())
