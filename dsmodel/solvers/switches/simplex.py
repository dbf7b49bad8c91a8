"""A linear model's columns under changing l1 weights, by HiGHS's simplex method, each solve starting the next."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.core.arrays import Floats
from dsmodel.core.span import Span
from dsmodel.solvers.switches.workspace import Workspace

_SLICE_WORK = 5e7  # between two looks at the clock
_MOST_SLICES = 2000  # for one solve


class Simplex:
    """A column with a `centre` is that, plus one part and less another. So is each kink of the objective."""

    def __init__(self, space: Workspace, bounds: Span, centre: Floats) -> None:
        import highspy

        self._space, self._centre, self._kinked = space, np.nan_to_num(centre), np.flatnonzero(~np.isnan(centre))
        kinked, rows, lengths = self._kinked, np.flatnonzero(space.is_real), space.lengths
        shape, sizes = (len(space.offset), len(centre)), space.sizes[rows]
        plain, bent = (sp.csc_array((part, space.row, space.ptr), shape)[rows] for part in space.data)
        offset, self._soft = (space.offset[rows] + plain @ self._centre) / sizes, rows[space.most[rows] < np.inf]
        elastic = sp.eye_array(len(rows), format="csc")[:, space.most[rows] < np.inf]
        self._units = np.concatenate([lengths, lengths[kinked], np.tile(space.sizes[self._soft], 2)])
        matrix = sp.hstack([plain + bent, (bent - plain)[:, kinked], -elastic, elastic])
        matrix = sp.csc_array(sp.diags_array(1 / sizes) @ matrix @ sp.diags_array(self._units))
        lo, hi, none = bounds.lo - self._centre, bounds.hi - self._centre, np.zeros(2 * len(self._soft))
        is_plain, lp = np.isnan(centre), highspy.HighsLp()
        lp.num_row_, lp.num_col_ = lp.a_matrix_.num_row_, lp.a_matrix_.num_col_ = matrix.shape
        lp.col_lower_ = np.concatenate([np.where(is_plain, lo, lo.clip(0)), (-hi[kinked]).clip(0), none]) / self._units
        lp.col_upper_ = (
            np.concatenate([np.where(is_plain, hi, hi.clip(0)), (-lo[kinked]).clip(0), none + np.inf]) / self._units
        )
        lp.row_lower_, lp.row_upper_ = (
            np.where((space.least < 0) | (space.most < np.inf), 0.0, -np.inf)[rows] - offset,
            -offset,
        )
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
        lp.col_cost_, self._step_work = np.zeros(len(self._units)), 5000 + 3.0 * matrix.nnz
        self._solver, self._statuses = highspy.Highs(), highspy.HighsModelStatus
        steps = max(int(_SLICE_WORK / self._step_work), 100)
        options: dict[str, int | str] = {"output_flag": False, "threads": 1, "presolve": "off"}
        for name, value in (options | {"simplex_iteration_limit": steps}).items():
            self._solver.setOptionValue(name, value)
        self._solver.passModel(lp)

    def __call__(self, weights: Floats) -> Floats | None:
        """The minimum with those weights on the distances from the centres, beside the model's own costs."""
        space, solver, kinked, linear = self._space, self._solver, self._kinked, self._space.model.linear
        costs = [linear + weights, (weights - linear)[kinked], space.most[self._soft], -space.least[self._soft]]
        scaled = np.concatenate(costs) * self._units / space.scale
        solver.changeColsCost(len(scaled), np.arange(len(scaled), dtype=np.int32), scaled)
        for _ in range(_MOST_SLICES):
            solver.run()
            space.spend(self._step_work * (20 + solver.getInfo().simplex_iteration_count))
            if solver.getModelStatus() != self._statuses.kIterationLimit:
                break
        if solver.getModelStatus() != self._statuses.kOptimal:
            return None
        parts = np.array(solver.getSolution().col_value) * self._units
        y = self._centre + parts[: len(linear)]
        y[kinked] -= parts[len(linear) : len(linear) + len(kinked)]
        return y
