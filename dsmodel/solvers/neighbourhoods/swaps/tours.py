"""Sequences: a permutation that pays for each label and the next, as a tour pays for its legs."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats, Ints
from dsmodel.lattice.function import CALL
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.swaps.board import NEVER
from dsmodel.solvers.neighbourhoods.swaps.layout import Layout
from dsmodel.solvers.neighbourhoods.swaps.reordering import BEST, IDLE, LENGTH, Ring, reorder

_NEIGHBOURS = 10  # of each stop: a good tour has hardly a leg to any other
_FEWEST_STOPS = 8  # that a kick needs
_MOST_CELLS = 2e7  # of the places' tables, which are compared
_SAME = 1e-9  # of the largest cell: tables that differ by less are one
_PATIENCE = 30  # kicks for each stop that bring nothing, before the search starts afresh
_RETURNS = 4  # fresh starts that come to no better tour end the default search


class Tours(Neighbourhood):
    """A path is a tour through one more stop, whose legs carry the costs of the first and last labels."""

    name, has_own_start, general_share = "reordering", True, 0.0
    _least, _returns = np.inf, 0

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.state, self.folded)

    def applies(self) -> bool:
        function, layout = self.state.function, self.layout
        n, edges = len(layout.items), sum(map(len, function.pairwise.tables))
        if not (function.constraints and _FEWEST_STOPS <= n - 1 <= edges <= 2 * n + 2) or len(function.higher):
            return False
        if not layout.is_affordable or not layout.budgets.complete or not layout.is_permutation:
            return False
        return layout.board.rows.shape[1] <= 2 * n + 2 and self._places is not None and self._legs is not None

    def describe(self) -> str:
        return "search the sequence by reversing and moving its stretches"

    @cached_property
    def _places(self) -> Ints | None:
        """The items in their order, if the edges make one path or one cycle."""
        board = self.layout.board
        degree = np.diff(board.edge_ptr)
        if len(board.coupling) or degree.max() > 2 or degree.min() < 1:
            return None
        order, seen = [int(np.argmin(degree))], {int(np.argmin(degree))}
        while onward := [j for j in board.edge_to[slice(*board.edge_ptr[order[-1] :][:2])].tolist() if j not in seen]:
            order.append(onward[0])
            seen.add(onward[0])
        return np.array(order) if len(order) == len(degree) else None

    @cached_property
    def _legs(self) -> Floats | None:
        """Between every two stops; None unless each place has the same."""
        board, places, stops = self.layout.board, self._places, np.flatnonzero(self.layout.capacities)
        assert places is not None
        n, is_open = len(places), len(board.edge_to) < 2 * len(places)
        starts, onward = places[: n - is_open], np.roll(places, -1)[: n - is_open]
        edges = board.edge_ptr[starts] + (board.edge_to[board.edge_ptr[starts]] != onward)
        kinds = np.unique(np.stack([board.edge_weight[edges], board.edge_table[edges]], axis=1), axis=0)
        if len(kinds) * n * n > _MOST_CELLS:
            return None
        tables = kinds[:, 0, None, None] * board.cells[np.ix_(kinds[:, 1].astype(int), stops, stops)] * (1 - np.eye(n))
        unary, margin = board.unary[places][:, stops], _SAME * np.abs(tables).max()
        own = unary - unary[n // 2]  # what every place pays for a label is paid in any order
        inner = own[is_open : n - is_open]
        if np.ptp(tables, axis=0).max() > margin or np.ptp(inner, axis=1).max() > margin or inner.max() > NEVER / 2:
            return None
        if unary[n // 2].max() > NEVER / 2:
            return None
        if not is_open:
            return tables[0]
        first, last = np.minimum(own[[0, -1]], n * np.ptp(tables) + np.ptp(own[own < NEVER / 2]))
        return np.block([[tables[0], last[:, None]], [first, 0.0]])

    @cached_property
    def _ring(self) -> Ring:
        legs = self._legs
        assert legs is not None
        n = len(legs)
        near = np.argsort(legs + np.diag(np.full(n, np.inf)), axis=1, kind="stable")[:, : min(_NEIGHBOURS, n - 1)]
        order, place, kept, stack, is_stacked = np.zeros((5, n), np.int64)
        is_symmetric = bool(np.abs(legs - legs.T).max() <= _SAME * np.abs(legs).max())
        legs, near = np.ascontiguousarray(legs), np.ascontiguousarray(near)
        ring = Ring(legs, near, is_symmetric, order, place, kept, stack, is_stacked, np.zeros(4))
        self._start(ring)
        return ring

    def _start(self, ring: Ring) -> None:
        """From a random stop, always on to the nearest one that is left."""
        n = len(ring.order)
        barred, ring.order[0] = np.zeros(n), self.random.integers(n)
        for place in range(1, n):
            barred[ring.order[place - 1]] = np.inf
            ring.order[place] = np.argmin(ring.legs[ring.order[place - 1]] + barred)
        ring.place[ring.order], ring.kept[:] = np.arange(n), ring.order
        ring.totals[:] = 0.0
        ring.totals[[LENGTH, BEST]] = ring.legs[ring.order, np.roll(ring.order, -1)].sum(), np.inf
        self.search.spend(n * (2000 + n))

    def turn(self, work: float) -> None:
        ring, end, tol = self._ring, self.search.work + work, self.state.tol
        try:
            while self.search.work < end or min(ring.totals[BEST], self._least) == np.inf:
                self.search.spend(CALL + reorder(ring, tol, self.state.seed, int(np.clip(work, CALL, SLICE))))
                if ring.totals[IDLE] > _PATIENCE * len(ring.order):
                    self._returns = 0 if self._report() else self._returns + 1
                    self._start(ring)
        finally:
            self._returns *= not self._report()
        self.is_settled = self._returns >= _RETURNS

    def _report(self) -> bool:
        ring, places = self._ring, self._places
        assert places is not None
        if not ring.totals[BEST] < self._least - self.state.tol:
            return False
        self._least, labels = ring.totals[BEST], np.empty(len(places), np.int64)
        labels[places] = np.roll(ring.kept, -1 - np.argmax(ring.kept))[: len(places)]
        return self.state.keep(self.layout.levels(np.flatnonzero(self.layout.capacities)[labels]))
