"""DCA's inner problem under counts and budgets: by sorting where G is modular, and otherwise by pricing each row.

Sorting is exact for counts of disjoint sets, and a price is exact where it meets the limit. Nothing is claimed for
either, and a point may still miss a constraint.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import Floats, Ints, Sparse, distinct, mix, owners, row_keys, segment_cumsum
from dsmodel.lattice.cuts.multiplier import Priced, bracket
from dsmodel.lattice.function import CALL, LatticeFunction
from dsmodel.lattice.minimisers import Minimiser
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.runtime.jit import kernel

_MOST_PRICED_ROWS, _ROUNDS = 4, 12  # each row has its own search for a price, in each round
_STEADY = 0.01  # the rounds end once no price changes by more than this share
_PRICES = 16  # minimisations in one such search
_STRIDE = 1 / 8  # of the load that is still to be made up, between two pricings of the moves
_SORTING_WORK = 150  # for each slot


class Loads(NamedTuple):
    """`lo <= usage @ nodes <= hi`. It stands for `covered` constraints, since two on the same sum make one row."""

    nodes: Nodes
    usage: Sparse
    lo: Floats
    hi: Floats
    covered: int

    @staticmethod
    def of(budgets: Budgets, nodes: Nodes) -> Loads:
        """Rows on two entries are left out, since the function holds them as tables."""
        usage = sp.csr_array(budgets.usage[:, nodes.slot] - budgets.usage[:, nodes.slot - 1])
        usage.eliminate_zeros()
        usage.sort_indices()
        room = budgets.limit - budgets.usage[:, nodes.grid.ptr[:-1]].sum(axis=1)
        spans = np.diff(_reads(usage, nodes).indptr)
        kept = np.flatnonzero((spans > 2) & np.isfinite(abs(usage).sum(axis=1) + room + budgets.slack))
        usage, room, slack = usage[kept], room[kept], budgets.slack[kept] / 2
        lead = usage.data[usage.indptr[:-1]]
        keys = row_keys(usage.data / lead[owners(usage.indptr)], mix(usage.indices.astype(np.uint64) + 1), usage.indptr)
        first, group = distinct(keys)
        ends = np.sort(
            [np.where(budgets.equal[kept], room - slack, -np.inf), room + slack] * (lead[first][group] / lead), 0
        )
        lo, hi = np.full(len(first), -np.inf), np.full(len(first), np.inf)
        np.maximum.at(lo, group, ends[0])
        np.minimum.at(hi, group, ends[1])
        return Loads(nodes, usage[first], lo, hi, len(kept))

    @property
    def are_disjoint(self) -> bool:
        return np.bincount(_reads(self.usage, self.nodes).indices).max(initial=0) <= 1

    @property
    def are_few(self) -> bool:
        return len(self.lo) <= _MOST_PRICED_ROWS


def _reads(usage: Sparse, nodes: Nodes) -> Sparse:
    """Which entries each row reads."""
    where = owners(usage.indptr), nodes.entry[usage.indices]
    return sp.csr_array((np.ones(usage.nnz), where), shape=(usage.shape[0], nodes.grid.n))


def _by_slot(by_node: Floats, nodes: Nodes) -> Floats:
    """The function of single entries that starts at 0 and has these rises."""
    values = np.zeros(len(nodes.grid.values))
    values[nodes.slot] = segment_cumsum(by_node, nodes.ptr)
    return values


def _cheapest(costs: Floats, nodes: Nodes) -> Ints:
    grid = nodes.grid
    return grid.level[np.lexsort([costs, grid.entry])[grid.ptr[:-1]]]


class Sorting:
    """For a modular G and disjoint rows. From the least usage, the steps that gain most for what they use go first."""

    def __init__(self, G: LatticeFunction, loads: Loads) -> None:
        self.G, self.loads, nodes = G, loads, loads.nodes
        self._use = _by_slot(loads.usage.sum(axis=0), nodes)
        self._row = np.zeros(G.grid.n, np.int64)  # an entry that no row reads has no steps, so any row serves
        self._row[nodes.entry[loads.usage.indices]] = owners(loads.usage.indptr)

    def __call__(self, costs: Floats, start: Ints) -> list[Ints]:
        grid, loads, use = self.G.grid, self.loads, self._use
        costs = self.G.pairwise.unary + _by_slot(costs, loads.nodes)
        order, slopes = np.lexsort([costs, use, grid.entry]), np.full(len(use), np.inf)
        slots = order[grid.ptr[:-1]]
        _lower_hulls(order, grid.ptr, use, costs, slopes)
        steps = np.flatnonzero(slopes < np.inf)
        steps = steps[np.argsort(slopes[steps], kind="stable")]
        used = np.bincount(self._row, use[slots], len(loads.lo))
        _climb(order, steps, slopes, grid.entry, self._row, use, used, loads.lo, loads.hi, slots)
        self.G.spend(_SORTING_WORK * len(use) + 10 * CALL)
        return [grid.level[slots]]


@kernel
def _lower_hulls(order: Ints, ptr: Ints, use: Floats, costs: Floats, slopes: Floats) -> None:
    """Move the slots on each entry's lower convex hull to the front of its `order`, with the slopes up to them."""
    for entry in range(len(ptr) - 1):
        top = ptr[entry]
        for at in range(top + 1, ptr[entry + 1]):
            slot = order[at]
            while use[slot] > use[order[top]]:
                slope = (costs[slot] - costs[order[top]]) / (use[slot] - use[order[top]])
                if top > ptr[entry] and slope < slopes[top]:
                    slopes[top] = np.inf
                    top -= 1
                else:
                    top += 1
                    order[top], slopes[top] = slot, slope


