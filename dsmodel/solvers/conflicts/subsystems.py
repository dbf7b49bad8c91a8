"""Whether some of a program's rows can hold together: by a proof that they cannot, or by a point at which they do."""

from __future__ import annotations

import time
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Program
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import Bools, Floats, Ints
from dsmodel.core.entries import Entries
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.lattice.runtime.jit import compile_seconds
from dsmodel.solvers.claims import NO_POINT
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.exact.feasibility import MeteredHighs, linear_part
from dsmodel.solvers.exact.highs import Answer
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.run import run
from dsmodel.solvers.search import Stopped

_TRIAL_WORK, _WORK_PER_COEFFICIENT = 3e6, 200  # to set a subsystem up and presolve it
_WORK_PER_FEATURE = 30  # of the whole program, to pick the subsystem out
_SEARCH_WORK = 1e7  # to set a search up, which counts only its own steps
_SEARCH_EFFORT = 0.1  # of the default: leaving a row out seldom makes a point hard to find
_HIGHS_SHARE = 1 / 4  # of the work that is left: with more, one hard subsystem would take it all


class Finding(Enum):
    EMPTY = auto()
    FEASIBLE = auto()
    UNKNOWN = auto()


class Subsystems:
    """Rows from `count` on belong to the domains, as do the cells that the objective forbids, and are in every one.

    Its calls raise `Stopped` once the work or the time is spent.
    """

    def __init__(self, program: Program, count: int, work: float, seconds: float) -> None:
        self.program, self._count, self.work_left = program, count, work
        self._began, self._limit = _now(), seconds
        total = program.objective.total.pruned
        self._bans = total if total.circuit.forbids else total[:0].pruned

    @property
    def seconds(self) -> float:
        return _now() - self._began

    @property
    def seconds_left(self) -> float:
        return self._limit - self.seconds

    def spend(self, work: float) -> None:
        self.work_left -= work
        if self.work_left <= 0 or self.seconds_left <= 0:
            raise Stopped

    def test(self, rows: Ints) -> Finding:
        program = self._program(rows)
        limits = program.constraints
        self.work_left -= _WORK_PER_FEATURE * (self.program.constraints.circuit.size + len(self.program.constraints))
        self.spend(_TRIAL_WORK + _WORK_PER_COEFFICIENT * (limits.circuit.cost + limits.rows.matrix.nnz))
        if (reduced := presolved(program)) is None:
            return Finding.EMPTY
        if _holds(program, point_nearest_zero(reduced.program.entries)):
            return Finding.FEASIBLE
        if not (len(self._bans) or is_enumerable(reduced.program, "auto")):
            with suppress(LimitError):
                if (finding := self._ask_highs(program, reduced.program)) is not None:
                    return finding
        return self._search(program)

    def _program(self, rows: Ints) -> Program:
        """On the entries that the rows read, so that a small subsystem of a large model can be enumerated."""
        whole, bans = self.program.entries, self._bans
        kept: Bools = np.arange(len(self.program.constraints)) >= self._count
        kept[rows] = True
        limits = self.program.constraints.take(kept)
        read = limits.circuit.needed_by(limits.rows.matrix.indices)[: whole.n]
        read |= bans.circuit.needed_by(bans.features)[: whole.n]
        read[:1] |= not read.any()
        chosen = np.flatnonzero(read)
        gaps = None if whole.gaps is None else whole.gaps[chosen]
        entries = Entries(whole.grid.take(chosen), whole.kind[chosen], whole.points[chosen], gaps)
        circuit, number = bans.circuit.restricted(bans.features, chosen)
        objective = Terms.of(Weighted(circuit, number[bans.features], bans.weights), 0.0, entries, merge=False)
        circuit, number = limits.circuit.restricted(limits.rows.matrix.indices, chosen)
        renumbered = limits.rows.renumbered(number[limits.rows.matrix.indices], circuit.size)
        return Program(objective, Constraints(circuit, renumbered, limits.equal, limits.tolerances))

    def ask(self, highs: MeteredHighs) -> Answer:
        answer = highs.solve(
            True, self.spend, None, time_limit=EXACT_SECONDS, **highs.limits(_HIGHS_SHARE * self.work_left)
        )
        self.work_left -= highs.work
        return answer

    def _ask_highs(self, program: Program, reduced: Program) -> Finding | None:
        """None if it leaves the question to a search."""
        answer = self.ask(MeteredHighs(linear_part(reduced.entries, reduced.constraints)[1]))
        if answer.point is None:
            return Finding.EMPTY if answer.bound == NO_POINT else None
        return Finding.FEASIBLE if _holds(program, answer.point) else None

    def _search(self, program: Program) -> Finding:
        options = Options(time_limit=max(self.seconds_left, 0.0), effort=_SEARCH_EFFORT, fills_time=False)
        self.work_left -= _SEARCH_WORK
        try:
            outcome = run(program, options, lambda *_: True)
        except (LimitError, ModelError):  # the objective may be undefined at a point that the other rows rule out
            return Finding.UNKNOWN
        self.work_left -= outcome.work
        if "interrupted" in outcome.stats:
            raise KeyboardInterrupt
        if outcome.point is not None:
            return Finding.FEASIBLE
        return Finding.EMPTY if outcome.status == "infeasible" else Finding.UNKNOWN


def _holds(program: Program, point: Floats) -> bool:
    return not program.constraints.violations(point).any() and bool(np.isfinite(program.objective.at(point)))


def _now() -> float:
    """A clock that stops while kernels compile, as a search's does."""
    return time.perf_counter() - compile_seconds()
