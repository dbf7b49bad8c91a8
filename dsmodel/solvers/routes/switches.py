"""Models that are convex once their switches are set: a search over the switches, and a tree or HiGHS for the proof."""

from contextlib import suppress

import numpy as np

from dsmodel.solvers import effort
from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.routes.exact import Exact
from dsmodel.solvers.routes.outlook import outlook_of
from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.switches.search import Crowded, Endless

_FIRST_PROOF_WORK = 2e7  # for the tree, after the first descent: its answer is often the best, and quickly proved
_RETURNS = 3  # restarts in a row that come back to the best point, after which more are unlikely to gain
_MOST_RESTARTS = 30  # in a row that gain nothing


class Switches(Route):
    is_last = False

    def applies(self) -> bool:
        return self.options.method == "auto" and self.options.grid_error is None and self.case.switch_model is not None

    @property
    def outlook(self) -> str:  # type: ignore[override]
        model = self.case.switch_model
        return outlook_of(self.case) if model is None or model.count else "Expect a proof."

    def describe(self) -> str:
        model = self.case.switch_model
        if model is None or not model.count:
            return "the problem is convex: Newton's method"
        switches = "its switch is" if model.count == 1 else f"its {model.count:,} switches are"
        return f"the problem is convex once {switches} set: turn them on and off, refitting the real entries each time"

    def run(self) -> None:
        """Where the search does not cover the whole model, the general routes follow it."""
        with suppress(Crowded, Endless):
            self._search()
            self.is_last = self.case.switches_suffice

    def _search(self) -> None:
        case, search, switches = self.case, self.search, self.case.switch_search
        search.precision.share, work = CONVEX_TOL, case.switch_work
        end, prover = search.work + work, Prover.of(case)
        switches.begin(case.best_or_start, work / 2)
        prover.explore(_FIRST_PROOF_WORK * self.options.effort)
        if not case.program.entries.unbounded.any():
            raise_bounds(case)
        idle = returns = 0
        while switches.model.count and (search.work - prover.work < end or (search.overtime and case.switches_suffice)):
            if (returns >= _RETURNS * self.options.effort or idle >= _MOST_RESTARTS) and not search.overtime:
                break
            prover.keep_pace()
            before = search.value
            has_returned = switches.restart(min(end - search.work + prover.work, effort.MOST_WORK / 8))
            idle, returns = (0, 0) if search.value < before - search.tol else (idle + 1, returns + has_returned)
        prover.finish()
        if search.best is not None and case.switches_suffice and case.size <= effort.SMALL_SIZE:
            case.certify()
        search.converged &= bool(np.isfinite(search.value))


class ExactOnSwitches(Exact):
    def applies(self) -> bool:
        return super().applies() and self.case.switch_model is not None

    def run(self) -> None:
        self.is_last = False
        with suppress(Crowded, Endless):
            route = Switches(self.case)
            route._search()
            self.is_last = self.case.switches_suffice
            if self.is_last:
                self.close_gap(Prover.of(self.case))

    def _search(self, work: float = 0.0, first: bool = False) -> None:
        self.case.switch_search.restart(work)
