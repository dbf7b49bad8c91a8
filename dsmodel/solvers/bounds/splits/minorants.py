"""For each kind of term: modular functions that lie below it on a box, and close to it at a fractional point."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Bools, Floats, Ints, owners, segment_cumsum
from dsmodel.core.clock import checkpoint
from dsmodel.lattice.cuts.binary import BinaryForm
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.runtime.jit import kernel
from dsmodel.solvers.bounds.splits.clients import Clients
from dsmodel.solvers.bounds.splits.pieces import Maxima
from dsmodel.solvers.bounds.splits.ridges import Ridges
from dsmodel.solvers.bounds.splits.thresholds import Corners, by_literal

_SORTED_AT_ONCE = 200_000  # keys, between two looks at the time limit
_NEWTON_STEPS = 3  # for a tangent's place, which need not be exact


class Minorants(NamedTuple):
    """Each term is at least its `constant` and the `slope` of each of its true literals."""

    constant: Floats
    slope: Floats


class Spot(NamedTuple):
    """A fractional point of a box, by literal, with the box's ends. `turn` counts the earlier ones in that box."""

    truth: Floats
    least: Floats
    most: Floats
    corners: Corners
    turn: int

    @staticmethod
    def of(point: Floats, corners: Corners, turn: int) -> Spot:
        least, most = corners
        return Spot(
            by_literal(point, 1 - point), by_literal(least, 1 - most), by_literal(most, 1 - least), corners, turn
        )


class Family(ABC):
    """Term r reads the literals from `ptr[r]` to `ptr[r + 1]`."""

    ptr: Ints
    literal: Ints
    work_per_item = 0  # of one call

    @abstractmethod
    def minorants(self, spot: Spot) -> list[Minorants]: ...


class Products(Family):
    """McCormick's two planes under each product of two nodes. For one that attracts, they are its extension."""

    def __init__(self, form: BinaryForm) -> None:
        count = len(form.linear)
        merged = sp.coo_array((form.weight, (np.minimum(form.a, form.b), np.maximum(form.a, form.b))), (count, count))
        merged.sum_duplicates()
        self._weight, self.ptr = merged.data, 2 * np.arange(merged.nnz + 1)
        self.literal = 2 * np.stack([merged.row, merged.col], axis=1).ravel() + 1

    def minorants(self, spot: Spot) -> list[Minorants]:
        if spot.turn:
            return []
        up, down = np.maximum(self._weight, 0.0), np.minimum(self._weight, 0.0)
        return [Minorants(0 * up, by_literal(0 * down, down)), Minorants(-up, by_literal(up + down, up))]


class Inequalities(Family):
    """Rows `matrix @ nodes <= limit`. At a feasible point, 0 is above any multiple of a row's excess."""

    def __init__(self, matrix: sp.csr_array, limit: Floats, steepest: Floats) -> None:
        self.ptr, self.literal = matrix.indptr, 2 * matrix.indices + 1
        self._steep = Minorants(-steepest * limit, steepest[owners(self.ptr)] * matrix.data)

    @staticmethod
    def of_order(nodes: Nodes, steepest: float) -> Inequalities:
        """No node is on without the one below it."""
        above = np.flatnonzero(nodes.level > 1)
        arrays = np.tile([-1.0, 1.0], len(above)), by_literal(above, above - 1), 2 * np.arange(len(above) + 1)
        matrix = sp.csr_array(arrays, shape=(len(above), nodes.count))
        return Inequalities(matrix, np.zeros(len(above)), np.full(len(above), steepest))

    def minorants(self, spot: Spot) -> list[Minorants]:
        return [] if spot.turn else [Minorants(0 * self._steep.constant, 0 * self._steep.slope), self._steep]


class _OfRidges(Family):
    work_per_item = 150

    def __init__(self, ridges: Ridges) -> None:
        self.ridges, self.ptr, self.literal, self.row = ridges, ridges.ptr, ridges.literal, owners(ridges.ptr)

    def _within(self, spot: Spot) -> tuple[Floats, Floats]:
        """The least sums in the box, and the sizes of the literals that are free in it."""
        ridges, least = self.ridges, spot.least[self.literal]
        return ridges.low + ridges.sums(ridges.size * least), ridges.size * (spot.most[self.literal] - least)


