"""Recognising the terms and constraints that ask for zeros."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, reduce_segments
from dsmodel.core.functions import NONZERO
from dsmodel.core.grid import Grid
from dsmodel.terms.circuit import Circuit
from dsmodel.terms.gates import Apply
from dsmodel.terms.model import Terms
from dsmodel.terms.program import Constraints
from dsmodel.terms.unary import kinks, unary_table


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


def cardinality_limit(constraints: Constraints) -> tuple[Bools, int]:
    """The entries that the widest row of the form l0(x) <= k counts, and k. No entries if there is none."""
    counted, limit = np.zeros(constraints.circuit.n, dtype=bool), 0
    rows, entry = constraints.rows.matrix, indicated(constraints.circuit)
    for row in np.flatnonzero(counting_rows(constraints)):
        own = slice(rows.indptr[row], rows.indptr[row + 1])
        weights = rows.data[own]
        if len(weights) > counted.sum() and weights[0] > 0 and (weights == weights[0]).all():
            counted = np.isin(np.arange(len(counted)), entry[rows.indices[own]])
            limit = int(np.floor(-constraints.rows.offset[row] / weights[0] + 1e-9))
    return counted, limit


def penalty_table(terms: Terms, grid: Grid) -> Floats | None:
    """The cost of each slot under the single-entry terms that have a kink at 0 and are least there, if any."""
    if not len(terms.unary):
        return None
    kinked = (kinks(terms.unary.alone.circuit) == 0).any(axis=1)
    if not kinked.any():
        return None
    table, home = unary_table(terms.unary, grid), grid.ptr[:-1] + grid.nearest(np.zeros(grid.n))
    table = table - table[home][grid.entry]
    pulls = kinked & (grid.values[home] == 0) & (reduce_segments(np.minimum, table, grid.ptr) == 0)
    table = np.where(pulls[grid.entry] & np.isfinite(table), table, 0.0)
    return table if table.any() else None
