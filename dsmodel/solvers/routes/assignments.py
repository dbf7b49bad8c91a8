"""Facility location that is written with assignment entries: a search on its sites alone."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import FEW_ROUNDINGS, Floats
from dsmodel.solvers.claims import Claim
from dsmodel.solvers.exact.enumeration import is_enumerable
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Observer, Outcome, Record
from dsmodel.solvers.reduce.assignments import Assignments
from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.unbounded.relay import Relay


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
        Relay(replace(self.case, solve=self._solve), self.program.entries, is_proved=True).run(self.options.method)

    def _solve(self, _: Program, options: Options, observe: Observer) -> Outcome:
        """A search of the smaller program, told in the whole's points and values."""
        found, solve = self._found, self.case.solve
        assert found is not None and solve is not None
        shift, noise = found.shift, FEW_ROUNDINGS * abs(found.shift)

        def relay(record: Record, point: Floats | None, bound: float) -> bool:
            return observe(record, None if point is None else found.outward(point), bound + shift - noise)

        start = None if options.start is None else options.start[found.kept]
        outcome = solve(found.program, replace(options, start=start), relay)
        value, bound, tolerance = outcome.claim
        if value == -np.inf:
            self.search.end_unbounded()
        claim = Claim(value + shift, bound + shift - noise, tolerance + 2 * noise)
        return replace(outcome, claim=claim, violations=None, pool=list(map(found.outward, outcome.pool)))
