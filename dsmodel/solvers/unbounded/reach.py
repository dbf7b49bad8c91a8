"""A box of our own for unbounded entries. It is read off the data, and grows. Nothing is proved by it."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.program import Program
from dsmodel.core.arrays import HUGE, Bools, Floats
from dsmodel.core.entries import Entries

_FIRST_REACH = 8.0  # times an entry's scale, since correlated columns have coefficients beyond their own scales
_ROOM = 4.0  # times the distance of a known point, so that it lies well inside
_NEAR_EDGE = 0.5  # of the reach: a point beyond this may be held back by the box
_GROWTH = (10.0, 1e2, 1e3, 1e3, 1e3)  # each is a new search. Further out, round-off would swamp the data
MOST_WHOLE = 2.0**52  # beyond this, float64 skips whole numbers


class Reach:
    """How far the box goes from the point of the domains that is nearest to 0."""

    def __init__(self, program: Program) -> None:
        self._entries = entries = program.entries
        self.centre = np.clip(0.0, entries.lo, entries.hi)
        self.lengths = np.maximum(_FIRST_REACH * scales_of(program), np.abs(self.centre))
        self.lengths = np.where(entries.continuous, self.lengths, np.maximum(self.lengths, _FIRST_REACH))
        self._turns = np.zeros(entries.n, dtype=np.int64)

    @property
    def box(self) -> Entries:
        lengths = np.minimum(self.lengths, np.where(self._entries.continuous, HUGE, MOST_WHOLE))
        return self._entries.confined(self.centre - lengths, self.centre + lengths)

    def cover(self, x: Floats) -> None:
        self.lengths = np.maximum(self.lengths, _ROOM * self._outward(x))

    def pressed(self, x: Floats) -> Bools:
        """Which entries are near an edge that the user did not set."""
        return self._outward(x) > _NEAR_EDGE * self.lengths

    def grow(self, chosen: Bools) -> bool:
        """False once one of the chosen entries has gone as far as it may."""
        if (self._turns[chosen] >= len(_GROWTH)).any():
            return False
        self.lengths[chosen] *= np.array(_GROWTH)[self._turns[chosen]]
        self._turns[chosen] += 1
        return True

    def _outward(self, x: Floats) -> Floats:
        is_open = np.isinf(np.where(x > self.centre, self._entries.hi, self._entries.lo))
        return np.abs(x - self.centre) * is_open


def scales_of(program: Program) -> Floats:
    """The size at which each entry alone matches the constants that it is added to, or else makes its sums 1."""
    n, constraints = program.entries.n, program.constraints
    layers = program.objective.total.pruned.circuit.layers + constraints.circuit.layers
    matched, unit = np.zeros(n), np.zeros(n)
    for rows in [*(layer.args for layer in layers), constraints.rows]:
        weight, count, constant = _column_sums(rows, n)
        matched = np.fmax(matched, constant / np.where(weight > 0, weight, np.inf))
        if rows.matrix.nnz > len(rows) or (np.abs(rows.matrix.data) != 1).any():  # a bare entry says nothing
            unit = np.fmax(unit, count / np.where(weight > 0, weight, np.inf))
    return np.where(matched > 0, matched, np.where(unit > 0, unit, 1.0))


def _column_sums(rows: Rows, n: int) -> tuple[Floats, Floats, Floats]:
    """For each entry, over the rows that hold it: the sizes of its coefficients, their count, and the constants."""
    matrix = rows.matrix
    constants = np.repeat(np.abs(rows.offset), np.diff(matrix.indptr))
    weight, count, constant = (np.bincount(matrix.indices, w, n)[:n] for w in (np.abs(matrix.data), None, constants))
    return weight, count, constant


def confined(program: Program, box: Entries) -> Program:
    return Program(program.objective.on(box), program.constraints)


def around(program: Program, x: Floats) -> Program:
    """The program on a box of our own that holds x."""
    reach = Reach(program)
    reach.cover(x)
    return confined(program, reach.box)
