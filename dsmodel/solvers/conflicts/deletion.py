"""A deletion filter: rows are left out, many at a time, for as long as the rest are still proved to conflict."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsmodel.canonical.program import Program
from dsmodel.core.arrays import Bools, Ints
from dsmodel.solvers.conflicts.subsystems import Finding, Subsystems
from dsmodel.solvers.conflicts.suspects import suspects
from dsmodel.solvers.options import Options
from dsmodel.solvers.outcome import Outcome
from dsmodel.solvers.search import Stopped

_WORK = 1e9  # about the longest that a user waits for an explanation without asking
_PROOFS = 3  # and as much as this many proofs of the whole took
_PATIENT = 10  # times as much with a time limit or method="exact", which ask for more


class Core(NamedTuple):
    """Elements that are proved to leave no point. If `is_irreducible`, a point was found with each one left out."""

    elements: Ints
    is_irreducible: bool
    seconds: float


def core_of(program: Program, owner: Ints, element: Ints, options: Options, proof: Outcome) -> Core:
    """`owner` and `element` have the constraint and the element of each row that the user wrote."""
    is_patient = options.time_limit is not None or options.method == "exact"
    work = (_WORK + _PROOFS * proof.work) * (_PATIENT if is_patient else 1) * ("interrupted" not in proof.stats)
    seconds = np.inf if options.time_limit is None else options.time_limit - proof.stats["seconds"]
    subsystems = Subsystems(program, len(owner), work, seconds)
    deletion = _Deletion(subsystems, owner, element)
    with suppress(Stopped, KeyboardInterrupt), np.errstate(all="ignore"):
        deletion.run()
    return Core(np.unique(element[deletion.rows]), bool(deletion.is_needed[deletion.rows].all()), subsystems.seconds)


class _Deletion:
    """`rows` are proved to conflict at every moment, so it may be stopped at any. They make up whole elements."""

    def __init__(self, subsystems: Subsystems, owner: Ints, element: Ints) -> None:
        self._subsystems, self._owner, self._element = subsystems, owner, element
        self.rows = np.arange(len(owner))
        self.is_needed = np.zeros(len(owner), dtype=bool)  # it stays so in any smaller set that conflicts

    def run(self) -> None:
        """Whole constraints go before their elements, since a reader counts those."""
        self._subsystems.spend(0)
        for guess in suspects(self._subsystems):
            if self._leave_out(~np.isin(self._element, self._element[guess[: len(self._element)]])):
                break
        if len(np.unique(self._owner[self.rows])) > 1:
            self._thin(self._owner)
        self._thin(self._element)

    def _thin(self, group: Ints) -> None:
        """Batches of groups double in size while they can be left out, and halve when they cannot."""
        waiting = np.unique(group[self.rows[~self.is_needed[self.rows]]])[::-1]
        size = len(waiting)
        while len(waiting):
            size = max(1, min(size, len(waiting) // 2))
            if self._leave_out(np.isin(group, waiting[:size])):
                waiting, size = waiting[size:], 2 * size
            elif size == 1:
                waiting = waiting[1:]
            else:
                size //= 2

    def _leave_out(self, is_dropped: Bools) -> bool:
        """Whether the others are proved to conflict, in which case they take the place of `rows`."""
        dropped, kept = self.rows[is_dropped[self.rows]], self.rows[~is_dropped[self.rows]]
        finding = self._subsystems.test(kept) if len(dropped) else Finding.EMPTY
        if finding is Finding.EMPTY:
            self.rows = kept
        elif finding is Finding.FEASIBLE and not np.ptp(self._element[dropped]):
            self.is_needed[dropped] = True
        return finding is Finding.EMPTY
