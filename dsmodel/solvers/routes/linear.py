"""HiGHS: it may prove a linear model's minimum, or settle whether there is a feasible point."""

from dsmodel.solvers.bounds.linear import LinearProgram
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.route import Route


class LinearOnLists(Route):
    is_last, outlook = False, None

    def applies(self) -> bool:
        return self.case.is_listed and len(self.program.constraints) > 0

    def describe(self) -> str:
        return "HiGHS on the linear form if it is small" if self.case.state.function.is_modular else ""

    def run(self) -> None:
        case, state, relaxation = self.case, self.case.state, LinearProgram(self.case)
        function = state.function
        if function.is_modular:
            state.settle(state.best)  # in case HiGHS takes all the time
        if relaxed := relaxation.applies():
            with self.search.stage("linear relaxation"):
                relaxation.tighten(case.work)
        function.place(function.landscape.nearest_zero)
        if relaxed or not function.feasible:
            state.settle(state.best)
            if relaxed or self.search.best is None:
                AutoSearch(state, case.folded, brief_work(case)).run()
            case.linear.branch()


class LinearOnRanges(Route):
    is_last, outlook = False, "Expect a proof, unless many entries are whole."

    def applies(self) -> bool:
        return not self.case.is_listed and not self.options.is_dca and LinearProgram(self.case).applies()

    def describe(self) -> str:
        return "HiGHS on the linear form, then a search from its answer"

    def run(self) -> None:
        with self.search.stage("linear relaxation"):
            LinearProgram(self.case).tighten(self.case.work)
