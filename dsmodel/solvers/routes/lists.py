"""The default search where every domain is a list."""

from functools import cached_property

from dsmodel.solvers.bounds.table import raise_bounds
from dsmodel.solvers.case import Case
from dsmodel.solvers.discrete.policy import AutoSearch
from dsmodel.solvers.effort import EXCHANGE_SHARE, default_work
from dsmodel.solvers.proof.prover import Prover
from dsmodel.solvers.routes.outlook import outlook_of
from dsmodel.solvers.routes.route import Route

_BRIEF_SHARE, _BRIEF_WORK = 1 / 4, 2e8  # enough for a good point to start a proof from


def brief_work(case: Case) -> float:
    return min(_BRIEF_SHARE * default_work(case.search, case.size), _BRIEF_WORK)


class SearchOnLists(Route):
    @cached_property
    def _auto(self) -> AutoSearch:
        return AutoSearch(self.case.state, self.case.folded, self.case.work)

    def applies(self) -> bool:
        return self.case.is_listed

    @property
    def outlook(self) -> str:  # type: ignore[override]
        return outlook_of(self.case)

    def describe(self) -> str:
        folded = self.case.folded
        dca = "DCA-LS within the budgets, " * (bool(folded.constraints) and self._auto.split is not None)
        if self._auto.neighbourhood is not None:
            return f"{dca and f'{dca}then '}{self._auto.neighbourhood.describe()}"
        if folded.constraints:
            return f"greedy and relaxed starts, {dca}then annealing and tabu search under penalties that adapt"
        steps = "" if len(folded.higher) else f" with each step one exact min-cut on {folded.nodes.count:,} nodes"
        return f"relax and round, {f'DCA-LS{steps}, ' * (self._auto.split is not None)}then annealing and tabu search"

    def run(self) -> None:
        case, search = self.case, self.search
        special = self._auto.neighbourhood
        is_hopeless = special is not None and special.defies_proof and not search.overtime
        prover = Prover(case, None) if is_hopeless else Prover.of(case)
        self._auto.descend()
        raise_bounds(case)
        prover.hold_back()

        def between() -> None:
            prover.keep_pace()
            case.adopt_best()

        self._auto.escape(search.overtime, between)
        # Where greedy has ended the search early, a specialist's points gain more than a long descent would.
        is_special = prover.relaxation is not None and not prover.relaxation.is_general
        with search.stage("descent"):
            case.state.settle_by_exchanges(EXCHANGE_SHARE * (min(case.work, search.work) if is_special else case.work))
        prover.finish()
        case.certify()
