"""DCA-LS and DCA-Restart (Orfanides, Hoheisel and El Halabi, 2025)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsmodel.analysis.split import NoSplit, recipe_for
from dsmodel.core.arrays import Ints
from dsmodel.core.errors import LimitError
from dsmodel.lattice.cuts.binary import product_count
from dsmodel.lattice.cuts.gadgets import may_be_cut
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.minimisers import Minimiser
from dsmodel.lattice.split import LatticeSplit, MajorisedSplit
from dsmodel.solvers.discrete.budgeted import Loads, Pricing, Sorting
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.submodular import exact_minimiser, is_large_loss, iterative_minimiser, judge_on
from dsmodel.solvers.effort import WORK_PER_CUT_EDGE

_STEP_WORK = 2e7  # for an iterative inner solver
_CUTS_PER_ROW = 16  # a few steps under a budget take as long as this many first cuts
_MOST_JUDGED = 1e5  # a circuit's cost: under a budget, splitting a larger one takes longer than greedy, and adds little
_MOST_BOUND_CELLS = 1.6e7  # a dense bound on more pairs takes longer to build than the search


@dataclass(frozen=True, eq=False)
class Dca:
    """Without a split, a step can only go to the best neighbour."""

    state: GridSearch
    split: LatticeSplit | None
    minimise: Minimiser | None
    within_budgets: Sorting | Pricing | None = None

    @staticmethod
    def of(state: GridSearch, function: LatticeFunction) -> Dca:
        """`function` is the state's, with some constraints folded in."""
        split = split_for(state, function, tight_only=False)
        return Dca(state, None, None) if split is None else Dca.on(state, split)

    @staticmethod
    def on(state: GridSearch, split: LatticeSplit) -> Dca:
        G, loads = split.G, Loads.of(state.budgets, split.G.nodes) if state.function.constraints else None
        if loads is not None and loads.covered and G.is_modular and loads.are_disjoint:
            return Dca(state, split, None, Sorting(G, loads))
        minimise = exact_minimiser(state.search, G) or iterative_minimiser(state.search, G, state.tol, _STEP_WORK)
        if loads is not None and loads.covered and loads.are_few:
            return Dca(state, split, None, Pricing(G, loads, minimise, state.function))
        return Dca(state, split, minimise)

    def local_search(self, x: Ints) -> Iterator[Ints]:
        """DCA-LS: each chain passes through the best neighbour, so a step is never worse than that move."""
        previous = x
        while True:
            neighbour = self.best_neighbour(x)
            following = self.best_of(x, self.step(x, self.chain(x, neighbour, previous)), neighbour)
            yield following
            if following is x:
                return
            previous, x = x, following

    def restart(self, x: Ints) -> Iterator[Ints]:
        """DCA-Restart: plain DCA, begun again from the best neighbour whenever it stalls."""
        previous = x
        while True:
            following = self.best_of(x, self.step(x, self.chain(x, x, previous)))
            if following is x:
                following = self.best_of(x, self.best_neighbour(x))
            yield following
            if following is x:
                return
            previous, x = x, following

    def step(self, x: Ints, chain: Ints) -> Ints:
        """Minimise G less H's linearisation along the chain, within the budgets. What is still missed is repaired."""
        if self.split is None:
            return x
        costs = self.split.linearised(x, chain)
        if self.minimise is not None:
            return self._repaired(self.minimise(costs, x).levels)
        assert self.within_budgets is not None
        return self.best_of(x, x, *map(self._repaired, self.within_budgets(costs, x)))

    def _repaired(self, levels: Ints) -> Ints:
        self.state.function.place(levels)
        return levels if self.state.function.feasible else self.state.settle(levels)

    def best_neighbour(self, x: Ints) -> Ints:
        grid, costs = self.state.grid, self.state.function.move_costs(x, self.state.search.options.radius)
        slot, neighbour = np.argmin(costs), x.copy()
        if costs[slot] < np.inf:
            neighbour[grid.entry[slot]] = grid.level[slot]
        return neighbour

    def best_of(self, x: Ints, *others: Ints) -> Ints:
        """x itself, unless another is better by more than `tol`. So an inexact inner solve never leads uphill."""
        function = self.state.function
        values = [function.place(point) + (0.0 if function.feasible else np.inf) for point in (x, *others)]
        best = int(np.argmin(values[1:]))
        return others[best] if values[1 + best] < values[0] - self.state.tol else x

    def chain(self, x: Ints, neighbour: Ints, previous: Ints) -> Ints:
        """All nodes, in an order that passes through x and through its neighbour.

        The nodes that only one of the two has stand at the border, so for a step down they are the last of x's.
        """
        nodes, options = self.state.function.nodes, self.state.search.options
        ones = nodes.of(x)
        keys = [nodes.level + 0.0]
        if options.ties == "random":
            keys = [(nodes.level - self.state.random.random(len(x))[nodes.entry]) / nodes.grid.sizes[nodes.entry]]
        if options.accelerate:  # the order of the extrapolated point
            keys.append(-nodes.decreasing(1.5 * ones - 0.5 * nodes.of(previous)))
        return np.lexsort([*keys, -(1.0 * ones + nodes.of(neighbour))])

    def run(self, x: Ints, work: float = np.inf) -> bool:
        """Descend from x, keeping each new best point. Returns whether it converged."""
        state, search = self.state, self.state.search
        restarts, end = search.options.method == "dca-restart", search.work + work
        with search.stage("dca-restart" if restarts else "dca-ls"):
            for count, point in enumerate(self.restart(x) if restarts else self.local_search(x), 1):
                search.iterations += 1
                if point is x:
                    break
                state.keep(x := point)
                if count == search.options.max_iter or search.work > end:
                    return False
        return True


def split_within_budgets(state: GridSearch, function: LatticeFunction, work: float) -> LatticeSplit | None:
    """A tight split, if sorting or a few prices in a cut keep all the function's constraints within that work."""
    if not (function.constraints and state.program.entries.listed.all()):
        return None
    if len(function.higher) and function.higher.pruned.circuit.cost > _MOST_JUDGED:
        return None
    loads = Loads.of(state.budgets, function.nodes)
    if loads.covered < len(function.constraints) or not (loads.are_few or loads.are_disjoint):
        return None
    if (split := split_for(state, function, tight_only=True)) is None:
        return None
    if split.G.is_modular and loads.are_disjoint:
        return split
    cuts = _CUTS_PER_ROW * len(loads.lo)
    affordable = cuts * WORK_PER_CUT_EDGE * product_count(split.G.pairwise) <= work
    return split if loads.are_few and affordable and may_be_cut(split.G) else None


def split_for(state: GridSearch, function: LatticeFunction, tight_only: bool) -> LatticeSplit | None:
    """`tight_only` declines a split that rests on a bound on the mixed differences."""
    if not len(function.higher):
        return LatticeSplit.of(function)
    by_cut = state.search.options.inner in ("auto", "min-cut")
    if is_large_loss(function):
        majorised = MajorisedSplit.of_losses(function) if by_cut else None
        too_wide = state.search.options.inner == "auto" and function.grid.n**2 > _MOST_BOUND_CELLS
        if majorised is not None or tight_only or too_wide:
            return majorised
    try:
        recipe = recipe_for(judge_on(state.program, function))
    except NoSplit:
        return None
    except LimitError:
        if state.search.options.inner == "auto":
            return None
        raise
    split = LatticeSplit.of(function, recipe)
    if recipe.bound is None and (may_be_cut(split.G) or state.search.options.inner != "min-cut"):
        return split
    return (MajorisedSplit.of_losses(function) if by_cut else None) or (None if tight_only else split)
