"""One step of the solver's own DCA-LS, with everything that went into it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsmodel.compiler.compile import Compiler
from dsmodel.core.arrays import Floats, Ints
from dsmodel.core.errors import LimitError, ModelError
from dsmodel.lattice.function import LatticeFunction
from dsmodel.plots.points import values_at
from dsmodel.reports.decomposition import checked_recipe
from dsmodel.solvers.discrete.dca import Dca
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.options import Options
from dsmodel.solvers.reduce.presolve import point_nearest_zero
from dsmodel.solvers.search import Search

_MOST_CHAIN_STEPS = 2000  # every point on the chain is stored, and evaluated by the user's formula


@dataclass(frozen=True, eq=False)
class StepTrace:
    """Points are arrays of levels. `chain` has a row for each of its points, lowest first."""

    start: Ints
    neighbour: Ints
    following: Ints
    chain: Ints
    _compiler: Compiler
    _G: LatticeFunction
    _node_costs: Floats

    @staticmethod
    @np.errstate(all="ignore")
    def of(compiler: Compiler, start: Floats) -> StepTrace:
        _require_small_lattice(compiler)
        program = compiler.program()
        if program.objective.total.pruned.circuit.forbids:
            raise ModelError("dca_step needs finite values: put a large cost in place of each inf in a table")
        search = Search(program, Options(method="dca-ls"))
        state = GridSearch.on(search, program, program.entries.grid, point_nearest_zero(program.entries), start)
        dca, x = Dca.of(state, state.function), state.best
        if dca.split is None:
            checked_recipe(compiler)  # its error names the term at fault
            raise LimitError("the split of this expression is too large to build: draw a smaller model")
        neighbour = dca.best_neighbour(x)
        order = dca.chain(x, neighbour, x)
        raised = np.zeros((len(order) + 1, len(x)), dtype=np.int64)
        raised[np.arange(1, len(order) + 1), state.function.nodes.entry[order]] = 1
        following, costs = next(dca.local_search(x)), dca.split.linearised(x, order)
        return StepTrace(x, neighbour, following, raised.cumsum(axis=0), compiler, dca.split.G, costs)

    def objective(self, points: Ints) -> Floats:
        return values_at(self._compiler.roots[0], self._compiler.layout, map(self._G.grid.at, points))

    @np.errstate(all="ignore")
    def majoriser(self, points: Ints) -> Floats:
        """What the step minimises. The solver drops constants, so it is pinned to F at the start."""
        G = self._G
        values = np.array([G.place(y) + self._node_costs @ G.nodes.of(y) for y in (self.start, *points)])
        return values[1:] - values[0] + self.objective(self.start[None])[0]

    def walk(self) -> Ints:
        """The points from the start to the next point, moving one entry by one level at a time."""
        change = self.following - self.start
        entries = np.repeat(np.arange(len(change)), np.abs(change))
        moves = np.zeros((len(entries) + 1, len(change)), dtype=np.int64)
        moves[np.arange(1, len(entries) + 1), entries] = np.sign(change)[entries]
        return self.start + moves.cumsum(axis=0)


def _require_small_lattice(compiler: Compiler) -> None:
    entries = compiler.layout.entries
    if not entries.listed.all():
        name = compiler.layout.name(int(np.argmin(entries.listed)))
        raise ModelError(f"dca_step needs finite domains, and that of {name} is a range: list its values")
    steps = len(entries.grid.values) - entries.n
    if not steps:
        raise ModelError(f"no entry of {compiler.roots[0]} can move: give a variable two or more values")
    if max(steps, entries.n) > _MOST_CHAIN_STEPS:
        raise LimitError(
            f"the chain has {steps:,} steps over {entries.n:,} entries, and a picture can show "
            f"{_MOST_CHAIN_STEPS:,} of each: use fewer entries or fewer values"
        )
