"""One call of HiGHS on a linear form, scaled so that its absolute tolerances mean little."""

from __future__ import annotations

import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats, Sparse, reduce_segments, scale_rows
from dsmodel.solvers.exact.linearisation import Linearisation, beyond_reach

_STEP_COST = 1e4  # HiGHS has absolute tolerances of 1e-6, so this makes them 1e-10 of a step
_OPTIMAL, _INFEASIBLE = 0, 2
# The most that a row's largest coefficient may exceed its finest detail, if HiGHS's verdicts are to be believed.
# It takes a column within 1e-6 of a whole number for whole, and then drops branches that hold feasible points.
_WIDEST_ROW = {False: 1e8, True: 1e5}
_IGNORED, _LARGEST = 1e-8, 1e12  # HiGHS drops smaller coefficients, and loses track of larger bounds


class Answer(NamedTuple):
    infeasible: bool = False
    point: Floats | None = None  # rounded to the domains
    bound: float = -np.inf
    noise: float = 0.0  # how far the bound may be off
    best: bool = False  # whether HiGHS took its point for the optimum


class Highs:
    """`step` is a typical change in the objective. Without one, it is a typical cost."""

    def __init__(self, linear: Linearisation, step: float | None) -> None:
        costs, bounds, matrix, offset, self._equal = linear.arrays()
        self.linear, self._whole = linear, linear.whole
        real = ~self._whole & (np.arange(linear.width) < linear.nodes.count)
        self._units = np.where(real, np.minimum(bounds[1] - bounds[0], 1.0), 1.0)
        costs, self._bounds = costs * self._units, bounds / self._units
        matrix = sp.csr_array(matrix @ sp.diags_array(self._units))
        size = reduce_segments(np.maximum, np.abs(matrix.data), matrix.indptr)
        self._widest_row = (size / _finest_details(matrix)).max(initial=0)
        size = np.where(size > 0, np.minimum(size, 1.0) * np.maximum(size / 1e6, 1.0), 1.0)
        self._matrix, self._offset = scale_rows(matrix, 1 / size), offset / size
        self.step = step or float(np.median(np.abs(costs[costs != 0])) if costs.any() else 1.0)
        self._costs = costs * _STEP_COST / self.step
        self._check_scales()

    def _check_scales(self) -> None:
        """A coefficient that HiGHS would ignore must not matter, however far its column goes."""
        matrix, reach = self._matrix, np.abs(self._bounds).max(axis=0)
        nodes = self.linear.nodes.count
        sizes = np.abs(np.concatenate([matrix.data, self._costs[:nodes] / _STEP_COST]))
        effects = sizes * np.concatenate([reach[matrix.indices], reach[:nodes]])
        lost = (sizes > 0) & (sizes < _IGNORED) & (effects > _IGNORED)
        if lost.any() or reach[:nodes].max(initial=0) > _LARGEST:
            raise beyond_reach("its coefficients or bounds differ in size by more than HiGHS can resolve")

    def solve(self, integer: bool, **limits: float) -> Answer:
        from scipy.optimize import Bounds, LinearConstraint, milp

        trusted = self._widest_row <= _WIDEST_ROW[integer and bool(self._whole.any())]
        found = _interruptibly(
            milp,
            self._costs,
            integrality=self._whole & integer,
            bounds=Bounds(*self._bounds),
            constraints=LinearConstraint(self._matrix, np.where(self._equal, -self._offset, -np.inf), -self._offset),
            options=limits | {"mip_rel_gap": 0.0, "time_limit": max(limits["time_limit"], 1e-3)},
        )
        if found.x is None:
            return Answer(trusted and found.status == _INFEASIBLE and "infeasible" in found.message.lower())
        point, unit = self.linear.point(found.x * self._units), self.step / _STEP_COST
        least = found.fun if found.status == _OPTIMAL else found.mip_dual_bound if integer else None
        if least is None or not trusted:
            return Answer(point=point)
        size = abs(self.linear.constant) + unit * float(np.abs(self._costs) @ np.abs(found.x))
        best = integer and found.status == _OPTIMAL
        return Answer(False, point, self.linear.constant + least * unit, 1e-13 * size + 1e-6 * unit, best)


def _finest_details(matrix: Sparse) -> Floats:
    """For each row, the greatest common divisor of whole coefficients, or else the least of them."""
    sizes, ptr = np.abs(matrix.data), matrix.indptr
    whole = (sizes == np.rint(sizes)) & (sizes < 2**53)
    divisor = reduce_segments(np.gcd, np.where(whole, sizes, 0).astype(np.int64), ptr)
    least = reduce_segments(np.minimum, np.where(sizes > 0, sizes, np.inf), ptr, np.inf)
    return np.where(reduce_segments(np.logical_or, ~whole, ptr) | (divisor == 0), least, divisor)


def _interruptibly(function: Any, *args: Any, **options: Any) -> Any:
    """HiGHS does not hear Ctrl-C, so it runs in a thread, which is left to reach its time limit."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function(*args, **options))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future.result()
