"""One program as the routes and the relaxations see it. What several of them need is worked out once, on demand."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers import effort
from dsmodel.solvers.discrete.fusion import fuse
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.submodular import Oriented, oriented
from dsmodel.solvers.exact.milp import LinearModel
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.range_moves import RangeMoves, size_on_ranges
from dsmodel.solvers.reduce.folding import folded
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.reduce.reduction import Reduced
from dsmodel.solvers.search import Search
from dsmodel.solvers.switches.model import SwitchModel
from dsmodel.solvers.switches.search import Crowded, Endless, SwitchSearch
from dsmodel.solvers.switches.suitability import suitable_model
from dsmodel.solvers.unbounded.reach import around


@dataclass(eq=False)
class Case:
    """`program` is the search's own, or a reduction of it. `solve` runs a whole search on another program."""

    search: Search
    program: Program
    start: Floats
    solve: Callable[..., Outcome] | None
    _adopted: Floats | None = None

    def narrowed(self, reduced: Reduced) -> Case:
        return replace(self, program=reduced.program, start=reduced.inward(self.start))

    def of(self, program: Program) -> Case:
        """The case with which a search of another program would begin."""
        program = program if (reduced := presolved(program)) is None else reduced.program
        return Case(Search(program, self.options), program, point_nearest_zero(program.entries), self.solve)

    @property
    def options(self) -> Options:
        return self.search.options

    @property
    def best_or_start(self) -> Floats:
        return self.start if self.search.best is None else self.search.best

    def bounded(self, point: Floats | None = None) -> Case:
        """With unbounded entries in a box around a point, or the best. No bound that is found on it may be raised."""
        if not self.program.entries.unbounded.any():
            return self
        return replace(self, program=around(self.program, self.best_or_start if point is None else point))

    @property
    def is_listed(self) -> bool:
        """Whether every domain is a list, and none an interval or a long range of integers."""
        return bool(self.program.entries.listed.all())

    @cached_property
    def state(self) -> GridSearch:
        """The search on listed domains."""
        entries = self.program.entries
        return GridSearch.on(self.search, self.program, entries.grid, point_nearest_zero(entries), self.start)

    @cached_property
    def folded(self) -> LatticeFunction:
        """The state's function, with the constraints on two entries in it."""
        return folded(self.state.function)

    @cached_property
    def oriented(self) -> Oriented | None:
        return oriented(self.program, self.folded)

    @cached_property
    def moves(self) -> RangeMoves:
        """The search on other domains."""
        return RangeMoves(self.search, self.program, self.start)

    @cached_property
    def is_convex(self) -> bool:
        """Whether the entries are real, the objective convex and the constraints linear."""
        if self.is_listed or not self.program.constraints.linear.all():
            return False
        return not len(self.moves.discrete) and self.moves.polish.smooth.is_convex

    @cached_property
    def linear(self) -> LinearModel:
        improve = partial(Case.improve, weakref.proxy(self))  # a cycle would keep the data alive after the solve
        return LinearModel(self.search, self.program, improve, self.state.step if self.is_listed else None)

    @cached_property
    def switch_model(self) -> SwitchModel | None:
        """If the model is convex once its switches are set, and the method is free to make use of that."""
        is_free = self.options.method in ("auto", "exact") and self.options.grid_error is None
        return suitable_model(self.program) if is_free and not self.is_listed else None

    @cached_property
    def switch_search(self) -> SwitchSearch:
        assert self.switch_model is not None
        return SwitchSearch(self.search, self.switch_model)

    @property
    def size(self) -> float:
        return self.state.function.size if self.is_listed else size_on_ranges(self.program)

    @cached_property
    def work(self) -> float:
        return effort.default_work(self.search, self.size, self.is_listed and len(self.program.constraints) > 0)

    @property
    def patience(self) -> float:
        """The most work that a relaxation may need for its first bound."""
        if self.options.method == "exact":
            return min(self.search.seconds_left, effort.EXACT_SECONDS) * effort.WORK_PER_SECOND + self.work
        return max(self.work, self.options.effort * effort.FIRST_BOUND_WORK)

    def improve(self, point: Floats) -> None:
        """Search from a point of the domains, which may miss a constraint."""
        if (model := self.switch_model) is not None:
            with suppress(Crowded, Endless):
                self.switch_search.improve(point)
                if model.is_complete:
                    return
        if not self.is_listed:
            self.bounded(point).moves.polish(point)
            return
        state = self.state
        levels = state.grid.nearest(point)
        state.settle(levels)
        if state.function.is_pairwise:
            state.settle(fuse(state.function, state.best, levels, state.random))

    def adopt_best(self) -> None:
        """Have the search on lists go on from a better point that another stage has offered."""
        state, best = self.state, self.search.best
        if best is not None and best is not self._adopted:
            levels = state.grid.nearest(best)
            if not np.array_equal(levels, state.best):
                state.keep(levels)
            self._adopted = best

    def certify(self) -> None:
        """Make sure that the best point, wherever it came from, is a local minimum."""
        if not self.is_listed:
            self.bounded().moves.certify()
        elif self.search.best is not None:
            state = self.state
            with self.search.stage("descent"):
                self.search.offer(state.grid.at(state.settle(state.grid.nearest(self.search.best))))
