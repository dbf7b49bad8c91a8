"""One run of SCIP, in a thread of its own, so that the calling thread stays free to hear Ctrl-C and the clock."""

from __future__ import annotations

import queue
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.exact.scip_model import ScipModel

FEASIBILITY = 1e-7  # with less, its linear solver is asked for more digits than it has, and prints complaints
_WAKE_SECONDS, _CANCEL_SECONDS = 0.02, 0.1  # between two looks at the clock; and to wait for SCIP to stop
_SETTINGS = {
    "numerics/feastol": FEASIBILITY,
    "constraints/nonlinear/tightenlpfeastol": False,
    "misc/catchctrlc": False,
    "expr/log/minzerodistance": 0.0,  # or else it rules out points near a pole
    "expr/pow/minzerodistance": 0.0,
}


class Scip(threading.Thread):
    """It reports points and bounds in the order in which it finds them, and hears nothing back, so runs repeat."""

    def __init__(self, model: ScipModel, settings: dict[str, float], has_start: bool) -> None:
        super().__init__(name="dsmodel-scip")
        self._model, self._solver, self._bound = model, model.columns.model, -np.inf
        self._reports: queue.SimpleQueue[Floats | float | None] = queue.SimpleQueue()
        self.status, self.nodes = "stopped", 0
        solver, events = self._solver, model.columns.scip.SCIP_EVENTTYPE
        solver.setParams(_SETTINGS | settings)
        solver.attachEventHandlerCallback(self._on_point, [events.BESTSOLFOUND], name="points")
        solver.attachEventHandlerCallback(self._on_bound, [events.NODESOLVED, events.LPSOLVED], name="bounds")
        if has_start:
            start = solver.createSol()
            for variable, value in model.columns.starts:
                solver.setSolVal(start, variable, value)
            solver.addSol(start)

    def reports(self, watch: Spend) -> Iterator[Floats | float]:
        """Until SCIP ends. `watch` raises to give up."""
        while True:
            watch(0)
            try:
                report = self._reports.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            if report is None:
                return
            yield report

    def cancel(self) -> list[Floats | float]:
        """Returns the reports that were not yet read. A step that does not listen is left to end by itself."""
        if self.is_alive():
            self._solver.setParam("limits/time", 0.0)  # unlike an interrupt, it is allowed at every stage
            self.join(_CANCEL_SECONDS)
        left = (self._reports.get() for _ in range(self._reports.qsize()))
        return [report for report in left if report is not None]

    def run(self) -> None:
        solver = self._solver
        try:
            solver.optimizeNogil()
            self.status, self.nodes = solver.getStatus(), solver.getNTotalNodes()
            if solver.getNSols():
                self._on_point(solver, None)
            if self.status == "infeasible":
                self._reports.put(np.inf)
            elif self.status in ("optimal", "gaplimit", "timelimit"):
                self._on_bound(solver, None)
        except Exception as error:  # pyscipopt has no class of its own for SCIP's failures
            self.status = str(error)
        finally:
            self._reports.put(None)

    def _on_point(self, solver: Any, event: Any) -> None:
        self._reports.put(self._model.point(solver.getBestSol()))

    def _on_bound(self, solver: Any, event: Any) -> None:
        bound = solver.getDualbound()
        if bound > self._bound and not solver.isInfinity(abs(bound)):
            self._bound, self.nodes = bound, solver.getNTotalNodes()
            self._reports.put(bound * self._model.unit)
