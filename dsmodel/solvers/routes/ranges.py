"""The searches where some domain is an interval or a long range of integers."""

from collections.abc import Callable
from functools import cached_property
from typing import NoReturn

from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.continuous.subsets import Subsets
from dsmodel.solvers.effort import default_work
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.routes.outlook import outlook_of
from dsmodel.solvers.routes.route import Route


class FineGrid(Route):
    is_last, outlook = False, None

    def applies(self) -> bool:
        return not self.case.is_listed and self.options.grid_error is not None

    def describe(self) -> str:
        return "search a grid whose minimum is within grid_error of the true one"

    def run(self) -> None:
        self.case.moves.within_error(self.options.grid_error or 0.0, self.case.work)


class Convex(Route):
    is_last, outlook = False, "Expect a proof, if its tangent closes the gap."

    def applies(self) -> bool:
        return self.case.is_convex

    def describe(self) -> str:
        return "the problem is convex: a continuous descent"

    def run(self) -> None:
        case, search, moves = self.case, self.search, self.case.moves
        moves.polish_start()
        if not self.options.is_dca:
            case.linear.branch()
        if search.best is None:
            return
        self.is_last, search.precision.share = self.options.method != "exact", CONVEX_TOL
        raise_bounds(case)
        if moves.is_small:
            moves.polish(moves.x)
            raise_bounds(case)
        case.certify()


class SearchOnRanges(Route):
    @cached_property
    def _subsets(self) -> Subsets:
        return Subsets(self.search, self.program, self.case.moves.polish)

    def applies(self) -> bool:
        return not self.case.is_listed

    @property
    def outlook(self) -> str:  # type: ignore[override]
        return outlook_of(self.case)

    def describe(self) -> str:
        if self._subsets.applies:
            return "add, drop and swap non-zero entries, refitting the others each time, then polish"
        return "search grids from coarse to fine, each holding 0 and every kink, and polish each answer"

    def run(self) -> None:
        case, prover = self.case, Prover.of(self.case)
        case.moves.polish_start()
        case.linear.branch()
        raise_bounds(case)
        prover.look_first()
        if self.search.overtime:
            self._fill_time(prover)
        search_ranges(case, self._subsets, case.work, prover.keep_pace)
        case.certify()
        before = self.search.value
        prover.keep_pace()
        prover.finish()
        if self.search.value < before:
            case.certify()

    def _fill_time(self, prover: Prover) -> NoReturn:
        """A round plans for all the time that is left, so the tree has its share first."""
        case, search = self.case, self.search
        prover.lead(case.work)
        while True:
            search_ranges(case, self._subsets, default_work(search, case.size), lambda: None)
            case.certify()
            prover.keep_pace()
            search.spend(0)


def search_ranges(case: Case, subsets: Subsets, work: float, between: Callable[[], None]) -> None:
    moves = case.moves
    if left := _search_subsets(case, subsets, work) if subsets.applies else work:
        between()
        moves.coarse_to_fine(left)
        case.linear.branch()
        moves.regroup(2 * left)
        moves.refit(left / 2)


def _search_subsets(case: Case, subsets: Subsets, work: float) -> float:
    """Returns the work that is left for grids: none, if they could add little."""
    moves = case.moves
    if subsets.is_sparse:
        moves.threshold(subsets, work)
    if not subsets.run(moves.x, work / 2):
        moves.threshold(subsets, work)
    x, entries = moves.x, moves.entries
    boxed = (x != 0) & ((x == entries.lo) | (x == entries.hi)) & entries.continuous
    settled = case.search.best is not None and not len(moves.discrete) and not boxed.any()
    return 0.0 if settled and (subsets.exact or not moves.is_small) else work / 2
