"""What every relaxation offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

from dsmodel.core.arrays import Floats
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import Bound


class Relaxed(NamedTuple):
    bound: Bound
    point: Floats | None = None  # of the domains, from which a search may do well


class Relaxation(ABC):
    name: str  # as `explain` prints it

    def __init__(self, case: Case) -> None:
        self.case = case

    @abstractmethod
    def applies(self) -> bool:
        """Whether the model has the structure that it needs."""

    @abstractmethod
    def relax(self, work: float) -> Relaxed:
        """A bound on the objective itself, within about that much work."""

    def tighten(self, work: float) -> None:
        """Hand the search the bound, and search from the point."""
        bound, point = self.relax(work)
        self.case.search.raise_bound(bound)
        if point is not None:
            self.case.improve(point)
