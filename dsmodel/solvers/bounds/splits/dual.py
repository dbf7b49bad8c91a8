"""Raising the bound of one box: new minorants at the proximal point, and a new mixture, round after round."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, ROUND_OFF, Floats, pointers, reduce_segments, segment_cumsum
from dsmodel.lattice.function import CALL
from dsmodel.lattice.nodes import Nodes
from dsmodel.lattice.runtime.jit import SLICE, Spend
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.splits.bundle import Bundle, Proximal, add, mix, sweep
from dsmodel.solvers.bounds.splits.minorants import Family, Minorants, Spot
from dsmodel.solvers.bounds.splits.thresholds import Corners
from dsmodel.solvers.claims import Bound

BUNDLE_CELLS, LEAST_ROOM, _MOST_ROOM = 4e6, 4, 30  # minorants of each term: as many as fit, within these limits
_FAMILY_WORK, _ROUND_WORK, _NODE_WORK = 80_000, 130_000, 60  # of NumPy's calls
_ITEM_WORK = 10  # for a literal, in a sweep or a mixture
_SWEEPS, _SWEEP_WORK = (2, 50), 1e5  # in a round: as many as cost about as much as its minorants
_SOFTNESS = 8.0  # a slope of a node's whole weight moves it this far, as slopes near a solution mostly cancel
_PULL = 0.7  # of the way from the centre to the proximal point, which is not found exactly
_FADING = 0.5  # the most by which a node's weight falls in a round


class Start(NamedTuple):
    """What a box hands on to those inside it. Its mixtures are minorants there too."""

    centre: Floats
    mixture: Minorants | None = None

    @property
    def nbytes(self) -> int:
        return self.centre.nbytes + sum(part.nbytes for part in self.mixture or ())


class Terms(NamedTuple):
    """The families in one row. The last one only orders each entry's nodes, which a bound does exactly instead."""

    families: list[Family]
    nodes: Nodes
    linear: Floats

    def empty_bundle(self) -> Bundle:
        lengths = np.concatenate([np.diff(family.ptr) for family in self.families])
        literal = np.concatenate([family.literal for family in self.families]).astype(np.int32)
        most = int(np.clip(BUNDLE_CELLS // (1 + len(literal)), LEAST_ROOM, _MOST_ROOM))
        return Bundle.empty(pointers(lengths), literal, np.clip(lengths + 2, LEAST_ROOM, most))


class Dual:
    """`bound` is the best so far, and `excess` says by how much more each slot would raise it."""

    def __init__(self, terms: Terms, bundle: Bundle, box: Box, start: Start, spend: Spend) -> None:
        self.terms, self.bundle, self.box, self.spend = terms, bundle, box, spend
        self.corners = Corners.of(box, terms.nodes)
        self.centre = self.point = np.clip(start.centre, *self.corners)
        self.bound, self.excess, self.rounds = Bound(-np.inf), np.zeros(len(box.allowed)), 0
        self._proximal = Proximal(self.centre.copy(), *self.corners, np.zeros(len(self.centre)))
        self._work, self._sweep_work = 0.0, 0.0
        self.weight = np.zeros(len(self.centre))
        self.mixture = Minorants(np.zeros(len(bundle.held)), np.zeros(len(bundle.literal)))
        bundle.held[:], bundle.reach[:] = 0, bundle.ptr[:-1]
        if start.mixture is not None:
            self._add(0, start.mixture)

    @property
    def start(self) -> Start:
        return Start(self.centre, Minorants(*(part.copy() for part in self.mixture)))

    def improve(self) -> None:
        spot, first, began = Spot.of(self.point, self.corners, self.rounds), 0, self._work
        for family in self.terms.families:
            for minorants in family.minorants(spot) if len(family.ptr) > 1 else ():
                self._spend(_FAMILY_WORK + family.work_per_item * len(family.literal))
                self._add(first, minorants)
            first += len(family.ptr) - 1
        if not self.rounds:
            self._recentre(*self._mix())
        self._sweep(max(self._work - began, _SWEEP_WORK))
        self.point = np.clip(self._proximal.free, *self.corners)
        self.centre = self.centre + _PULL * (self.point - self.centre)
        self._recentre(*self._mix())
        self.rounds += 1

    @property
    def _items(self) -> float:
        """How many literals have a slope."""
        return float((self.bundle.reach - self.bundle.ptr[:-1]).sum())

    def _spend(self, work: float) -> None:
        self._work += work
        self.spend(work)

    def _add(self, first: int, minorants: Minorants) -> None:
        self._spend(CALL + add(self.bundle, self._proximal, first, *minorants, not self.rounds))

    def _sweep(self, work: float) -> None:
        self._sweep_work = self._sweep_work or _ITEM_WORK * (1 + self._items)
        sweeps, began = int(np.clip(work / self._sweep_work, *_SWEEPS)), self._work
        place, end = 0, sweeps * len(self.bundle.held)
        while place < end:
            place, done = sweep(self.bundle, self._proximal, place, end, float(SLICE))
            self._spend(CALL + done)
        self._sweep_work = max(self._work - began, 1.0) / sweeps

    def _mix(self) -> Floats:
        """Note the mixture's bound, and return its slope and the weight of its parts, by node."""
        bundle, (families, nodes, linear) = self.bundle, self.terms
        slope, _ = by_node = np.stack([linear, np.abs(linear)])
        ordering = len(bundle.held) - len(families[-1].ptr) + 1
        value, size = mix(bundle, 0, ordering, *self.mixture, by_node)
        by_slot = np.zeros(len(self.excess))
        by_slot[nodes.slot] = slope if nodes.grid.width == 2 else segment_cumsum(slope, nodes.ptr)
        by_slot[~self.box.allowed] = np.inf
        least = reduce_segments(np.minimum, by_slot, nodes.grid.ptr)
        rounding = ROUND_OFF + EPS * (len(bundle.held) + nodes.count)
        bound = Bound(float(value + least.sum()), float(rounding * (size + np.abs(linear).sum())))
        if bound.floor > self.bound.floor:
            self.bound, self.excess = bound, by_slot - least[nodes.grid.entry]
        mix(bundle, ordering, len(bundle.held), *self.mixture, by_node)
        self._spend(_ROUND_WORK + _NODE_WORK * (nodes.count + len(bundle.held)) + _ITEM_WORK * self._items)
        return by_node

    def _recentre(self, slope: Floats, weight: Floats) -> None:
        self.weight = np.maximum(weight, _FADING * self.weight)
        moving = self.weight[self.corners.free & (self.weight > 0)]
        typical = np.partition(moving, len(moving) // 2)[len(moving) // 2] if len(moving) else 1.0
        self._proximal.softness[:] = _SOFTNESS / (self.weight + typical)
        self._proximal.free[:] = self.centre - self._proximal.softness * slope
