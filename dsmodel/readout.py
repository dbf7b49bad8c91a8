"""The way back from a search's arrays to the user's variables, objective and constraints."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.cautions import held_by_box, no_finite_optimum
from dsmodel.compiler.compile import Compiler
from dsmodel.core.arrays import EPS, Floats, pointers, reduce_segments
from dsmodel.core.errors import ModelError
from dsmodel.language.constraints import Constraint
from dsmodel.language.expression import Expression
from dsmodel.referee import Found, Referee
from dsmodel.result import Point, Progress, Result
from dsmodel.solvers.claims import RELATIVE_TOL, Claim
from dsmodel.solvers.outcome import Outcome, Record
from dsmodel.solvers.pool import Pool

_AGREEMENT = 1e-6  # a share of the value: beyond it, the formula and the compiled model are different functions
_SECONDS_PER_NODE = 3e-6  # about the least that evaluating a formula takes
_FORMULA_NOISE = 1e3  # times the compiled model's round-off: the formula adds its parts up in another order


class Readout:
    """A program, compiled for the parameters' present values, and the means to read its outcomes."""

    def __init__(self, compiler: Compiler, objective: Expression, sign: int, constraints: Sequence[Constraint]) -> None:
        self.program, self._layout, self._roots = compiler.program(), compiler.layout, compiler.roots
        self._objective, self._sign, self._constraints = objective, sign, constraints
        self._parameters = {parameter: parameter.compute() for parameter in compiler.parameters}
        self._row_counts = compiler.row_counts
        self.setup_seconds = 0.0
        self.expected_seconds = _SECONDS_PER_NODE * compiler.node_count  # of reading an outcome

    def _point(self, flat: Floats | None) -> Point:
        variables = dict.fromkeys(self._layout.variables) if flat is None else self._layout.unpack(flat)
        return dict([*variables.items(), *self._parameters.items()])

    def _value(self, minimised: float) -> float:
        return self._sign * float(minimised + self.program.objective.constant) + 0.0

    def _record(self, record: Record) -> Record:
        return Record(record.stage, self._value(record.value), record.seconds + self.setup_seconds)

    def progress(self, record: Record, flat: Floats | None, bound: float) -> Progress:
        point = {} if flat is None else self._point(flat)
        return Progress(*self._record(record), point, self._value(bound) if np.isfinite(bound) else None)

    @np.errstate(all="ignore")
    def result(self, outcome: Outcome) -> Result:
        began = time.perf_counter()
        outcome = self._with_cautions(self._refereed(outcome))
        (value, bound, _), stats = outcome.claim, dict(outcome.stats)
        stats["seconds"] += self.setup_seconds + time.perf_counter() - began
        if outcome.violations is not None:
            rows = pointers(np.array(self._row_counts, dtype=np.int64))
            stats["violations"] = reduce_segments(np.maximum, outcome.violations[: rows[-1]], rows).tolist()
        elif outcome.status == "no_feasible_point":
            stats["violations"] = []
        shown = [self._sign * number + 0.0 if np.isfinite([value, number]).all() else None for number in (value, bound)]
        history = tuple(map(self._record, outcome.history))
        result = Result(outcome.status, shown[0], shown[1], history, stats, self._point(outcome.point), self._roots)
        if result.bound is None:
            return replace(result, _runners_up=self._runners_up(outcome, result))
        bounds = [self._record(record) for record in outcome.bounds]
        bounds = [record for record in bounds if self._sign * record.value <= self._sign * result.bound]
        return replace(result, bound_history=tuple(bounds), _runners_up=self._runners_up(outcome, result))

    def _runners_up(self, outcome: Outcome, best: Result) -> tuple[Result, ...]:
        """Each with the value of the user's own formula. One that ties with a proved best is proved too."""
        if outcome.point is None or not outcome.pool:
            return ()
        referee, pool = self._referee, Pool(self.program.entries, len(outcome.pool) + 1)
        pool.add(outcome.point, -np.inf)
        for x in outcome.pool:
            value, misses = referee.values(x)
            if referee.holds(x, misses):
                pool.add(x, value)
        results = []
        for x in pool.points[1 : len(outcome.pool)]:
            value = referee.values(x)[0]
            status = "optimal" if outcome.claim._replace(value=value).is_proof else "feasible"
            results.append(
                replace(best, status=status, value=self._sign * value + 0.0, history=(), _point=self._point(x))
            )
        return tuple(results)

    @cached_property
    def _referee(self) -> Referee:
        return Referee(self.program, self._layout, self._roots, self._parameters)

    def _refereed(self, outcome: Outcome) -> Outcome:
        """With the value of the user's own formula, constant included, and only the claims that it bears out."""
        referee, x = self._referee, outcome.point
        if x is None:
            is_empty = outcome.status == "infeasible"
            found = referee.refute(self.program.entries.window.lo, np.inf, outcome.work) if is_empty else None
            return outcome if found is None else self._refuted(outcome, found)
        value, misses = referee.values(x)
        if not np.isfinite(value):
            raise ModelError(
                f"{self._objective} is {self._sign * value} at the best point: narrow the domains, or rescale the "
                "data. A table that holds inf can only be scaled and added"
            )
        constant, (compiled, _, tolerance) = self.program.objective.constant, outcome.claim
        differs = abs(value - constant - compiled) > RELATIVE_TOL * abs(value)
        round_off = outcome.round_off or (self.program.objective.round_off(x, compiled) if differs else 0.0)
        noise = _FORMULA_NOISE * (round_off + EPS * (abs(constant) + np.abs(x).max(initial=0)))
        if self._layout.origin is not None:  # real entries lose digits as their origins are put back
            origin, total = self._layout.origin, self.program.objective.total
            rounded = float(total.at(x + origin - origin))
            compiled, tolerance = rounded, tolerance + max(rounded - compiled, 0.0)
            outcome = replace(outcome, claim=Claim(compiled, min(outcome.claim.bound, compiled), tolerance))
            outcome.stats["tol"] = max(outcome.stats["tol"], tolerance)
        miss = max(abs(value - constant - compiled) - noise, 0.0)
        if miss > _AGREEMENT * abs(value) or not referee.holds(x, misses):
            what = f"the objective is {self._sign * value:.10g} as written but {self._value(compiled):.10g} compiled"
            return self._without_claims(
                replace(outcome, claim=outcome.claim._replace(value=value)),
                f"{what if miss else 'a constraint holds as compiled but not as written'}, so the result promises "
                "nothing: a function that is not deterministic, or nonzero() of a sum that is 0 only up to "
                "round-off, has this effect",
            )
        # The gap is carried over, and not the bound itself, which a large constant would round.
        gap = outcome.claim.gap + miss * (miss > RELATIVE_TOL * abs(value))
        claim = Claim(value, value - gap, value - (value - tolerance))
        outcome = replace(outcome, claim=claim)
        if outcome.claim.is_proof:
            found = referee.refute(x, claim.bound - tolerance - noise - RELATIVE_TOL * abs(compiled), outcome.work)
            return outcome if found is None else self._refuted(outcome, found)
        # The kernels' last descent can be misled by round-off, and by costs too large for them to hold.
        doubt, tol = 4 * outcome.round_off, outcome.stats["tol"]
        searched = outcome.finished or outcome.overtime
        found = referee.descend(x, value, tol + 4 * EPS * abs(value), doubt, outcome.work) if searched else None
        return outcome if found is None else self._moved(outcome, found)

    def _with_cautions(self, outcome: Outcome) -> Outcome:
        """Whichever route found the answer: say if it has no finite optimum, or if a round box holds it back."""
        if (x := outcome.point) is None or "interrupted" in outcome.stats:
            return outcome
        if self.program.entries.unbounded.any() and (warning := no_finite_optimum(self.program, self._layout, x)):
            claim = outcome.claim._replace(bound=-np.inf) if outcome.claim.is_proof else outcome.claim
            return replace(outcome, claim=claim, finished=False, stats=outcome.stats | {"warning": warning})
        if "warning" not in outcome.stats and (warning := held_by_box(self.program, self._layout, x, self._value)):
            return replace(outcome, stats=outcome.stats | {"warning": warning})
        return outcome

    def _moved(self, outcome: Outcome, found: Found) -> Outcome:
        point, value, settled = found
        record = Record("check", value - self.program.objective.constant, outcome.stats["seconds"])
        claim = outcome.claim._replace(value=value)
        claim = claim._replace(bound=claim.bound if claim.bound < value - claim.tolerance else -np.inf)
        finished, history = settled and outcome.finished, [*outcome.history, record]
        return replace(outcome, point=point, claim=claim, finished=finished, violations=None, history=history)

    def _refuted(self, outcome: Outcome, found: Found) -> Outcome:
        return self._without_claims(
            self._moved(outcome, found),
            f"a proof was refuted: the search ended {outcome.status!r}, but the formula as written allows the value "
            f"{self._sign * found.value:.10g}. The result holds that point, and promises nothing. Rescale the data if "
            "its numbers differ widely in size; if they do not, please report this model as a fault in dsmodel",
        )

    def _without_claims(self, outcome: Outcome, warning: str) -> Outcome:
        claim = outcome.claim._replace(bound=-np.inf)
        return replace(outcome, claim=claim, finished=False, stats=outcome.stats | {"warning": warning})
