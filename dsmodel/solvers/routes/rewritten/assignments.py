"""Facility location that is written with assignment entries: a search on its sites alone."""

from __future__ import annotations

from functools import cached_property

from dsmodel.core.arrays import FEW_ROUNDINGS
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.outcome import Outcome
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
        if (capped := found.capped()) is not None:
            point = self._solve(capped, fills_time=self.search.overtime).point
            if point is None or not capped.outward(point)[found.option[capped.cost < found.cost]].any():
                return
        self._solve(found)

    def _solve(self, form: Assignments, **settings: bool) -> Outcome:
        relay = Relay(self.case, form, form.shift, FEW_ROUNDINGS * abs(form.shift))
        outcome = relay.solve(form.program, "presolve", **settings)
        if outcome.status == "unbounded":
            self.search.end_unbounded()
        return outcome
