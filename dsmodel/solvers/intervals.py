"""Solving a model with intervals or long integer ranges: which stages run, and in what order."""

from __future__ import annotations

from dsmodel.canonical.gates import Oracle, Rank, Table
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Floats
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.continuous.range_moves import RangeMoves
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.discrete.policy import default_work
from dsmodel.solvers.exact.bounds import convex_bound, range_bound
from dsmodel.solvers.exact.milp import LinearRoutes
from dsmodel.solvers.reduce.parts import PART_COST_ON_INTERVALS, Parts
from dsmodel.solvers.search import Search


def solve_on_ranges(search: Search, program: Program, start: Floats) -> None:
    search.precision.by_value = True
    options, moves = search.options, RangeMoves(search, program, start)
    routes, work = LinearRoutes(search, program, moves.polish), default_work(search, moves.size)
    if options.grid_error is not None:
        moves.within_error(options.grid_error, work)
    convex = moves.polish.smooth.is_convex and not len(moves.discrete) and bool(program.constraints.linear.all())
    if options.method == "exact" and not convex:
        routes.prove()
    if not options.is_dca:
        routes.relax()
    as_one = options.is_dca or convex or options.grid_error
    parts = Parts(program, 0 if as_one else options.parts // PART_COST_ON_INTERVALS)
    if parts.count > 1:
        parts.solve(search, moves.x, moves.size)
        return
    _polish_start(moves, start)
    if not options.is_dca:
        routes.branch()
    if convex and search.best is not None:
        _bound_convex(moves)
    elif options.is_dca:
        moves.coarse_to_fine(work)
    else:
        _search_widely(moves, routes, work)
    moves.certify()


def _polish_start(moves: RangeMoves, start: Floats) -> None:
    """Polish the start, and also the start with its discrete entries relaxed and rounded."""
    program, entries, polish = moves.program, moves.entries, moves.polish
    layers = program.objective.total.pruned.circuit.layers + program.constraints.circuit.layers
    if len(moves.discrete) and not any(isinstance(layer.gate, Oracle | Rank | Table) for layer in layers):
        with moves.search.stage("relaxation"):
            polish(entries.rounded(polish.polished(start, entries.grid.sizes > 1)))
    polish(start)


def _bound_convex(moves: RangeMoves) -> None:
    """A tangent under softer kinks is looser, but it is taken nearer to its own minimiser."""
    search, polish = moves.search, moves.polish
    search.precision.share = CONVEX_TOL
    for again in range(2 if moves.is_small else 1):
        if again:
            polish(moves.x)
        with search.stage("bound"):
            for tangency in polish.trail[:-7:-1]:
                search.raise_bound(convex_bound(moves.program.objective, tangency))


def _search_widely(moves: RangeMoves, routes: LinearRoutes, work: float) -> None:
    search, program = moves.search, moves.program
    subsets = Subsets(search, program, moves.polish)
    if not len(program.objective.products):
        with search.stage("bound"):
            search.raise_bound(range_bound(program.objective))
    while True:
        left = _search_subsets(moves, subsets, work) if subsets.applies else work
        if left:
            moves.coarse_to_fine(left)
            routes.branch()
            moves.regroup(2 * left)
            moves.refit(left / 2)
        if not search.overtime:
            return
        moves.certify()
        search.spend(0)


def _search_subsets(moves: RangeMoves, subsets: Subsets, work: float) -> float:
    """Returns the work that is left for grids: none, if they could add little."""
    if subsets.is_sparse:
        moves.threshold(subsets, work)
    if not subsets.run(moves.x, work / 2):
        moves.threshold(subsets, work)
    x, entries = moves.x, moves.entries
    boxed = (x != 0) & ((x == entries.lo) | (x == entries.hi)) & entries.continuous
    settled = moves.search.best is not None and not len(moves.discrete) and not boxed.any()
    return 0.0 if settled and (subsets.exact or not moves.is_small) else work / 2
