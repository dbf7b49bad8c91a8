"""Large, sparse models of pairs, where two good points differ in many separate patches.

No one point of a search is good everywhere at once. So a cut takes the better patches of each proposal: of expansion
moves at first, and then of short annealing runs.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.gates import Oracle
from dsmodel.core.arrays import Ints
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.pairwise import Pairwise
from dsmodel.solvers.discrete.annealing import anneal
from dsmodel.solvers.discrete.cliques import MOST_ENTRIES
from dsmodel.solvers.discrete.escapes import Escapes
from dsmodel.solvers.discrete.fusion import expand, fuse
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood

_LEAST_ENTRIES, _LEAST_LABELLED = 5000, 1000  # with fewer, one long annealing run finds as much
_MOST_DEGREE = 100  # on average, as under a blur of 5 x 5 pixels
_LEAST_DEPTH, _DEEP = 2, 200  # times log2(n): in a shallower graph, such as a random one, the patches all join up
_BEYOND_PROOF = 2e5  # slots: the tree's first look alone would take several times as long as this search
_FIRST_PASSES = 20  # over the model in an annealing run: many short runs, each fused, beat a long one
_GROWTH = 1.4  # of the runs, after one that gains next to nothing
_HOT, _COLD = (0.33, 0.5), 0.07  # fractions of what leaving the best point costs an entry
_SLOWED = 1 / 10  # of all that the descent has gained: after a step that gains less, annealing does better
_SMALL_GAP = 2e-3  # of the value: the search ends with this gap,
_SMALL_GAIN = 2e-4  # or once tripling its work gains this
_UNREPORTED = 1 / 8  # of the work so far, between two reports of the point, each of which evaluates the whole model


def has_patches(state: GridSearch) -> bool:
    """Whether the model is large and sparse, with few terms on many entries, and nothing forbidden."""
    if Patches not in state.findings:
        function, n, has_labels = state.function, state.grid.n, state.grid.width > 2
        state.findings[Patches] = (
            n >= (_LEAST_LABELLED if has_labels else _LEAST_ENTRIES)
            and not function.constraints
            and function.big_m == np.inf
            and 2 * function.pairwise.edge_count <= _MOST_DEGREE * n
            and (has_labels and _is_local(function) if len(function.higher) else function.pairwise.edge_count > 0)
            and (has_labels or _depth(function.pairwise) >= _LEAST_DEPTH * np.log2(n))
        )
    return bool(state.findings[Patches])


def _is_local(function: LatticeFunction) -> bool:
    """Whether small terms join the entries, beside at most a few wide ones, such as a price for each label in use."""
    circuit, grid = function.higher.pruned.circuit, function.grid
    if circuit.cost > _MOST_DEGREE * grid.slot_count or any(isinstance(k.gate, Oracle) for k in circuit.layers):
        return False
    is_small = np.diff(function.higher.supports.indptr) <= MOST_ENTRIES
    return bool((~is_small).sum() <= 2 * grid.width and is_small.sum() + function.pairwise.edge_count >= grid.n / 2)


def _depth(pairwise: Pairwise) -> int:
    """The most edges between the busiest entry and another."""
    from scipy.sparse.csgraph import breadth_first_order

    edges = [pairwise.products[:2], *((batch.i, batch.j) for batch in pairwise.tables)]
    i, j = (np.concatenate(ends) for ends in zip(*edges))
    graph = sp.csr_array((np.ones(len(i)), (i, j)), shape=pairwise.coupling.shape)
    order, parent = breadth_first_order(graph, np.bincount(i).argmax(), directed=False)
    depth, entry = 0, order[-1]
    while (entry := parent[entry]) >= 0 and depth < _DEEP:
        depth += 1
    return depth


def _best_alone(function: LatticeFunction) -> Ints:
    """The level of each entry that its own terms like best."""
    grid, own = function.grid, function.landscape.pairs.unary
    if grid.slot_count == grid.n * grid.width:
        return own.reshape(grid.n, -1).argmin(axis=1)
    is_least = own == np.repeat(np.minimum.reduceat(own, grid.ptr[:-1]), grid.sizes)
    return np.maximum.reduceat(grid.level * is_least, grid.ptr[:-1]).astype(np.int64)


class Patches(Neighbourhood):
    name, general_share, has_own_start = "fusion", 0.0, True
    _passes: float = _FIRST_PASSES
    _is_descending, _work = True, 0.0

    def applies(self) -> bool:
        return has_patches(self.state)

    def describe(self) -> str:
        first = "expansion moves" if self.state.grid.width > 2 else "flips of whole regions"
        return f"DCA steps by min-cut on splits chosen at each point: {first}, then fusions with short annealing runs"

    @property
    def defies_proof(self) -> bool:  # type: ignore[override]
        return self.state.grid.slot_count >= _BEYOND_PROOF

    @cached_property
    def _trail(self) -> list[tuple[float, float]]:
        """Its own work and the value after each turn."""
        return []

    @cached_property
    def _escapes(self) -> Escapes:
        return Escapes(self.state)

    def turn(self, work: float) -> None:
        state, search, began = self.state, self.search, self.search.work
        if not self._trail and state.grid.width > 2 and state.function.is_pairwise:
            # Messages come next, and give a far better start. This point is for a search that is cut short first.
            if not state.keep(_best_alone(state.function)):
                state.keep(state.best)
        elif search.overtime or not search.is_within(_SMALL_GAP):
            x, value = self._descended() if self._is_descending else (state.best, state.value)
            while search.work < began + work:
                pause = min(search.work + (self._work + search.work - began) * _UNREPORTED, began + work)
                x, value = self._patched(x, value, work)
                while search.work < pause:
                    x, value = self._patched(x, value, work)
                state.keep(x)
        else:
            self.is_settled = True
        self._work += search.work - began
        earlier = [value for done, value in self._trail if done <= self._work / 3]
        self._trail.append((self._work, state.value))
        self.is_settled |= bool(earlier) and earlier[-1] - state.value <= _SMALL_GAIN * self.search.size

    def _descended(self) -> tuple[Ints, float]:
        state, function, self._is_descending = self.state, self.state.function, False
        x = state.best if state.grid.width > 2 else state.settle(state.best)
        first = value = function.place(x)
        while True:
            top = state.grid.sizes - 1
            x = expand(function, x, self.random) if state.grid.width > 2 else fuse(function, x, top - x, self.random)
            state.keep(x)
            before, value = value, function.place(x)
            if not before - value > max(_SLOWED * (first - value), _SMALL_GAIN * self.search.size):  # or they overflow
                return x, value

    def _patched(self, x: Ints, value: float, longest: float) -> tuple[Ints, float]:
        """Runs stop growing at `longest`. Beside a tree, ever longer ones would take all its time."""
        function, heat = self.state.function, self._escapes.heat
        with self.search.stage("annealing"):
            hot = heat * self.random.uniform(*_HOT)
            run = anneal(self.state, function, x, hot, _COLD * heat, self._passes * function.size)
        fused = fuse(function, x, run, self.random)
        before, value = value, function.place(fused)
        if before - value <= _SMALL_GAIN * self.search.size / 10 and self._passes * function.size < longest:
            self._passes *= _GROWTH
        return fused, value
