"""Handing the model to SCIP, from the point that a short search finds."""

from contextlib import suppress

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import NO_BOUND, RELATIVE_TOL, Bound
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.scip import FEASIBILITY, Scip
from dsmodel.solvers.exact.scip_columns import pyscipopt
from dsmodel.solvers.exact.scip_model import ScipModel
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.ranges import search_ranges
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.search import CloseEnough, Proved, Stopped

_PROOF_SHARE = 10 * FEASIBILITY  # of the value or of a step: the gap that counts as SCIP's proof
_UNITS = 1e3  # in the value or in a step, as SCIP sees it, which puts its absolute tolerances far below that gap

_NO_TIME = (
    "method='scip' found no proof within its default of {:g} s: the result holds the best point and bound. "
    "Give a longer time_limit to go on"
)
_NO_PROOF = (
    "SCIP ended with the status {!r}, but its tolerances leave that short of a proof for this model: rescale the "
    "data, use smaller big-M constants, give a larger tol, or try method='exact'"
)


class HandToScip(Route):
    outlook = PROOF

    def applies(self) -> bool:
        return self.options.method == "scip" and self.program.entries.grid.width > 1

    def describe(self) -> str:
        return "a short search, then SCIP"

    def run(self) -> None:
        case, search = self.case, self.search
        pyscipopt()
        self._search_briefly()
        with search.stage("scip"):
            start = case.start if search.best is None else search.best
            self._model = ScipModel(self.program, start, self._scale / _UNITS)
        raise_bounds(case)
        search.precision.share = _PROOF_SHARE
        seconds = EXACT_SECONDS - search.seconds if self.options.time_limit is None else search.seconds_left
        scip = Scip(self._model, int(search.random.integers(2**30)), max(seconds, 0.0), search.best is not None)
        with search.stage("scip"):
            self._follow(scip)
        if scip.status == "timelimit":
            if self.options.time_limit is None:
                search.notes["warning"] = _NO_TIME.format(EXACT_SECONDS)
            raise Stopped
        case.certify()
        search.notes["warning"] = _NO_PROOF.format(scip.status)

    def _search_briefly(self) -> None:
        case = self.case
        if case.is_listed:
            AutoSearch(case.state, case.folded, brief_work(case)).run()
        else:
            case.moves.polish_start()
            search_ranges(case, Subsets(self.search, self.program, case.moves.polish), brief_work(case), lambda: None)

    @property
    def _scale(self) -> float:
        """What the tolerance is a share of. Where that is near 0, the objective's smaller terms stand in for it."""
        search, detail = self.search, self.search.precision.least_detail
        size = min(abs(search.value), abs(search.value + self.program.objective.constant))
        size = min(size, search.precision.step or np.inf) if self.case.is_listed else size
        scale = max((each for each in (size, detail) if each < np.inf), default=0.0)
        return scale or 1.0

    def _follow(self, scip: Scip) -> None:
        try:
            scip.start()
            for report in scip.reports(self.search.spend):
                self._hear(report, improve=True)
        except (Stopped, KeyboardInterrupt):
            for report in scip.cancel():
                with suppress(Proved, Stopped, CloseEnough):
                    self._hear(report, improve=False)
            raise
        finally:
            scip.cancel()
            self.search.notes["nodes"] = scip.nodes

    def _hear(self, report: Floats | float, improve: bool) -> None:
        search = self.search
        if isinstance(report, np.ndarray):
            known = search.best is not None and np.array_equal(report, search.best)
            search.offer(report)
            if improve and not known:
                self.case.improve(report)
        elif self._model.columns.is_trusted:
            noise = FEASIBILITY * self._model.unit * _UNITS + RELATIVE_TOL * abs(report) if report < np.inf else 0.0
            if report - noise <= search.value:
                search.raise_bound(Bound(report, noise))
            else:  # a point belies it, so no earlier bound of SCIP's can be believed either
                self._model.columns.is_trusted, search.bound = False, NO_BOUND
