"""Seeking a proof, whatever it costs: by the tree, by enumeration or by HiGHS, whichever suits the model."""

from functools import cached_property

import numpy as np

from dsmodel.solvers import effort
from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.exact.enumeration import enumerate_points, is_enumerable
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.ranges import search_ranges
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.search import Stopped

_TRIAL_WORK = 3e8  # for the tree, before it is compared with another way to a proof
_HIGHS_SHARE = 2 / 3  # of the time that is left, where the tree could go on after it
_SEARCH_SHARE = 1 / 10  # of the tree's work: a better point shrinks the tree, so the search goes on beside it
_LONGEST_ROUND = 1e9  # of the tree, between two looks at the default limit

_NO_TIME = (
    "method='exact' found no proof within its default of {:g} s: the result holds the best point and bound. "
    "Give a longer time_limit to go on"
)
_NO_WAY = (
    "method='exact' found no proof, since the model's numbers differ in size by more than float64 can resolve, or a "
    "term has no known range: round the data, use smaller penalties and big-M constants, or write the term with atoms"
)


class Exact(Route):
    outlook = PROOF
    _searched_at = 0.0

    def applies(self) -> bool:
        return self.options.method == "exact"

    def describe(self) -> str:
        return "a short search, then branch and bound"

    def run(self) -> None:
        case = self.case
        is_linear = case.state.function.is_modular if case.is_listed else True
        if is_linear := is_linear and not self._is_enumerable and case.linear.exists():
            if case.is_listed:
                self._search(first=True)
            case.linear.prove(self._seconds_left)
            self._check_clock(0.9)
        prover = Prover.of(case)
        self._try_first_subset(prover)
        self._search(first=True)
        raise_bounds(case)
        if not is_linear:
            self._try_rivals(prover)
        self._close_gap(prover)

    def _close_gap(self, prover: Prover) -> None:
        case, search = self.case, self.search
        prover.share()
        while prover.is_open and not self._is_hopeless(prover):
            self._check_clock()
            work = min(prover.work / 2 + brief_work(case), _LONGEST_ROUND)
            prover.explore(work)
            if prover.is_open and prover.ahead > work:
                self._search(work=_SEARCH_SHARE * work)
        case.certify()
        search.notes["warning"] = _NO_WAY

    @cached_property
    def _is_enumerable(self) -> bool:
        return is_enumerable(self.program, "exact")

    @property
    def _deadline(self) -> float:
        return effort.EXACT_SECONDS if self.options.time_limit is None else self.options.time_limit

    @property
    def _seconds_left(self) -> float:
        return max(self._deadline - self.search.seconds, 0.0)

    def _is_hopeless(self, prover: Prover) -> bool:
        """With no bound and no constraint, the tree can only list the points, and enumeration has refused to."""
        is_listing = self.case.is_listed and not len(self.program.constraints) and self.search.bound.floor == -np.inf
        return is_listing and prover.work > _TRIAL_WORK and self.options.time_limit is None

    def _check_clock(self, share: float = 1.0) -> None:
        if self.options.time_limit is None and self.search.seconds >= share * self._deadline:
            self.search.notes["warning"] = _NO_TIME.format(self._deadline)
            raise Stopped

    def _try_first_subset(self, prover: Prover) -> None:
        """The first good support is often the best, and its proof quicker than the rest of the search."""
        case, relaxation = self.case, prover.relaxation
        if not case.is_listed and relaxation is not None and not relaxation.is_general and self._subsets.applies:
            case.moves.polish_start()
            self._subsets.step(case.moves.x)
            prover.explore(brief_work(case))
            prover.pursue(effort.PROOF_WORK)

    def _try_rivals(self, prover: Prover) -> None:
        """Enumeration is sure to end, and HiGHS's cuts make more of constraints than the tree does."""
        case, is_general = self.case, prover.relaxation is None or prover.relaxation.is_general
        if not (self._is_enumerable or ((is_general or len(self.program.constraints)) and case.is_listed)):
            return
        if not is_general:
            prover.explore(min(_TRIAL_WORK, self._seconds_left * effort.WORK_PER_SECOND / 4))
            prover.pursue(self._seconds_left * effort.WORK_PER_SECOND / (20 if self._is_enumerable else 4))
        if self._is_enumerable:
            with self.search.stage("enumeration"):
                enumerate_points(self.search, self.program)
            prover.tree = None
        elif case.linear.exists():
            prover.explore(brief_work(case))
            case.linear.prove(self._seconds_left * (_HIGHS_SHARE if prover.is_open else 1.0))

    @cached_property
    def _auto(self) -> AutoSearch:
        return AutoSearch(self.case.state, self.case.folded, brief_work(self.case))

    @cached_property
    def _subsets(self) -> Subsets:
        return Subsets(self.search, self.program, self.case.moves.polish)

    def _search(self, work: float = 0.0, first: bool = False) -> None:
        case = self.case
        if case.is_listed and first:
            self._auto.run()
        elif case.is_listed:
            case.adopt_best()
            self._auto.escape_more(work)
        elif first:
            case.moves.polish_start()
            search_ranges(case, self._subsets, brief_work(case), lambda: None)
        elif work > brief_work(case) and self.search.work > 2 * self._searched_at:
            self._searched_at = self.search.work  # a round on ranges has a high fixed cost
            search_ranges(case, self._subsets, work, lambda: None)
