"""Solving a model whose domains are all lists: exact routes first, then the search."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.errors import LimitError
from dsmodel.core.grid import Grid
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.enumeration import enumerate_points, is_enumerable, without_small_parts
from dsmodel.solvers.folding import folded
from dsmodel.solvers.grid_search import GridSearch
from dsmodel.solvers.linearisation import Linearisation
from dsmodel.solvers.milp import solve_milp, try_milp
from dsmodel.solvers.policy import default_work, minimise_submodular, run_auto, run_dca
from dsmodel.solvers.presolve import home_of
from dsmodel.solvers.search import Search
from dsmodel.solvers.submodular import oriented
from dsmodel.terms.program import Program


def grid_search(search: Search, program: Program, grid: Grid, centre: Floats, start: Floats) -> GridSearch:
    function = LatticeFunction.of(program.objective, grid, centre, search.spend)
    return GridSearch(search, program, replace(function, constraints=program.constraints), start)


def solve_finite(search: Search, program: Program, start: Floats) -> None:
    options = search.options
    if program.entries.grid.width == 1 or (not options.is_dca and is_enumerable(program, "auto")):
        with search.stage("enumeration"):
            enumerate_points(search, program)
    state = grid_search(search, program, program.entries.grid, home_of(program.entries), start)
    whole = folded(state.function)
    solved = _try_submodular(state, whole)
    if options.is_dca:
        search.converged = run_dca(state, whole, solved or options.start is not None)
        return
    with search.stage("presolve"):
        smaller = without_small_parts(search, program)
    if len(smaller.entries.grid.values) < len(program.entries.grid.values):
        solve_finite(search, smaller, start)
    elif options.method == "exact":
        _solve_exactly(state, whole)
    else:
        work = default_work(search, state.function.size)
        if program.constraints:
            try_milp(state)
        run_auto(state, whole, work, bounded=True)
        if search.best is None:
            try_milp(state, desperate=True)
    _certify(search, state)


def _try_submodular(state: GridSearch, whole: LatticeFunction) -> bool:
    """Ends the search with a proof, unless the model is not submodular or an iterative method leaves a gap."""
    search = state.search
    submodular = oriented(state.program, whole)
    if submodular is None:
        return False
    with search.stage("submodular minimisation"):
        levels, gap = minimise_submodular(state, submodular)
        value = search.offer(state.grid.at(levels))
        if value < np.inf or (gap == 0 and not len(whole.rest) and whole.wall < np.inf):
            search.raise_bound(value - gap)
        state.keep(levels)
    return True


def _solve_exactly(state: GridSearch, whole: LatticeFunction) -> None:
    search, program = state.search, state.program
    enumerable = is_enumerable(program, "exact")
    try:
        linear = Linearisation(program, state.function.nodes)
    except LimitError:
        if not enumerable:
            raise
    run_auto(state, whole, min(default_work(search, state.function.size) / 4, 2e8), bounded=False)
    if enumerable:
        with search.stage("enumeration"):
            enumerate_points(search, program)
    solve_milp(state, linear)


def _certify(search: Search, state: GridSearch) -> None:
    """Make sure that the best point, wherever it came from, is a local minimum."""
    if search.best is not None:
        with search.stage("descent"):
            search.offer(state.grid.at(state.settle(state.grid.nearest(search.best))))
