"""What every route offers."""

from __future__ import annotations

from abc import ABC, abstractmethod

from dsmodel.solvers.case import Case

PROOF, LOCAL = "Expect a proof.", "Expect a local optimum."


class Route(ABC):
    """It may end the search with a proof. Otherwise the next route that applies follows, unless it `is_last`."""

    is_last = True
    outlook: str | None = LOCAL  # what to expect of it; None if that is for the next routes to say

    def __init__(self, case: Case) -> None:
        self.case, self.search, self.options, self.program = case, case.search, case.options, case.program

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def describe(self) -> str:
        """What it does, as part of a sentence."""

    @abstractmethod
    def run(self) -> None: ...

    def narrowed(self) -> Case | None:
        """A smaller case, for which the table is then read from the top."""
        return None

    def preview(self) -> Case | None:
        """If it runs a whole search on another program: that search's case, so that its plan can be told too."""
        return None
