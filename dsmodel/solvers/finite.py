"""Solving a model whose domains are all lists: exact routes first, then the search."""

from __future__ import annotations

from dataclasses import replace

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.core.grid import Grid
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.policy import default_work, run_auto, run_dca, submodular_bound
from dsmodel.solvers.exact.enumeration import enumerate_points, is_enumerable, without_small_parts
from dsmodel.solvers.exact.milp import LinearRoutes
from dsmodel.solvers.exact.submodular import oriented
from dsmodel.solvers.reduce.folding import folded
from dsmodel.solvers.reduce.parts import Parts
from dsmodel.solvers.reduce.presolve import point_nearest_zero
from dsmodel.solvers.search import Search


def grid_search(search: Search, program: Program, grid: Grid, centre: Floats, start: Floats) -> GridSearch:
    function = LatticeFunction.of(program.objective, grid, centre, search.spend)
    return GridSearch(search, program, replace(function, constraints=program.constraints), start)


def solve_finite(search: Search, program: Program, start: Floats) -> None:
    options = search.options
    if program.entries.grid.width == 1 or (not options.is_dca and is_enumerable(program, "auto")):
        with search.stage("enumeration"):
            enumerate_points(search, program)
        return
    state = grid_search(search, program, program.entries.grid, point_nearest_zero(program.entries), start)
    whole = folded(state.function)
    solved = _try_submodular(state, whole)
    if options.is_dca:
        search.converged = run_dca(state, whole, solved or options.start is not None)
        return
    with search.stage("presolve"):
        smaller = without_small_parts(search, program)
    if len(smaller.entries.grid.values) < len(program.entries.grid.values):
        solve_finite(search, smaller, start)
    elif (parts := Parts(program, options.parts)).count > 1:
        parts.solve(search, start, state.function.size)
        return
    elif options.method == "exact":
        _solve_exactly(state, whole)
    else:
        if program.constraints:
            _try_linear_routes(state, whole)
        run_auto(state, whole, default_work(search, state.function.size, bool(program.constraints)), bounded=True)
    _certify(search, state)


def _try_submodular(state: GridSearch, whole: LatticeFunction) -> bool:
    """Ends the search with a proof, unless the model is not submodular or an iterative method leaves a gap."""
    search = state.search
    submodular = oriented(state.program, whole)
    if submodular is None:
        return False
    with search.stage("submodular minimisation"):
        levels, bound = submodular_bound(state, submodular)
        search.raise_bound(bound)
        state.keep(levels)
    return True


def _linear_routes(state: GridSearch) -> LinearRoutes:
    return LinearRoutes(state.search, state.program, lambda point: state.settle(state.grid.nearest(point)), state.step)


def _search_briefly(state: GridSearch, whole: LatticeFunction) -> None:
    run_auto(state, whole, min(default_work(state.search, state.function.size) / 4, 2e8), bounded=False)


def _try_linear_routes(state: GridSearch, whole: LatticeFunction) -> None:
    """HiGHS may prove a modular objective's minimum, or settle whether there is a feasible point."""
    function, routes = state.function, _linear_routes(state)
    if function.is_modular:
        state.settle(state.best)  # in case HiGHS takes all the time
    relaxed = function.is_modular and routes.relax()
    function.place(function.landscape.nearest_zero)
    if relaxed or not function.feasible:
        state.settle(state.best)
        if relaxed or state.search.best is None:
            _search_briefly(state, whole)
        routes.branch()


def _solve_exactly(state: GridSearch, whole: LatticeFunction) -> None:
    search, program, routes = state.search, state.program, _linear_routes(state)
    enumerable = is_enumerable(program, "exact")
    if not enumerable:
        routes.require()
    _search_briefly(state, whole)
    if enumerable:
        with search.stage("enumeration"):
            enumerate_points(search, program)
    else:
        routes.prove()


def _certify(search: Search, state: GridSearch) -> None:
    """Make sure that the best point, wherever it came from, is a local minimum."""
    if search.best is not None:
        with search.stage("descent"):
            search.offer(state.grid.at(state.settle(state.grid.nearest(search.best))))
