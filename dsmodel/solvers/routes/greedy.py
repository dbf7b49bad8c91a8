"""Greedy selection: alone, or as all that a large selection needs."""

from functools import cached_property

import numpy as np

from dsmodel.canonical.gates import Apply, Gate, LogDet
from dsmodel.core.errors import ModelError
from dsmodel.solvers.greedy.reading import reading_of
from dsmodel.solvers.greedy.selection import Selection
from dsmodel.solvers.routes.route import Route

# From this many items, annealing and the tree take a hundred times as long as greedy and swaps, and add little.
_MANY_ITEMS = 1000
_FEW_ITEMS, _SMALL_GAP = 200, 1e-3  # from this many, the same holds once greedy is proved to be this close
_FEW_PICKS = 10  # with fewer, the tree may reach a proof
_WIDE_GAP = 0.01  # swaps gain a small share of the gap, so only at this one do they get as much work as greedy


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
        program, terms = self.program, self.program.objective
        if self.options.method != "auto" or self.search.overtime or not len(program.constraints):
            return False
        if not len(terms.higher) or program.entries.grid.width != 2 or self._items < _FEW_ITEMS:
            return False
        layers = terms.joint.pruned.circuit.layers
        reads = [program.constraints.rows.matrix.indptr, *(layer.reads for layer in layers)]
        is_joined = max(np.diff(ptr).max() for ptr in reads) >= _FEW_ITEMS  # or else it may fall into small parts
        if not (is_joined and any(_is_smooth(layer.gate) for layer in layers)):
            return False
        return reading_of(terms) is not None and program.budgets.complete

    @cached_property
    def _items(self) -> int:
        return int(np.count_nonzero(self.program.entries.grid.sizes > 1))

    @property
    def outlook(self) -> str | None:  # type: ignore[override]
        return "Expect a local optimum, and a bound from the gains." if self._items >= _MANY_ITEMS else None

    def describe(self) -> str:
        return "pick items by lazy greedy, and swap them while that gains"

    def run(self) -> None:
        search, selection, began = self.search, Selection(self.case, is_alone=False), self.search.work
        with search.stage("greedy"):
            selection.run()
        if search.best is None:
            return
        if self._gap > (_SMALL_GAP if self.options.gap is None else self.options.gap):
            with search.stage("swaps"):
                selection.swap(min(self._gap / _WIDE_GAP, 1.0) * (search.work - began))
        selection.settle()
        if self.options.gap is not None:
            self.is_last = self._gap <= self.options.gap
        elif np.count_nonzero(search.best) >= _FEW_PICKS:
            self.is_last = self._items >= _MANY_ITEMS or self._gap <= _SMALL_GAP
        if search.closes(search.bound) or not self.is_last:
            search.raise_bound(search.bound)

    @property
    def _gap(self) -> float:
        search = self.search
        size = abs(search.value + self.program.objective.constant)
        return (search.value - search.bound.floor) / size if size else np.inf


def _is_smooth(gate: Gate) -> bool:
    return isinstance(gate, LogDet) or (isinstance(gate, Apply) and gate.function.at_zero == "smooth")
