"""Entries without bounds: a search on a box that is proved to hold the optimum, or else on one of our own."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.core.span import Span
from dsmodel.solvers.claims import RELATIVE_TOL, Bound
from dsmodel.solvers.exact.scip_columns import pyscipopt
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.unbounded.edges import RUNS_OFF
from dsmodel.solvers.unbounded.enclosure import proved_box
from dsmodel.solvers.unbounded.minorants import least_of
from dsmodel.solvers.unbounded.rays import falls_without_end
from dsmodel.solvers.unbounded.reach import Reach, confined, scales_of
from dsmodel.solvers.unbounded.relay import BoxRelay

_FAR_WIDER = 30  # a proved box that is this much wider than our own would make a poor first search
_LARGE = 1e5  # arithmetic steps in an evaluation
_MOST_BLIND_TURNS = 3  # of growth with no feasible point. Further out, round-off could pass for one

_NO_BOX = (
    "method={!r} found no proof, since no box is known to hold the optimum and the search was confined to one of its "
    "own: give bounds to the unbounded variables, or add a penalty such as ds.sum_squares(x)"
)


class Unbounded(Route):
    def applies(self) -> bool:
        return bool(self.program.entries.unbounded.any())

    def describe(self) -> str:
        if self._is_linear:
            return "HiGHS on the linear form, with its infinite bounds"
        if self._has_proved_box:
            return "descend, then search a box that is proved to hold every better point"
        return "search a box of our own for the unbounded entries, which grows while the answer is near its edge"

    @property
    def outlook(self) -> str:  # type: ignore[override]
        if self._is_linear:
            return "Expect a proof, unless many entries are whole."
        if self._has_proved_box:
            return "A bound or a proof on that box holds on the whole domain."
        return "Expect a local optimum from a confined search, unless its value shows that the optimum lies in a box."

    @cached_property
    def _is_linear(self) -> bool:
        linear = self.case.linear
        return not self.options.is_dca and (linear.exists() if self.options.method == "exact" else linear.is_small())

    @cached_property
    def _has_proved_box(self) -> bool:
        x = self.case.start
        return proved_box(self.program, x, self.program.objective.at(x)) is not None

    def run(self) -> None:
        search, entries, method = self.search, self.program.entries, self.options.method
        if search.overtime and not search.converged and "warning" in search.notes:
            return
        if method == "scip":
            pyscipopt()
        self._reach, self._last = Reach(self.program), (np.inf, self.case.start)
        self._blind_turns, self._runs_off = 0, False
        search.offer(self.case.start)
        if self._is_linear and self._has_linear_bound():
            self.case.linear.solve_open(to_the_end=method != "auto" or search.overtime)
        elif search.best is None:
            afresh = replace(self.case)
            afresh.linear.branch()  # HiGHS on the linear constraints alone
        search.raise_bound(Bound(least_of(self.program.objective.total, Span(entries.lo, entries.hi))))
        search.notes["confined"] = True
        if not (search.overtime or self._is_large_and_boxed):
            self._descend()
        self._search_boxes()

    def _has_linear_bound(self) -> bool:
        """HiGHS takes nearly parallel rows for parallel, so it may see a fall that a ray of our own does not prove."""
        with self.search.stage("linear relaxation"):
            bound = self.case.linear.relax()[0]
            if is_finite := bool(np.isfinite(bound.value)):
                self.search.raise_bound(bound)
        return is_finite

    @property
    def _is_large_and_boxed(self) -> bool:
        """Then a descent before the search would cost about as much as the search itself."""
        is_large = self.program.objective.total.pruned.circuit.cost > _LARGE
        is_real = self.program.entries.continuous[self.program.entries.unbounded].all()
        return bool(is_large and is_real and self._proved_box() is not None)

    def _proved_box(self) -> Entries | None:
        with self.search.stage("box"):
            return proved_box(self.program, self.case.best_or_start, self.search.value)

    def _descend(self) -> None:
        """Polishing is cheap. It finds the size of the answer, and a value that makes a proved box small."""
        search, reach = self.search, self._reach
        while True:
            reach.cover(self.case.best_or_start)
            start = self.case.best_or_start
            replace(self.case, program=confined(self.program, reach.box), start=start).moves.polish_start()
            if search.best is None or not self._has_grown():
                return

    def _search_boxes(self) -> None:
        search, reach, method = self.search, self._reach, self.options.method
        quick = "auto" if method in ("exact", "scip") else method  # a proof on a box of our own is worth nothing
        searched: tuple[BoxRelay, Outcome] | None = None
        is_settled, self._last = False, (np.inf, self._last[1])
        while True:
            reach.cover(self.case.best_or_start)
            proved = self._proved_box()
            if proved is not None and searched is not None and searched[0].holds(proved):
                searched[0].take_claim(searched[1])
                if quick == method:
                    return
            if proved is not None and (searched or search.overtime or self._suits_first_search(proved)):
                BoxRelay(self.case, proved, is_proved=True).run(method)
                return
            if is_settled:
                break
            relay = BoxRelay(self.case, reach.box, is_proved=False)
            searched = relay, relay.run(quick)
            is_settled = not self._has_grown()
        if self._runs_off:
            search.notes["warning"] = RUNS_OFF.format(np.abs(self.case.best_or_start).max())
            search.converged = False
        elif quick != method:
            BoxRelay(self.case, reach.box, is_proved=False).run(method)
            search.notes["warning"] = _NO_BOX.format(method)

    def _suits_first_search(self, proved: Entries) -> bool:
        return not _is_far_wider(proved, self._reach.box) or self.case.bounded().is_convex

    def _has_grown(self) -> bool:
        """Grows the box if it may be holding the answer back, unless a ray proves that there is none."""
        search, reach, (before, earlier) = self.search, self._reach, self._last
        if (x := search.best) is None:
            self._blind_turns += 1
            return self._blind_turns <= _MOST_BLIND_TURNS and reach.grow(self.program.entries.unbounded)
        self._last, pressed = (search.value, x), reach.pressed(x)
        gain = before - search.value
        if not pressed.any() or gain <= RELATIVE_TOL * abs(search.value) + search.round_off:
            return False
        self._try_rays(x, [x - earlier, x - reach.centre])
        self._runs_off = not reach.grow(pressed)
        return not self._runs_off

    def _try_rays(self, x: Floats, moves: list[Floats]) -> None:
        with self.search.stage("rays"):
            if falls_without_end(self.program, x, moves, scales_of(self.program)):
                self.search.end_unbounded()


def _is_far_wider(box: Entries, other: Entries) -> bool:
    return bool((box.hi - box.lo > _FAR_WIDER * (other.hi - other.lo)).any())