class Chains(_OfRidges):
    """A concave function of a sum is submodular, so its gains along any chain lie below it."""

    def minorants(self, spot: Spot) -> list[Minorants]:
        ridges, row, (low, size) = self.ridges, self.row, self._within(spot)
        order = np.argsort(2 * row - spot.truth[self.literal], kind="stable")
        checkpoint()
        first, values = ridges.unweighted(low), ridges.unweighted(low[row] + segment_cumsum(size[order], self.ptr))
        before, slope = np.roll(values, 1), np.empty(len(row))
        before[self.ptr[:-1]] = first
        slope[order] = ridges.weight[row] * (values - before)
        return [Minorants(ridges.weight * first, slope)]


class Tangents(_OfRidges):
    """A convex function f of a sum, measured from one end, and its tangent at a distance d.

    A literal of size a > d may have the slope f(a) less the tangent's intercept, since its first d take the sum
    to where f is steeper. At d = 0 these are the gains of single literals.
    """

    @cached_property
    def _is_safe_from_top(self) -> Bools:
        return self.ridges.is_safe_from_top

    def minorants(self, spot: Spot) -> list[Minorants]:
        ridges, row, (low, size) = self.ridges, self.row, self._within(spot)
        gate, truth, width = ridges.gate, spot.truth[self.literal], ridges.sums(size)
        from_top = (2 * ridges.sums(size * truth) > width) & self._is_safe_from_top
        sign, end = 1.0 - 2 * from_top, low + from_top * width
        share = np.where(from_top[row], 1 - truth, truth) * (size > 0)
        distance = ridges.sums(size * share)
        for _ in range(_NEWTON_STEPS):  # the best distance has d = sum of share * min(size, d)
            checkpoint()
            is_large = size > distance[row]
            distance = np.fmin(distance, ridges.sums(size * share * ~is_large) / (1 - ridges.sums(share * is_large)))
            distance = np.maximum(distance, 0.0)
        touch = end + sign * distance
        steepness = np.where(distance > 0, sign * gate.partials(touch, self.ptr), 0.0)
        intercept = ridges.unweighted(touch) - steepness * distance
        checkpoint()
        whole = ridges.unweighted(end[row] + sign[row] * size) - intercept[row]
        slope = ridges.weight[row] * np.where(size > distance[row], whole, steepness[row] * size)
        return [Minorants(ridges.weight * intercept + from_top * ridges.sums(slope), sign[row] * slope)]


class Prices(Family):
    """A client pays at least any price, less what each true literal saves at that price."""

    work_per_item = 6

    def __init__(self, maxima: Maxima, nodes: Nodes) -> None:
        self._maxima, self._nodes = maxima, nodes
        self.clients = clients = Clients.of_maxima(*maxima)
        self._order = _order_within(clients.cost, clients.ptr)
        self.ptr, self.literal = clients.ptr, clients.literal[self._order]

    @cached_property
    def _items(self) -> tuple[Floats, Floats]:
        """Each literal's cost, and the most that it saves beyond its entry's weaker literal."""
        rises = np.abs(self._maxima.args.matrix.data) * np.repeat(-self._maxima.weight, np.diff(self.ptr))
        return self.clients.cost[self._order], rises[self._order]

    def minorants(self, spot: Spot) -> list[Minorants]:
        strongest, nodes = spot.truth.copy(), self._nodes  # the chance that it is its entry's strongest true literal
        above = np.flatnonzero(nodes.level > 1)
        strongest[2 * above - 1] -= spot.truth[2 * above + 1]
        strongest[2 * above] -= spot.truth[2 * above - 2]
        prices, slope = self.clients.ceiling.copy(), np.zeros(len(self.literal))
        _price(self.ptr, self.literal, *self._items, strongest, prices, slope)
        return [Minorants(prices, slope)]


def _order_within(keys: Floats, ptr: Ints) -> Ints:
    """What sorts each segment. Those of one length are sorted as the rows of a matrix, a block at a time."""
    order, counts = np.arange(len(keys)), np.diff(ptr)
    for width in np.unique(counts[counts > 1]):
        starts = ptr[:-1][counts == width, None]
        for block in np.array_split(starts, 1 + len(starts) * width // _SORTED_AT_ONCE):
            checkpoint()
            places = block + np.arange(width)
            order[places] = block + np.argsort(keys[places], axis=1)
    return order


@kernel
def _price(ptr: Ints, literal: Ints, cost: Floats, rise: Floats, shares: Floats, prices: Floats, slope: Floats) -> None:
    """Lower each price to the cost at which the shares, cheapest first, add up to 1."""
    for client in range(len(prices)):
        served, end = 0.0, ptr[client]
        while end < ptr[client + 1] and cost[end] < prices[client]:
            served += shares[literal[end]]
            if served >= 1:
                prices[client] = cost[end]
            end += 1
        for at in range(ptr[client], end):
            slope[at] = -min(prices[client] - cost[at], rise[at])
