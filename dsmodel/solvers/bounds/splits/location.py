"""Facility location and coverage on binary entries, with any single-entry terms and budgets."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import EPS, NOISE_MARGIN, Bools, Floats, reduce_segments
from dsmodel.core.memory import fits
from dsmodel.lattice.function import CALL
from dsmodel.lattice.runtime.jit import SLICE
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.bounds.splits.ascent import PROGRESS, Ascent, Model, Scratch, ascend, prepare
from dsmodel.solvers.bounds.splits.clients import Clients
from dsmodel.solvers.bounds.splits.pieces import Pieces
from dsmodel.solvers.bounds.splits.ridges import HINGE
from dsmodel.solvers.bounds.splits.thresholds import Corners, Limits, rounded
from dsmodel.solvers.claims import NO_POINT, Bound

_BYTES_PER_ITEM, _WORK_PER_ITEM = 60, 12  # to set up; making heaps is as much again
_VISIT_WORK = 150_000  # of Python
_ROUND = 25  # steps between two looks at the progress
_ROOT_STALL, _STALL = 0.01, 0.1  # a round that closes less of the gap ends the ascent; the root's serves every node
_FIRST_STEP = 0.1  # the share of the gap that a new node's first step aims to close, at least
_SHORT_STEP = 0.02  # until the root's step is this short, a round without gain may just have overshot
_OVERSHOOT = 0.05  # of the gap: aiming just beyond the cutoff passes it in finitely many steps
_DIVING_SHARE = 1 / 3  # of the work on bounds, for good points
_DIVE_STEP = 0.25  # long steps stir the choices, so that the mean shows which are in doubt
_SURE = 0.95  # a dive takes every node of a higher mean,
_DIVE_PACE, _QUICK_ITEMS = (0.03, 0.25), 2e4  # and a share of the others' sum: more if a step reads more items
_BUDGET_SCALE = 3.0  # of a multiplier's steps against a price's, since it must answer many prices
_FEW_VISITS = 4  # fewer say nothing of what branching gains
_MOST_KEPT = 2000  # budgets that are tried for being kept, one at a time in Python


class _Start(NamedTuple):
    """A node's state. `direction` is None in a new node."""

    dual: Floats
    mean: Floats
    progress: Floats
    direction: Floats | None = None
    is_root: bool = False


