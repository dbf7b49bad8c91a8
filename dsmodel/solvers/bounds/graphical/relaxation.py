"""Message passing as a relaxation for the tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.lattice.runtime.slices import CALL_WORK
from dsmodel.solvers.bounds.graphical.multipliers import Multipliers
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.bounds.graphical.setting import Setting, State
from dsmodel.solvers.bounds.graphical.visit import Visit
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.wide import WideQuadratic
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT

_FIRST_ROUNDS = 5  # the bound rises so fast in these that they are always worth their work
_FAST = 2 / 3  # and so are more, while two of them leave less than this share of the gap
_NEARLY_CLOSED = 1 / 100  # with this share of the first gap left, a proof tends to take as much work again
_SMALL_LATTICE = 30  # entries: a convex quadratic on so few wide ranges is listed at once, where messages would crawl


class MessagePassing(Relaxation):
    name = "message passing and elimination"

    @cached_property
    def _tabulation(self) -> Tabulation:
        return Tabulation(self.case.program)

    @cached_property
    def _setting(self) -> Setting:
        return Setting(self._tabulation)

    def applies(self) -> bool:
        case, tabulation = self.case, self._tabulation
        if not (case.is_listed and tabulation.is_worthwhile(case.patience)):
            return False
        if case.program.entries.n > _SMALL_LATTICE or not case.program.constraints.linear.all():
            return True
        return not WideQuadratic(case).applies() or tabulation.is_quick(case.patience)

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        state, box, setting = node.state, node.box, self._setting
        if state is None:
            field = setting.field.below(incumbent.cutoff)
            shares = np.zeros(field.share_ptr[-1])
            state = State(field, np.arange(len(box.allowed)), shares, Multipliers.none(setting.budgets))
            incumbent.spend(200 * CALL_WORK + 500 * len(field.start) + 5 * (len(field.cells) + len(shares)))
        elif not setting.holds_all and (box := box.within_budgets(setting.all_budgets)).is_empty:
            return Relaxed(NO_POINT, children=())
        if state.field.noise == np.inf:
            return Relaxed(NO_BOUND, children=())
        began, state = incumbent.work, replace(state, shares=state.shares.copy())
        relaxed = Visit(setting, Node(box, node.bound), state, incumbent).run(work)
        setting.work += incumbent.work - began
        if state.is_root and state.trail:
            setting.first_bound = state.trail[0][1]
        return relaxed

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        """The bound rises in jumps, which would mislead the tree's own estimate."""
        if not nodes or any(node.state is None for node in nodes):
            return None
        state, done, cutoff = nodes[0].state, self._setting.work, incumbent.cutoff
        gaps = [cutoff - bound for _, bound in state.trail]
        if state.is_root and (len(gaps) < _FIRST_ROUNDS or gaps[-1] < _FAST * gaps[-3]):
            return done
        gap, first_gap = cutoff - min(node.bound.floor for node in nodes), cutoff - self._setting.first_bound
        left = gap / first_gap if 0 < first_gap < np.inf else np.inf
        ahead = min(2 * sum(node.state.whole_work for node in nodes), done * (1 + left / _NEARLY_CLOSED))
        return ahead if state.is_root or left < _NEARLY_CLOSED else None
