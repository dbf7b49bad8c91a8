"""A step function on a chain, with a price or a limit on its jumps."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from dsmodel.solvers import effort
from dsmodel.solvers.claims import NO_POINT, Bound
from dsmodel.solvers.jumps.chain import Chain, chains_of
from dsmodel.solvers.jumps.fitting import Fitting
from dsmodel.solvers.jumps.sweep import has_envelope
from dsmodel.solvers.routes.route import PROOF, Route
from dsmodel.solvers.search import CloseEnough, Proved, Stopped

_NO_TIME = (
    "the exact fit of the jumps did not end within the default effort, so the result holds the best point so far: "
    "give a time_limit to go on for longer, or fit a shorter stretch of the signal"
)
_NO_OPTIMUM = (
    "the loss on some stretch between jumps has no least value, but only levels off, as for counts that are all 0 or "
    "labels that are all alike. Its level was followed until the gain was below round-off: bound the variable to "
    "choose it"
)


class Jumps(Route):
    outlook = PROOF

    @cached_property
    def _chains(self) -> list[Chain]:
        return chains_of(self.program) or []

    def applies(self) -> bool:
        return self.options.method in ("auto", "exact") and not self.search.overtime and bool(self._chains)

    def describe(self) -> str:
        pruning = "functional pruning" if has_envelope(self._chains[0]) else "PELT"
        layers = ", and a layer for each jump that a limit allows" * bool(len(self.program.constraints))
        return f"a shortest path over the segments between jumps, with {pruning}{layers}"

    def run(self) -> None:
        with self.search.stage("jumps"):
            fittings = [Fitting(chain, self.program.entries, self._spend) for chain in self._chains]
            try:
                self._spend(0)
                for fitting in fittings:
                    fitting.run()
                    if fitting.bound == NO_POINT:
                        self.search.raise_bound(NO_POINT)
            except (Stopped, KeyboardInterrupt):
                with suppress(Proved, CloseEnough, Stopped):
                    self._hand_in(fittings)
                raise
            self.is_last = self._hand_in(fittings) < np.inf

    def _spend(self, work: float) -> None:
        search = self.search
        search.spend(work)
        if self.options.time_limit is None and search.work >= effort.EXACT_SECONDS * effort.WORK_PER_SECOND:
            search.notes["warning"] = _NO_TIME
            raise Stopped

    def _hand_in(self, fittings: list[Fitting]) -> float:
        point = np.zeros(self.program.entries.n)
        for fitting in fittings:
            fitting.chain.write(levels := fitting.levels, point)
            if fitting.chain.runs_off(levels):
                self.search.notes.setdefault("warning", _NO_OPTIMUM)
        value = self.search.offer(point)
        least = sum(fitting.bound.value + fitting.chain.constant for fitting in fittings)
        self.search.raise_bound(Bound(least, sum(fitting.bound.noise for fitting in fittings)))
        return value
