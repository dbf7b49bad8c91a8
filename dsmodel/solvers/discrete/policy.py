"""The search on a grid: which stages run, in what order, and with how much effort."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Ints
from dsmodel.lattice.cuts.binary import product_count
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.minimisers import Minimum
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.discrete.dca import Dca
from dsmodel.solvers.discrete.escapes import Escapes
from dsmodel.solvers.discrete.fusion import fuse
from dsmodel.solvers.discrete.greedy import greedy_points
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.relaxation import relax
from dsmodel.solvers.exact.bounds import Tangency, convex_bound, cut_bound, range_bound
from dsmodel.solvers.exact.submodular import Oriented, exact_minimiser, iterative_minimiser
from dsmodel.solvers.search import Search

WORK_PER_SECOND = 1e9
_PASSES, _LEAST_WORK, _MOST_WORK, _LEAST_PASSES = 8000, 3e7, 2.5e9, 100
_CONSTRAINED_FACTOR, _CONSTRAINED_WORK = 6, 4e8
_WORK_PER_CUT_EDGE = 300
_PROOF_WORK = 2e9  # for an iterative method on a submodular function


def default_work(search: Search, size: float, constrained: bool = False) -> float:
    """Some thousands of passes over the model, fewer if it is large; in overtime, all that is left."""
    if search.overtime:
        return max(search.seconds_left, 0.0) * WORK_PER_SECOND
    work = float(np.clip(_PASSES * size, _LEAST_WORK, _MOST_WORK))
    if constrained:  # most moves then go to mending others
        work = max(work, min(_CONSTRAINED_FACTOR * work, _CONSTRAINED_WORK))
    return search.options.effort * max(work, _LEAST_PASSES * size)


def minimise_submodular(state: GridSearch, oriented: Oriented) -> Minimum:
    search, function = state.search, oriented.function
    minimise = exact_minimiser(search, function) or iterative_minimiser(search, function, state.tol, _PROOF_WORK)
    search.iterations += 1
    found = minimise(np.zeros(function.nodes.count), oriented.translated(state.best))
    return found._replace(levels=oriented.translated(found.levels))


def submodular_bound(state: GridSearch, oriented: Oriented) -> tuple[Ints, Bound]:
    """The minimiser, offered to the search, and the bound on the grid that follows."""
    search, function = state.search, oriented.function
    levels, gap, noise = minimise_submodular(state, oriented)
    value = search.offer(state.grid.at(levels))
    if function.is_clamped_at(oriented.translated(levels)):
        return levels, NO_BOUND
    if value == np.inf:  # any allowed point would have been lower
        return levels, NO_POINT if gap == 0 and not len(function.higher) and function.big_m < np.inf else NO_BOUND
    settled = gap and min(gap, state.tol)  # an iterative method stops there, as it would at round-off
    return levels, Bound(value - gap + settled, noise + settled)


def run_dca(state: GridSearch, folded: LatticeFunction, has_start: bool) -> bool:
    """The paper's algorithm alone, from the given start or from relax-and-round. Returns whether it converged."""
    search, x = state.search, state.best
    with search.stage("start"):
        if not has_start:
            state.relaxed = relax(state.program.objective, state.function, _MOST_WORK / 10)
            x = x if state.relaxed is None else state.grid.nearest(state.relaxed)
        if not state.keep(x):
            for point in (x, state.function.landscape.nearest_zero):
                if state.value == np.inf:
                    state.settle(point)
    return state.value == np.inf or Dca.of(state, folded).run(state.best)


def run_auto(state: GridSearch, folded: LatticeFunction, work: float, bounded: bool) -> None:
    """Starts, DCA-LS and bounds, then escapes. `bounded` says that the grid is the whole domain."""
    search = state.search
    end = search.work + work
    end = min(end, _starts(state, work))
    dca = _affordable_dca(state, folded, work)
    if dca is not None:
        dca.run(state.best, work / 8)
    if bounded:
        with search.stage("bound"):
            _bounds(state, folded, work / 10)
    if bounded and search.overtime:
        end = np.inf
    _escape(state, dca, work, end)


