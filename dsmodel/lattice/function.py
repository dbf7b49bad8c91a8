"""A function on a grid. A point is an array of levels, and values are known up to a constant."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Table
from dsmodel.canonical.model import Terms
from dsmodel.canonical.pairs import Tables
from dsmodel.canonical.unary import unary_table
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Floats, Ints, largest, reduce_segments
from dsmodel.core.entries import Entries
from dsmodel.core.grid import Grid
from dsmodel.lattice.evaluation.exchanges import Memberships
from dsmodel.lattice.evaluation.moves import VALUE, Landscape, climb, price_moves
from dsmodel.lattice.evaluation.neighbours import neighbours_of, place_pairs
from dsmodel.lattice.evaluation.network import Network
from dsmodel.lattice.evaluation.propagation import VIOLATED
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.pairwise import Pairwise, scaled_both_ways
from dsmodel.lattice.runtime.jit import SLICE, Spend, uncounted

CALL = 15_000  # the work of calling a kernel from Python
_OVERFLOW = 1e100  # larger costs are cut down to it, so that sums and squares of them stay numbers


@dataclass(eq=False)
class LatticeFunction:
    """`pairwise + higher`, with `big_m` or more for a forbidden combination. It has a current point."""

    pairwise: Pairwise
    higher: Weighted
    big_m: float = np.inf
    constraints: Constraints | None = None
    spend: Spend = uncounted

    @staticmethod
    def of(terms: Terms, grid: Grid, centre: Floats, spend: Spend = uncounted) -> LatticeFunction:
        coupled = terms.coupled_on(grid)
        spend(0)
        unary, coupling = _clamped(unary_table(terms.unary, grid), grid), coupled.coupling
        if len(terms.products):
            quadratic, offsets = terms.quadratic, grid.values - centre[grid.entry]
            slope = quadratic.gradient(centre)
            if coupling is not quadratic.coupling:  # some products went into tables, which are not centred
                slope = slope - quadratic.coupling @ centre + coupling @ centre
            unary = unary + offsets * (slope[grid.entry] + quadratic.diagonal[grid.entry] * offsets / 2)
            if (grid.sizes == 1).any():
                unary += offsets * (coupling @ np.where(grid.sizes == 1, grid.lo - centre, 0.0))[grid.entry]
                coupling = scaled_both_ways(coupling, 1.0 * (grid.sizes > 1))
        function = LatticeFunction(Pairwise(grid, centre, unary, coupling, []), coupled.higher, spend=spend)
        return function.with_tables(coupled.tables)

    def with_tables(self, tables: list[Tables]) -> LatticeFunction:
        pairwise = replace(self.pairwise, tables=self.pairwise.tables + tables)
        if not (any(batch.forbids for batch in tables) or (len(self.higher) and self.higher.pruned.circuit.forbids)):
            return replace(self, pairwise=pairwise)
        big_m = self.big_m if self.big_m < np.inf else 4 * (pairwise.spread() + self._higher_spread()) or 1.0
        return replace(self, pairwise=pairwise.filled(big_m), big_m=big_m)

    def _higher_spread(self) -> float:
        if not len(self.higher):
            return 0.0
        pruned = self.higher.pruned
        values = Ranges(pruned.circuit, Entries.of(self.grid)).values[pruned.features]
        cells = [layer.gate.cells for layer in pruned.circuit.layers if isinstance(layer.gate, Table)]
        known = np.concatenate(
            [pruned.parts(self.grid.lo) / pruned.weights, pruned.parts(self.grid.hi) / pruned.weights, *cells]
        )
        guess = 4 * np.abs(known[np.isfinite(known)]).max(initial=0)
        return float(np.abs(pruned.weights) @ np.where(values.finite, values.hi - values.lo, guess))

    @contextmanager
    def raised_by(self, by_slot: Floats) -> Iterator[None]:
        """Have the kernels see more unary cost for a while. Place a point after entering, and after leaving."""
        unary = self.landscape.pairs.unary
        before = unary.copy()
        unary += by_slot
        try:
            yield
        finally:
            unary[:] = before

    def reflected(self, reverse: Bools) -> LatticeFunction:
        """The same function, without constraints, with the levels of the chosen entries in reverse order."""
        higher = self.higher
        if len(higher):
            higher = Weighted(
                higher.pruned.circuit.reflected(1.0 - 2 * reverse), higher.pruned.features, higher.weights
            )
        return replace(self, pairwise=self.pairwise.reflected(reverse), higher=higher, constraints=None)

    @property
    def grid(self) -> Grid:
        return self.pairwise.grid

    @cached_property
    def nodes(self) -> Nodes:
        return Nodes(self.grid)

    @property
    def is_pairwise(self) -> bool:
        """Whether nothing but the pairwise part is there."""
        return not len(self.higher) and not self.constraints

    @property
    def is_modular(self) -> bool:
        """Constraints aside."""
        return not (len(self.higher) or self.pairwise.product_count or self.pairwise.tables)

    @cached_property
    def size(self) -> float:
        """About how many numbers one pass over all the entries reads."""
        coupling, grid = self.pairwise.coupling, self.grid
        products = coupling.nnz if sp.issparse(coupling) else coupling.size
        tables = sum(len(batch) * sum(batch.values.shape[1:]) for batch in self.pairwise.tables)
        higher = 4 * self.higher.pruned.circuit.cost if len(self.higher) else 0
        limits = 4 * (self.constraints.circuit.cost + self.constraints.rows.matrix.nnz) if self.constraints else 0
        return float(grid.slot_count + products + tables + higher + limits)

    @cached_property
    def _networks(self) -> tuple[Network, Network]:
        work = np.zeros(1, np.int64)
        objective = Network.of_terms(self.higher, self.grid, self.big_m, work)
        limits = Network.of_constraints(self.constraints, self.grid, work)
        objective.spend = limits.spend = self.spend
        return objective, limits

    @cached_property
    def landscape(self) -> Landscape:
        objective, limits = (network.net for network in self._networks)
        self.spend(0)
        nearest_zero = self.grid.nearest(np.zeros(self.grid.n))
        values = np.array(self.grid.values, float)
        rows, end = len(self.constraints or ()), len(limits.reader_ptr) - 1
        nets = (
            objective.header,
            limits.header,
            limits.gates[len(limits.gates) - rows :],
            limits.state[end - rows : end],
        )
        return Landscape(neighbours_of(self.pairwise), *nets, values, nearest_zero, np.zeros(2), objective.work)

    @cached_property
    def memberships(self) -> Memberships:
        return Memberships.of(self.constraints, self.grid.n)

    @property
    def levels(self) -> Ints:
        """A copy of the current point."""
        return self.landscape.pairs.level.copy()

    @property
    def feasible(self) -> bool:
        return not self.landscape.limits[VIOLATED]

    def place(self, levels: Ints) -> float:
        """Make a point current, and return its value."""
        landscape = self.landscape
        value, work = place_pairs(landscape.pairs, np.array(levels, np.int64))
        landscape.totals[:] = 0.0
        if not self.is_pairwise:
            point = self.grid.at(levels)
            landscape.totals[:] = [network.place(point) for network in self._networks]
        landscape.totals[VALUE] += value
        landscape.work[0] += work
        return float(landscape.totals[VALUE])

    def is_clamped_at(self, levels: Ints) -> bool:
        """Whether a cost at that point was too large to hold. A bound that starts from its value is then void."""
        clamped = self.pairwise.unary >= _OVERFLOW / 2
        if clamped.any() and clamped[self.grid.slots(levels)].any():
            return True
        return bool(
            len(self.higher) and np.abs(self.higher.pruned.circuit.evaluate(self.grid.at(levels))).max() >= _OVERFLOW
        )

    def run(self, step: Callable[..., Any], *args: Any, limit: float = SLICE) -> Any:
        """Call a kernel with the landscape, these arguments and a limit on work, and report the work."""
        landscape = self.landscape
        answer = step(landscape, *args, int(landscape.work[0] + limit))
        self.raise_failure()
        work, landscape.work[0] = int(landscape.work[0]), 0
        self.spend(work + CALL)
        return answer

    def raise_failure(self) -> None:
        """What a user's function raised inside a kernel."""
        for network in self._networks:
            network.raise_failure()

    def finish(self, step: Callable[..., bool], *args: Any) -> None:
        """Call a kernel that keeps its place in a cursor until it is done."""
        cursor = np.zeros(3, np.int64)
        while not self.run(step, *args, cursor):
            pass

    def move_costs(self, levels: Ints, reach: int = 1, entries: Ints | None = None) -> Floats:
        """For each slot, the change in value of moving its entry there; inf if out of reach or infeasible.

        Given `entries`, only their moves are priced, and constraints are ignored.
        """
        self.place(levels)
        costs = np.full(self.grid.slot_count, np.inf)
        self.finish(price_moves, np.arange(self.grid.n) if entries is None else entries, reach, entries is None, costs)
        return costs

    def marginals(self, chain: Ints) -> Floats:
        """Each node's change in value, when the nodes are switched on in this order from the lowest point."""
        self.place(np.zeros(self.grid.n, np.int64))
        gains, marginals = np.empty((2, len(chain)))
        self.finish(climb, self.nodes.entry[chain], gains)
        marginals[chain] = gains
        return marginals


def _clamped(costs: Floats, grid: Grid) -> Floats:
    """Each entry's least cost is taken off first, so that it stays below the others however large it is."""
    if largest(costs) < _OVERFLOW:
        return costs
    return np.fmin(costs - reduce_segments(np.minimum, costs, grid.ptr)[grid.entry], _OVERFLOW)