class Location(Relaxation):
    name = "prices for the clients of a location or coverage model"
    _climbing = _diving = 0.0  # the work so far
    _visits, _gained = 0, 0.0  # the new nodes so far, and by how much their bounds passed their parents'

    def applies(self) -> bool:
        case, terms = self.case, self.case.program.objective
        if not (case.is_listed and terms.entries.grid.width == 2 and len(terms.higher)):
            return False
        cost = terms.joint.pruned.circuit.cost
        if not fits(_BYTES_PER_ITEM * cost / 2) or 2 * _WORK_PER_ITEM * cost > case.patience:
            return False
        pieces = self._pieces
        is_plain = not (len(pieces.rest.total) or pieces.concave) and all(r.gate == HINGE for r in pieces.convex)
        return is_plain and pieces.is_finite and bool(pieces.maxima or pieces.convex)

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces.of(self.case.program.objective)

    @cached_property
    def _clients(self) -> Clients:
        pieces = self._pieces
        parts = [Clients.of_form(pieces.form), *(Clients.of_maxima(*each) for each in pieces.maxima)]
        self.case.search.spend(_WORK_PER_ITEM * pieces.items)
        return Clients.joined(parts + [Clients.of_hinges(each, pieces.nodes.count) for each in pieces.convex])

    @cached_property
    def _prepared(self) -> tuple[Model, Floats]:
        """With the prices to start from."""
        clients, limits = self._clients, Limits.of(self.case.program.budgets, self._pieces.nodes)
        ptr, usage, kept = clients.ptr, limits.usage, _disjoint(limits)
        is_flat = reduce_segments(np.maximum, clients.cost, ptr) == 0
        scale = clients.ceiling / (clients.ceiling.max(initial=0) or 1.0)
        model = Model(
            *(ptr, np.where(is_flat, ptr[1:], ptr[:-1]), clients.literal, clients.cost, clients.rate, clients.linear),
            *(usage.indptr.astype(np.int64), usage.indices.astype(np.int64), usage.data, limits.least, limits.most),
            kept,
            np.concatenate([scale, ~kept * _BUDGET_SCALE * (scale.mean() or 1.0) / limits.largest**2]),
            EPS * (NOISE_MARGIN + len(scale) + len(clients.linear) + len(kept)),
        )
        prices, count = clients.ceiling / 2, max(1, SLICE * len(scale) // (1 + _WORK_PER_ITEM * int(ptr[-1])))
        for first in range(0, len(scale), count):
            last = min(first + count, len(scale))
            prepare(model, prices, first, last)
            self.case.search.spend(_WORK_PER_ITEM * float(ptr[last] - ptr[first]))
        return model, np.concatenate([np.minimum(prices, clients.ceiling), np.zeros(len(kept))])

    @cached_property
    def _scratch(self) -> Scratch:
        model, nodes = self._prepared[0], self._pieces.nodes.count
        (trial, slope), (savings, truth) = np.zeros((2, len(model.scale))), np.zeros((2, 2 * nodes))
        by_node = np.zeros(nodes), np.zeros(nodes), np.zeros(nodes, np.int32)
        return Scratch(trial, slope, np.zeros_like(model.ordered), savings, truth, *by_node)

    @cached_property
    def _dual_range(self) -> tuple[Floats, Floats]:
        model, ceiling = self._prepared[0], self._clients.ceiling
        floor = np.where(np.isfinite(model.least) & ~model.kept, -np.inf, 0.0)
        return np.append(np.zeros_like(ceiling), floor), np.append(ceiling, np.where(model.kept, 0.0, np.inf))

    @cached_property
    def _offset(self) -> Bound:
        """What the kernels leave out of a value."""
        pieces, constant = self._pieces, self._clients.constant
        return Bound(
            pieces.constant + constant, pieces.noise + NOISE_MARGIN * EPS * (abs(constant) + abs(pieces.constant))
        )

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        began, nodes = incumbent.work, self._pieces.nodes
        incumbent.spend(_VISIT_WORK)
        start = node.state or self._cold_start()
        ascent = self._ascent(start, Corners.of(node.box, nodes))
        has_stalled = self._climb(ascent, start.is_root, incumbent, began + work)
        self._climbing += incumbent.work - began
        progress, free = ascent.progress[0], ascent.lo < ascent.hi
        bound = Bound(float(progress["bound"] + self._offset.value), float(progress["noise"] + self._offset.noise))
        if start.direction is None and not start.is_root:
            self._visits += 1
            gain = min(bound.floor, incumbent.cutoff) - node.bound.floor
            self._gained += gain if 0 < gain < np.inf else 0.0
        if bound.floor >= incumbent.cutoff:
            return Relaxed(bound, children=())
        mean = np.clip(ascent.mean, ascent.lo, ascent.hi)
        if not free.any():
            incumbent.offer(self._point(mean))
            return Relaxed(NO_POINT, children=())
        state = _Start(ascent.dual, mean, ascent.progress, ascent.direction, start.is_root)
        if not has_stalled:
            return Relaxed(bound, children=[self._child(node.box, ascent.lo, ascent.hi, state)])
        chosen = np.arange(nodes.count) == np.argmax(np.where(free, self._urgency(mean), -1.0))
        point = self._point(self._dive(ascent, incumbent)) if self._may_dive else None
        progress["bound"], progress["step"] = -np.inf, max(progress["step"], _FIRST_STEP)
        state = _Start(ascent.dual, mean, ascent.progress)
        halves = (ascent.lo + chosen, ascent.hi), (ascent.lo, ascent.hi - chosen)
        return Relaxed(bound, point, [self._child(node.box, lo, hi, state) for lo, hi in halves])

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        """Each level of a subtree closes as much of its gap as branching has so far. Until it has, a level an entry."""
        if self._visits < _FEW_VISITS:
            return self._climbing * float(np.count_nonzero(nodes[0].box.lo < nodes[0].box.hi)) or None
        gaps = np.maximum(incumbent.cutoff - np.array([node.bound.floor for node in nodes]), 0.0)
        return float(np.exp2(gaps * self._visits / self._gained).sum() * self._climbing / self._visits)

    def _cold_start(self) -> _Start:
        progress = np.zeros(1, PROGRESS)
        progress["bound"], progress["step"] = -np.inf, _FIRST_STEP
        return _Start(self._prepared[1], np.zeros(self._pieces.nodes.count), progress, is_root=True)

    def _ascent(self, start: _Start, corners: Corners) -> Ascent:
        direction = np.zeros_like(start.dual) if start.direction is None else start.direction.copy()
        floor, ceiling = self._dual_range
        return Ascent(
            start.progress.copy(), start.dual.copy(), direction, floor, ceiling.copy(), start.mean.copy(), *corners
        )

    def _aim(self, incumbent: Incumbent) -> float:
        """The value to beat, as the kernels count it; without one, the worst."""
        worst = self._clients.ceiling.sum() + np.maximum(self._clients.linear, 0.0).sum()
        return min(incumbent.value - self._offset.value, worst)

    def _advance(self, ascent: Ascent, steps: int, aim: float, cutoff: float, incumbent: Incumbent) -> None:
        model, progress = self._prepared[0], ascent.progress[0]
        target, steps = float(aim + _OVERSHOOT * (aim - progress["bound"])), steps + int(progress["steps"])
        while progress["steps"] < steps and progress["bound"] - progress["noise"] < cutoff:
            incumbent.spend(CALL + ascend(model, ascent, self._scratch, target, float(cutoff), steps, float(SLICE)))

    def _climb(self, ascent: Ascent, is_root: bool, incumbent: Incumbent, end: float) -> bool:
        """Returns whether the ascent has stalled, or reached the cutoff."""
        progress, aim, cutoff = ascent.progress[0], self._aim(incumbent), incumbent.cutoff - self._offset.floor
        if progress["bound"] == -np.inf:
            self._advance(ascent, 1, aim, cutoff, incumbent)
        while True:
            before = progress["bound"]
            self._advance(ascent, _ROUND, aim, cutoff, incumbent)
            if not progress["bound"] - progress["noise"] < cutoff or (ascent.lo == ascent.hi).all():
                return True
            is_slow = not progress["bound"] - before > (_ROOT_STALL if is_root else _STALL) * max(aim - before, 0.0)
            if is_slow and not (is_root and progress["step"] > _SHORT_STEP):
                return True
            if incumbent.work >= end:
                return False

    def _urgency(self, mean: Floats) -> Floats:
        """Of branching on each node: how undecided it is, and how much it saves."""
        savings = self._scratch.savings
        return mean * (1 - mean) * np.sqrt(savings[0::2] + savings[1::2] + np.abs(self._clients.linear))

    @property
    def _may_dive(self) -> bool:
        return self._diving <= _DIVING_SHARE * self._climbing

    def _dive(self, ascent: Ascent, incumbent: Incumbent) -> Bools:
        """Switch on the likeliest nodes, a few at a time, and let the prices follow.

        Rounding all at once fails where the relaxation has many solutions, since their mean suits none.
        """
        ascent, began, aim = Ascent(*(array.copy() for array in ascent)), incumbent.work, self._aim(incumbent)
        progress, items = ascent.progress[0], (self._scratch.reach - self._clients.ptr[:-1]).sum()
        pace = np.clip(_DIVE_PACE[0] * items / _QUICK_ITEMS, *_DIVE_PACE)
        while progress["bound"] < np.inf:
            mean = np.clip(ascent.mean, ascent.lo, ascent.hi)
            if (shares := mean - ascent.lo).sum() < 1 / 2:
                break
            count = np.count_nonzero(shares > _SURE) + int(np.ceil(pace * shares[shares <= _SURE].sum()))
            ascent.lo[np.argsort(-shares, kind="stable")[:count]] = 1.0
            progress["bound"], progress["step"] = -np.inf, _DIVE_STEP
            self._advance(ascent, 1, aim, np.inf, incumbent)
            self._advance(ascent, _ROUND, progress["bound"] + abs(aim - progress["bound"]), np.inf, incumbent)
        self._diving += incumbent.work - began
        return rounded(mean)

    def _point(self, chosen: Floats) -> Floats:
        nodes = self._pieces.nodes
        point = nodes.grid.lo.copy()
        point[nodes.entry[chosen > 0]] = nodes.grid.hi[nodes.entry[chosen > 0]]
        return point

    def _child(self, box: Box, lo: Floats, hi: Floats, state: _Start) -> Node:
        grid, low, high = self._pieces.nodes.grid, self._point(lo), self._point(hi)
        allowed = (low[grid.entry] <= grid.values) & (grid.values <= high[grid.entry])
        size = state.dual.nbytes + state.mean.nbytes
        return Node(Box(box.entries, low, high, allowed, box.nonzero), state=state, nbytes=size)


def _disjoint(limits: Limits) -> Bools:
    """Budgets that share no node: equalities first, and then the tightest."""
    usage, kept = limits.usage, np.zeros(len(limits.most), dtype=bool)
    lowest = reduce_segments(np.add, np.minimum(usage.data, 0.0), usage.indptr)
    looseness = np.where(np.isfinite(limits.least), -1.0, (limits.most - lowest) / abs(usage).sum(axis=1))
    taken = np.zeros(usage.shape[1], dtype=bool)
    for row in np.lexsort((-np.diff(usage.indptr), looseness))[:_MOST_KEPT]:
        members = usage.indices[usage.indptr[row] : usage.indptr[row + 1]]
        if not taken[members].any():
            kept[row] = taken[members] = True
    return kept