def _starts(state: GridSearch, work: float) -> float:
    """Returns the work at which to stop, if the starts show that the default is too much."""
    search, function, end = state.search, state.function, np.inf
    given = state.best
    if function.constraints:
        with search.stage("greedy"):
            began = search.work
            for levels in greedy_points(function):
                state.keep(levels)
                state.settle(levels)
            if state.value < np.inf and 50 * (search.work - began) > _MOST_WORK:
                end = search.work  # the few exchanges that the default would pay for do not beat greedy
    if end == np.inf:
        with search.stage("relaxation"):
            state.relaxed = relax(state.program.objective, function, work / 20)
            if state.relaxed is not None:
                state.settle(state.grid.nearest(state.relaxed))
    if search.options.start is not None or search.overtime or state.value == np.inf:
        with search.stage("descent"):
            state.settle(given)
    return end


def _affordable_dca(state: GridSearch, folded: LatticeFunction, work: float) -> Dca | None:
    if folded.constraints or state.value == np.inf:
        return None
    higher = min(folded.higher.pruned.circuit.cost**2, folded.nodes.count**2 / 4) if len(folded.higher) else 0
    if (
        _WORK_PER_CUT_EDGE * (product_count(folded.pairwise) + higher) > work / 4
        and state.search.options.inner == "auto"
    ):
        return None
    with state.search.stage("split"):
        dca = Dca.of(state, folded, tight_only=True)
    return None if dca.split is None else dca


def _bounds(state: GridSearch, folded: LatticeFunction, work: float) -> None:
    search, terms = state.search, state.program.objective
    if not len(terms.products):
        search.raise_bound(range_bound(terms))
    if state.relaxed is not None and not state.function.pairwise.tables:
        search.raise_bound(convex_bound(terms, Tangency(state.relaxed, 0.05, state.relaxed)))
    value = search.value if search.best is None else float(search.evaluate(state.grid.at(state.best)))
    edges = product_count(folded.pairwise) + folded.nodes.count
    if not len(folded.higher) and value < np.inf and state.value < np.inf and _WORK_PER_CUT_EDGE * edges <= work:
        gap, noise, suggestion = cut_bound(search, folded, state.best, work)
        if not folded.is_clamped_at(state.best):
            search.raise_bound(Bound(value - gap, noise))
        if suggestion is not None and state.function.is_pairwise:
            state.settle(suggestion)
            state.settle(fuse(state.function, state.best, suggestion, state.random))


def _escape(state: GridSearch, dca: Dca | None, work: float, end: float) -> None:
    """Take turns among the escapes. One that finds a better point gets a larger share, and runs grow longer."""
    search = state.search
    escapes = Escapes(state).available()
    shares = {name: share for name, (_, share) in escapes.items()}
    turn, spent, in_dca = dict.fromkeys(escapes, 0.0), dict.fromkeys(escapes, 0.0), 0.0
    shortest = max(min(work, _MOST_WORK) / 40, search.work / 16 if end == np.inf else 0)
    while search.work < end:
        name = min(turn, key=lambda name: (turn[name], -shares[name]))
        escape, first_share = escapes[name]
        left = min(end - search.work, 0.7 * search.seconds_left * WORK_PER_SECOND if search.overtime else np.inf)
        began, before = search.work, state.value
        with search.stage(name):
            escape(max(min(max(shortest, spent[name] / 4), left), 2e5))
        improved = state.value < before
        spent[name] += search.work - began
        turn[name] += (search.work - began) / shares[name]
        if improved and dca is not None and in_dca < sum(spent.values()) / 10:
            began = search.work
            dca.run(state.best, work / 20)
            in_dca += search.work - began
        shares[name] = float(np.clip(shares[name] * (1.5 if improved else 0.9), first_share / 3, 3 * first_share))
