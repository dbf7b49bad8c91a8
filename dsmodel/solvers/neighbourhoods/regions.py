"""Sums of small tables that forbid, where no move of one entry leads anywhere: whole regions are solved exactly.

A region is a ball in the model's graph, with some holes. The other entries keep their values, and elimination gives the
region its best ones. Regions grow for as long as that is affordable.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Bools, Ints, Sparse
from dsmodel.solvers import effort
from dsmodel.solvers.bounds.graphical.dual import Coarsening, Dual
from dsmodel.solvers.bounds.graphical.elimination import adjacency, eliminate, plan
from dsmodel.solvers.bounds.graphical.field import Field
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood

_WORK_PER_ENTRY = 1e4  # for one elimination: about what finding its order takes
_REGION_WORK, _LEAST_WORK = 3e5, 3e6  # to draw a region; and the work that even a small one may take
_GROWTH, _SHRINKING = 1.06, 0.85  # of the regions, after one that was affordable and one that was not
_FIRST_SIZE = 100  # entries
_HOLES = 0.0, 0.05, 0.15  # the share of a ball that keeps its values, for each kind of region
# Each slot gets a random cost, up to this share of a typical step. That breaks ties, and for part of each cycle it is
# large enough to lead out of a local minimum.
_LEAST_NOISE, _MOST_NOISE, _NOISY_SHARE = 1e-6, 0.3, 0.6
_CYCLE = 0.25  # regions for each entry


class Regions(Neighbourhood):
    name, general_share, has_own_start = "elimination", 0.4, True
    _x: Ints | None = None
    _value, _count = np.inf, 0

    @cached_property
    def _tabulation(self) -> Tabulation:
        return Tabulation(self.state.program)

    def applies(self) -> bool:
        state, higher = self.state, self.state.function.higher
        if state.grid is not state.program.entries.grid or not state.program.entries.listed.all():
            return False
        if state.grid.n < _FIRST_SIZE or not (len(higher) and higher.pruned.circuit.forbids):
            return False
        return self._tabulation.is_worthwhile(effort.FIRST_BOUND_WORK) and not len(self._tabulation.other_constraints)

    def describe(self) -> str:
        return "exact elimination on one region after another"

    @cached_property
    def _field(self) -> Field:
        """A forbidden cell costs more than all the others can save."""
        field = self._tabulation.field()
        big = np.abs(field.cells[np.isfinite(field.cells)]).max(initial=0) * 2 * field.weight.sum() / field.weight.min()
        return replace(field, cells=np.where(np.isfinite(field.cells), field.cells, 2 * big or 1.0))

    @cached_property
    def _graph(self) -> Sparse:
        graph = adjacency(self._field.scopes)
        graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)  # for SciPy 1.14
        return graph

    @cached_property
    def _sizes(self) -> list[float]:
        return [float(_FIRST_SIZE)] * len(_HOLES)

    def turn(self, work: float) -> None:
        state, search, end = self.state, self.search, self.search.work + work
        x = state.best if self._x is None or state.value < self._value else self._x
        while search.work < end:
            kind = self.random.integers(len(_HOLES))
            found = self._solved(x, self._region(int(self._sizes[kind]), _HOLES[kind]))
            self._sizes[kind] = min(self._sizes[kind] * (_SHRINKING if found is None else _GROWTH), len(x))
            if found is not None:
                state.keep(x := found)
        self._x, self._value = x, state.value

    def _region(self, size: int, holes: float) -> Bools:
        from scipy.sparse.csgraph import dijkstra

        graph, n = self._graph, self._graph.shape[0]
        graph.data = self.random.exponential(size=graph.nnz)
        distance = dijkstra(graph, indices=self.random.integers(n))
        free = np.zeros(n, dtype=bool)
        free[np.argsort(distance)[:size]] = True
        self.search.spend(_REGION_WORK + 100 * graph.nnz)
        return free & (self.random.random(n) >= holes)

    def _solved(self, x: Ints, free: Bools) -> Ints | None:
        field, spend = self._field, self.search.spend
        alive = free[field.variable]
        alive[field.slot_ptr[:-1] + x] = True
        self._count += 1
        left = -self._count / (_CYCLE * len(x)) % 1 / _NOISY_SHARE
        noise = _LEAST_NOISE + _MOST_NOISE * left * (left < 1)
        prices = np.where(alive, noise * self.state.step * self.random.random(len(alive)), np.inf)
        coarse = Coarsening(Dual(field, np.zeros(field.share_ptr[-1]), prices, spend), alive)
        if (steps := plan(coarse.scopes, max(_WORK_PER_ENTRY * coarse.scopes.n, _LEAST_WORK), spend)) is None:
            return None
        found = x.copy()
        found[coarse.kept] = eliminate(coarse.field, steps, spend)[1]
        return found
