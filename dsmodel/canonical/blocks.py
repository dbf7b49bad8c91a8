"""Constraints recognised for what they are, whatever their spelling: counts of non-zeros, and budgets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, csr, gather, owners, reduce_segments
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


class Counts(NamedTuple):
    """`usage @ (x != 0) <= room`, with no negative usage. `complete` says that there is no other constraint."""

    usage: Sparse
    room: Floats
    complete: bool

    @staticmethod
    def of(constraints: Constraints) -> Counts:
        matrix, n = constraints.rows.matrix, constraints.circuit.n
        negative = reduce_segments(np.logical_or, matrix.data < 0, matrix.indptr)
        chosen = np.flatnonzero(counting_rows(constraints) & ~negative)
        rows = constraints.rows.take(chosen)
        usage = csr(rows.matrix.data, indicated(constraints.circuit)[rows.matrix.indices], rows.matrix.indptr, n)
        room = constraints.tolerances.take(chosen).at(2 * np.abs(rows.offset)) - rows.offset
        return Counts(usage, room, len(chosen) == len(constraints) and not constraints.equal.any())

    @property
    def most(self) -> int:
        """At least as many as the entries that can be non-zero, among those that a row counts."""
        least = reduce_segments(np.minimum, self.usage.data, self.usage.indptr, empty=np.inf)
        return int(np.minimum(np.maximum(self.room, 0.0) // least, np.diff(self.usage.indptr)).sum())

    def on(self, entries: Ints, x: Floats) -> tuple[Floats, Floats]:
        """A row of usage for each of those entries, over the rows that count one; and the room that x leaves."""
        usage, others = self.usage[:, entries], x != 0
        others[entries] = False
        touched = np.flatnonzero(np.diff(usage.indptr))
        return np.ascontiguousarray(usage[touched].toarray().T), (self.room - self.usage @ others)[touched]


class Budgets(NamedTuple):
    """The rows that add up functions of single entries, on a grid.

    At a feasible point, the `usage` of its slots adds up to at most `limit + slack`, and where `equal` to at least
    `limit - slack`. `complete` says that there is no other constraint.
    """

    usage: Sparse
    limit: Floats
    equal: Bools
    slack: Floats
    complete: bool

    @staticmethod
    def of(constraints: Constraints, grid: Grid) -> Budgets:
        joint = constraints.circuit.reach.count[constraints.rows.matrix.indices] >= 2
        chosen = ~reduce_segments(np.logical_or, joint, constraints.rows.matrix.indptr)
        budgets = constraints.take(chosen)
        circuit, matrix = budgets.circuit, budgets.rows.matrix
        values = circuit.evaluate(grid.padded(np.arange(grid.n), grid.width))
        moving = np.flatnonzero(circuit.reach.count == 1)
        slots, ptr = gather(grid.ptr, circuit.reach.first[moving])
        by_slot = csr(values[moving[owners(ptr)], grid.level[slots]], slots, ptr, len(grid.values))
        limit = -budgets.rows.at(np.where(circuit.reach.count == 0, values[:, 0], 0.0))
        slack = budgets.largest_allowance(grid)
        return Budgets(sp.csr_array(matrix[:, moving] @ by_slot), limit, budgets.equal, slack, bool(chosen.all()))
