"""The general relaxation on listed domains: modular functions below every term, with multipliers for the budgets."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from dsmodel.analysis.split import Recipe
from dsmodel.core.memory import fits
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.bounds.splits.bundle import Bundle
from dsmodel.solvers.bounds.splits.dual import BUNDLE_CELLS, LEAST_ROOM, Dual, Start, Terms
from dsmodel.solvers.bounds.splits.gains import Gains
from dsmodel.solvers.bounds.splits.minorants import Chains, Family, Inequalities, Prices, Products, Spot, Tangents
from dsmodel.solvers.bounds.splits.pieces import Pieces
from dsmodel.solvers.bounds.splits.remainder import Remainder, drift_of, ranges_of, recipe_of
from dsmodel.solvers.bounds.splits.thresholds import Corners, Limits, rounded
from dsmodel.solvers.claims import NO_POINT, Bound

_BYTES_PER_ITEM, _WORK_PER_ITEM = 100 + 8 * LEAST_ROOM, 60  # up to the first bound
_VISIT_WORK = 5e5  # of Python
_STEEPEST = 1e6  # the largest multiplier, against the objective's slopes
_ROOT_ROUNDS, _ROUNDS = 20, 3  # between two looks at the progress
_ROOT_STALL, _STALL = 0.01, 0.1  # rounds that close less of the gap end the ascent; the root's serves every node
_FIRST_ROUNDS, _PATIENCE_SHARE = 12, 1 / 4  # a bound after fewer rounds says little, so they get that much work
_FEW_POINTS = 64  # a box of no more is listed by the tree
_MOST_LISTING = 4  # times the work for a visit
_DECIDED = 0.01  # the doubt of a node that the relaxation has decided, should all be


class Split(Relaxation):
    name = "modular functions below the two sides of the split G - H"
    is_general = True
    _paused: tuple[Start, Dual] | None = None
    _credit = 0.0  # work that listing by gains may risk: as much as has gone into bounds, or has closed boxes

    def applies(self) -> bool:
        case = self.case
        if not case.is_listed or case.program.entries.grid.width < 2:
            return False
        cost = case.program.objective.total.pruned.circuit.cost + len(case.program.entries.grid.values)
        if _WORK_PER_ITEM * cost > case.patience or not fits(_BYTES_PER_ITEM * cost + 8 * BUNDLE_CELLS):
            return False
        pieces = self._pieces
        if not pieces.is_finite or not len(pieces.rest.total) or self._recipe is not None:
            return pieces.is_finite
        ranges = ranges_of(pieces.rest, case.program.entries.lo, case.program.entries.hi)
        return pieces.items > pieces.nodes.count and bool(np.isfinite(ranges.lo).all())

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces.of(self.case.program.objective)

    @cached_property
    def _recipe(self) -> Recipe | None:
        return recipe_of(self._pieces.rest)

    @cached_property
    def _limits(self) -> Limits:
        return Limits.of(self.case.program.budgets, self._pieces.nodes)

    @cached_property
    def _gains(self) -> Gains | None:
        return Gains.of(self.case, self._limits, self._pieces.nodes.entry)

    @cached_property
    def _prepared(self) -> tuple[Terms, Bundle, Bound]:
        """With what the terms leave out of a value."""
        pieces, nodes, spend = self._pieces, self._pieces.nodes, self.case.search.spend
        spend(_WORK_PER_ITEM * pieces.items)
        prices = [Prices(maxima, nodes) for maxima in pieces.maxima]
        families: list[Family] = [Products(pieces.form), *prices]
        families += [*map(Tangents, pieces.convex), *map(Chains, pieces.concave)]
        offset = Bound(pieces.constant + sum(each.clients.constant for each in prices), pieces.noise)
        if len(pieces.rest.total):
            families.append(Remainder(pieces.rest, self._recipe, nodes, spend))
            offset = Bound(offset.value, offset.noise + drift_of(pieces.rest))
        steepest = _STEEPEST * (self._slope(families) or 1.0)
        usage, least, most = limits = self._limits
        equal = np.flatnonzero(np.isfinite(least))
        rows, largest = (
            sp.vstack([usage, -usage[equal]], format="csr"),
            np.append(limits.largest, limits.largest[equal]),
        )
        families += [Inequalities(rows, np.append(most, -least[equal]), steepest / largest)]
        terms = Terms([*families, Inequalities.of_order(nodes, steepest)], nodes, pieces.form.linear)
        return terms, terms.empty_bundle(), offset

    def _slope(self, families: list[Family]) -> float:
        """About the most that the objective changes with one node."""
        nodes, linear = self._pieces.nodes, self._pieces.form.linear
        spot = Spot.of(np.zeros(nodes.count), Corners(np.zeros(nodes.count), np.ones(nodes.count)), 0)
        slopes = (np.abs(each.slope).sum() for family in families for each in family.minorants(spot))
        return float(np.abs(linear).max() + max(slopes, default=0.0))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        terms, bundle, offset = self._prepared
        incumbent.spend(_VISIT_WORK)
        paused, self._paused = self._paused, None
        if paused is not None and paused[0] is node.state and paused[1].box is node.box:
            dual, dual.spend = paused[1], incumbent.spend
        else:
            box = node.box.within_budgets(self.case.program.budgets)
            if box.is_empty or (box.sizes == 1).all():
                return self._settled(box, incumbent)
            if node.state is not None and self._lists(box, incumbent, work):
                return Relaxed(NO_POINT, children=())
            dual = Dual(terms, bundle, box, node.state or self._cold_start(incumbent), incumbent.spend)
            self._is_root, self._before = node.state is None, -np.inf
        began = incumbent.work
        has_stalled = self._climb(dual, incumbent, began + work)
        self._credit += incumbent.work - began
        bound = Bound(dual.bound.value + offset.value, dual.bound.noise + offset.noise)
        if bound.floor >= incumbent.cutoff:
            return Relaxed(bound, children=())
        start, point = dual.start, terms.nodes.grid.at(terms.nodes.levels(rounded(dual.centre)))
        if not has_stalled:
            self._paused = start, dual
            return Relaxed(bound, point, [Node(dual.box, state=start, nbytes=start.nbytes)])
        box = dual.box.keeping(~(bound.floor + dual.excess >= incumbent.cutoff))
        return Relaxed(bound, point, [self._child(part, dual, bound, start) for part in self._parts(box, dual)])

    def _cold_start(self, incumbent: Incumbent) -> Start:
        """Between the best point and an even spread of its nodes: at a corner, most minorants are poor elsewhere."""
        nodes = self._pieces.nodes
        on = np.full(nodes.count, 0.5) if incumbent.best is None else nodes.of(nodes.grid.nearest(incumbent.best))
        return Start((on + on.mean()) / 2)

    def _lists(self, box: Box, incumbent: Incumbent, work: float) -> bool:
        """Whether listing by gains closes the box."""
        if self._gains is None or self._credit < work / 2:
            return False
        began = incumbent.work
        closes = self._gains.closes(box, incumbent, min(self._credit, _MOST_LISTING * work))
        self._credit += (incumbent.work - began) * (1 if closes else -1)
        return closes

    def _settled(self, box: Box, incumbent: Incumbent) -> Relaxed:
        if not box.is_empty:
            incumbent.offer(box.lo)
        return Relaxed(NO_POINT, children=())

    def _climb(self, dual: Dual, incumbent: Incumbent, end: float) -> bool:
        """Returns whether the bound has stalled, or reached the cutoff."""
        rounds, stall = (_ROOT_ROUNDS, _ROOT_STALL) if self._is_root else (_ROUNDS, _STALL)
        offset, latest = self._prepared[2], incumbent.work + _PATIENCE_SHARE * self.case.patience
        while True:
            dual.improve()
            floor = dual.bound.floor + offset.floor
            if floor >= incumbent.cutoff:
                return True
            if dual.rounds % rounds == 1:
                gap = incumbent.value - floor if incumbent.value < np.inf else abs(dual.bound.value)
                before, self._before = self._before, floor
                if dual.rounds > 1 and not floor - before > stall * max(gap, dual.bound.noise + offset.noise):
                    return True
            if incumbent.work >= (max(end, latest) if self._is_root and dual.rounds < _FIRST_ROUNDS else end):
                return False

    def _parts(self, box: Box, dual: Dual) -> tuple[Box, ...]:
        """A split at the node that is most in doubt, and weighs most in the minorants."""
        nodes, values = self._pieces.nodes, box.entries.grid.values
        is_free = (box.lo[nodes.entry] < values[nodes.slot]) & (values[nodes.slot] <= box.hi[nodes.entry])
        if box.is_empty or not is_free.any():
            return (box,)
        urgency = np.nan_to_num((dual.centre * (1 - dual.centre) + _DECIDED) * dual.weight)
        chosen = np.argmax(np.where(is_free, urgency, -1.0))
        return box.split(int(nodes.entry[chosen]), values[nodes.slot[chosen] - 1])[::-1]

    def _child(self, box: Box, dual: Dual, bound: Bound, start: Start) -> Node:
        if box.is_empty:
            return Node(box)
        excess = np.minimum.reduceat(np.where(box.allowed, dual.excess, np.inf), box.entries.grid.ptr[:-1])
        bound = Bound(bound.value + float(excess.sum()), bound.noise)
        is_small = np.log2(box.sizes).sum() <= np.log2(_FEW_POINTS)
        return Node(box, bound) if is_small else Node(box, bound, start, start.nbytes)
