"""HiGHS: it may prove a linear model's minimum, or settle whether there is a feasible point."""

from dsmodel.solvers.bounds.linear import LinearProgram
from dsmodel.solvers.claims import Bound
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.effort import EXACT_SECONDS
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.neighbourhoods.table import neighbourhood_for
from dsmodel.solvers.routes.lists import brief_work
from dsmodel.solvers.routes.route import Route

_HIGHS_SHARE = 1 / 2  # of the time that is left, since the search may yet be the first to find a point


class FirstPoint(Route):
    """Where time is to be spent anyway, in overtime or on a proof, HiGHS has much of it until a point is known."""

    is_last, outlook = False, None

    def applies(self) -> bool:
        search, program = self.search, self.program
        if search.best is not None or not len(program.constraints):
            return False
        is_exact = self.options.method == "exact" and not is_enumerable(program, "exact")
        return search.overtime or (is_exact and bool(program.constraints.violations(self.case.start).any()))

    def describe(self) -> str:
        return "HiGHS on the linear constraints, for a first point"

    def run(self) -> None:
        case, search = self.case, self.search
        if case.is_listed and not search.overtime:
            AutoSearch(case.state, case.folded, brief_work(case)).run()
        if search.best is None:
            seconds = EXACT_SECONDS - search.seconds if self.options.time_limit is None else search.seconds_left
            seed = int(search.random.integers(2**30))  # or else it would begin by repeating an earlier run
            case.linear.seek_point(time_limit=_HIGHS_SHARE * max(seconds, 0.0), random_seed=seed)


class LinearOnLists(Route):
    is_last, outlook = False, None

    def applies(self) -> bool:
        return self.case.is_listed and len(self.program.constraints) > 0

    def describe(self) -> str:
        return "HiGHS on the linear form if it is small" if self.case.state.function.is_modular else ""

    def run(self) -> None:
        case, state, relaxation = self.case, self.case.state, LinearProgram(self.case)
        function, search = state.function, self.search
        if not len(self.program.objective.total):
            search.raise_bound(Bound(0.0))
        function.place(function.landscape.nearest_zero)
        needs_point, relaxed = not function.feasible, relaxation.applies()
        # A general repair can take longer than the whole search of a neighbourhood.
        special = neighbourhood_for(state, case.folded) if needs_point else None
        if special is not None and special.has_own_start and not relaxed:
            return
        if special is not None:
            AutoSearch(state, case.folded, brief_work(case)).run()
        elif function.is_modular:
            state.settle(state.best)  # in case HiGHS takes all the time
        if relaxed:
            with search.stage("linear relaxation"):
                relaxation.tighten(case.work)
        if special is None and (relaxed or needs_point):
            state.settle(state.best)
            if relaxed or search.best is None:
                AutoSearch(state, case.folded, brief_work(case)).run()
        if search.best is None and special is not None:
            AutoSearch(state, case.folded, case.work).run()
        # HiGHS's first node can take many seconds on nested terms, which is too long for a brief question.
        is_brief = self.options.effort < 1 and not len(self.program.objective.total)
        if (relaxed or needs_point) and (not is_brief or self.program.budgets.complete):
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
