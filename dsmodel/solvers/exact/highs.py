"""One call of HiGHS on a linear form, scaled so that its absolute tolerances mean little."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import ROUND_OFF, Bools, Floats, Sparse, reduce_segments, scale_rows
from dsmodel.lattice.runtime.jit import Spend
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.exact.linearisation import beyond_reach

_TOLERANCE, _STEP_COST = 1e-6, 1e4  # HiGHS's tolerance is absolute, so costs are scaled to make it 1e-10 of a step
_LARGEST_COEFFICIENT = 1e6  # a row with a larger one is scaled down, or its round-off would near that tolerance
_FEASIBLE = 2  # its status for a solution
_WAKE_SECONDS = 0.02  # between two looks at the clock while HiGHS runs
_CANCEL_SECONDS = 0.1  # to wait for it to stop; its presolve does not listen, and is left to end by itself
# The most that a row's largest coefficient may exceed its finest detail, if HiGHS's verdicts are to be believed.
# It takes a column within 1e-6 of a whole number for whole, and then drops branches that hold feasible points.
_WIDEST_ROW = {False: 1e8, True: 1e5}
_IGNORED, _LARGEST = 1e-8, 1e12  # HiGHS drops smaller coefficients, and loses track of larger bounds


class Answer(NamedTuple):
    bound: Bound = NO_BOUND
    point: Floats | None = None  # rounded to the domains
    best: bool = False  # whether HiGHS took its point for the optimum
    falls: bool = False  # whether the objective falls without end, if there is a feasible point at all


class LinearForm(Protocol):
    """Minimise `constant + costs @ y` within bounds and rows. The `leading` columns alone make a point."""

    width: int
    leading: int
    constant: float

    @property
    def whole(self) -> Bools: ...

    def arrays(self) -> tuple[Floats, Floats, Sparse, Floats, Floats, Floats]: ...

    def point(self, columns: Floats) -> Floats: ...

    def columns(self, point: Floats) -> Floats: ...


class Highs:
    """`step` is a typical change in the objective. Without one, it is a typical cost."""

    def __init__(self, linear: LinearForm, step: float | None) -> None:
        costs, bounds, matrix, offset, self._equal, slack = linear.arrays()
        self.linear, self._whole = linear, linear.whole
        real = ~self._whole & (np.arange(linear.width) < linear.leading) & (bounds[0] < bounds[1])
        self._units = np.where(real, np.minimum(bounds[1] - bounds[0], 1.0), 1.0)
        costs, self._bounds = costs * self._units, bounds / self._units
        matrix = sp.csr_array(matrix @ sp.diags_array(self._units))
        size = reduce_segments(np.maximum, np.abs(matrix.data), matrix.indptr)
        self._widest_row = (size / _finest_details(matrix)).max(initial=0)
        size = np.where(size > 0, np.minimum(size, 1.0) * np.maximum(size / _LARGEST_COEFFICIENT, 1.0), 1.0)
        self._matrix, self._offset = scale_rows(matrix, 1 / size), offset / size
        self._slack = np.where(slack > _IGNORED * size, slack / size, 0.0)  # HiGHS's own tolerance covers the rest
        self.salvage = Answer()
        self.step = step or float(np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0)
        self._costs = costs * _STEP_COST / self.step
        self._check_scales()

    def _check_scales(self) -> None:
        """A coefficient that HiGHS would ignore must not matter, however far its column goes."""
        matrix, reach = self._matrix, np.abs(self._bounds).max(axis=0)
        nodes = self.linear.leading
        ends = np.abs(self._bounds[:, :nodes])
        sizes = np.abs(np.concatenate([matrix.data, self._costs[:nodes] / _STEP_COST]))
        effects = sizes * np.concatenate([reach[matrix.indices], reach[:nodes]])
        lost = (sizes > 0) & (sizes < _IGNORED) & (effects > _IGNORED)
        finite = np.isfinite(np.concatenate([sizes, self._offset])).all()
        if not finite or lost.any() or ((ends > _LARGEST) & (ends < np.inf)).any():
            raise beyond_reach("its coefficients or bounds differ in size by more than HiGHS can resolve")

    def solve(self, integer: bool, watch: Spend, start: Floats | None, **limits: float) -> Answer:
        """`watch` raises to cancel the run. What HiGHS had found by then is left in `salvage`."""
        import highspy

        integer = integer and bool(self._whole.any())
        solver = self._loaded(integer, start, limits)
        worker, self.salvage = _Worker(solver), Answer()
        try:
            worker.start()
            while not worker.done.wait(_WAKE_SECONDS):
                watch(0)
        finally:
            worker.cancelled = True
            if worker.done.wait(_CANCEL_SECONDS):
                self.salvage = self._answer(solver, integer, highspy.HighsModelStatus)
        return self.salvage

    def _loaded(self, integer: bool, start: Floats | None, limits: dict[str, float]) -> Any:
        import highspy

        solver, model, (rows, columns) = highspy.Highs(), highspy.HighsLp(), self._matrix.shape
        for name, value in ({"output_flag": False, "threads": 1, "mip_rel_gap": 0.0} | limits).items():
            solver.setOptionValue(name, value)
        model.num_row_, model.num_col_, model.col_cost_ = rows, columns, self._costs
        model.col_lower_, model.col_upper_ = self._bounds
        model.row_lower_ = np.where(self._equal, -self._offset - self._slack, -np.inf)
        model.row_upper_ = self._slack - self._offset
        matrix = model.a_matrix_
        matrix.format_, matrix.num_row_, matrix.num_col_ = highspy.MatrixFormat.kRowwise, rows, columns
        matrix.start_, matrix.index_, matrix.value_ = self._matrix.indptr, self._matrix.indices, self._matrix.data
        if integer:
            kinds = highspy.HighsVarType
            model.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in self._whole]
        solver.passModel(model)
        if integer and start is not None:  # HiGHS fills in the other columns
            nodes = self.linear.columns(start)
            known = np.flatnonzero(~np.isnan(nodes)).astype(np.int32)
            solver.setSolution(len(known), known, nodes[known] / self._units[known])
        return solver

    def _answer(self, solver: Any, integer: bool, statuses: Any) -> Answer:
        status, info, trusted = solver.getModelStatus(), solver.getInfo(), self._widest_row <= _WIDEST_ROW[integer]
        if status == statuses.kInfeasible:
            return Answer(NO_POINT if trusted else NO_BOUND)
        if status in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible):
            return Answer(falls=trusted)
        if info.primal_solution_status != _FEASIBLE:
            return Answer()
        columns, unit = np.array(solver.getSolution().col_value), self.step / _STEP_COST
        point, solved = self.linear.point(columns * self._units), status == statuses.kOptimal
        least = info.mip_dual_bound if integer else info.objective_function_value if solved else -np.inf
        if not (trusted and np.isfinite(least)):
            return Answer(point=point)
        size = abs(self.linear.constant) + unit * float(np.abs(self._costs) @ np.abs(columns))
        noise = ROUND_OFF * size + _TOLERANCE * unit
        if not integer:  # a reduced cost that HiGHS takes for 0 may add up over a long range
            losses = np.array(solver.getSolution().col_dual) * (columns - self._bounds)
            noise += unit * float(np.where(np.isfinite(losses), losses, 0.0).max(axis=0).clip(0).sum())
        return Answer(Bound(self.linear.constant + least * unit, noise), point, integer and solved)


def _finest_details(matrix: Sparse) -> Floats:
    """For each row, the greatest common divisor of whole coefficients, or else the least of them."""
    sizes, ptr = np.abs(matrix.data), matrix.indptr
    whole = (sizes == np.rint(sizes)) & (sizes < 2**53)
    divisor = reduce_segments(np.gcd, np.where(whole, sizes, 0).astype(np.int64), ptr)
    least = reduce_segments(np.minimum, np.where(sizes > 0, sizes, np.inf), ptr, np.inf)
    return np.where(reduce_segments(np.logical_or, ~whole, ptr) | (divisor == 0), least, divisor)


class _Worker(threading.Thread):
    """Runs HiGHS, so that the calling thread stays free to hear Ctrl-C and to cancel it."""

    def __init__(self, solver: Any) -> None:
        super().__init__(name="dsmodel-highs")
        self.solver, self.cancelled, self.done = solver, False, threading.Event()

    def run(self) -> None:
        solver = self.solver
        try:
            for callback in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt):
                callback.subscribe(self._pass_on_cancellation)
            solver.run()
        finally:
            self.done.set()

    def _pass_on_cancellation(self, event: Any) -> None:
        if event.data_in is not None:  # `event.interrupt` does the same, but older releases lack it
            event.data_in.user_interrupt = self.cancelled
