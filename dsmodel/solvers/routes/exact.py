"""Seeking a proof, whatever it costs."""

from dsmodel.solvers.exact.enumeration import enumerate_points, is_enumerable
from dsmodel.solvers.routes.lists import search_briefly
from dsmodel.solvers.routes.route import PROOF, Route


class ExactOnLists(Route):
    outlook = PROOF

    def applies(self) -> bool:
        return self.options.method == "exact" and self.case.is_listed

    def describe(self) -> str:
        return "a short search, then enumeration or HiGHS"

    def run(self) -> None:
        enumerable = is_enumerable(self.program, "exact")
        if not enumerable:
            self.case.linear.require()
        search_briefly(self.case)
        if enumerable:
            with self.search.stage("enumeration"):
                enumerate_points(self.search, self.program)
        else:
            self.case.linear.prove()
        self.case.certify()


class ExactOnRanges(Route):
    is_last, outlook = False, PROOF

    def applies(self) -> bool:
        return self.options.method == "exact" and not self.case.is_listed and not self.case.is_convex

    def describe(self) -> str:
        return "HiGHS on the linear form"

    def run(self) -> None:
        self.case.linear.prove()
