"""One cut on a pairwise function and a mirrored copy of it. For binary entries this is roof duality."""

from contextlib import suppress

import numpy as np

from dsmodel.core.arrays import EPS
from dsmodel.lattice.cuts.binary import BinaryForm, Cut, product_count
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.quadratic.form import expansion_noise
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.bounds.reweighted.relaxation import Reweighted
from dsmodel.solvers.claims import NO_BOUND, Bound
from dsmodel.solvers.effort import BOUND_SHARE, WORK_PER_CUT_EDGE


class _OutOfWork(Exception):
    """The flow so far still gives a bound."""


class MirrorCut(Relaxation):
    name = "a cut on a mirrored copy"

    def applies(self) -> bool:
        case = self.case
        if not case.is_listed or len(case.folded.higher) or Reweighted(case).fits():
            return False
        edges = product_count(case.folded.pairwise) + case.folded.nodes.count
        return WORK_PER_CUT_EDGE * edges <= BOUND_SHARE * case.work

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        search, state, function = self.case.search, self.case.state, self.case.folded
        nodes, levels, end = function.nodes, state.best, search.work + work
        if search.best is None or state.value == np.inf:  # the cut knows values only up to a constant
            return Relaxed(NO_BOUND)

        def spend(done: float) -> None:
            search.spend(done)
            if search.work > end:
                raise _OutOfWork

        form = BinaryForm.of(function.pairwise, nodes)
        mirrored, constant = form.mirrored()
        cut, point = Cut(mirrored, search.spend), None
        cut.spend = spend
        with suppress(_OutOfWork):
            z, w = np.split(cut.minimise(), 2)
            direct, mirror = nodes.levels(z), nodes.levels(~w)
            point = state.grid.at(np.where(direct == mirror, direct, levels)) if state.function.is_pairwise else None
        gap = form.at(nodes.of(levels)) - constant - cut.network.lower_bound
        value = float(search.evaluate(state.grid.at(levels)))
        if function.is_clamped_at(levels) or value == np.inf:
            return Relaxed(NO_BOUND, point)
        size, terms = np.abs(form.linear).sum() + np.abs(form.weight).sum(), self.case.program.objective
        lost, centre = sum(batch.lost_in_mixing for batch in function.pairwise.tables), function.pairwise.centre
        if len(terms.products):  # multiplied out, they cancel where the domains are far from 0
            reach = np.maximum(np.abs(state.grid.lo), np.abs(state.grid.hi))
            size += reach @ (abs(terms.quadratic.coupling) @ reach) / 2
            lost += expansion_noise(terms.quadratic, centre, state.grid.reach_from(centre))
        return Relaxed(Bound(value - gap, 8 * EPS * size + 2 * lost), point)  # at the best point, and at any other
