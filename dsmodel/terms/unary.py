"""The unary family: any function of single entries."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Floats, Sparse, csr, pointers
from dsmodel.core.grid import Grid
from dsmodel.terms.circuit import Circuit
from dsmodel.terms.gates import Apply
from dsmodel.terms.weighted import Weighted

_CHUNK_CELLS = 2**22


def by_entry(terms: Weighted) -> Sparse:
    """The matrix that adds up, for each entry, the values of its single-entry terms."""
    entry = terms.circuit.reach.first[terms.features]
    order = np.argsort(entry, kind="stable")
    return csr(
        np.ones(len(order)), order, pointers(np.bincount(entry, minlength=terms.circuit.n)), len(order)
    )


def unary_values(terms: Weighted, points: Floats) -> Floats:
    """Each entry's own cost, at each column of `points`."""
    if not len(terms):
        return np.zeros_like(points)
    if terms.features[-1] < terms.circuit.n:  # all linear
        slopes = np.zeros(terms.circuit.n)
        slopes[terms.features] = terms.weights
        return slopes[:, None] * points
    adder = by_entry(terms)
    step = max(1, _CHUNK_CELLS // terms.alone.circuit.size)
    return np.hstack(
        [adder @ terms.parts(points[:, at : at + step]) for at in range(0, points.shape[1], step)]
    )


def unary_table(terms: Weighted, grid: Grid) -> Floats:
    """The cost of each slot."""
    if not len(terms):
        return np.zeros(len(grid.values))
    if len(grid.values) == grid.n * grid.width:
        return unary_values(terms, grid.values.reshape(grid.n, grid.width)).ravel()
    return unary_values(terms, grid.padded(np.arange(grid.n), grid.width))[grid.entry, grid.level]


def kinks(circuit: Circuit) -> Floats:
    """For each entry, the values at which a function of it alone has a kink or a jump, padded with NaN."""
    found = [np.zeros((2, 0))]
    for layer in circuit.layers:
        matrix, gate = layer.args.matrix, layer.gate
        rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
        rows = rows[matrix.indices[matrix.indptr[rows]] < circuit.n]
        level = np.zeros(len(rows))
        if not isinstance(gate, Apply):  # a maximum of an entry and a constant
            first = layer.ptr[np.searchsorted(layer.ptr, rows, side="right") - 1]
            other = np.minimum(2 * first + 1 - rows, len(layer.args) - 1).clip(0)
            against_constant = (np.diff(matrix.indptr)[other] == 0) & np.isin(
                first, layer.ptr[:-1][np.diff(layer.ptr) == 2]
            )
            rows, level = rows[against_constant], layer.args.offset[other[against_constant]]
        elif gate.function.at_zero == "smooth":
            continue
        at = matrix.indptr[rows]
        found.append(
            np.stack([matrix.indices[at], (level - layer.args.offset[rows]) / matrix.data[at] + 0.0])
        )
    entry, value = np.unique(np.hstack(found), axis=1)
    counts = np.bincount(entry.astype(np.int64), minlength=circuit.n)
    padded = np.full((circuit.n, counts.max(initial=0)), np.nan)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = value
    return padded
