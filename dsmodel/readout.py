"""The way back from a search's arrays to the user's variables, objective and constraints."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsmodel.compiler.compile import Compiler
from dsmodel.core.arrays import Floats, pointers, reduce_segments
from dsmodel.core.errors import ModelError
from dsmodel.language.constraints import Constraint
from dsmodel.language.evaluation import evaluate
from dsmodel.language.expression import Expression
from dsmodel.result import Point, Progress, Result
from dsmodel.solvers.outcome import Outcome, Record

_AGREEMENT = 1e-6


class Readout:
    """A program, compiled for the parameters' present values, and the means to read its outcomes."""

    def __init__(self, compiler: Compiler, objective: Expression, sign: int, constraints: Sequence[Constraint]) -> None:
        self.program, self._layout, self._roots = compiler.program(), compiler.layout, compiler.roots
        self._objective, self._sign, self._constraints = objective, sign, constraints
        self._parameters = {parameter: parameter.compute() for parameter in compiler.parameters}
        self.setup_seconds = 0.0

    def _point(self, flat: Floats | None) -> Point:
        variables = dict.fromkeys(self._layout.variables) if flat is None else self._layout.unpack(flat)
        return dict([*variables.items(), *self._parameters.items()])

    def _value(self, minimised: float) -> float:
        return self._sign * float(minimised + self.program.objective.constant) + 0.0

    def _record(self, record: Record) -> Record:
        return Record(record.stage, self._value(record.value), record.seconds + self.setup_seconds)

    def progress(self, record: Record, flat: Floats) -> Progress:
        return Progress(*self._record(record), self._point(flat))

    def result(self, outcome: Outcome) -> Result:
        point, status = self._point(outcome.point), outcome.status
        stats = outcome.stats | {"seconds": outcome.stats["seconds"] + self.setup_seconds}
        value = bound = None
        if outcome.point is not None:
            value = self._own_value(point)
            if self._agrees(value, outcome):
                gap = float(outcome.value - outcome.bound)
                bound = value - self._sign * gap if np.isfinite(gap) else None
            else:
                status = "limit"
                stats["warning"] = (
                    f"the objective is {value:.10g} as written and {self._value(outcome.value):.10g} as compiled, so "
                    "the result promises no optimality: a function that is not deterministic, or nonzero() of a "
                    "sum that is 0 only up to round-off, has this effect"
                )
        if outcome.violations is not None:
            rows = pointers(np.array([constraint.expr.size for constraint in self._constraints], dtype=np.int64))
            stats["violations"] = reduce_segments(np.maximum, outcome.violations, rows).tolist()
        elif status == "no_feasible_point":
            stats["violations"] = []
        return Result(status, value, bound, tuple(map(self._record, outcome.history)), stats, point, self._roots)

    def _own_value(self, point: Point) -> float:
        value = float(evaluate([self._objective], point)[0]) + 0.0
        if not np.isfinite(value):
            raise ModelError(f"{self._objective} is {value} at the best point: narrow the domains, or rescale the data")
        return value

    def _agrees(self, value: float, outcome: Outcome) -> bool:
        """Whether the search and the user's own formula mean the same, up to the round-off in their parts."""
        miss = abs(value - self._value(outcome.value))
        if miss <= _AGREEMENT * abs(value):
            return True
        total, point = self.program.objective.total.alone, outcome.point
        assert point is not None
        with np.errstate(all="ignore"):
            features = total.circuit.evaluate(point)
            noise = np.abs(total.weights) @ total.circuit.noise(features)[total.features]
            size = np.abs(total.weights * features[total.features]).sum() + abs(self.program.objective.constant)
        return bool(miss <= _AGREEMENT * size + 1e3 * noise + 1e-12 * np.abs(point).max(initial=0))
