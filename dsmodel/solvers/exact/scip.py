"""One run of SCIP, in a thread of its own, so that the calling thread stays free to hear Ctrl-C and the clock."""

from __future__ import annotations

import os
import queue
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.exact.scip_model import ScipModel

FEASIBILITY = 1e-7  # with less, its linear solver is asked for more digits than it has, and prints complaints
_WAKE_SECONDS, _CANCEL_SECONDS = 0.02, 0.1  # between two looks at the clock; and to wait for SCIP to stop
_MOST_THREADS = 16  # for solves that run at once in one process
_SETTINGS = {
    "numerics/feastol": FEASIBILITY,
    "constraints/nonlinear/tightenlpfeastol": False,
    "propagating/obbt/dualfeastol": FEASIBILITY,
    "propagating/probing/maxprerounds": 0,  # in SCIP 10.0 it can cut off the optimum of a few tables with bans
    "misc/allowstrongdualreds": False,  # and these can leave no point of a feasible model
    "misc/catchctrlc": False,
    "expr/log/minzerodistance": 0.0,  # or else it rules out points near a pole
    "expr/pow/minzerodistance": 0.0,
}


@cache
def _threads(process: int) -> ThreadPoolExecutor:
    """They are used again, because SCIP's automatic differentiation crashes once some dozens of threads have run it."""
    return ThreadPoolExecutor(_MOST_THREADS, "dsmodel-scip")


class Scip:
    """It reports points and bounds in the order in which it finds them, and hears nothing back, so runs repeat."""

    def __init__(self, model: ScipModel, settings: dict[str, float], has_start: bool) -> None:
        self._running: Future[None] | None = None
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
        """Runs SCIP, until it ends or `watch` raises. Then `cancel` must follow."""
        self._running = _threads(os.getpid()).submit(self._run)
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
        if self._running is not None and not self._running.done():
            self._solver.setParam("limits/time", 0.0)  # unlike an interrupt, it is allowed at every stage
            wait([self._running], _CANCEL_SECONDS)
        left = (self._reports.get() for _ in range(self._reports.qsize()))
        return [report for report in left if report is not None]

    def _run(self) -> None:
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
            solver.freeTransform()  # in the thread that made it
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
