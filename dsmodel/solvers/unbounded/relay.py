"""A whole search on a box, whose points reach the search on the declared domain as they come."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.solvers.case import Case
from dsmodel.solvers.claims import Bound
from dsmodel.solvers.outcome import Outcome, Record
from dsmodel.solvers.search import CloseEnough, Proved, Stopped
from dsmodel.solvers.unbounded.reach import confined

_OWN_STATS = ("seconds", "compile_seconds", "iterations", "tol", "stages", "interrupted")


class Relay:
    """Its bounds are passed on only if the box `is_proved` to hold every point that beats the best so far."""

    def __init__(self, case: Case, box: Entries, is_proved: bool) -> None:
        self._case, self._search, self._box, self._is_proved = case, case.search, box, is_proved
        self._ending: Exception | None = None

    def run(self, method: str) -> Outcome:
        case, search, options = self._case, self._search, self._case.options
        assert case.solve is not None
        search.spend(0)
        search.notes["confined"] = not self._is_proved
        options = replace(
            options,
            method=method,
            start=None if search.best is None and options.start is None else self._box.rounded(case.best_or_start),
            time_limit=max(search.seconds_left, 0.0),
            fills_time=search.overtime,
            gap=options.gap if self._is_proved else None,
            peers=options.peers * self._is_proved,
        )
        with search.stage("box"):
            found = case.solve(confined(case.program, self._box), options, self._hear)
            self._absorb(found)
        return found

    def _hear(self, record: Record, point: Floats | None, bound: float) -> bool:
        """The inner search closes its own gap, so that it ends with its pool and its last descent."""
        search = self._search
        try:
            if point is not None:
                with search.stage(record.stage):
                    search.offer(point)
            if self._is_proved:
                search.note_bound(Bound(min(bound, search.value)))
        except (Stopped, Proved, CloseEnough) as ending:
            self._ending = ending
        return self._ending is not None

    def _absorb(self, found: Outcome) -> None:
        search = self._search
        search.iterations += found.stats["iterations"]
        search.work += found.work
        search.notes |= {name: note for name, note in found.stats.items() if name not in _OWN_STATS}
        search.take_stages(found.stats["stages"])
        search.note_violations(found.violations)
        search.converged = found.finished or found.claim.is_proof
        if self._ending is not None:
            raise self._ending
        for point in found.pool:
            search.offer(point)
        if self._is_proved:
            self.take_claim(found)
        if "interrupted" in found.stats:
            raise KeyboardInterrupt
        if "hands_over" in found.stats:
            raise Stopped
        search.spend(0)

    def holds(self, other: Entries) -> bool:
        return bool((self._box.lo <= other.lo).all() and (other.hi <= self._box.hi).all())

    def take_claim(self, found: Outcome) -> None:
        """For a box that is proved. A proof keeps its tolerance, which suits the way in which it was found."""
        search, claim = self._search, found.claim
        search.notes["confined"] = False
        if claim.is_proof and claim.value < np.inf:
            search.precision.chosen = max(claim.tolerance, claim.gap + 2 * search.round_off)
        search.raise_bound(Bound(min(claim.bound, search.value)))
