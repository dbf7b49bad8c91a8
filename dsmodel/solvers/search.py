"""The state of one search: the best point, the bound, the clock and the accounts."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError
from dsmodel.lattice.jit import compile_seconds
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.precision import Precision
from dsmodel.terms.program import Program


class Stopped(Exception):
    """The time is up, or the user has asked to stop."""


class Proved(Exception):
    """The best point is optimal, or there is no feasible point."""


class Search:
    """Stages `offer` points and `raise_bound`, and `spend` work. Any of the three may end the search by raising."""

    def __init__(self, program: Program, options: Options, observe: Observer | None = None) -> None:
        self.program, self.options, self._observe = program, options, observe
        self.random = np.random.default_rng([options.seed, options.stream])
        self.best: Floats | None = None
        self.value, self.bound = np.inf, -np.inf
        self.work, self.iterations = 0.0, 0
        self.converged = True  # False once a cap on iterations cuts the last descent short
        self.precision = Precision(program.objective, options.tol)
        self.notes: dict[str, Any] = {}
        self._history: list[Record] = []
        self._stages: dict[str, dict[str, float]] = {}
        self._noise = 0.0  # in the proof
        self._stage, self._dismissed = "start", False
        self._nearest: Floats | None = None
        self._began, self._compiling = time.perf_counter(), compile_seconds()

    @property
    def tol(self) -> float:
        return self.precision.tol

    @property
    def seconds(self) -> float:
        """Since the start, less the compiling of kernels."""
        return time.perf_counter() - self._began - (compile_seconds() - self._compiling)

    @property
    def seconds_left(self) -> float:
        return np.inf if self.options.time_limit is None else self.options.time_limit - self.seconds

    def spend(self, work: float) -> None:
        self.work += work
        if self.options.time_limit is not None and self.seconds_left <= 0:
            raise Stopped

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Book time and gains under a name. An inner stage's are not counted twice."""
        outer, self._stage, since = self._stage, name, self.seconds
        self._account(name)["calls"] += 1
        try:
            yield
        finally:
            self._stage, seconds = outer, self.seconds - since
            self._account(name)["seconds"] += seconds
            if outer != "start":
                self._account(outer)["seconds"] -= seconds

    def _account(self, name: str) -> dict[str, float]:
        return self._stages.setdefault(name, {"calls": 0, "seconds": 0.0, "gain": 0.0})

    def evaluate(self, points: Floats) -> Any:
        """The objective at a point or at each column; inf at a forbidden combination."""
        total = self.program.objective.total
        values = total.at(points)
        if not np.isfinite(values).all():
            own, broken = total.alone, points if points.ndim == 1 else points[:, ~np.isfinite(values)]
            parts = own.circuit.evaluate(broken)[own.features].T * own.weights
            bad = (np.isnan(parts) | ((parts == -np.inf) & (not own.circuit.forbids))).any(axis=-1)
            if bad.any():
                where = np.array2string(broken.T[bad][0], threshold=40, separator=", ")
                raise ModelError(
                    f"the objective is undefined, or overflows float64, where the entries are {where}: "
                    "narrow the variables' domains, or rescale the data"
                )
        return values

    def offer(self, point: Floats) -> float:
        """Keep the point if it is feasible and the best so far. Returns its value; inf if infeasible."""
        constraints = self.program.constraints
        self.work += 100_000 + 2 * self.program.objective.total.alone.circuit.cost
        if len(constraints):
            violations = constraints.violations(point)
            if self._nearest is None or violations.sum() < self._nearest.sum():
                self._nearest = violations
            if violations.any():
                return np.inf
        value = float(self.evaluate(point))
        if value < self.value and not self._dismissed:
            self._account(self._stage)["gain"] += self.value - value if self._history else 0.0
            self.best, self.value = point + 0.0, value
            self._history.append(Record(self._stage, value, self.seconds))
            self.precision.note_best(value, self._history[0].value)
            self._dismissed = True  # stays so if the observer raises
            self._dismissed = bool(self._observe and self._observe(self._history[-1], self.best))
            if self._dismissed:
                raise Stopped
            self.raise_bound(self.bound)
        return value

    def raise_bound(self, bound: float, noise: float = 0.0) -> None:
        """No feasible point is below `bound`, give or take `noise`: round-off, or a solver's own tolerance."""
        precision, value, found = self.precision, self.value, self.best is not None
        if noise and found and precision.closes(value - bound - noise, value) and precision.is_negligible(noise, value):
            bound, noise, self._noise = value, 0.0, noise
        self.bound = float(np.fmax(self.bound, bound - noise))
        if self.bound == np.inf or (found and precision.closes(value - self.bound, value)):
            raise Proved

    def conclude(self, minimiser: Floats | None) -> None:
        """End with a point that is known to be best; None if no point is feasible."""
        self.raise_bound(np.inf if minimiser is None else self.offer(minimiser))

    def outcome(self, ending: type[BaseException] | None) -> Outcome:
        if self.best is None:
            status = "infeasible" if ending is Proved else "no_feasible_point"
        elif ending is Proved:
            status = "optimal"
        else:
            status = "local_optimum" if ending is None and self.converged else "limit"
        stats = {
            "seconds": self.seconds,
            "compile_seconds": compile_seconds() - self._compiling,
            "iterations": self.iterations,
            "tol": max(self.tol, self._noise),
            "stages": self._stages,
        }
        violations = self._nearest if status == "no_feasible_point" else None
        bound = min(self.bound, self.value)
        return Outcome(status, self.best, self.value, bound, violations, self._history, stats | self.notes)
