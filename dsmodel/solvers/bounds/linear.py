"""The linear program that is left of a model's linear form when nothing need be whole."""

from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.bounds.relaxation import Node, Relaxation, Relaxed


class LinearProgram(Relaxation):
    name = "the linear relaxation"

    def applies(self) -> bool:
        case = self.case
        suits = not case.is_listed or (len(case.program.constraints) > 0 and case.state.function.is_modular)
        return suits and case.linear.is_small()

    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        return Relaxed(*self.case.linear.relax())
