"""What the default method will do with a program, in words."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.lattice.cuts.gadgets import cut_form
from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.continuous.polish import Polisher
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.exact.milp import LinearRoutes
from dsmodel.solvers.exact.submodular import cut_fits, oriented
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.folding import folded
from dsmodel.solvers.reduce.parts import PART_COST_ON_INTERVALS, Parts
from dsmodel.solvers.reduce.presolve import point_nearest_zero, presolved
from dsmodel.solvers.search import Search

_LOCAL = "Expect a local optimum."
_ESCAPES = f"annealing and tabu search. {_LOCAL}"
_IN_PARTS = "solve the independent parts one by one. Expect a proof if each has one, and otherwise a local optimum."


def describe(program: Program) -> str:
    with np.errstate(all="ignore"):
        reduced = presolved(program)
        if reduced is None:
            return "nothing to search: the domains and constraints leave no feasible point."
        return _on_lists(reduced) if reduced.entries.listed.all() else _on_intervals(reduced)


def _on_lists(program: Program) -> str:
    entries = program.entries
    if is_enumerable(program, "auto"):
        return f"try all {int(np.prod(entries.grid.sizes)):,} points. Expect a proof."
    function = LatticeFunction.of(program.objective, entries.grid, point_nearest_zero(entries))
    function = folded(replace(function, constraints=program.constraints))
    submodular, nodes = oriented(program, function), f"{function.nodes.count:,} nodes"
    if submodular is not None:
        first = f"reverse {submodular.reverse.sum():,} entries, then " * bool(submodular.reverse.any())
        if cut_fits(function) and (not len(function.higher) or cut_form(submodular.function) is not None):
            return f"{first}one exact min-cut on {nodes}. Expect a proof."
        return f"{first}Frank-Wolfe on the continuous extension, of {nodes}. Expect a proof, if its duality gap closes."
    if Parts(program, Options.parts).count > 1:
        return _IN_PARTS
    if function.constraints and function.is_modular:
        return "HiGHS on the linear form if it is small, then annealing and tabu search. Expect a proof or a bound."
    if function.constraints:
        return f"greedy and relaxed starts, then annealing and tabu search under penalties that adapt. {_LOCAL}"
    if len(function.higher):
        return f"descent, DCA-LS on a tight split or smooth losses, then annealing and tabu search. {_LOCAL}"
    if not cut_fits(function):
        return f"relax and round, then annealing and tabu search, since a cut on {nodes} is too large. {_LOCAL}"
    return f"relax and round, DCA-LS with each step one exact min-cut on {nodes}, then {_ESCAPES}"


def _on_intervals(program: Program) -> str:
    search, entries = Search(program, Options()), program.entries
    polish = Polisher(search, program)
    if LinearRoutes(search, program, polish).is_small():
        return "HiGHS on the linear form, then a search from its answer. Expect a proof, unless many entries are whole."
    real = (entries.continuous | (entries.grid.sizes == 1)).all()
    if real and polish.smooth.is_convex and program.constraints.linear.all():
        return "the problem is convex: a continuous descent, and a proof if its tangent closes the gap."
    if Parts(program, Options.parts // PART_COST_ON_INTERVALS).count > 1:
        return _IN_PARTS
    if Subsets(search, program, polish).applies:
        return f"add, drop and swap non-zero entries, refitting the others each time, then polish. {_LOCAL}"
    return f"search grids from coarse to fine, each holding 0 and every kink, and polish each answer. {_LOCAL}"