@kernel
def _climb(
    order: Ints,
    steps: Ints,
    slopes: Floats,
    entry: Ints,
    row: Ints,
    use: Floats,
    used: Floats,
    lo: Floats,
    hi: Floats,
    slots: Ints,
) -> None:
    """Take each step that fits, if it gains or its row is still short."""
    for at in steps:
        i = entry[at]
        more = use[order[at]] - use[slots[i]]
        if (
            slots[i] == order[at - 1]
            and (slopes[at] < 0 or used[row[i]] < lo[row[i]])
            and used[row[i]] + more <= hi[row[i]]
        ):
            slots[i] = order[at]
            used[row[i]] += more


class Pricing:
    """For a few rows. Each row's price leaves two minimisers on either side of its limit, and moves close the gap."""

    def __init__(self, G: LatticeFunction, loads: Loads, minimise: Minimiser, whole: LatticeFunction) -> None:
        """`whole` is the function that is searched, by which the last moves are chosen."""
        self.G, self.loads, self.minimise, self.whole = G, loads, minimise, whole
        self._usage, self._prices = loads.usage.toarray(), np.zeros(len(loads.lo))
        self._least = np.where(self._usage != 0, np.abs(self._usage), np.inf).min(axis=1) / 2  # so near is at a limit
        self._last: Floats | None = None

    def __call__(self, costs: Floats, start: Ints) -> list[Ints]:
        if self._last is not None and np.array_equal(costs, self._last):  # as when H is 0
            return []
        self._last, rows, points = costs, len(self._prices), []
        for _ in range(1 if rows == 1 else _ROUNDS):
            before, ends = self._prices.copy(), []
            for row in range(rows):
                self._prices[row] = 0.0
                ends.append(self._bracket(costs + self._prices @ self._usage, row, start))
            if np.allclose(before, self._prices, rtol=_STEADY, atol=0):
                break
        for row, (light, heavy) in enumerate(ends):
            if light.load < heavy.load:
                points += [self._walk(light.point, heavy.point, row), self._walk(heavy.point, light.point, row)]
            elif self._prices[row] or not self._prices.any():
                points.append(light.point)
        return points

    def _bracket(self, costs: Floats, row: int, start: Ints) -> tuple[Priced, Priced]:
        """It leaves the last price that it tried as the row's."""
        nodes, usage, lo, hi = self.loads.nodes, self._usage[row], self.loads.lo[row], self.loads.hi[row]

        def priced(levels: Ints) -> Priced:
            ones = nodes.of(levels)
            self.G.spend(3 * self.G.size + 5 * CALL)
            return Priced(levels, self.G.place(levels) + float(costs @ ones), float(usage @ ones))

        def minimise(price: float) -> Priced:
            self._prices[row] = price
            return priced(self.minimise(costs + price * usage, start).levels)

        free, search = minimise(0.0), partial(bracket, minimise, steps=_PRICES)
        if free.load > hi:
            return search(priced(_cheapest(_by_slot(usage, nodes), nodes)), free, max(lo, hi - self._least[row]), hi)
        if free.load < lo:
            return search(free, priced(_cheapest(_by_slot(-usage, nodes), nodes)), lo, min(hi, lo + self._least[row]))
        return free, free

    def _walk(self, levels: Ints, goal: Ints, row: int) -> Ints:
        """Give entries the goal's levels, cheapest for their load first, as far as the limit that lies between."""
        grid, first, levels = self.G.grid, self.G.grid.ptr[:-1], levels.copy()
        use = _by_slot(self._usage[row], self.loads.nodes)
        sign = np.sign(use[first + goal].sum() - use[first + levels].sum())
        use, (near, far) = sign * use, sorted([sign * self.loads.lo[row], sign * self.loads.hi[row]])
        limit = near if use[first + levels].sum() < near else min(far, use[first + goal].sum())
        while (load := use[first + levels].sum()) < limit:
            change = use[first + goal] - use[first + levels]
            entries = np.flatnonzero((change > 0) & (load + change <= far))
            if not len(entries):
                break
            costs = self.whole.move_costs(levels, grid.width, entries)[first[entries] + goal[entries]]
            self.G.spend(10 * len(use) + 5 * CALL)
            entries = entries[np.argsort(costs / change[entries], kind="stable")]
            taken = entries[: max(1, int(np.searchsorted(np.cumsum(change[entries]), _STRIDE * (limit - load))))]
            levels[taken] = goal[taken]
        return levels
