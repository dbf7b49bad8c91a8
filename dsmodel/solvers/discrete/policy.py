"""The search on a grid: which stages run, in what order, and with how much effort."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dsmodel.lattice.cuts.binary import product_count
from dsmodel.lattice.function import LatticeFunction
from dsmodel.lattice.split import LatticeSplit
from dsmodel.solvers import effort
from dsmodel.solvers.discrete.dca import Dca, split_for, split_within_budgets
from dsmodel.solvers.discrete.escapes import Escapes
from dsmodel.solvers.discrete.greedy import greedy_points
from dsmodel.solvers.discrete.grid_search import GridSearch
from dsmodel.solvers.discrete.relaxation import relax
from dsmodel.solvers.neighbourhoods.neighbourhood import Neighbourhood
from dsmodel.solvers.neighbourhoods.table import neighbourhood_for

_RELAXATION_WORK = 2.5e8  # for DCA alone, which has no budget to take a share of
_COSTLY_GREEDY = 5e7  # beyond this work, the few exchanges that the default would pay for do not beat greedy
_DCA_STEPS = 4  # DCA-LS is skipped unless the work pays for this many cuts
_TURNS, _SHORTEST_TURN = 40, 2e5  # the escapes take about this many turns; a shorter one is all overhead
_REWARD, _DECAY, _SHARE_RANGE = 1.5, 0.9, 3  # an escape's share follows its luck, within this factor of its first
_NOTICEABLE = 2e8  # work: ending the escapes before this saves nothing that is worth a risk
_RETURNS, _PATIENCE = 6, 4  # runs that come back to the best point, and times the work that it took to find it
_LAST_TURN = 0.7  # of the time that is left, so that an annealing run can cool before the limit


def run_dca(state: GridSearch, folded: LatticeFunction, has_start: bool) -> bool:
    """The paper's algorithm alone, from the given start or from relax-and-round. Returns whether it converged."""
    search, x = state.search, state.best
    with search.stage("start"):
        if not has_start:
            state.relaxed = relax(state.program.objective, state.function, _RELAXATION_WORK)
            x = x if state.relaxed is None else state.grid.nearest(state.relaxed)
        if not state.keep(x):
            for point in (x, state.function.landscape.nearest_zero):
                if state.value == np.inf:
                    state.settle(point)
    return state.value == np.inf or Dca.of(state, folded).run(state.best)


