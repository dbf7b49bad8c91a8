"""Switched differences of any order, with any convex loss: solved as a sparse fit in the differences themselves."""

from functools import cached_property

import numpy as np

from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_BOUND
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.reduce.differences import Differences
from dsmodel.solvers.relay import Relay
from dsmodel.solvers.routes.route import Route
from dsmodel.solvers.switches.suitability import suitable_model

_SAME = 1e-6  # of the value: a point that comes back worse by more has met a bound


class _DifferenceRelay(Relay):
    def take_claim(self, found: Outcome) -> None:
        if self.has_matched(found):
            super().take_claim(found)
        else:
            self._search.raise_bound(self.bound(found.claim.bound) if found.value > -np.inf else NO_BOUND)

    def has_matched(self, found: Outcome) -> bool:
        return bool(np.isfinite(found.value) and self._search.value <= found.value + _SAME * abs(found.value))


class InDifferences(Route):
    """The next routes follow it if the entries' own bounds turn out to matter."""

    outlook = None

    @cached_property
    def _change(self) -> Differences | None:
        return Differences.of(self.program)

    def applies(self) -> bool:
        if self.options.method not in ("auto", "exact") or self.options.grid_error or self._change is None:
            return False
        model, entries = suitable_model(self._change.program), self.program.entries
        is_open = (np.isinf(entries.lo) & np.isinf(entries.hi))[entries.continuous].all()
        return model is not None and model.count > 0 and bool(is_open or model.is_quadratic)

    def describe(self) -> str:
        return "take the switched differences as the entries"

    def preview(self) -> Case | None:
        assert self._change is not None
        return self.case.of(self._change.program)

    def run(self) -> None:
        assert self._change is not None
        relay = _DifferenceRelay(self.case, self._change, error=0.0 if self._change.is_exact else np.inf)
        notes = dict(self.search.notes)
        self.is_last = relay.has_matched(relay.solve(self._change.program, "presolve", fills_time=self.search.overtime))
        if not self.is_last:
            self.search.notes, self.search.converged = notes, True
