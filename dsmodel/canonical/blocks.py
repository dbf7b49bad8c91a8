"""Constraints recognised for what they are, whatever their spelling: counts of non-zeros, and budgets."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.circuit import Circuit
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply
from dsmodel.core.arrays import Bools, Floats, Ints, Sparse, are_whole, csr, gather, owners, reduce_segments
from dsmodel.core.functions import NONZERO
from dsmodel.core.grid import Grid

_FEW_LABELS = 3  # a shorter list is tabulated as quickly
_SMALL = 1e12  # a difference of 1 between such numbers is never read as 0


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
    rows: Ints  # among the constraints

    @staticmethod
    def of(constraints: Constraints, grid: Grid) -> Budgets:
        joint = constraints.circuit.reach.count[constraints.rows.matrix.indices] >= 2
        chosen = ~reduce_segments(np.logical_or, joint, constraints.rows.matrix.indptr)
        budgets = constraints.take(chosen)
        circuit, matrix = budgets.circuit, budgets.rows.matrix
        by_slot, constants = _by_slot(circuit, grid)
        usage, limit = sp.csr_array(matrix @ by_slot), -budgets.rows.at(constants)
        slack = budgets.largest_allowance(grid)
        return Budgets(usage, limit, budgets.equal, slack, bool(chosen.all()), np.flatnonzero(chosen))


def _by_slot(circuit: Circuit, grid: Grid) -> tuple[Sparse, Floats]:
    """Each feature of one entry as a constant plus an amount for each slot. A test for one label needs one slot."""
    if not circuit.layers:
        slots = np.flatnonzero(grid.values)
        return csr(grid.values[slots], slots, slots.searchsorted(grid.ptr), len(grid.values)), np.zeros(grid.n)
    tests, slots = _label_tests(circuit, grid)
    others = np.setdiff1d(np.arange(circuit.size), tests, assume_unique=True)
    part, number = circuit.restricted(others)
    values, is_moving = part.evaluate(grid.padded(np.arange(grid.n), grid.width)), circuit.reach.count[others] == 1
    constants, moving = np.ones(circuit.size), others[is_moving]
    constants[others] = np.where(is_moving, 0.0, values[number[others], 0])
    every, ptr = gather(grid.ptr, circuit.reach.first[moving])
    features = moving[owners(ptr)]
    amounts = np.append(values[number[features], grid.level[every]], np.full(len(tests), -1.0))
    by_slot = sp.csr_array(
        (amounts, (np.append(features, tests), np.append(every, slots))), (circuit.size, grid.ptr[-1])
    )
    by_slot.eliminate_zeros()
    return by_slot, constants


def _label_tests(circuit: Circuit, grid: Grid) -> tuple[Ints, Ints]:
    """The features `nonzero(x[i] - v)`, for a small whole v in a long list of whole numbers; and the slots of v."""
    is_plain = reduce_segments(np.logical_and, are_whole(grid.values) & (np.abs(grid.values) < _SMALL), grid.ptr)
    is_plain, found = is_plain & (grid.sizes > _FEW_LABELS), [np.zeros((2, 0), dtype=np.int64)]
    for layer in circuit.layers:
        if layer.gate == Apply(NONZERO) and is_plain.any():
            matrix = layer.args.matrix
            gates = np.flatnonzero(np.diff(matrix.indptr) == 1)
            entry, weight = matrix.indices[matrix.indptr[gates]], matrix.data[matrix.indptr[gates]]
            fits = (entry < grid.n) & (np.abs(weight) == 1) & is_plain[np.minimum(entry, grid.n - 1)]
            gates, entry, label = gates[fits], entry[fits], -(layer.args.offset[gates] / weight)[fits]
            slots = grid.ptr[entry] + grid.nearest(label, entry)
            found.append(np.stack([layer.start + gates, slots])[:, grid.values[slots] == label])
    features, slots = np.hstack(found)
    return features, slots