class AutoSearch:
    """The default search: `descend` from starts and by DCA-LS, and then `escape`."""

    def __init__(self, state: GridSearch, folded: LatticeFunction, work: float) -> None:
        self.state, self._folded, self.work = state, folded, work
        self._end = state.search.work + work
        self._dca: Dca | None = None

    def run(self) -> None:
        self.descend()
        self.escape()

    @cached_property
    def neighbourhood(self) -> Neighbourhood | None:
        return neighbourhood_for(self.state, self._folded)

    @cached_property
    def split(self) -> LatticeSplit | None:
        """A tight split, if there is one whose cuts are affordable."""
        folded = self._folded
        if self.neighbourhood is not None and not self.neighbourhood.general_share:
            return None
        higher = min(folded.higher.pruned.circuit.cost**2, folded.nodes.count**2 / 4) if len(folded.higher) else 0
        costly = _DCA_STEPS * effort.WORK_PER_CUT_EDGE * (product_count(folded.pairwise) + higher) > self.work
        if costly and self.state.search.options.inner == "auto":
            return None
        with self.state.search.stage("split"):
            if folded.constraints:
                return split_within_budgets(self.state, folded, self.work)
            return split_for(self.state, folded, tight_only=True)

    def descend(self) -> None:
        state, special = self.state, self.neighbourhood
        if special is not None and special.has_own_start:
            if state.search.options.start is not None or state.search.overtime:
                state.keep(state.best)
            with state.search.stage(special.name):
                special.turn(self._shortest_turn)
        if special is None or not special.has_own_start or state.value == np.inf:
            self._starts()
        if state.value < np.inf and self.split is not None:
            with state.search.stage("split"):
                self._dca = Dca.on(state, self.split)
            self._dca.run(state.best, effort.FIRST_DCA_SHARE * self.work)

    def _starts(self) -> None:
        state, search, function = self.state, self.state.search, self.state.function
        given, greedy_is_all = state.best, False
        if function.constraints:
            with search.stage("greedy"):
                began = search.work
                for levels in greedy_points(function, state.budgets):
                    state.keep(levels)
                    state.settle(levels)
                greedy_is_all = state.value < np.inf and search.work - began > _COSTLY_GREEDY
        if greedy_is_all:
            self._end = self._end if self.neighbourhood else search.work
        else:
            with search.stage("relaxation"):
                state.relaxed = relax(state.program.objective, function, effort.RELAXATION_SHARE * self.work)
                if state.relaxed is not None:
                    state.settle(state.grid.nearest(state.relaxed))
        if search.options.start is not None or search.overtime or state.value == np.inf:
            with search.stage("descent"):
                state.settle(given)

    @property
    def _shortest_turn(self) -> float:
        return min(self.work, effort.MOST_WORK) / _TURNS

    def _escapes(self) -> dict[str, tuple[Callable[[float], None], float]]:
        """Each with its first share of the effort."""
        special = self.neighbourhood
        general = Escapes(self.state).available() if special is None or special.general_share else {}
        if special is None:
            return general
        scale = special.general_share / (sum(share for _, share in general.values()) or 1.0)
        return {special.name: (special.turn, 1.0)} | {name: (run, scale * s) for name, (run, s) in general.items()}

    def escape(self, endless: bool = False, between: Callable[[], None] | None = None) -> None:
        """Take turns among the escapes. One that finds a better point gets a larger share, and runs grow longer.

        What `between` does after each turn is not counted.
        """
        state, search, end = self.state, self.state.search, np.inf if endless else self._end
        escapes = self._escapes()
        shares = {name: share for name, (_, share) in escapes.items()}
        turn, spent, in_dca = dict.fromkeys(escapes, 0.0), dict.fromkeys(escapes, 0.0), 0.0
        shortest = max(self._shortest_turn, search.work / 16 if endless else 0)
        searched = found_at = 0.0
        while search.work < end and (endless or not self._is_settled(searched, found_at)):
            name = min(turn, key=lambda name: (turn[name], -shares[name]))
            escape, first_share = escapes[name]
            in_time = _LAST_TURN * search.seconds_left * effort.WORK_PER_SECOND if search.overtime else np.inf
            began, before = search.work, state.value
            with search.stage(name):
                escape(max(min(max(shortest, spent[name] / 4), end - search.work, in_time), _SHORTEST_TURN))
            improved = state.value < before
            spent[name] += search.work - began
            searched = sum(spent.values())
            found_at = searched if improved else found_at
            turn[name] += (search.work - began) / shares[name]
            if improved and self._dca is not None and in_dca < searched / 10:
                began = search.work
                self._dca.run(state.best, effort.LATER_DCA_SHARE * self.work)
                in_dca += search.work - began
            share = shares[name] * (_REWARD if improved else _DECAY)
            shares[name] = float(np.clip(share, first_share / _SHARE_RANGE, first_share * _SHARE_RANGE))
            if between is not None:
                began = search.work
                between()
                end += search.work - began

    def _is_settled(self, searched: float, found_at: float) -> bool:
        """Whether the escapes have done enough: little can be left to gain, or the best point keeps coming back."""
        state, search, special = self.state, self.state.search, self.neighbourhood
        if special is not None and special.is_settled:
            return True
        if searched < _NOTICEABLE or search.options.method != "auto":
            return False
        if search.is_within(effort.SMALL_GAP):
            return True
        return special is None and state.returns >= _RETURNS and searched >= _PATIENCE * found_at

    def escape_more(self, work: float) -> None:
        self._end, self.work = self.state.search.work + work, work
        if self.neighbourhood is not None:
            self.neighbourhood.is_settled = False
        self.escape()
