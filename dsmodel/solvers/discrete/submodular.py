"""Recognising a function that is submodular, perhaps with some entries reversed, and minimising it outright."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.analysis.judge import BY_TERMS, REPELS, Judge
from dsmodel.analysis.orientation import pair_edges, submodular_orientation, two_colouring
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.program import Program
from dsmodel.core import functions
from dsmodel.core.arrays import Bools, Ints
from dsmodel.core.entries import Entries
from dsmodel.core.errors import ModelError
from dsmodel.core.memory import fits
from dsmodel.lattice.cuts.binary import BinaryForm, product_count
from dsmodel.lattice.cuts.gadgets import cut_form
from dsmodel.lattice.cuts.maxflow import BYTES_PER_EDGE
from dsmodel.lattice.cuts.regions import minimise_once
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.minimisers import ITERATIVE, MinCut, Minimiser, Minimum
from dsmodel.solvers import effort
from dsmodel.solvers.claims import NO_BOUND, NO_POINT, Bound
from dsmodel.solvers.discrete.drift import kernel_errors
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.search import Search

_MOST_CUT_EDGES = 1e8
_LOSSES = (functions.SQUARE, functions.ABS, functions.POS, functions.LOGISTIC, functions.HUBER)
_ALWAYS_JUDGED = 2e4  # a circuit's cost


class Oriented(NamedTuple):
    """`function` is submodular. It is the original with the `reverse` entries' levels in reverse order."""

    function: LatticeFunction
    reverse: Bools

    def translated(self, levels: Ints) -> Ints:
        """Between the two orders, either way."""
        return np.where(self.reverse, self.function.grid.sizes - 1 - levels, levels) if self.reverse.any() else levels


def judge_on(program: Program, function: LatticeFunction) -> Judge:
    if function.grid is program.entries.grid and program.entries.listed.all():
        return Judge.of(program.objective)
    return Judge(program.objective.on(Entries.of(function.grid)))


def is_large_loss(function: LatticeFunction) -> bool:
    """Whether it holds convex losses of long sums. No orientation suits those, and judging them takes long."""
    higher = function.higher
    if not len(higher) or higher.pruned.circuit.cost <= _ALWAYS_JUDGED:
        return False
    return any(
        isinstance(layer.gate, Apply)
        and layer.gate.function in _LOSSES
        and higher.circuit.reads_entries_only(layer)
        and ((higher.weights[at] > 0) & (np.diff(layer.reads) > 2)).any()
        for layer, at in higher.circuit.by_layer(higher.features)
    )


def oriented(program: Program, function: LatticeFunction) -> Oriented | None:
    pairwise, n = function.pairwise, function.grid.n
    reverse: Bools | None = np.zeros(n, dtype=bool)
    if function.constraints or is_large_loss(function):
        return None
    if len(function.higher):
        judge = proved = judge_on(program, function)
        if not judge.proof(REPELS):
            reverse, proved = submodular_orientation(judge) or (None, judge)
        # The judge fills forbidden cells in its own way. Only a pair table's class, judged alone, carries over.
        in_higher = function.higher.pruned.circuit.forbids
        if in_higher or (judge.forbids and proved.proof(REPELS) != BY_TERMS):
            return None
        # The judge has not seen the tables that came from constraints.
        extra = pairwise.tables[len(judge.coupled.tables) :]
        if reverse is not None and any(batch.reflected(reverse).repels.any() for batch in extra):
            return None
    elif pairwise.repels:
        edges = pair_edges(pairwise.coupling, pairwise.tables)
        reverse = None if edges is None else two_colouring(n, edges)
    if reverse is None:
        return None
    return Oriented(function.reflected(reverse) if reverse.any() else function, reverse)


def cut_fits(function: LatticeFunction) -> bool:
    edges = product_count(function.pairwise) + function.nodes.count
    return edges <= _MOST_CUT_EDGES and fits(BYTES_PER_EDGE * edges)


def _allowed_cut(search: Search, function: LatticeFunction) -> BinaryForm | None:
    inner = search.options.inner
    return cut_form(function) if inner == "min-cut" or (inner == "auto" and cut_fits(function)) else None


def exact_minimiser(search: Search, function: LatticeFunction) -> MinCut | None:
    """A cut, where the options allow one and the function is one."""
    form = _allowed_cut(search, function)
    return None if form is None else MinCut(function, form)


def iterative_minimiser(search: Search, function: LatticeFunction, tol: float, work: float) -> Minimiser:
    inner = search.options.inner
    if inner == "min-cut":
        raise ModelError(
            "inner='min-cut' does not apply: the submodular part has a term on three or more entries that is not a "
            "maximum, a coverage or a capped sum. Use inner='auto' or inner='frank-wolfe'"
        )
    iterations = int(np.clip(work / (2e5 + function.size * function.grid.width), 10, 20_000))
    return ITERATIVE["frank-wolfe" if inner == "auto" else inner](function, tol, iterations, search.random)


def submodular_bound(state: GridSearch, oriented: Oriented) -> tuple[Ints, Bound]:
    """The minimiser, offered to the search, and the bound on the grid that follows."""
    search, function = state.search, oriented.function
    levels, gap, noise = _minimum(state, oriented)
    levels = oriented.translated(levels)
    value = search.offer(state.grid.at(levels))
    if function.is_clamped_at(oriented.translated(levels)):
        return levels, NO_BOUND
    if value == np.inf:  # any allowed point would have been lower
        return levels, NO_POINT if gap == 0 and not len(function.higher) and function.big_m < np.inf else NO_BOUND
    settled = gap and min(gap, state.tol)  # an iterative method stops there, as it would at round-off
    return levels, Bound(value - gap + settled, noise + settled + 2 * _read_as_zero(state, function))


def _minimum(state: GridSearch, oriented: Oriented) -> Minimum:
    search, function = state.search, oriented.function
    search.iterations += 1
    if (form := _allowed_cut(search, function)) is not None:
        chosen, noise = minimise_once(form, function.spend)
        return Minimum(function.nodes.levels(chosen), 0.0, noise)
    minimise = iterative_minimiser(search, function, state.tol, effort.SUBMODULAR_WORK)
    return minimise(np.zeros(function.nodes.count), oriented.translated(state.best))


def _read_as_zero(state: GridSearch, function: LatticeFunction) -> float:
    """How far the function that was minimised can be from the objective. Both the minimiser and a rival feel it."""
    terms = state.program.objective
    lost = sum(batch.lost_in_mixing for batch in function.pairwise.tables)
    if len(terms.products):
        lost += terms.quadratic.dropped_within(state.grid.reach_from(state.function.pairwise.centre))
    if len(function.higher):
        total = terms.total.pruned
        lost += float(np.abs(total.weights) @ kernel_errors(terms)[total.features])
    return lost
