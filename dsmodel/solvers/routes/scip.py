"""Handing the model to SCIP, from the point that a short search finds."""

from contextlib import suppress

import numpy as np

from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import NO_BOUND, RELATIVE_TOL, Bound
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.scip import FEASIBILITY, Scip
from dsmodel.solvers.exact.scip_columns import BeyondScip, pyscipopt
from dsmodel.solvers.exact.scip_model import ScipModel
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.ranges import search_ranges
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.search import CloseEnough, Proved, Stopped

_PROOF_SHARE = 10 * FEASIBILITY  # of the value or of a step: the gap that counts as SCIP's proof
_UNITS = 1e2  # in the value or in a step, as SCIP sees it, which puts its absolute tolerances far below that gap
_RESCALING = 3  # a value that shrinks by this factor, or grows by its cube, has outgrown its unit: SCIP starts again
_LEAST_SCALE = 1e-3  # of a small detail of the objective, which stands in for any value nearer to 0

_NO_TIME = (
    "method='scip' found no proof within its default of {:g} s: the result holds the best point and bound. "
    "Give a longer time_limit to go on"
)


class HandToScip(Route):
    """Where SCIP's tolerances leave its answer short of a proof, the default search follows."""

    is_last, outlook = False, PROOF

    def applies(self) -> bool:
        return self.options.method == "scip" and self.program.entries.grid.width > 1

    def describe(self) -> str:
        return "a short search, then SCIP"

    def run(self) -> None:
        search, share = self.search, self.search.precision.share
        pyscipopt()
        self._search_briefly()
        try:
            while not self._solve(self._scale / _UNITS) or self._has_outgrown_unit:
                pass
        except BeyondScip:
            search.notes["scip_status"] = "numbers too large"
        search.precision.share = share

    def _solve(self, unit: float) -> bool:
        """Whether SCIP ran to its end. A value that passes through 0 can outgrow the unit, and then fit it again."""
        search = self.search
        with search.stage("scip"):
            self._model = ScipModel(self.program, self.case.start if search.best is None else search.best, unit)
            raise_bounds(self.case)
            search.precision.share = _PROOF_SHARE
            settings = {
                "limits/absgap": FEASIBILITY * _UNITS,
                "randomization/randomseedshift": int(search.random.integers(2**30)),
            }
            return self._follow(Scip(self._model, settings, has_start=search.best is not None))

    def _watch(self, work: float) -> None:
        self.search.spend(work)
        if self.options.time_limit is None and self.search.seconds >= EXACT_SECONDS:
            self.search.notes["warning"] = _NO_TIME.format(EXACT_SECONDS)
            raise Stopped

    def _search_briefly(self) -> None:
        case = self.case
        if case.is_listed:
            AutoSearch(case.state, case.folded, brief_work(case)).run()
        else:
            case.moves.polish_start()
            search_ranges(case, Subsets(self.search, self.program, case.moves.polish), brief_work(case), lambda: None)

    @property
    def _scale(self) -> float:
        """What the tolerance is a share of."""
        search, detail = self.search, self.search.precision.least_detail
        size = min(abs(search.value), abs(search.value + self.program.objective.constant))
        size = min(size, search.precision.step or np.inf) if self.case.is_listed else size
        if 0 < size < np.inf and not size < _LEAST_SCALE * detail < np.inf:
            return float(size)
        return float(detail) if detail < np.inf else 1.0

    @property
    def _has_outgrown_unit(self) -> bool:
        return not 1 / _RESCALING < self._scale / (self._model.unit * _UNITS) < _RESCALING**3

    def _follow(self, scip: Scip) -> bool:
        """A polish is slow beside SCIP's finding points. So its last one gets it, and ever fewer of those refused."""
        search, last, refused, has_ended = self.search, None, 0, False
        try:
            for report in scip.reports(self._watch):
                if not isinstance(report, np.ndarray):
                    self._raise_bound(report)
                elif search.offer(last := report) == np.inf and (refused := refused + 1).bit_count() == 1:
                    self.case.improve(report)
                if self._has_outgrown_unit:
                    break
            else:
                has_ended = True
        except (Stopped, KeyboardInterrupt):
            for report in scip.cancel():
                with suppress(Proved, Stopped, CloseEnough):
                    if isinstance(report, np.ndarray):
                        search.offer(report)
                    else:
                        self._raise_bound(report)
            raise
        finally:
            scip.cancel()
            search.notes |= {"nodes": scip.nodes, "scip_status": scip.status}
        if last is not None:
            self.case.improve(last)
        return has_ended

    def _raise_bound(self, least: float) -> None:
        search, columns = self.search, self._model.columns
        noise = FEASIBILITY * self._model.unit * _UNITS + RELATIVE_TOL * abs(least) if least < np.inf else 0.0
        if not columns.is_trusted or self._has_outgrown_unit:
            return
        if least - noise <= search.value:
            search.raise_bound(Bound(least, noise))
        else:  # a point belies it, so no earlier bound of SCIP's can be believed either
            columns.is_trusted, search.bound = False, NO_BOUND
