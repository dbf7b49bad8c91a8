"""A whole search on another form of the program, whose points and bounds reach this search as they come."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import EPS, Floats
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import NO_BOUND, Bound
from dsmodel.solvers.outcome import Outcome, Record
from dsmodel.solvers.search import CloseEnough, Proved, Stopped

_OWN_STATS = ("seconds", "compile_seconds", "iterations", "tol", "stages", "interrupted")


class Form(Protocol):
    def inward(self, point: Floats, /) -> Floats: ...

    def outward(self, point: Floats, /) -> Floats: ...


class Relay:
    """A value here is the form's plus `shift`, within `error`. With an infinite error, no bound is passed on."""

    def __init__(self, case: Case, form: Form, shift: float = 0.0, error: float = 0.0) -> None:
        self._case, self._search, self._form = case, case.search, form
        self._shift, self._error, self._is_proved = shift, error, error < np.inf
        self._ending: Exception | None = None

    def _outward(self, point: Floats) -> Floats:
        return self._case.program.entries.rounded(self._form.outward(point))

    def bound(self, inner: float) -> Bound:
        if not np.isfinite(inner):
            return Bound(min(inner, self._search.value))
        noise = self._error + EPS * (abs(inner) + abs(self._shift)) * bool(self._shift)
        return Bound(min(inner + self._shift, self._search.value), noise)

    def solve(self, program: Program, stage: str, **settings: Any) -> Outcome:
        case, search, options = self._case, self._search, self._case.options
        assert case.solve is not None
        search.spend(0)
        options = replace(
            options,
            start=None if search.best is None and options.start is None else self._form.inward(case.best_or_start),
            time_limit=max(search.seconds_left, 0.0),
            gap=options.gap if self._is_proved else None,
            peers=options.peers * self._is_proved,
            **settings,
        )
        with search.stage(stage):
            found = case.solve(program, options, self._hear)
            self._absorb(found)
        return found

    def _hear(self, record: Record, point: Floats | None, bound: float) -> bool:
        """The inner search closes its own gap, so that it ends with its pool and its last descent."""
        search = self._search
        try:
            if point is not None:
                with search.stage(record.stage):
                    search.offer(self._outward(point))
            search.note_bound(self.bound(bound) if self._is_proved else NO_BOUND)
        except (Stopped, Proved, CloseEnough) as ending:
            self._ending = ending
        return self._ending is not None

    def _absorb(self, found: Outcome) -> None:
        search = self._search
        search.iterations += found.stats["iterations"]
        search.work += found.work
        search.overtime |= found.overtime
        search.notes |= {name: note for name, note in found.stats.items() if name not in _OWN_STATS}
        search.take_stages(found.stats["stages"])
        self.note_violations(found.violations)
        search.converged = found.finished or found.claim.is_proof
        if self._ending is not None:
            raise self._ending
        for point in found.pool:
            search.offer(self._outward(point))
        if self._is_proved:
            self.take_claim(found)
        if "interrupted" in found.stats:
            raise KeyboardInterrupt
        if "hands_over" in found.stats:
            raise Stopped
        search.spend(0)

    def note_violations(self, violations: Floats | None) -> None:
        self._search.note_violations(violations)

    def take_claim(self, found: Outcome) -> None:
        """A proof keeps its tolerance, which suits the way in which it was found."""
        search, claim = self._search, found.claim
        if claim.is_proof and np.isfinite(claim.value):
            search.precision.chosen = max(claim.tolerance, claim.gap + 2 * search.round_off)
        search.raise_bound(self.bound(claim.bound))
