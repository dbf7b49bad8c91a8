"""What every relaxation offers. The first bound and the tree use the same objects."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from dsmodel.core.arrays import Floats
from dsmodel.solvers.bounds.box import Box
from dsmodel.solvers.bounds.incumbent import Incumbent
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_BOUND, Bound


class Node(NamedTuple):
    """The points of a box, or those of them that `state` selects. None that beats the cutoff is below `bound`.

    `state` is the relaxation's own, such as multipliers to start from; None means the whole box and a cold start.
    It must pickle, and must serve any relaxation of its kind on the same program, since nodes move between processes.
    """

    box: Box
    bound: Bound = NO_BOUND
    state: Any = None
    nbytes: int = 0  # of the state, without what it shares with other nodes


class Relaxed(NamedTuple):
    """Each feasible point of the node that beats the cutoff and was not offered has a value of at least `bound`.

    Each also lies in one of the `children`. So one child narrows the node or goes on with it later, and none ends it,
    with its bound kept for good. If they are None, the tree halves the box.
    """

    bound: Bound
    point: Floats | None = None  # of the domains, from which a local search may do well
    children: Sequence[Node] | None = None


class Relaxation(ABC):
    """Values are of the minimised objective without its constant, as `Search.evaluate` gives them."""

    name: str  # as `explain` prints it
    is_general = False  # whether it knows so little of the model that HiGHS's branching is likely to do better
    takes_unbounded = False  # whether its bound holds, and is of use, where an entry has no bounds

    def __init__(self, case: Case) -> None:
        self.case = case

    @abstractmethod
    def applies(self) -> bool:
        """Whether the model has the structure that it needs, and `case.patience` pays for a first bound.

        `explain` asks too, so this is quick, and runs no kernel.
        """

    @abstractmethod
    def relax(self, node: Node, incumbent: Incumbent, work: float) -> Relaxed:
        """Make progress on a node, with about that much work, or with the least that any progress takes."""

    def work_ahead(self, nodes: Sequence[Node], incumbent: Incumbent) -> float | None:
        """An estimate of the work that closes these nodes. With None, the tree goes by how its gap has shrunk."""
        return None

    def tighten(self, work: float) -> None:
        """Hand the search a bound on the whole domain, and search from the point."""
        search, incumbent = self.case.search, Incumbent(self.case.search)
        bound, point, _ = self.relax(Node(Box.whole(self.case.program.entries)), incumbent, work)
        search.raise_bound(bound)
        if point is not None:
            self.case.improve(point)
