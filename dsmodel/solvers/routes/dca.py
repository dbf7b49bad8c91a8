"""The paper's algorithms alone."""

from dsmodel.solvers.discrete.policy import run_dca
from dsmodel.solvers.routes.route import Route


class DcaAlone(Route):
    def applies(self) -> bool:
        return self.options.is_dca

    def describe(self) -> str:
        return f"{self.options.method} alone"

    def run(self) -> None:
        case = self.case
        if case.is_listed:
            has_start = case.oriented is not None or self.options.start is not None
            self.search.converged = run_dca(case.state, case.folded, has_start)
        else:
            case.moves.polish_start()
            case.moves.coarse_to_fine(case.work)
            case.certify()
