"""The state of one search: the best point, the bound, the clock and the accounts."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import ModelError
from dsmodel.lattice.runtime.jit import compile_seconds
from dsmodel.solvers.claims import NO_BOUND, Bound, Claim, Precision
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.pool import Pool

_GAP_SPARE = 0.999  # of the gap that the user allows, so that round-off cannot take the result beyond it
_BOUND_SPACING = 1.05  # the least ratio of the times of two recorded bounds, which keeps their history short
_POLL_SECONDS = 0.03  # between two questions to the other jobs, which go through a file or a network


class Stopped(Exception):
    """The time is up, or the user or another job has asked to stop."""


class Proved(Exception):
    """The gap is closed, so there is nothing left to search for."""


class CloseEnough(Exception):
    """The gap is as small as the user asked for."""


class Search:
    """Stages `offer` points and `raise_bound`, and `spend` work. Any of the three may end the search by raising."""

    def __init__(self, program: Program, options: Options, observe: Observer | None = None) -> None:
        self.program, self.options, self._observe = program, options, observe
        self.random = np.random.default_rng([options.seed, options.stream])
        self.best: Floats | None = None
        self.value, self.bound = np.inf, NO_BOUND
        self.slack = 0.0  # by how much the points that reductions have dropped may be better, through round-off
        self.overtime = False  # whether the default effort is spent, and the rest of a time limit is being filled
        self.work, self.iterations = 0.0, 0
        self.converged = True  # False once a cap on iterations cuts the last descent short
        self.precision = Precision(program.objective, options.tol)
        self.pool = Pool(program.entries, options.solutions)
        self.reserved = 0.0  # seconds of the limit that are kept for a later stage
        self.wanted_gap = options.gap
        self.prover: Any = None  # the default effort's tree, for overtime to go on with
        self._bounds: list[Record] = []
        self.notes: dict[str, Any] = {}
        self._history: list[Record] = []
        self._stages: dict[str, dict[str, float]] = {}
        self._round_off: float | None = None
        self._overflow: Floats | None = None  # a feasible point whose value is too large for float64
        self._next_poll = 0.0
        self._traced = np.inf  # the best value among the steps that the observer has heard of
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
        return np.inf if self.options.time_limit is None else self.options.time_limit - self.reserved - self.seconds

    @property
    def is_cut_short(self) -> bool:
        """Whether the user has asked to stop."""
        return self._dismissed or "interrupted" in self.notes

    def spend(self, work: float) -> None:
        self.work += work
        if self.options.time_limit is not None and self.seconds_left <= 0:
            raise Stopped
        if self.options.should_stop is not None and time.perf_counter() >= self._next_poll:
            self._next_poll = time.perf_counter() + _POLL_SECONDS
            if self.options.should_stop(self.overtime):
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

    def take_stages(self, stages: dict[str, dict[str, float]]) -> None:
        """Book the time of an inner search under its own stages, and not under the present one."""
        for name, account in stages.items():
            self._account(name)["seconds"] += account["seconds"]
            self._account(self._stage)["seconds"] -= account["seconds"]

    def note_violations(self, violations: Floats | None) -> None:
        """Keep those of the least violated point. An inner search may have fewer rows, and then says nothing."""
        if violations is None or len(violations) != len(self.program.constraints):
            return
        if self._nearest is None or violations.sum() < self._nearest.sum():
            self._nearest = violations

    def evaluate(self, points: Floats) -> Any:
        """The objective at a point or at each column; inf at a forbidden combination."""
        total = self.program.objective.total
        values = total.at(points)
        if not np.isfinite(values).all():
            pruned, broken = total.pruned, points if points.ndim == 1 else points[:, ~np.isfinite(values)]
            parts = pruned.circuit.evaluate(broken)[pruned.features].T * pruned.weights
            bad = (np.isnan(parts) | ((parts == -np.inf) & (not pruned.circuit.forbids))).any(axis=-1)
            if bad.any():
                raise _undefined_at(broken.T[bad][0])
        return values

    def offer(self, point: Floats) -> float:
        """Keep the point if it is feasible and the best so far. Returns its value; inf if infeasible."""
        constraints, entries = self.program.constraints, self.program.entries
        if entries.gaps is not None and not np.array_equal(inside := entries.rounded(point), point, equal_nan=True):
            value = self.offer(inside)  # a gap's row has a tolerance, but a domain has none
            return np.inf if constraints.violations(point).any() else value
        self.work += 100_000 + 2 * self.program.objective.total.pruned.circuit.cost
        if len(constraints):
            violations = constraints.violations(point)
            self.note_violations(violations)
            if violations.any():
                return np.inf
        value = float(self.evaluate(point))
        if value == np.inf and not self.program.objective.total.pruned.circuit.forbids:
            self._overflow = point
        self.pool.add(point, value)
        if value < self.value and not self._dismissed:
            self._account(self._stage)["gain"] += self.value - value if self._history else 0.0
            self.best, self.value, self._round_off = point + 0.0, value, None
            self._history.append(Record(self._stage, value, self.seconds))
            self.precision.note_best(self.best, value, self._history[0].value)
            self._tell(self.best, self._floor)
            self.raise_bound(self.bound)
        return value

    def _tell(self, point: Floats, floor: float) -> None:
        """The observer hears of the latest record, and may end the search."""
        self._dismissed = True  # stays so if the observer raises
        self._dismissed = bool(self._observe and self._observe(self._history[-1], point, floor))
        if self._dismissed:
            raise Stopped

    def trace(self, value: float, point: Floats | None, seconds: float) -> None:
        """Record a step towards a point that `adopt` will be given. `point` is None if the step is not feasible."""
        self._history.append(Record(self._stage, value, seconds))
        if point is not None and value < min(self.value, self._traced):
            self._traced = value
            self._tell(point, min(self._floor, value))

    def adopt(self, point: Floats, value: float, round_off: float | None, is_traced: bool) -> None:
        """Keep a better, feasible point whose value the stage vouches for, without evaluating the circuit."""
        first = self.value if self.best is not None else self._history[0].value if self._history else value
        self._account(self._stage)["gain"] += max(first - value, 0.0)
        self.best, self.value, self._round_off = point, value, round_off
        self.pool.add(point, value)
        self.precision.note_best(point, value, self._history[0].value if self._history else value)
        if not (is_traced and self._history):
            self._history.append(Record(self._stage, value, self.seconds))
            if not self._dismissed:
                self._tell(point, self._floor)
        self._history[-1] = self._history[-1]._replace(value=value)

    def raise_bound(self, bound: Bound) -> None:
        """The bound must hold for the objective itself, and not just for a stand-in that was clamped or filled."""
        if self.pool.is_filling:
            return
        closes = self.closes(bound)
        if closes or bound.floor > self.bound.floor:
            self.bound = bound
            self._record_bound()
        if closes:
            raise Proved
        if self.wanted_gap and self.value - self._floor <= self.wanted_gap * self._size < np.inf:
            raise CloseEnough

    def end_unbounded(self) -> NoReturn:
        """For a proof that feasible points have values below any number."""
        self.best, self.value, self.bound = None, -np.inf, NO_BOUND
        self.pool = Pool(self.program.entries, 1)
        raise Proved

    def note_bound(self, bound: Bound) -> None:
        """As `raise_bound`, but the search goes on."""
        if bound.floor > self.bound.floor:
            self.bound = bound
            self._record_bound()

    @property
    def _floor(self) -> float:
        return min(self.bound.floor, self.value) - self.slack

    @property
    def _size(self) -> float:
        return abs(self.value + self.program.objective.constant)

    @property
    def size(self) -> float:
        """Of the best value, without what is plainly an offset: the constant, or more than a step of every entry."""
        steps = self.precision.step * self.program.entries.n
        return 0.0 if self.best is None else min(abs(self.value), self._size, steps or np.inf)

    def is_within(self, share: float) -> bool:
        """Whether the gap is at most that share of the `size`."""
        return self.value - self.bound.floor <= share * self.size

    def _record_bound(self) -> None:
        if not np.isfinite(self._floor):
            return
        bounds, record = self._bounds, Record(self._stage, self._floor, self.seconds)
        if len(bounds) > 1 and bounds[-1].seconds < _BOUND_SPACING * bounds[-2].seconds:
            bounds.pop()
        bounds.append(record)
        if self._observe is not None and self.best is not None:
            self._observe(self._history[-1], None, self._floor)

    def margin(self, value: float) -> Bound:
        """Measured from the value to beat: the bound that the search would be content with."""
        margin = self.precision.margin(value, self.round_off)
        if self.wanted_gap and not self.pool.is_filling:
            return min(
                margin, Bound(-_GAP_SPARE * self.wanted_gap * self._size + self.slack), key=lambda each: each.floor
            )
        return margin

    def closes(self, bound: Bound) -> bool:
        """Whether that bound would be a proof."""
        if self.best is None:
            return bound.floor == np.inf
        return self.precision.may_close(self.value, bound) and self._claim(bound).is_proof

    @property
    def round_off(self) -> float:
        """In the best value."""
        if self._round_off is None:
            self._round_off = 0.0 if self.best is None else self.program.objective.round_off(self.best, self.value)
        return self._round_off

    def _claim(self, bound: Bound) -> Claim:
        bound = Bound(min(bound.value, self.value), bound.noise + self.slack) if self.slack else bound
        return self.precision.claim(self.value, bound, self.round_off)

    def outcome(self, finished: bool) -> Outcome:
        if not finished and self.bound == NO_BOUND:
            self._round_off = 0.0  # nothing is claimed, and time may be short
        claim = self._claim(self.bound)
        if self.value == np.inf and self._overflow is not None and (finished or claim.is_proof):
            raise _undefined_at(self._overflow)
        stats = {
            "seconds": self.seconds,
            "compile_seconds": compile_seconds() - self._compiling,
            "iterations": self.iterations,
            "tol": claim.tolerance if claim.is_proof else max(self.tol, self.round_off),
            "stages": self._stages,
        }
        if self.notes.pop("confined", False) and not claim.is_proof:
            stats["confined"] = True
        violations = self._nearest if self.best is None and not claim.is_proof else None
        finished = finished and self.converged
        return Outcome(
            self.best,
            claim,
            finished,
            self.overtime,
            self.round_off,
            self.precision.step,
            self.work,
            violations,
            self._history,
            stats | self.notes,
            self._bounds,
            self.pool.points,
        )


def _undefined_at(point: Floats) -> ModelError:
    where = np.array2string(point, threshold=40, separator=", ")
    return ModelError(
        f"the objective is undefined, or overflows float64, where the entries are {where}: "
        "narrow the variables' domains, or rescale the data"
    )
