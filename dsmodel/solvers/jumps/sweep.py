"""Shortest paths over segments: running a kernel along the chain, and reading its answer back."""

from __future__ import annotations

from typing import Any

import numpy as np

from dsmodel.core.arrays import Floats
from dsmodel.core.memory import require_memory
from dsmodel.lattice.runtime.jit import Spend, kernel
from dsmodel.solvers.jumps import candidates, envelope
from dsmodel.solvers.jumps.cells import HINGE
from dsmodel.solvers.jumps.chain import Chain
from dsmodel.solvers.jumps.pieces import PIECE
from dsmodel.solvers.jumps.tape import ROW, STATE

_FIRST_ROOM = 256  # pieces; it doubles as needed
SMALLER_CHAIN = "solve a shorter stretch of the signal at a time, or put a price on the jumps in place of a limit"


def has_envelope(chain: Chain) -> bool:
    return chain.cells.shape[1] == 1 and bool((chain.terms["kind"] == HINGE).all())


class Sweep:
    """`tape` and `levels` hold the answer for each row that the last run reached. `backwards` reverses the rows."""

    def __init__(self, chain: Chain, spend: Spend, backwards: bool = False) -> None:
        self._chain, self._spend = chain, spend
        require_memory(2 * chain.cells.nbytes + len(chain) * ROW.itemsize, "the chain of jumps", SMALLER_CHAIN)
        self._cells = chain.cells[::-1].copy() if backwards else chain.cells
        self.tape, self.levels = np.zeros(len(chain), ROW), np.zeros(chain.cells.shape)
        self._state = np.zeros(1, STATE)
        self._advance, piece = envelope.advance, PIECE
        if not has_envelope(chain):
            refits = (candidates.advance_refitting, candidates.REFITTED_PIECE)
            self._advance, piece = refits if len(chain.terms) else (candidates.advance, PIECE)
        self._store = np.zeros((_FIRST_ROOM, chain.cells.shape[1]), piece)

    @property
    def reached(self) -> int:
        return int(self._state["row"][0])

    def run(self, first: int, last_given: int, cap: float) -> None:
        chain, state = self._chain, self._state
        state[0] = first, 0, 0, last_given, cap, False
        while self.reached < len(chain) and (state["count"][0] or self.reached <= last_given):
            if state["wanted"][0] > len(self._store):
                require_memory(3 * self._store.nbytes, "the open segments of the chain", SMALLER_CHAIN)
                self._store = np.concatenate([self._store, self._store], dtype=self._store.dtype)
            self._spend(
                self._advance(self._cells, chain.terms, chain.shape, self.tape, self.levels, self._store, state)
            )

    def run_priced(self, prices: Floats) -> float:
        """The least cost of the whole chain, with no limit."""
        self.tape["given"], self.tape["price"], self.tape["ahead"] = np.inf, prices, 0.0
        self.tape["given"][0] = 0.0
        self.run(0, 0, np.inf)
        return float(self.tape["least"][-1])

    def traced(self) -> Floats:
        """The levels after `run_priced`. If it was cut short, the last of them is held as far as the bounds allow."""
        levels, reached = self.levels.copy(), self.reached
        _trace(self.tape, levels, reached)
        if reached < len(levels):
            rest = self._cells[reached:]
            levels[reached:] = np.clip(levels[max(reached - 1, 0)], rest["lo"], rest["hi"])
        return levels


@kernel
def _trace(tape: Any, levels: Floats, stop: int) -> None:
    while stop > 0:
        start = tape[stop - 1].start
        for row in range(start, stop - 1):
            for column in range(levels.shape[1]):
                levels[row, column] = levels[stop - 1, column]
        stop = start
