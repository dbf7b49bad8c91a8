"""The state of a search on one grid."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.canonical.blocks import Budgets
from dsmodel.canonical.gates import Table
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats, Ints, reduce_segments
from dsmodel.core.grid import Grid
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.runtime.jit import SLICE, new_seed
from dsmodel.solvers.claims import DRIFT, RELATIVE_TOL
from dsmodel.solvers.discrete.descent import base_penalties, descend, descend_by_exchanges, repair
from dsmodel.solvers.search import Search, Stopped

_SAMPLED_ENTRIES = 256  # enough for a median
_ALL_LEVELS, _ALL_LABELS, _NEAR_LEVELS = 12, 256, 3  # a move may go anywhere in a short domain; else this far
_STRICT = 1e3  # times the usual penalties, so that an exchange which stands is all but always feasible
_STALE_STEP = 100  # steps that have shrunk by this factor get a new tolerance
_FINER = 1000  # than the tolerance, where nothing can go round in circles


class GridSearch:
    """`best` is the best feasible point on this grid so far, or `start` until there is one."""

    def __init__(self, search: Search, program: Program, function: LatticeFunction, start: Floats) -> None:
        self.search, self.program, self.function, self.grid = search, program, function, function.grid
        self.random, self.seed = search.random, new_seed(search.random)
        self.best, self.value = self.grid.nearest(start), np.inf
        self._measured_at = np.inf  # the value at which steps were last measured
        self.returns = 0  # how many runs of the escapes have ended at the best point since it was found
        self.findings: dict[type, Any] = {}  # what stages have worked out of the function, by its kind
        self.relaxed: Floats | None = None  # the relaxation's minimiser, if one was found
        # Labels of a table have no order, and pricing them all costs little.
        circuits = [function.higher.pruned.circuit, *([function.constraints.circuit] if function.constraints else [])]
        has_tables = function.pairwise.tables or any(isinstance(k.gate, Table) for c in circuits for k in c.layers)
        everywhere = self.grid.width <= _ALL_LEVELS or (has_tables and self.grid.width <= _ALL_LABELS)
        self.reach = self.grid.width if everywhere else _NEAR_LEVELS

    @staticmethod
    def on(search: Search, program: Program, grid: Grid, centre: Floats, start: Floats) -> GridSearch:
        function = LatticeFunction.of(program.objective, grid, centre, search.spend)
        return GridSearch(search, program, replace(function, constraints=program.constraints), start)

    def step_sizes(self) -> Floats:
        """At the best point, the least change in value that a move makes, for a sample of the entries."""
        entries = np.flatnonzero(self.grid.sizes > 1)
        entries = entries[:: 1 + len(entries) // _SAMPLED_ENTRIES].copy()
        sizes = np.abs(self.function.move_costs(self.best, self.reach, entries))
        sizes = reduce_segments(np.fmin, sizes, self.grid.ptr)[entries]
        return sizes[sizes < self.function.big_m / 4]

    @cached_property
    def step(self) -> float:
        """A typical change in value."""
        step = float(np.fmin(self._typical_step(), np.finfo(float).max))  # values at a poor start may overflow
        self._measured_at = float(np.fmin(self.function.place(self.best), np.inf))
        return step

    def _typical_step(self) -> float:
        sizes = self.step_sizes()
        sizes, noise = sizes[sizes > 0], DRIFT * sizes.max(initial=0)
        if (sizes <= noise).any():  # round-off, or the steps of ordinary terms beside a huge one
            sizes = sizes[sizes > min(noise, self.search.precision.least_detail)]
        if len(sizes):
            return float(np.median(sizes))
        ends = [self.function.place(levels) for levels in (self.best, 0 * self.best, self.grid.sizes - 1)]
        spread = min(float(np.ptp(ends)), self.function.big_m) or self.function.pairwise.spread()
        return spread / self.grid.n or 1.0

    @cached_property
    def tol(self) -> float:
        """Never 0, since round-off would then keep a descent going."""
        chosen = self.search.options.tol
        self.search.precision.step = self.step
        return RELATIVE_TOL * self.step if chosen is None else max(chosen, DRIFT * self.step)

    @property
    def fine_tol(self) -> float:
        """For telling two points' values apart, where round-off can do no harm."""
        return self.tol / _FINER if self.search.options.tol is None else self.tol

    @cached_property
    def penalties(self) -> Floats:
        return base_penalties(self.function, self.step)

    @property
    def budgets(self) -> Budgets:
        program = self.program
        return program.budgets if self.grid is program.entries.grid else Budgets.of(program.constraints, self.grid)

    def settle(self, levels: Ints) -> Ints:
        """Repair the point if need be, descend to a local minimum, and keep that if it is the best."""
        function = self.function
        while True:
            tol, zero_tolerances = self.tol, function.landscape.rows["zero_tolerance"].copy()
            function.place(levels)
            try:
                if not function.feasible:
                    repair(function, self.penalties, self.reach, tol)
                    function.place(function.levels)
                if function.feasible:
                    function.finish(descend, self.reach if len(function.higher) else self.grid.width, tol, True)
            except Stopped:
                self.search.offer(self.grid.at(function.levels))
                raise
            levels = function.levels
            self.keep(levels)
            if self.tol >= tol and np.array_equal(zero_tolerances, function.landscape.rows["zero_tolerance"]):
                return levels

    def settle_by_exchanges(self, work: float) -> None:
        """Descend from the best point by moves of several entries, for as long as they gain and the work lasts."""
        function, end, before = self.function, self.search.work + work, np.inf
        while function.constraints and self.value < before and self.search.work < end:
            before, cursor = self.value, np.zeros(3, np.int64)
            function.landscape.rows["weight"] = _STRICT * self.penalties
            function.place(self.best)
            while self.search.work < end:
                args = function.memberships, self.seed, _STRICT * self.tol, cursor
                if function.run(descend_by_exchanges, *args, limit=min(SLICE, work)):
                    break
            if not np.array_equal(function.levels, self.best):
                self.settle(function.levels)

    def keep(self, levels: Ints) -> bool:
        """Whether the point is the new best."""
        tol, value = self.fine_tol, self.function.place(levels)
        better = self.function.feasible and value < self.value - tol and self._truly_feasible(levels)
        if better:
            self.best, self.value, self.returns = levels, value, 0
            self._measure_again()
        if better or self.search.best is None:
            self.search.offer(self.grid.at(levels))
        return better

    def _truly_feasible(self, levels: Ints) -> bool:
        """The kernels allow for round-off at the largest values. A row for which that is too much is tightened."""
        constraints, zero_tolerances = self.function.constraints, self.function.landscape.rows["zero_tolerance"]
        if not constraints:
            return True
        misses = constraints.violations(self.grid.at(levels))
        zero_tolerances[:] = np.where((misses > 0) & (misses <= 2 * zero_tolerances), misses / _FINER, zero_tolerances)
        return not misses.any()

    def _measure_again(self) -> None:
        """Steps at a poor start can be huge, and would hide all that is left to gain."""
        if not self.step < self._measured_at - self.value:
            return
        self._measured_at, step = self.value, self._typical_step()
        if step < self.step / _STALE_STEP:
            self.step = step
            for name in ("tol", "penalties"):
                vars(self).pop(name, None)
            self.search.precision.step = step
