"""Recognising the terms and constraints that ask for zeros."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.program import Constraints
from dsmodel.canonical.unary import kinks, unary_table
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, csr, reduce_segments
from dsmodel.core.functions import NONZERO
from dsmodel.core.grid import Grid


def indicated(circuit: Circuit) -> Ints:
    """For each feature that is nonzero(x[i]), the entry i; -1 for the others."""
    entry = np.full(circuit.size, -1)
    for layer in circuit.layers:
        if layer.gate == Apply(NONZERO):
            matrix = layer.args.matrix
            read = np.append(matrix.indices, 0)[matrix.indptr[:-1]]
            plain = (np.diff(matrix.indptr) == 1) & (layer.args.offset == 0) & (read < circuit.n)
            entry[layer.features] = np.where(plain, read, -1)
    return entry


def counting_rows(constraints: Constraints) -> Bools:
    """Which rows read nothing but whether entries are 0."""
    matrix = constraints.rows.matrix
    return ~reduce_segments(np.logical_or, indicated(constraints.circuit)[matrix.indices] < 0, matrix.indptr)


def jumping_rows(constraints: Constraints) -> Bools:
    """Which rows read nothing but whether some expressions are 0, and so have no slope."""
    matrix, jumps = constraints.rows.matrix, constraints.circuit.made_by(Apply(NONZERO))
    return ~reduce_segments(np.logical_or, ~jumps[matrix.indices], matrix.indptr)


class Limits(NamedTuple):
    """`usage @ (x != 0) <= room`, with no negative usage. `complete` says that there is no other constraint."""

    usage: Sparse
    room: Floats
    complete: bool

    @staticmethod
    def of(constraints: Constraints) -> Limits:
        matrix, n = constraints.rows.matrix, constraints.circuit.n
        negative = reduce_segments(np.logical_or, matrix.data < 0, matrix.indptr)
        chosen = np.flatnonzero(counting_rows(constraints) & ~negative)
        rows = constraints.rows.take(chosen)
        usage = csr(rows.matrix.data, indicated(constraints.circuit)[rows.matrix.indices], rows.matrix.indptr, n)
        room = constraints.tolerances.take(chosen).at(2 * np.abs(rows.offset)) - rows.offset
        return Limits(usage, room, len(chosen) == len(constraints) and not constraints.equal.any())

    @property
    def most(self) -> int:
        """At least as many as the entries that can be non-zero, among those that a limit counts."""
        least = reduce_segments(np.minimum, self.usage.data, self.usage.indptr, empty=np.inf)
        return int(np.minimum(np.maximum(self.room, 0.0) // least, np.diff(self.usage.indptr)).sum())

    def on(self, entries: Ints, x: Floats) -> tuple[Floats, Floats]:
        """A row of usage for each of those entries, over the limits that count one; and the room that x leaves."""
        usage, others = self.usage[:, entries], x != 0
        others[entries] = False
        touched = np.flatnonzero(np.diff(usage.indptr))
        return np.ascontiguousarray(usage[touched].toarray().T), (self.room - self.usage @ others)[touched]


def penalty_table(terms: Terms, grid: Grid) -> Floats | None:
    """The cost of each slot under the single-entry terms that have a kink at 0 and are least there, if any."""
    if not len(terms.unary):
        return None
    kinked = (kinks(terms.unary.pruned.circuit) == 0).any(axis=1)
    if not kinked.any():
        return None
    table, nearest_zero = unary_table(terms.unary, grid), grid.ptr[:-1] + grid.nearest(np.zeros(grid.n))
    table = table - table[nearest_zero][grid.entry]
    pulls = kinked & (grid.values[nearest_zero] == 0) & (reduce_segments(np.minimum, table, grid.ptr) == 0)
    table = np.where(pulls[grid.entry] & np.isfinite(table), table, 0.0)
    return table if table.any() else None
