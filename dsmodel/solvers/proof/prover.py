"""How much of a solve the tree gets. It keeps pace with the search, and more so while a proof looks within reach."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.solvers import effort
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation
from dsmodel.solvers.bounds.table import tree_relaxation
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.proof.sharing import SharedTree
from dsmodel.solvers.proof.tree import Tree
from dsmodel.solvers.search import Stopped

# The tree's work for each unit of the search's: while a proof looks within reach, and while the bound is all it adds.
_HOPEFUL_PACE, _OVERTIME_PACE, _BOUND_PACE = 1.0, 4.0, 0.1
_FIRST_LOOK = 1 / 4  # of the default work, before the tree's prospects are judged
_MOST_FIRST_LOOK = 1 / 2  # of the search's work, where it has needed far less than the default, as greedy does
_FEW_DOUBLINGS = 10  # a bound that would close the gap in this many doublings of the work is still worth raising
_IMPROVING_SHARE = 1 / 10  # of the tree's work, for local searches from its points
_LEADING_STEPS = 40  # after each, the tree's prospects are judged again
_WORTH_SHARING = 2.0  # seconds of proof that pay for starting the workers


class Prover:
    """Without a relaxation that applies, it does nothing."""

    def __init__(self, case: Case, relaxation: Relaxation | None) -> None:
        self.case, self.search, self.relaxation = case, case.search, relaxation
        self.tree = None if relaxation is None else Tree(relaxation, [Node(Box.whole(case.program.entries))])
        self._trail: list[tuple[float, float]] = []  # the tree's work, and its bound then
        self._improving = self._credit = 0.0
        self._searched = case.search.work
        self._ahead = 0.0, np.inf  # the tree's work at the last estimate, and the estimate

    @staticmethod
    def of(case: Case) -> Prover:
        """In overtime, the default effort's tree goes on if its relaxation is still the one to use."""
        earlier, relaxation = case.search.prover, tree_relaxation(case)
        if (
            earlier is None
            or earlier.case.program is not case.program
            or type(earlier.relaxation) is not type(relaxation)
        ):
            case.search.prover = Prover(case, relaxation)
        case.search.prover.case = case
        return case.search.prover

    @property
    def is_open(self) -> bool:
        return self.tree is not None and len(self.tree) > 0

    @property
    def work(self) -> float:
        return 0.0 if self.tree is None else self.tree.work

    def explore(self, work: float) -> None:
        """A proof ends the search."""
        search, tree = self.search, self.tree
        if tree is None or not len(tree) or work <= 0:
            return
        if self.case.program.entries.continuous.any():
            search.precision.share = CONVEX_TOL
        incumbent, end, began = Incumbent(search), tree.work + work, search.work
        try:
            with search.stage("tree"):
                while len(tree) and tree.work < end:
                    tree.visit(incumbent, end - tree.work, self._improve)
                    self._note(tree)
        except BaseException:
            if isinstance(tree, SharedTree):
                tree.recall()
            raise
        finally:
            search.notes["nodes"] = tree.visits
            self._searched += search.work - began

    def _note(self, tree: Tree) -> None:
        bound = tree.bound
        if not self._trail or tree.work > 1.1 * self._trail[-1][0]:
            self._trail.append((tree.work, bound.floor))
        if bound.floor > self.search.bound.floor or not len(tree):
            self.search.raise_bound(bound)

    def _improve(self, point: Floats) -> None:
        search, began, before = self.search, self.search.work, self.search.value
        if search.offer(point) < before or self._improving <= _IMPROVING_SHARE * self.work:
            self.case.improve(point)
        self._improving += search.work - began

    def share(self) -> None:
        """Bring in the workers, if there are any."""
        crew, tree = self.search.options.crew, self.tree
        if crew is not None and tree is not None and self.is_open and not isinstance(tree, SharedTree):
            self.tree = SharedTree(tree.relaxation, tree.nodes, crew)
            self.tree.closed, self.tree.visits, self.tree.work = tree.closed, tree.visits, tree.work

    @property
    def ahead(self) -> float:
        """An estimate of the work that a proof still needs. It is made afresh as the tree's work grows."""
        tree = self.tree
        if tree is None or not len(tree):
            return np.inf
        if tree.work > 1.3 * self._ahead[0]:
            estimate = tree.relaxation.work_ahead(tree.nodes, Incumbent(self.search))
            self._ahead = (
                tree.work,
                tree.work * (2.0 ** np.minimum(self._doublings(), 100) - 1) if estimate is None else estimate,
            )
        return self._ahead[1]

    def _doublings(self) -> float:
        """Of the work, to close the gap. Each raises a tree's bound by about as much as the last did."""
        if self.tree is None or not self._trail:
            return np.inf
        earlier = [bound for work, bound in self._trail if work <= self.tree.work / 2] or [self._trail[0][1]]
        now = self.tree.bound.floor
        gap, gained = Incumbent(self.search).cutoff - now, now - earlier[-1]
        return gap / gained if 0 < gained < np.inf else np.inf

    def keep_pace(self) -> None:
        """Catch up with the work that the search has done since the last call."""
        searched, self._searched = self.search.work - self._searched, self.search.work
        self._match(searched)

    def hold_back(self) -> None:
        """Let the search do as much again as it has, since the first escapes gain most and a first bound is costly."""
        if not self.search.overtime:
            self._credit, self._searched = self._searched - self.search.work, self.search.work

    def lead(self, work: float) -> None:
        """Take the tree's share of that much work now, ahead of a search that would not pause for it."""
        step = work / _LEADING_STEPS
        while work > 0 and self.is_open:
            before = self.work
            self._match(step)
            work -= step + self.work - before

    def _match(self, searched: float) -> None:
        if not self.is_open:
            return
        if self.work < _FIRST_LOOK * min(self.case.work, effort.MOST_WORK):
            pace = _HOPEFUL_PACE
        elif self.search.overtime:
            pace = self._pace_in_overtime()
        else:
            hopeful = self.ahead <= self._allowance or self._doublings() < _FEW_DOUBLINGS
            pace = _HOPEFUL_PACE if hopeful else _BOUND_PACE
        self._credit += pace * searched
        before = self.work
        self.explore(self._credit)
        self._credit -= self.work - before

    def _pace_in_overtime(self) -> float:
        search, seconds = self.search, self.ahead / effort.WORK_PER_SECOND
        workers = max(search.options.peers, 1 + search.options.crew.size if search.options.crew else 1)
        if seconds > workers * search.seconds_left:
            return _OVERTIME_PACE if search.is_within(effort.SMALL_GAP) else _BOUND_PACE
        if search.options.peers and min(seconds, search.seconds_left) > _WORTH_SHARING:
            search.notes["hands_over"] = True
            raise Stopped
        self.share()
        return _OVERTIME_PACE

    @property
    def _allowance(self) -> float:
        return max(self.case.work, self.search.options.effort * effort.PROOF_WORK) - self.work

    def look_first(self) -> None:
        """Halving boxes needs no good point to start from, and on a few entries it is done sooner than a search."""
        if self.relaxation is not None and self.relaxation.is_general and not self.work:
            self.explore(_FIRST_LOOK * min(self.case.work, effort.MOST_WORK))

    def finish(self) -> None:
        """After the default search: make sure of a bound, and go on for as long as a proof looks within reach."""
        searched = self.search.work - self.work
        self.explore(min(_FIRST_LOOK * self.case.work, _MOST_FIRST_LOOK * searched) - self.work)
        while self.is_open and self.tree and not self.tree.bound.floor > -np.inf and self.work < self.case.patience:
            self.explore(self.work / 2)
        self.pursue(self._allowance)

    def pursue(self, work: float) -> None:
        """Go on for as long as a proof looks within that much work."""
        end = self.work + work
        while self.is_open and self.ahead <= end - self.work:
            self.explore(min(self.work / 3 + 1, end - self.work) + 1)
