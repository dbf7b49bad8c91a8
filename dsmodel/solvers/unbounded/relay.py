"""A whole search on a box, whose points reach the search on the declared domain as they come."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.entries import Entries
from dsmodel.solvers.case import Case
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.relay import Relay
from dsmodel.solvers.unbounded.reach import confined


class _Within(NamedTuple):
    box: Entries

    def inward(self, point: Floats) -> Floats:
        return self.box.rounded(point)

    def outward(self, point: Floats) -> Floats:
        return point


class BoxRelay(Relay):
    """Its bounds are passed on only if the box `is_proved` to hold every point that beats the best so far."""

    def __init__(self, case: Case, box: Entries, is_proved: bool) -> None:
        super().__init__(case, _Within(box), error=0.0 if is_proved else np.inf)
        self._box = box

    def run(self, method: str) -> Outcome:
        self._search.notes["confined"] = not self._is_proved
        program = confined(self._case.program, self._box)
        return self.solve(program, "box", method=method, fills_time=self._search.overtime)

    def holds(self, other: Entries) -> bool:
        return bool((self._box.lo <= other.lo).all() and (other.hi <= self._box.hi).all())

    def take_claim(self, found: Outcome) -> None:
        self._search.notes["confined"] = False
        super().take_claim(found)
