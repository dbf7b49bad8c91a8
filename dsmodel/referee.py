"""Trying a claim on the user's own formulas, which no stage of the compiler or the search has touched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import EPS, ROUND_OFF, Floats, absolute, dense_of
from dsmodel.language.evaluation import Evaluator
from dsmodel.language.expression import Expression
from dsmodel.solvers import trials

_NODE_WORK = 5000  # of evaluating one node of a formula in Python
_MOST_FINALISTS = 8  # trial points that go on from the compiled model to the formulas
_MOST_ROUNDS = 200  # of descent from a point that has refuted a claim
_ROUNDINGS = 2  # of the formula's largest partial sum: its usual error, and not its worst
_AGREEMENT = 1e3  # times a row's tolerance: the formula adds its parts up in another order


class Found(NamedTuple):
    point: Floats
    value: float
    settled: bool  # whether the search from it found nothing better


class Referee:
    """`roots` are the objective to minimise and the constraints' left sides less their right ones."""

    def __init__(
        self, program: Program, layout: Layout, roots: Sequence[Expression], parameters: Mapping[Any, Floats]
    ) -> None:
        self._program, self._layout, self._parameters = program, layout, parameters
        self._evaluate = Evaluator(roots)

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The objective, and by how much each constraint's row misses."""
        objective, *rows = self._evaluate(self._leaves(x))
        misses = np.concatenate([np.zeros(0), *(np.ravel(dense_of(row)) for row in rows)])
        return float(objective), np.where(self._program.constraints.equal, np.abs(misses), misses)

    def holds(self, x: Floats, misses: Floats) -> bool:
        """Whether the constraints as written agree that the search's point is feasible."""
        constraints = self._program.constraints
        if not (misses > 0).any():
            return True
        rounding = 0.0 if self._layout.origin is None else EPS * np.abs(self._layout.origin).max()
        allowed = constraints.allowance(constraints.circuit.evaluate(x)) + rounding * abs(constraints.rows.matrix).sum(
            1
        )
        return bool((misses <= _AGREEMENT * allowed).all())

    def refute(self, x: Floats, floor: float, work: float) -> Found | None:
        """A feasible point below `floor`, if a short search near x and far from it finds one."""
        return self._search(trials.rivals, x, floor, 0.0, np.inf, work)

    def descend(self, x: Floats, value: float, tol: float, doubt: float, work: float) -> Found | None:
        """Steps of discrete entries that gain more than `tol`. The compiled values may be off by `doubt`."""
        return self._search(trials.steps, x, value - tol, tol, doubt, work)

    def _search(self, draw: Any, x: Floats, floor: float, tol: float, doubt: float, work: float) -> Found | None:
        random, found = np.random.default_rng(0), None
        for _ in range(_MOST_ROUNDS):
            points = draw(self._program.entries, x, trials.affordable(work, self._screening_cost), random)
            if doubt < np.inf:  # a step past the end of a domain stays at x
                points = points[:, (points != x[:, None]).any(axis=0)]
            finalists = self._finalists(points, floor, doubt, work)
            values = self._feasible_values(finalists)
            if not min(values, default=np.inf) < floor or self._is_round_off(finalists[np.argmin(values)], floor):
                return found and found._replace(settled=True)
            x, floor = finalists[np.argmin(values)], min(values) - tol
            found = Found(x, min(values), settled=False)
        return found

    def _is_round_off(self, x: Floats, floor: float) -> bool:
        """Whether the formula is below `floor` at x by no more than it can lose as its parts cancel."""
        point = self._leaves(x)
        return bool(self._evaluate(point)[0] + _ROUNDINGS * EPS * self._evaluate.magnitude(point) >= floor)

    def _leaves(self, x: Floats) -> dict[Any, Floats]:
        return {**self._layout.unpack(x), **self._parameters}

    @cached_property
    def _screening_cost(self) -> float:
        constraints, circuit = self._program.constraints, self._program.objective.total.pruned.circuit
        return (
            1.0 + circuit.cost + 3 * (constraints.circuit.cost + constraints.rows.matrix.nnz) * bool(len(constraints))
        )

    def _finalists(self, points: Floats, floor: float, doubt: float, work: float) -> Floats:
        """As rows: the best that the compiled model allows, and the better ones that it only just refuses."""
        program = self._program
        count = min(trials.affordable(work, self._screening_cost + _NODE_WORK * self._evaluate.size), _MOST_FINALISTS)
        if points.shape[1] <= (count if doubt == np.inf else 0):
            return points.T
        misses = self._strict.violations(points).sum(axis=0) if len(program.constraints) else np.zeros(points.shape[1])
        if doubt < np.inf and misses.all():
            return points.T[:0]
        values = program.objective.total.at(points) + program.objective.constant + np.zeros(points.shape[1])
        refused = np.flatnonzero((misses > 0) & (values < floor) & (doubt == np.inf))
        refused = refused[np.argsort(misses[refused], kind="stable")[: count // 2]]
        allowed = np.flatnonzero((misses == 0) & (values <= floor + doubt))
        allowed = allowed[np.argsort(values[allowed], kind="stable")[: count - len(refused)]]
        return points.T[np.append(allowed, refused)]

    @cached_property
    def _strict(self) -> Any:
        return self._program.constraints.round_off_only()

    def _feasible_values(self, points: Floats) -> list[float]:
        """Of each row; inf where the formulas refuse it."""
        found, strict = [self.values(x) for x in points], self._strict
        values = np.array([value if np.isfinite(value) else np.inf for value, _ in found])
        misses = np.array([each for _, each in found]).reshape(len(points), len(strict)).T
        values[np.isnan(misses).any(axis=0)] = np.inf
        if len(at := np.flatnonzero(((misses > 0) | np.isinf(misses)).any(axis=0) & (values < np.inf))):
            is_refused = (misses[:, at] > self._leeway(points[at].T)).any(axis=0)
            if strict.circuit.forbids:
                is_refused |= np.isinf(strict.violations(points[at].T)).any(axis=0)
            values[at[is_refused]] = np.inf
        return list(values.tolist())

    def _leeway(self, points: Floats) -> Floats:
        """At each column: round-off, short of what a big-M's would let a real entry gain."""
        rows, circuit = self._strict.rows, self._strict.circuit
        features, is_real = circuit.evaluate(points), circuit.depending_on(self._program.entries.continuous)
        sizes = absolute(rows.matrix) @ (is_real[:, None] * (1 + np.where(np.isfinite(features), np.abs(features), 0)))
        return np.minimum(self._strict.allowance(features), np.where(sizes > 0, ROUND_OFF * sizes, np.inf))
