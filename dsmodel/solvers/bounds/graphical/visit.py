"""One visit to a node: pass messages while the bound rises, and then eliminate, tighten or branch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import ROUND_OFF, Floats, Ints
from dsmodel.lattice.runtime.slices import CALL_WORK
from dsmodel.solvers.bounds.graphical.branching import branches
from dsmodel.solvers.bounds.graphical.cycles import tightened
from dsmodel.solvers.bounds.graphical.dual import Coarsening, Dual
from dsmodel.solvers.bounds.graphical.elimination import eliminate, plan
from dsmodel.solvers.bounds.graphical.field import Field
from dsmodel.solvers.bounds.graphical.messages import EVEN
from dsmodel.solvers.bounds.graphical.refinement import refinements
from dsmodel.solvers.bounds.graphical.setting import Setting, State
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxed
from dsmodel.solvers.claims import NO_POINT, Bound

_MOST_PASSES, _PRICED_PASSES = 24, 3  # in a round, whose end costs about three; fewer while multipliers wait to move
_PRICING_ROUNDS, _REPRICING_ROUNDS = 12, 4  # before the multipliers' progress is judged, at the root and below it
_SHRUNK, _REGION_CELLS = 1 / 4, 10  # with this share of a field's work left, it pays to copy out what is alive
_SLOW = 2  # triangles are sought once a doubling of the passes gains less than this share of the gap for each pair cell
_STALLED = 1 / 2  # the root branches once a doubling gains less than this share of what a branch would
_CREDIT_RATE = 1 / 2  # work for elimination, for each unit spent on messages
_PLANNING_WORK, _REPLANNING = 8000, 0.8  # for each variable; and it is tried again with this share of the slots left
_BEFORE_BRANCHING = 1e9  # an elimination of this much work is preferred to the first branch
_NEARLY_THERE = 1 / 8  # of the gap: refinements that have left less may overdraw their credit


class _Ended(Exception):
    """Nothing in the node is left to look for."""


class _Labelling(NamedTuple):
    labels: Ints
    costs: Floats  # of each region


class Visit:
    """It writes to the state."""

    def __init__(self, setting: Setting, node: Node, state: State, incumbent: Incumbent) -> None:
        self._setting, self._state, self._incumbent = setting, state, incumbent
        self._box, self._bound, self._grid = node.box, node.bound, node.box.entries.grid
        prices = np.where(node.box.allowed[state.slots], 0.0, np.inf)
        self._dual = Dual(state.field, state.shares, prices, incumbent.spend)
        self._is_priced = len(setting.budgets.limit) > 0
        self._offset = Bound(0.0)  # what the multipliers add to a bound on the priced field
        self._point: Floats | None = None

    def run(self, work: float) -> Relaxed:
        end, state = self._incumbent.work + work, self._state
        try:
            while not (is_stalled := self._round()) and self._incumbent.work < end:
                pass
        except _Ended:
            return Relaxed(self._bound, children=())
        size = state.shares.nbytes + state.field.nbytes * (state.field is not self._setting.field)
        if not is_stalled:
            return Relaxed(self._bound, self._point, [Node(self._box, self._bound, state, size)])
        bound, children = self._shifted(self._dual.bound), []
        for removed, cost in branches(self._dual):
            keep = np.ones(len(self._box.allowed), dtype=bool)
            keep[state.slots[removed]] = False
            raised = Bound(bound.value + cost * (1 - ROUND_OFF), 2 * bound.noise)
            children.append(Node(self._box.keeping(keep), raised, state.branched(), size))
        return Relaxed(self._bound, self._point, children)

    def _round(self) -> bool:
        """Returns whether it is time to branch."""
        state, incumbent, began = self._state, self._incumbent, self._incumbent.work
        self._compact()
        passes = max(state.passes // 2, 1 if state.is_root else 2)
        found = self._pass_messages(min(passes, _PRICED_PASSES if self._is_priced else _MOST_PASSES))
        state.work += incumbent.work - began
        self._setting.credit += _CREDIT_RATE * (incumbent.work - began)
        is_slow, is_stalled = self._judge(found.costs - self._dual.least)
        if self._is_priced:
            taken = self._grid.values == self._at(self._slots(found.labels))[self._grid.entry]
            state.multipliers = state.multipliers.stepped(self._setting.budgets, taken, self._dual.typical_cost)
        if not incumbent.wants_all and (is_stalled or state.passes >= 2 * state.finished_at):
            self._finish(found, is_stalled)
        if is_slow and (state.is_root or not state.is_tightened):
            is_stalled &= not self._tighten(found.labels) or state.is_tightened
            state.is_tightened = True
        return is_stalled

    def _pass_messages(self, passes: int) -> _Labelling:
        dual, state = self._dual, self._state
        if self._is_priced:
            self._price()
        dual.ascend(passes)
        labels = dual.decode()[0]
        dual.sweep(EVEN)
        self._raise(dual.measure())
        reached = self._shifted(dual.bound).floor
        state.trail += ((state.passes + passes, max(reached, state.trail[-1][1]) if state.trail else reached),)
        found = _Labelling(*dual.decode(labels))
        self._offer(found)
        if self._incumbent.best is not None and not self._is_priced:
            found = min(found, self._labelling_near(self._incumbent.best), key=lambda each: each.costs.sum())
        self._prune()
        return found

    def _judge(self, regrets: Floats) -> tuple[bool, bool]:
        """Whether the bound rises so slowly that the field needs tightening, and whether a branch would do better.

        A branch doubles the work, and settles about one of the spots where the labels disappoint a region.
        """
        state, dual, regret = self._state, self._dual, regrets.sum()
        if len(state.trail) < 2:
            return False, False
        (before, was), (passes, floor) = state.trail[-2:]
        earlier = [was, *(bound for done, bound in state.trail if done <= passes / 2)][-1]
        lately = (floor - was - dual.bound.noise) * passes / (passes - before) / 2
        gain = max(lately, (floor - earlier - dual.bound.noise) / 4)
        gap = min(self._incumbent.cutoff - floor, np.inf if self._is_priced else regret)
        gap = gap if gap < np.inf else dual.typical_cost
        spots = max(regret**2 / (regrets @ regrets), 1) if 0 < regrets @ regrets < np.inf else 1
        is_stalled = not gain > gap / spots * (_STALLED if state.is_root else 1)
        if self._is_priced:
            is_stalled &= len(state.trail) >= (_PRICING_ROUNDS if state.is_root else _REPRICING_ROUNDS)
        is_slow = is_stalled or lately <= _SLOW * gap * (dual.field.scopes.n / dual.alive.sum()) ** 2
        return is_slow and regret > gap / 4, is_stalled

    def _shifted(self, bound: Bound) -> Bound:
        return Bound(bound.value + self._offset.value, bound.noise + self._offset.noise)

    def _raise(self, bound: Bound) -> None:
        """With a bound on the priced field."""
        bound = self._shifted(bound)
        if bound.floor >= self._incumbent.cutoff or self._incumbent.settles(bound):
            self._end(bound)
        self._bound = bound if bound.floor > self._bound.floor else self._bound

    def _end(self, bound: Bound) -> None:
        self._bound = bound
        raise _Ended

    def _slots(self, labels: Ints) -> Ints:
        return self._state.slots[self._dual.field.slot_ptr[:-1] + labels]

    def _at(self, slots: Ints) -> Floats:
        point = self._box.lo.copy()
        point[self._grid.entry[slots]] = self._grid.values[slots]
        return point

    def _offer(self, found: _Labelling) -> None:
        incumbent, dual = self._incumbent, self._dual
        if dual.field.constant + found.costs.sum() + self._offset.floor < incumbent.cutoff + dual.bound.noise:
            self._point = self._at(self._slots(found.labels))
            incumbent.offer(self._point)
            self._raise(dual.bound)

    def _labelling_near(self, point: Floats) -> _Labelling:
        dual, slots = self._dual, self._state.slots
        taken = np.flatnonzero((self._grid.values[slots] == point[self._grid.entry[slots]]) & dual.alive)
        labels, variable = np.full(dual.field.scopes.n, -1), dual.field.variable[taken]
        labels[variable] = taken - dual.field.slot_ptr[variable]
        return _Labelling(*dual.decode(labels))

    def _prune(self) -> None:
        dual, keep = self._dual, np.ones(len(self._box.allowed), dtype=bool)
        dual.prune(self._incumbent.cutoff - self._offset.floor)
        keep[self._state.slots] = dual.alive
        self._box = self._box.keeping(keep)
        self._incumbent.spend(20 * CALL_WORK + 15 * len(keep))
        if self._box.is_empty:
            self._end(NO_POINT)
        self._end_if_single()

    def _end_if_single(self) -> None:
        if np.array_equal(self._box.lo, self._box.hi):
            self._incumbent.offer(self._box.lo)
            self._end(NO_POINT)

    def _price(self) -> None:
        dual, state, allowed = self._dual, self._state, self._box.allowed
        prices, offset = state.multipliers.priced(self._setting.budgets, allowed)
        dual.prices[:] = np.where(dual.alive, prices[state.slots], np.inf)
        prices[state.slots] = 0.0
        self._offset = Bound(offset.value + float(prices[allowed].sum()), offset.noise)
        self._incumbent.spend(40 * CALL_WORK + 10 * self._setting.budgets.usage.nnz)

    def _compact(self) -> None:
        """Go on with a copy of what is alive, if that is little."""
        self._end_if_single()
        dual, state, field = self._dual, self._state, self._dual.field
        cells = field.scopes._replace(sizes=dual.live_counts).cell_counts
        left, whole = (cells[cells > 1] + _REGION_CELLS).sum(), (field.cell_counts + _REGION_CELLS).sum()
        if not state.trail or left >= _SHRUNK * whole or not dual.can_copy(left):
            return
        coarse = Coarsening(dual.unpriced(), dual.alive)
        if coarse.field.constant == np.inf:
            self._end(NO_POINT)
        state.slots = state.slots[dual.alive & coarse.kept[field.variable]]
        self._adopt(coarse.field, np.zeros(coarse.field.share_ptr[-1]), np.zeros(len(state.slots)))

    def _adopt(self, field: Field, shares: Floats, prices: Floats) -> None:
        self._state.field, self._state.shares = field, shares
        self._dual = Dual(field, shares, prices, self._incumbent.spend)
        self._incumbent.spend(80 * CALL_WORK + 600 * len(field.graph.links) + 15 * len(field.graph.maps))

    def _tighten(self, labels: Ints) -> bool:
        old, state = self._dual, self._state
        if (field := tightened(old, labels)) is old.field:
            return False
        state.plain = state.plain or (old.field, state.slots)
        self._adopt(field, field.inherited(old.field, old.shares), old.prices)
        self._dual.reduced_costs[:], self._dual.bound = old.reduced_costs, old.bound  # for a branch
        return True

    def _finish(self, found: _Labelling, is_stalled: bool) -> None:
        """Eliminate everything if the credit pays for it, and otherwise what is undecided."""
        setting, state, dual, incumbent = self._setting, self._state, self._dual, self._incumbent
        end, state.finished_at, live = incumbent.work + setting.credit, state.passes, dual.alive.sum()
        most = max(setting.credit, _BEFORE_BRANCHING * state.is_root)
        affordable = most if is_stalled else min(most, max(setting.credit, 2 * state.work))
        is_new = affordable > _PLANNING_WORK * dual.field.scopes.n and live < _REPLANNING * state.planned_on
        try:
            if (is_new or state.whole_work <= affordable) and (setting.holds_all or setting.count is not None):
                state.planned_on = live
                self._eliminate(most, affordable)
            if setting.holds_all and state.is_root and incumbent.work < end:
                self._refine(found, end)
        finally:
            setting.credit = end - incumbent.work

    def _eliminate(self, most_planned: float, most_work: float) -> None:
        state, dual, slots, incumbent = self._state, self._dual.unpriced(), self._state.slots, self._incumbent
        if state.plain is not None:
            field, slots = state.plain
            dual = Dual.cold(field, self._box.allowed[slots], incumbent.spend)
        whole, count, counting, state.whole_work = Coarsening(dual, dual.alive), self._setting.count, None, np.inf
        if count is not None and (counting := count.forbidding(self._box.allowed, whole.scopes, dual.spend)) is None:
            return
        steps = plan(
            whole.scopes if counting is None else whole.scopes.joined(counting.scopes), most_planned, dual.spend
        )
        if steps is None or not dual.can_copy(whole.scopes.cell_counts.sum()):
            return
        state.whole_work = steps.work
        if steps.work <= most_work:
            bound, classes = eliminate(
                whole.field if counting is None else whole.field.joined(counting), steps, dual.spend
            )
            if bound.floor < incumbent.cutoff:
                labels = whole.decode(classes[: whole.scopes.n])[0]
                incumbent.offer(self._at(slots[dual.field.slot_ptr[:-1] + labels]))
            self._end(bound)

    def _refine(self, found: _Labelling, end: float) -> None:
        dual, incumbent, earned = self._dual, self._incumbent, self._state.work
        for bound, labels, costs in refinements(dual, *found, max(self._setting.credit, _CREDIT_RATE * earned)):
            self._offer(_Labelling(labels, costs))
            self._raise(bound)
            is_near = incumbent.cutoff - bound.value < _NEARLY_THERE * (incumbent.cutoff - dual.bound.value)
            if incumbent.work > end + earned * is_near:
                return
