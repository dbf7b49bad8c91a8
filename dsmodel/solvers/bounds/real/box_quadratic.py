"""Branch and bound for a quadratic with real entries, convex or not, on a box and under linear constraints."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import HUGE, Floats
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.real.quadratic_form import Lifted, QuadraticForm, is_quadratic
from dsmodel.solvers.bounds.real.semidefinite import STEPS, Iterate, Semidefinite, step_work
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound

_FEWEST_ENTRIES = 5  # on fewer, intervals are quicker
_LONGEST_STEP = 6e7  # of work that cannot be interrupted
_FIRST_ROUNDS = 4  # that a useful bound takes
_SETUP_WORK = 1e6  # for each node
_WINDOW = 3  # rounds, over which the bound's progress is judged
_LEAST_PROGRESS = 0.15  # the share of its gap that a node must close in that many, or else it is divided
_OUTGROWN = 3  # times the swing of a box: its parent's multipliers are no use if they are larger
_TIE_BREAK = 1e-6  # the weight of an entry's size, beside its error
_OFF_CENTRE = 0.5  # of the radius: the farthest that a range is cut from its middle


class BoxQuadratic(Relaxation):
    """A node's state is its parent's iterate, or its own with the bounds that its last rounds gave."""

    name = "the semidefinite relaxation"

    def applies(self) -> bool:
        program = self.case.program
        moving = int((program.entries.grid.sizes > 1).sum())
        step = step_work(program.entries.n + 1, len(program.constraints))
        if moving < _FEWEST_ENTRIES or step > min(_LONGEST_STEP, self.case.patience / (_FIRST_ROUNDS * STEPS)):
            return False
        # Runners-up differ in which entries are 0, and dividing ranges would never tell them all apart.
        return bool(program.entries.continuous.any()) and not self.case.search.pool.is_filling and is_quadratic(program)

    @cached_property
    def _form(self) -> QuadraticForm:
        return QuadraticForm(self.case.program)

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        """The root's first rounds say little of the prospects, and without them the bound is of no use."""
        done = len(nodes[0].state[1]) if nodes[0].state else 0
        if len(nodes) > 1 or done >= _FIRST_ROUNDS:
            return None
        program = self.case.program
        return (_FIRST_ROUNDS - done) * STEPS * step_work(program.entries.n + 1, len(program.constraints))

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        end, form, mode = incumbent.work + work, self._form, (incumbent.wants_all, incumbent.best is not None)
        iterate, trail = node.state or (None, ())
        incumbent.spend(_SETUP_WORK)
        box = node.box if trail else form.narrowed(node.box, *mode)
        if box.is_empty:
            return Relaxed(NO_POINT, children=())
        if (box.lo == box.hi).all():
            incumbent.offer(box.lo)
            return Relaxed(NO_POINT, children=())
        lifted = form.lifted(box, *mode)
        bound = Bound(float(lifted.costs[0, 0]) - lifted.swing, lifted.noise)
        if not abs(bound.floor) + lifted.swing < HUGE:
            return Relaxed(NO_BOUND, children=())
        start = None if iterate is None else iterate.on(lifted.free)
        if start is None or not trail and np.linalg.norm(start.dual) > _OUTGROWN * lifted.swing:
            start = Iterate.cold(lifted.free, len(lifted.binding))
        solver = Semidefinite(lifted, start, incumbent.spend)
        while True:
            bound = max(bound, solver.round(), key=lambda each: each.floor)
            trail = (*trail[-_WINDOW:], max((bound.floor, *trail)))
            if bound.floor >= incumbent.cutoff or incumbent.settles(bound):
                return Relaxed(bound, children=())
            gap = min(incumbent.cutoff, lifted.costs[0, 0] + lifted.swing) - trail[0]
            is_stalled = len(trail) > _WINDOW and not trail[-1] - trail[0] > _LEAST_PROGRESS * gap
            if is_stalled or incumbent.work >= end:
                break
        iterate, point = solver.iterate, box.lo / 2 + box.hi / 2
        point[lifted.free] += np.clip(iterate.moments[0, 1:], -1, 1) * (box.hi - box.lo)[lifted.free] / 2
        point = box.entries.rounded(point)
        if not is_stalled:
            return Relaxed(bound, point, [Node(box, bound, (iterate, trail), iterate.nbytes)])
        if lifted.swing <= lifted.noise and box.entries.continuous[lifted.free].all():  # all its values are alike
            return Relaxed(bound, point, ())
        parts = self._divided(box, lifted, iterate.moments)
        return Relaxed(bound, point, [Node(part, bound, (iterate, ()), iterate.nbytes // 2) for part in parts])

    def _divided(self, box: Box, lifted: Lifted, moments: Floats) -> tuple[Box, ...]:
        """At the entry whose products the relaxation has most wrong."""
        means, sizes = moments[0, 1:], np.abs(lifted.costs[1:, 1:])
        errors = (sizes * np.abs(moments[1:, 1:] - np.outer(means, means))).sum(axis=1)
        is_discrete = ~box.entries.continuous[lifted.free]
        worth = np.abs(lifted.costs[1:]).sum(axis=1)
        fraction = np.maximum(1 - means**2, 0.0) * is_discrete
        urges = errors + fraction * errors.max() + _TIE_BREAK * (worth + is_discrete * worth.max())
        k = int(np.argmax(urges if lifted.swing > lifted.noise else is_discrete))
        entry = int(lifted.free[k])
        lo, hi = box.lo[entry], box.hi[entry]
        if lifted.two_valued[k + 1]:
            chosen = np.arange(len(box.lo)) == entry
            return tuple(box.within(np.where(chosen, at, box.lo), np.where(chosen, at, box.hi)) for at in (lo, hi))
        cut = lo / 2 + hi / 2 + np.clip(means[k], -_OFF_CENTRE, _OFF_CENTRE) * (hi - lo) / 2
        return box.split(entry, cut) if lo < cut < hi else box.halves() or ()
