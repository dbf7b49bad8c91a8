"""The relaxation: pass messages while the bound rises, then eliminate, tighten or branch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.core.arrays import EPS, Floats, Ints
from dsmodel.solvers.bounds.graphical.cycles import tightened
from dsmodel.solvers.bounds.graphical.dual import CALL_WORK, Coarsening, Dual
from dsmodel.solvers.bounds.graphical.elimination import eliminate, plan
from dsmodel.solvers.bounds.graphical.field import Field
from dsmodel.solvers.bounds.graphical.messages import BACKWARD, EVEN, FORWARD
from dsmodel.solvers.bounds.graphical.multipliers import Multipliers
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.bounds.graphical.refinement import refinements
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound

_MOST_PASSES = 24  # there and back in one round, whose end costs about three
_SHRUNK = 1 / 4  # of a field's cells: with fewer left alive, it pays to copy them out
_SLOW, _STALLED = 1 / 2, 1 / 2  # gains in a doubling of the passes: of the gap, and of one disappointed region's part of it
_FIRST_CREDIT, _CREDIT_RATE = 5e6, 0.5  # work for elimination: at once, and for each unit spent otherwise
_BEFORE_BRANCHING = 1e9  # an elimination of this much work is preferred to the first branch
_PRICING_ROUNDS = 12  # that the multipliers get at the root, before their progress is judged


@dataclass
class _State:
    """`slots` are the grid's for the field's. An entry that has none has one value left in the node's box."""

    field: Field
    slots: Ints
    shares: Floats
    multipliers: Multipliers
    plain: tuple[Field, Ints] | None = None  # the field and slots before any cluster was added, which is narrower
    is_root: bool = True
    trail: tuple[tuple[int, float], ...] = ()  # for each round on this box: the passes so far, and the best bound
    work: float = 0.0
    finished_at: int = 0  # the passes at the last attempt to eliminate
    tightened_at: int = 0
    planned_on: float = np.inf  # the live slots at the last search for a whole order
    whole_work: float = np.inf  # what that order takes


class MessagePassing(Relaxation):
    name = "message passing and elimination"
    credit = _FIRST_CREDIT

    @cached_property
    def _tabulation(self) -> Tabulation:
        return Tabulation(self.case.program)

    def applies(self) -> bool:
        return self.case.is_listed and self._tabulation.is_worthwhile(self.case.patience)

    @cached_property
    def holds_all(self) -> bool:
        """Whether every constraint is in the field."""
        return bool(self._tabulation.tabulated_rows.all())

    @cached_property
    def budgets(self) -> Budgets:
        program = self.case.program
        return Budgets.of(program.constraints.take(~self._tabulation.tabulated_rows), program.entries.grid)

    @cached_property
    def _field(self) -> Field:
        return self._tabulation.field()

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        state, box = node.state, node.box
        if state is None:
            field = self._field
            shares = np.zeros(field.share_ptr[-1])
            state = _State(field, np.arange(len(box.allowed)), shares, Multipliers.none(self.budgets))
            incumbent.spend(200 * CALL_WORK + 500 * len(field.start) + 5 * (len(field.cells) + len(shares)))
        elif not self.holds_all and (box := box.within_budgets(self.budgets)).is_empty:
            return Relaxed(NO_POINT, children=())
        if state.field.noise == np.inf:
            return Relaxed(NO_BOUND, children=())
        return _Visit(self, Node(box, node.bound), replace(state, shares=state.shares.copy()), incumbent).run(work)

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        if len(nodes) == 1 and (state := nodes[0].state) and state.is_root and len(state.trail) < 5:
            return 0.0
        if not self.holds_all or incumbent.wants_all:
            return None
        ahead = sum(np.inf if node.state is None else node.state.whole_work for node in nodes)
        return 2 * ahead if ahead < np.inf else None


class _Ended(Exception):
    """Nothing in the node is left to look for."""


