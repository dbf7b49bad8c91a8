"""When to ask HiGHS for a bound, a proof or a feasible point."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.errors import LimitError
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.feasibility import SOME_COLUMNS, linear_part
from dsmodel.solvers.exact.highs import Answer, Highs, LinearForm
from dsmodel.solvers.exact.linearisation import MOST_COLUMNS, Linearisation
from dsmodel.solvers.search import CloseEnough, Proved, Search, Stopped

_MOST_COEFFICIENTS = 300_000  # of a linear program that takes about as long as a search
_FEW_COLUMNS, _FEW_NODES, _FEW_STEPS = 3000, 200, 8  # branching is tried where it is quick and the gap is small
_OPEN_NODES = 2000  # more for unbounded entries, where the other searches can seldom give a bound
_ROUNDING_LOSS = 1e4  # times HiGHS's noise. If rounding its point costs more, its tolerances have hidden something


class LinearModel:
    """`improve` takes a point of the domains that may miss a constraint by a little, and searches from it."""

    def __init__(
        self, search: Search, program: Program, improve: Callable[[Floats], object], step: float | None = None
    ) -> None:
        self.search, self.program, self._improve, self._step = search, program, improve, step
        self._model: Highs | None = None
        self._branched = False

    def require(self, most_columns: int = MOST_COLUMNS) -> Highs:
        """The whole model in linear form, or a LimitError that says why there is none."""
        if self._model is None:
            program = self.program
            linear = Linearisation(program.entries, program.objective, program.constraints, most_columns)
            self._model = Highs(linear, self._step)
        return self._model

    def adopt(self, form: LinearForm) -> None:
        """Use that linear form of the model. It raises a LimitError if HiGHS cannot take it."""
        self._model = Highs(form, self._step)

    def try_nodes(self, nodes: int) -> None:
        with self.search.stage("milp"):
            self._use(*self._run(self.require(), True, mip_max_nodes=nodes, time_limit=self._seconds))

    def prove(self, seconds: float) -> None:
        """Ends the search with a proof, unless the time is too short or round-off is in the way."""
        with self.search.stage("milp"):
            self._use(*self._run(self.require(), True, time_limit=seconds))

    def exists(self) -> bool:
        with suppress(LimitError):
            self.require()
        return self._model is not None

    def is_small(self) -> bool:
        """Whether the whole model has a linear form that HiGHS relaxes quickly."""
        objective, constraints = self.program.objective, self.program.constraints
        size = objective.total.pruned.circuit.cost + _size(constraints)
        with suppress(LimitError):
            if size <= _MOST_COEFFICIENTS and (objective.entries.listed.all() or not len(objective.products)):
                self.require(SOME_COLUMNS)
        return self._model is not None

    def relax(self) -> tuple[Bound, Floats | None]:
        """The bound of the linear relaxation, and its rounded point."""
        return self._run(self.require(), False, time_limit=self._seconds)

    def solve_open(self, to_the_end: bool) -> None:
        """For unbounded entries. Whether any point is feasible is asked apart, since HiGHS can mix the two up."""
        search, model = self.search, self.require()
        limits = {"time_limit": self._seconds} | ({} if to_the_end else {"mip_max_nodes": _OPEN_NODES})
        with search.stage("linear relaxation"):
            relaxed = model.solve(False, search.spend, None, time_limit=self._seconds)
        if np.isfinite(relaxed.bound.value):
            with search.stage("linear relaxation"):
                self._use(*self._checked(relaxed))
            if model.linear.whole.any() and (to_the_end or model.linear.width <= _FEW_COLUMNS):
                with search.stage("milp"):
                    self._use(*self._run(model, True, **limits))
            return
        if search.best is None:
            self.seek_point(**limits)
        if relaxed.falls and search.best is not None:
            search.end_unbounded()

    def seek_point(self, **limits: float) -> None:
        """Ask for a point of the constraints' linear part, and search from it. If it has none, nor has the whole."""
        search = self.search
        with search.stage("feasibility"):
            if (alone := self._constraints_alone) is not None:
                search.spend(0)
                answer = alone.solve(True, search.spend, None, **limits)
                self._use(*self._checked(answer if answer.bound == NO_POINT else Answer(point=answer.point)))

    def branch(self) -> None:
        """Once, a few nodes of branch and bound: if the bound is within a few steps, or no point is feasible yet."""
        search, model = self.search, self._model
        if self._branched:
            return
        limits = {"mip_max_nodes": _FEW_NODES, "time_limit": self._seconds}
        if model is not None and model.linear.whole.any():
            close = search.value - search.bound.floor <= _FEW_STEPS * model.step and model.linear.width <= _FEW_COLUMNS
            if close or (search.best is None and not self._is_recast):
                self._branched = True
                with search.stage("milp"):
                    self._use(*self._run(model, True, **limits))
                return
        if search.best is None and _size(self.program.constraints) <= _MOST_COEFFICIENTS:
            self._branched = True
            self.seek_point(**limits)

    @property
    def _seconds(self) -> float:
        return min(self.search.seconds_left / 2 if self.search.overtime else np.inf, EXACT_SECONDS)

    @cached_property
    def _constraints_alone(self) -> Highs | None:
        with suppress(LimitError):
            return Highs(linear_part(self.program.entries, self.program.constraints)[1], None)
        return None

    @property
    def _is_recast(self) -> bool:
        """Whether the constraints alone have a form in which HiGHS finds a point far sooner than in the model's."""
        return self._constraints_alone is not None and getattr(self._constraints_alone.linear, "is_recast", False)

    def _run(self, model: Highs, integer: bool, **limits: float) -> tuple[Bound, Floats | None]:
        search = self.search
        search.spend(0)
        try:
            return self._checked(model.solve(integer, search.spend, search.best, **limits))
        except (Stopped, KeyboardInterrupt):
            with suppress(Proved, Stopped, CloseEnough):
                search.raise_bound(self._checked(model.salvage)[0])
            raise

    def _use(self, bound: Bound, point: Floats | None) -> None:
        self.search.raise_bound(bound)
        if point is not None:
            self._improve(point)

    def _checked(self, answer: Answer) -> tuple[Bound, Floats | None]:
        """Offers the point, and gives no bound that it belies."""
        search, (least, noise) = self.search, answer.bound
        value = np.inf if answer.point is None else search.offer(answer.point)
        if answer.best and value - least <= _ROUNDING_LOSS * noise:
            least, noise = max(value, least), noise + max(value - least, 0.0)
        return Bound(least, noise) if least - noise <= search.value else NO_BOUND, answer.point


def _size(constraints: Constraints) -> float:
    return constraints.circuit.cost + constraints.rows.matrix.nnz
