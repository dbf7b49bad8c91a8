"""Message passing as a relaxation for the tree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.solvers.bounds.graphical.dual import CALL_WORK
from dsmodel.solvers.bounds.graphical.multipliers import Multipliers
from dsmodel.solvers.bounds.graphical.recognition import Tabulation
from dsmodel.solvers.bounds.graphical.setting import Setting, State
from dsmodel.solvers.bounds.graphical.visit import Visit
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT

_FIRST_ROUNDS = 5  # the bound rises so fast in these that they are always worth their work


class MessagePassing(Relaxation):
    name = "message passing and elimination"

    @cached_property
    def _tabulation(self) -> Tabulation:
        return Tabulation(self.case.program)

    @cached_property
    def _setting(self) -> Setting:
        return Setting(self._tabulation)

    def applies(self) -> bool:
        return self.case.is_listed and self._tabulation.is_worthwhile(self.case.patience)

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        state, box, setting = node.state, node.box, self._setting
        if state is None:
            field = setting.field
            shares = np.zeros(field.share_ptr[-1])
            state = State(field, np.arange(len(box.allowed)), shares, Multipliers.none(setting.budgets))
            incumbent.spend(200 * CALL_WORK + 500 * len(field.start) + 5 * (len(field.cells) + len(shares)))
        elif not setting.holds_all and (box := box.within_budgets(setting.budgets)).is_empty:
            return Relaxed(NO_POINT, children=())
        if state.field.noise == np.inf:
            return Relaxed(NO_BOUND, children=())
        return Visit(setting, Node(box, node.bound), replace(state, shares=state.shares.copy()), incumbent).run(work)

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        if any(node.state is None for node in nodes):
            return None
        if nodes and (first := nodes[0].state).is_root and len(first.trail) < _FIRST_ROUNDS:
            return first.work
        ahead = sum(node.state.whole_work for node in nodes)
        return 2 * ahead if 0 < ahead < np.inf else None