class _Visit:
    """Rounds of work on one node. It writes to the state."""

    def __init__(self, owner: MessagePassing, node: Node, state: _State, incumbent: Incumbent) -> None:
        self._owner, self._state, self._incumbent = owner, state, incumbent
        self._box, self._bound, self._grid = node.box, node.bound, node.box.entries.grid
        self._dual = Dual(state.field, state.shares, np.where(node.box.allowed[state.slots], 0.0, np.inf), incumbent.spend)
        self._offset = Bound(0.0)
        self._is_priced = len(owner.budgets.limit) > 0
        self._is_exact = owner.holds_all and not incumbent.wants_all  # whether one minimiser of the field ends the node
        self._point: Floats | None = None

    def run(self, work: float) -> Relaxed:
        end, state = self._incumbent.work + work, self._state
        try:
            while not (is_stalled := self._round()) and self._incumbent.work < end:
                pass
        except _Ended:
            return Relaxed(self._bound, children=())
        box, size = self._box, state.shares.nbytes + (0 if state.is_root else state.field.cells.nbytes * 8)
        if not is_stalled:
            return Relaxed(self._bound, self._point, [Node(box, self._bound, state, size)])
        multipliers = state.multipliers.restarted()
        fresh = _State(state.field, state.slots, state.shares, multipliers, state.plain, is_root=False)
        best, others, cost = self._branches()
        bound = self._shifted(self._dual.bound)
        costlier = Bound(bound.value + cost * (1 - 1e-13), 2 * bound.noise)
        children = [Node(box.keeping(best), bound, fresh, size), Node(box.keeping(others), costlier, fresh, size)]
        return Relaxed(self._bound, self._point, children)

    def _round(self) -> bool:
        """Returns whether it is time to branch."""
        state, incumbent, began = self._state, self._incumbent, self._incumbent.work
        self._compact()
        dual, passes = self._dual, state.trail[-1][0] if state.trail else 0
        count = int(np.clip(passes // 2, 1 if state.is_root else 2, _MOST_PASSES // (8 if self._is_priced else 1)))
        if self._is_priced:
            self._price()
        dual.ascend(count)
        labels = dual.decode()[0]
        dual.sweep(EVEN)
        self._raise(dual.measure())
        costs = dual.decode(labels)[1]
        self._offer(labels, costs)
        labels, costs = self._better(labels, costs)
        self._prune()
        state.work += incumbent.work - began
        self._owner.credit += _CREDIT_RATE * (incumbent.work - began)

        passes, reached = passes + count, self._shifted(dual.bound).floor
        floor = max(reached, state.trail[-1][1]) if state.trail else reached
        earlier = [bound for done, bound in state.trail if done <= passes / 2]
        gain = floor - earlier[-1] - dual.bound.noise if earlier else np.inf
        last_gain = (floor - state.trail[-1][1] - dual.bound.noise) * passes / count / 2 if state.trail else np.inf
        state.trail += ((passes, floor),)
        regret = costs - dual.least
        gap = min(incumbent.cutoff - floor, np.inf if self._is_priced else regret.sum())
        if gap == np.inf:
            gap = self._typical_cost()
        spots = max(regret.sum() ** 2 / (regret @ regret), 1) if 0 < regret @ regret < np.inf else 1
        is_stalled = max(gain / 4, last_gain) <= gap / spots * (_STALLED if state.is_root else float(os.environ.get('S',1)))
        if self._is_priced:
            is_stalled &= len(state.trail) >= _PRICING_ROUNDS // (1 if state.is_root else 3)
            taken = self._grid.values == self._at(self._slots(labels))[self._grid.entry]
            state.multipliers = state.multipliers.stepped(self._owner.budgets, taken, self._typical_cost())
        if TRACE: print(f"{incumbent.work/1e6:9.1f} root={state.is_root} passes={passes} bound={floor:.6f} cut={incumbent.cutoff:.6f} regret={regret.sum():.4f} gain={gain:.4f} spots={spots:.0f} n={dual.field.scopes.n} R={len(regret)} alive={dual.alive.sum()} credit={self._owner.credit/1e6:.0f} whole={state.whole_work:.2g}")
        if self._is_exact and (is_stalled or passes >= 2 * state.finished_at):
            self._finish(labels, costs, is_stalled)
        is_slow = last_gain <= _SLOW * gap / (dual.alive.mean() * dual.field.scopes.sizes.mean()) ** 2 * 4
        if (is_slow or is_stalled) and regret.sum() > gap / 4 and (state.is_root or not state.tightened_at):
            is_stalled &= not (self._tighten(labels) and not state.tightened_at)
            state.tightened_at = passes
        return is_stalled

    def _shifted(self, bound: Bound) -> Bound:
        return Bound(bound.value + self._offset.value, bound.noise + self._offset.noise)

    def _raise(self, bound: Bound) -> None:
        """With a bound on the priced field."""
        bound = self._shifted(bound)
        if bound.floor >= self._incumbent.cutoff or self._incumbent.settles(bound):
            self._bound = bound
            raise _Ended
        self._bound = bound if bound.floor > self._bound.floor else self._bound

    def _slots(self, labels: Ints) -> Ints:
        return self._state.slots[self._dual.field.slot_ptr[:-1] + labels]

    def _at(self, slots: Ints) -> Floats:
        point = self._box.lo.copy()
        point[self._grid.entry[slots]] = self._grid.values[slots]
        return point

    def _offer(self, labels: Ints, costs: Floats) -> None:
        incumbent, dual = self._incumbent, self._dual
        if dual.field.constant + costs.sum() + self._offset.value < incumbent.cutoff + dual.bound.noise:
            self._point = self._at(self._slots(labels))
            incumbent.offer(self._point)
            self._raise(dual.bound)

    def _better(self, labels: Ints, costs: Floats) -> tuple[Ints, Floats]:
        """Those labels or the best point's, as far as the box allows them, with the regions' costs."""
        dual, slots, best = self._dual, self._state.slots, self._incumbent.best
        if best is None or self._is_priced:
            return labels, costs
        taken = np.flatnonzero((self._grid.values[slots] == best[self._grid.entry[slots]]) & dual.alive)
        known, variable = np.full(len(labels), -1), dual.field.variable[taken]
        known[variable] = taken - dual.field.slot_ptr[variable]
        return min((labels, costs), dual.decode(known), key=lambda each: each[1].sum())

    def _prune(self) -> None:
        dual, keep = self._dual, np.ones(len(self._box.allowed), dtype=bool)
        dual.prune(self._incumbent.cutoff - self._offset.floor)
        keep[self._state.slots] = dual.alive
        self._box = self._box.keeping(keep)
        self._incumbent.spend(20 * CALL_WORK + 15 * len(keep))
        if self._box.is_empty:
            self._raise(NO_POINT)
        self._end_if_single()

    def _end_if_single(self) -> None:
        if np.array_equal(self._box.lo, self._box.hi):
            value = self._incumbent.offer(self._box.lo)
            self._bound = NO_POINT if self._incumbent.wants_all or value == np.inf else Bound(value)
            raise _Ended

    def _price(self) -> None:
        dual, state, allowed = self._dual, self._state, self._box.allowed
        prices, offset = state.multipliers.priced(self._owner.budgets, allowed)
        dual.prices[:] = np.where(dual.alive, prices[state.slots], np.inf)
        prices[state.slots] = 0.0
        self._offset = Bound(offset.value + float(prices[allowed].sum()), offset.noise)
        self._incumbent.spend(40 * CALL_WORK + 10 * self._owner.budgets.usage.nnz)

    def _typical_cost(self) -> float:
        costs = self._dual.reduced_costs
        costs = costs[(costs > self._dual.bound.noise) & (costs < np.inf)]
        return float(costs.mean()) if len(costs) else float(np.nan_to_num(self._dual.field.cells, posinf=0.0).std())

    def _compact(self) -> None:
        """Go on with a copy of what is alive, if that is little."""
        self._end_if_single()
        dual, state, field = self._dual, self._state, self._dual.field
        live = np.add.reduceat(1 * dual.alive, field.slot_ptr[:-1])
        cells = field.scopes._replace(sizes=live).cell_counts
        if not (state.trail and (cells[cells > 1] + 10).sum() < _SHRUNK * (field.cell_counts + 10).sum()):
            return
        dual.prices[dual.alive] = 0.0
        coarse = Coarsening(dual, dual.alive)
        state.slots, state.planned_on = state.slots[dual.alive & coarse.kept[field.variable]], np.inf
        if coarse.field.constant == np.inf:
            self._raise(NO_POINT)
        self._adopt(coarse.field, np.zeros(coarse.field.share_ptr[-1]), np.zeros(len(state.slots)))

    def _adopt(self, field: Field, shares: Floats, prices: Floats) -> None:
        self._state.field, self._state.shares = field, shares
        self._dual = Dual(field, shares, prices, self._incumbent.spend)
        self._incumbent.spend(80 * CALL_WORK + 400 * len(field.graph.links) + 15 * len(field.graph.maps))

    def _tighten(self, labels: Ints) -> bool:
        old = self._dual
        if (field := tightened(old, labels)) is old.field:
            return False
        self._state.plain = self._state.plain or (old.field, self._state.slots)
        self._adopt(field, field.inherited(old.field, old.shares), old.prices)
        self._dual.excess[: len(old.prices)], self._dual.bound = old.reduced_costs, old.bound
        return True

    def _finish(self, labels: Ints, costs: Floats, is_stalled: bool) -> None:
        """Eliminate everything if the credit pays for it, and otherwise what is undecided."""
        owner, state, dual, incumbent = self._owner, self._state, self._dual, self._incumbent
        end, state.finished_at = incumbent.work + owner.credit, state.trail[-1][0]
        most = max(owner.credit, _BEFORE_BRANCHING * state.is_root)
        allowed = most if is_stalled else min(most, max(owner.credit, 2 * state.work))
        try:
            if state.whole_work <= allowed or (allowed > 8000 * len(labels) and dual.alive.sum() < 0.8 * state.planned_on):
                state.planned_on = dual.alive.sum()
                self._eliminate(most, allowed)
            for bound, found, paid in refinements(dual, labels, costs, max(owner.credit, state.work / 2)) if state.is_root and incumbent.work < end else ():
                if TRACE: print(f"   {incumbent.work/1e6:9.1f} refined {bound.value:.6f} point {dual.field.constant+paid.sum():.6f}")
                self._offer(found, paid)
                self._raise(bound)
                if incumbent.work > end + state.work * (incumbent.cutoff - bound.value < (incumbent.cutoff - dual.bound.value) / 8):
                    break
        finally:
            owner.credit = end - incumbent.work

    def _eliminate(self, most_planned: float, most_work: float) -> None:
        state, dual, slots, spend = self._state, self._dual, self._state.slots, self._incumbent.spend
        if state.plain is not None:
            field, slots = state.plain
            dual = Dual(field, np.zeros(field.share_ptr[-1]), np.where(self._box.allowed[slots], 0.0, np.inf), spend)
        whole = Coarsening(dual, dual.alive)
        steps = plan(whole.scopes, most_planned, spend)
        state.whole_work = np.inf if steps is None else steps.work
        if steps is not None and steps.work <= most_work:
            bound, classes = eliminate(whole.field, steps, spend)
            if bound.floor < self._incumbent.cutoff:
                self._incumbent.offer(self._at(slots[dual.field.slot_ptr[:-1] + whole.decode(classes)[0]]))
            self._raise(bound)
            raise _Ended

    def _branches(self) -> tuple[Floats, Floats, float]:
        """Two sets of the grid's slots, and the least reduced cost of the second's own.

        They split a variable whose best labels nearly tie, among many others that do.
        """
        dual, field = self._dual, self._dual.field
        (_, ptr, members), first, variable = field.scopes, field.slot_ptr[:-1], field.variable
        costs = np.where(dual.alive, dual.reduced_costs, np.inf)
        ranked = np.lexsort((costs, variable))
        live = np.add.reduceat(1 * dual.alive, first)
        second = np.where(live > 1, costs[ranked[first + (live > 1)]], np.inf)
        doubt = np.where(live > 1, 1 / (1 + second / (np.median(second[live > 1]) / 4 + dual.bound.noise + EPS**9)), 0.0)
        around = np.bincount(members, np.add.reduceat(doubt[members], ptr[:-1])[field.member_region])
        chosen = int(np.argmax(doubt * around + (live > 1)))
        slots = ranked[first[chosen] :][: live[chosen]]
        cheap, dear = np.split(slots, [(len(slots) + 3) // 4])
        keep = np.ones((2, len(self._box.allowed)), dtype=bool)
        keep[0, self._state.slots[dear]] = keep[1, self._state.slots[cheap]] = False
        self._incumbent.spend(40 * CALL_WORK + 100 * len(costs) + 30 * keep.size)
        return keep[0], keep[1], float(costs[dear[0]])
import os; TRACE = os.environ.get("TRACE")
