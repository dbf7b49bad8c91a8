"""The searches where some domain is an interval or a long range of integers."""

from functools import cached_property

from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.claims import CONVEX_TOL
from dsmodel.solvers.continuous.subsets import Subsets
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
        self.is_last, search.precision.share = True, CONVEX_TOL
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

    def describe(self) -> str:
        if self._subsets.applies:
            return "add, drop and swap non-zero entries, refitting the others each time, then polish"
        return "search grids from coarse to fine, each holding 0 and every kink, and polish each answer"

    def run(self) -> None:
        case, moves, work = self.case, self.case.moves, self.case.work
        moves.polish_start()
        case.linear.branch()
        raise_bounds(case)
        while True:
            left = self._search_subsets() if self._subsets.applies else work
            if left:
                moves.coarse_to_fine(left)
                case.linear.branch()
                moves.regroup(2 * left)
                moves.refit(left / 2)
            case.certify()
            if not self.search.overtime:
                return
            self.search.spend(0)

    def _search_subsets(self) -> float:
        """Returns the work that is left for grids: none, if they could add little."""
        moves, subsets, work = self.case.moves, self._subsets, self.case.work
        if subsets.is_sparse:
            moves.threshold(subsets, work)
        if not subsets.run(moves.x, work / 2):
            moves.threshold(subsets, work)
        x, entries = moves.x, moves.entries
        boxed = (x != 0) & ((x == entries.lo) | (x == entries.hi)) & entries.continuous
        settled = self.search.best is not None and not len(moves.discrete) and not boxed.any()
        return 0.0 if settled and (subsets.exact or not moves.is_small) else work / 2
