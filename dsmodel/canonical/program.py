"""A whole problem in canonical form: what the compiler hands to the solvers."""

from dataclasses import dataclass
from functools import cached_property

from dsmodel.canonical.blocks import Budgets, Counts
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.model import Terms
from dsmodel.core.entries import Entries


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` subject to `constraints`."""

    objective: Terms
    constraints: Constraints

    @property
    def entries(self) -> Entries:
        return self.objective.entries

    @cached_property
    def counts(self) -> Counts:
        return Counts.of(self.constraints)

    @cached_property
    def budgets(self) -> Budgets:
        """For a program whose entries are all listed."""
        return Budgets.of(self.constraints, self.entries.grid)
