"""What every neighbourhood offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from dsmodel.lattice.function import LatticeFunction
from dsmodel.solvers.discrete.grid_search import GridSearch


class Neighbourhood(ABC):
    """It claims nothing: its points go to `state.keep` or `state.settle`, which check and value them afresh."""

    name: str  # of its stage
    general_share = 0.1  # of its effort, for the general escapes beside it; with 0, DCA-LS is left out too
    has_own_start = False  # whether its first turn makes the greedy and relaxed starts needless
    defies_proof = False  # whether the tree would add nothing, so that it is left for overtime
    is_settled = False  # set it once more turns are unlikely to gain, and the default search ends

    def __init__(self, state: GridSearch, folded: LatticeFunction) -> None:
        """`folded` is the state's function, with the constraints on two entries as tables."""
        self.state, self.folded, self.search, self.random = state, folded, state.search, state.random

    @abstractmethod
    def applies(self) -> bool:
        """It must say no quickly to a large model of another shape."""

    @abstractmethod
    def describe(self) -> str:
        """What it does, as part of a sentence."""

    @abstractmethod
    def turn(self, work: float) -> None:
        """Search for about that much work. `state.best` may have changed since the last turn, or be infeasible."""
