"""Facility location that is written with assignment entries: a search on its sites alone."""

from __future__ import annotations

from functools import cached_property

from dsmodel.core.arrays import FEW_ROUNDINGS
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.reduce.assignments import Assignments
from dsmodel.solvers.relay import Relay
from dsmodel.solvers.routes.route import Route


class SitesAlone(Route):
    outlook = "Expect a bound, and a proof unless there are hundreds of sites."

    @cached_property
    def _found(self) -> Assignments | None:
        return Assignments.of(self.program)

    def applies(self) -> bool:
        is_free = self.options.method in ("auto", "exact") and self.options.grid_error is None
        is_large = len(self.program.constraints) > 1 and not is_enumerable(self.program, "auto")
        return is_free and is_large and self._found is not None

    def describe(self) -> str:
        return "give each client its cheapest open site, which leaves a search on the sites alone"

    def run(self) -> None:
        found = self._found
        assert found is not None
        relay = Relay(self.case, found, found.shift, FEW_ROUNDINGS * abs(found.shift))
        if relay.solve(found.program, "presolve").status == "unbounded":
            self.search.end_unbounded()
