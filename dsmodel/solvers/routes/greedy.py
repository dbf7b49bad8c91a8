"""Greedy selection: alone, or as all that a large selection needs."""

import numpy as np

from dsmodel.canonical.gates import Apply, LogDet
from dsmodel.core.errors import ModelError
from dsmodel.solvers.greedy.reading import reading_of
from dsmodel.solvers.greedy.selection import Selection
from dsmodel.solvers.routes.route import Route

# From this many items, annealing and the tree take a hundred times as long as greedy and swaps, and add little.
_MANY_ITEMS = 1000
_FEW_ITEMS, _SMALL_GAP = 200, 1e-3  # from this many, the same holds once greedy is proved to be this close
_FEW_PICKS = 10  # with fewer, the tree may reach a proof
_SWAP_WORK_PER_GAP = 100  # times greedy's work: swaps gain a small share of the gap, so they get as much at a gap of 1%
_MOST_SWAP_SHARE = 1.0  # of greedy's work


class GreedyAlone(Route):
    def applies(self) -> bool:
        return self.options.method == "greedy" and self.program.entries.grid.width > 1

    def describe(self) -> str:
        return "greedy alone"

    def run(self) -> None:
        if not self.case.is_listed:
            raise ModelError(
                'method="greedy" picks among listed values, but this model has real entries or a long range of '
                "integers: declare the variables with boolean=True or a short domain, or use the default method"
            )
        self.search.wanted_gap = None  # there is no search to cut short
        selection = Selection(self.case)
        with self.search.stage("greedy"):
            selection.run()
        selection.settle()


class LargeSelection(Route):
    """Maxima and hinges alone are left to the search by sites, which gains a percent or so over greedy."""

    is_last = False

    def applies(self) -> bool:
        program, grid = self.program, self.program.entries.grid
        if self.options.method != "auto" or self.search.overtime or not len(program.constraints):
            return False
        if grid.width != 2 or np.count_nonzero(grid.sizes > 1) < _FEW_ITEMS:
            return False
        gates = [layer.gate for layer in program.objective.higher.circuit.layers] * bool(len(program.objective.higher))
        if not any(isinstance(g, LogDet) or (isinstance(g, Apply) and g.function.at_zero == "smooth") for g in gates):
            return False
        return reading_of(program.objective) is not None and program.budgets.complete

    @property
    def outlook(self) -> str | None:  # type: ignore[override]
        return "Expect a local optimum, and a bound from the gains." if self._has_many_items else None

    @property
    def _has_many_items(self) -> bool:
        return np.count_nonzero(self.program.entries.grid.sizes > 1) >= _MANY_ITEMS

    def describe(self) -> str:
        return "pick items by lazy greedy, and swap them while that gains"

    def run(self) -> None:
        search, selection, began = self.search, Selection(self.case, tells_picks=False), self.search.work
        with search.stage("greedy"):
            selection.run()
        if search.best is None:
            return
        if not search.closes(search.bound):
            with search.stage("swaps"):
                selection.swap(min(_SWAP_WORK_PER_GAP * self._gap, _MOST_SWAP_SHARE) * (search.work - began))
        selection.settle()
        is_close = self._gap <= (self.options.gap or _SMALL_GAP)
        is_hard = np.count_nonzero(search.best) >= _FEW_PICKS and self.options.solutions == 1
        is_hard &= self._gap <= (self.options.gap or np.inf)
        self.is_last = is_hard and (is_close or self._has_many_items)
        if search.closes(search.bound) or not self.is_last:
            search.raise_bound(search.bound)

    @property
    def _gap(self) -> float:
        search = self.search
        return np.divide(search.value - search.bound.floor, abs(search.value + self.program.objective.constant))
