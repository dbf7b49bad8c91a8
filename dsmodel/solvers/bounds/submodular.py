"""A submodular function is its own relaxation: its minimum, or the duality gap of an iterative method."""

from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed
from dsmodel.solvers.discrete.submodular import submodular_bound


class SubmodularMinimum(Relaxation):
    name = "the submodular minimum"

    def applies(self) -> bool:
        return self.case.is_listed and self.case.oriented is not None

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        state, oriented = self.case.state, self.case.oriented
        assert oriented is not None
        levels, bound = submodular_bound(state, oriented)
        if not state.search.closes(bound):
            state.keep(levels)
        return Relaxed(bound)
