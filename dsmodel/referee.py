"""Trying a claim on the user's own formulas, which no stage of the compiler or the search has touched."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from dsmodel.compiler.layout import Layout
from dsmodel.core.arrays import Floats, dense_of
from dsmodel.language.evaluation import Evaluator
from dsmodel.language.expression import Expression
from dsmodel.solvers import trials
from dsmodel.terms.program import Program

_NODE_WORK = 5000  # of evaluating one node of a formula in Python
_MOST_FINALISTS = 8  # trial points that go on from the compiled model to the formulas
_MOST_ROUNDS = 50  # of descent from a point that has refuted a claim
_AGREEMENT = 1e3  # times a row's tolerance: the formula adds its parts up in another order


class Referee:
    """`roots` are the objective to minimise and the constraints' left sides less their right ones."""

    def __init__(
        self, program: Program, layout: Layout, roots: Sequence[Expression], parameters: Mapping[Any, Floats]
    ) -> None:
        self._program, self._layout, self._parameters = program, layout, parameters
        self._evaluate = Evaluator(roots)

    def values(self, x: Floats) -> tuple[float, Floats]:
        """The objective, and by how much each constraint's row misses."""
        objective, *rows = self._evaluate({**self._layout.unpack(x), **self._parameters})
        misses = np.concatenate([np.zeros(0), *(np.ravel(dense_of(row)) for row in rows)])
        return float(objective), np.where(self._program.constraints.equal, np.abs(misses), misses)

    def holds(self, x: Floats, misses: Floats) -> bool:
        """Whether the constraints as written agree that the search's point is feasible."""
        constraints = self._program.constraints
        if not (misses > 0).any():
            return True
        return bool((misses <= _AGREEMENT * constraints.allowance(constraints.circuit.evaluate(x))).all())

    def refute(self, x: Floats, floor: float, work: float, near_only: bool = False) -> tuple[Floats, float] | None:
        """A feasible point below `floor` and its value, if a short search from x finds one."""
        random, found = np.random.default_rng(0), None
        draw = trials.neighbours if near_only else trials.rivals
        for _ in range(_MOST_ROUNDS):
            points = draw(self._program.entries, x, trials.affordable(work, self._screening_cost), random)
            finalists = self._finalists(points, floor, work)
            values = [self._feasible_value(point) for point in finalists]
            if not min(values, default=np.inf) < floor:
                break
            found = x, floor = finalists[np.argmin(values)], min(values)
        return found

    @cached_property
    def _screening_cost(self) -> float:
        constraints, circuit = self._program.constraints, self._program.objective.total.alone.circuit
        return (
            1.0 + circuit.cost + 3 * (constraints.circuit.cost + constraints.rows.matrix.nnz) * bool(len(constraints))
        )

    def _finalists(self, points: Floats, floor: float, work: float) -> Floats:
        """As rows: the best that the compiled model allows, and the better ones that it only just refuses."""
        program = self._program
        count = min(trials.affordable(work, self._screening_cost + _NODE_WORK * self._evaluate.size), _MOST_FINALISTS)
        if points.shape[1] <= count:
            return points.T
        values = program.objective.total.at(points) + program.objective.constant + np.zeros(points.shape[1])
        misses = np.zeros(len(values))
        if len(program.constraints):
            misses = self._strict.violations(points).sum(axis=0)
        refused = np.flatnonzero((misses > 0) & (values < floor))
        refused = refused[np.argsort(misses[refused], kind="stable")[: count // 2]]
        allowed = np.flatnonzero(misses == 0)
        allowed = allowed[np.argsort(values[allowed], kind="stable")[: count - len(refused)]]
        return points.T[np.append(allowed, refused)]

    @cached_property
    def _strict(self) -> Any:
        return self._program.constraints.round_off_only()

    def _feasible_value(self, x: Floats) -> float:
        value, misses = self.values(x)
        if not np.isfinite(value) or np.isnan(misses).any():
            return np.inf
        if (misses > 0).any() or np.isinf(misses).any():
            strict = self._strict
            banned = strict.circuit.forbids and np.isinf(strict.violations(x)).any()
            return np.inf if banned or (misses > strict.allowance(strict.circuit.evaluate(x))).any() else value
        return value
