"""The unary family: any function of single entries."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.stencils import Stencil, stencils_of
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import CHUNK_CELLS, EPS, Floats, Ints, Sparse, as_run, csr, is_increasing, pointers
from dsmodel.core.clock import checkpoint
from dsmodel.core.grid import Grid

_CELLS_AT_ONCE = 2**16  # they stay in the cache, and hide Python's overhead
_MANY_TERMS = 10_000  # from so many, reading a stencil is quicker than finding every feature's entries
_FEW_COLUMNS = 8  # NumPy is slow along so short a last axis, and quicker with one column at a time


def entries_of(terms: Weighted) -> Ints:
    """The entry of each single-entry term."""
    if len(terms) < _MANY_TERMS or (stencils := stencils_of(terms.circuit, terms.features)) is None:
        return terms.circuit.reach.first[terms.features]
    return np.concatenate([stencil.entries[:, 0] for stencil in stencils], dtype=np.int64)


def by_entry(terms: Weighted) -> Sparse:
    """The matrix that adds up, for each entry, the values of its single-entry terms."""
    entry = entries_of(terms)
    order = np.argsort(entry, kind="stable")
    return csr(np.ones(len(order)), order, pointers(np.bincount(entry, minlength=terms.circuit.n)), len(order))


def unary_values(terms: Weighted, points: Floats) -> Floats:
    """Each entry's own cost, at each column of `points`."""
    if terms.is_linear:
        values, at = np.zeros(points.shape), as_run(terms.features)
        for column in range(points.shape[1]) if points.shape[1] <= _FEW_COLUMNS else [slice(None)]:
            values.T[column, at] = terms.weights * points.T[column, at]
        return values
    if points.size > _CELLS_AT_ONCE and (stencils := stencils_of(terms.circuit, terms.features)) is not None:
        return _by_stencils(stencils, terms.weights, points)
    adder, step = by_entry(terms), max(1, CHUNK_CELLS // terms.pruned.circuit.size)
    return np.hstack([adder @ terms.parts(points[:, at : at + step]) for at in range(0, points.shape[1], step)])


def _by_stencils(stencils: list[Stencil], weights: Floats, points: Floats) -> Floats:
    """A few entries at a time, at all of their points."""
    values, step = np.zeros(points.shape), 1 + _CELLS_AT_ONCE // points.shape[1]
    for stencil in stencils:
        for first in range(0, len(stencil.entries), step):
            checkpoint()
            some = slice(first, min(first + step, len(stencil.entries)))
            circuit, entries = stencil.isolated(some), stencil.entries[some]
            terms = Weighted(circuit, np.arange(circuit.size - len(entries), circuit.size), weights[some])
            parts = terms.parts(points[entries.ravel()])
            if is_increasing(entries[:, 0]):
                values[as_run(entries[:, 0])] += parts
            else:
                np.add.at(values, entries[:, 0], parts)
        weights = weights[len(stencil.entries) :]
    return values


def unary_table(terms: Weighted, grid: Grid) -> Floats:
    """The cost of each slot."""
    if not len(terms):
        return np.zeros(grid.slot_count)
    if grid.rows is not None:
        return unary_values(terms, grid.rows).ravel()
    return unary_values(terms, grid.padded(np.arange(grid.n), grid.width))[grid.entry, grid.level]


def cancellation(terms: Weighted, grid: Grid) -> float:
    """Terms of one entry that cancel can lose more than a few roundings of their sum."""
    if not len(terms):
        return 0.0
    entry, noise = entries_of(terms), np.zeros(grid.n)
    for point in (grid.lo, grid.at(grid.sizes // 2), grid.hi):
        parts = np.nan_to_num(terms.parts(point), posinf=0.0)
        cancelled = np.bincount(entry, np.abs(parts), grid.n) - np.abs(np.bincount(entry, parts, grid.n))
        noise = np.maximum(noise, cancelled)
    return 2 * EPS * float(noise.sum())


def kinks(circuit: Circuit) -> Floats:
    """For each entry, the values at which a function of it alone has a kink or a jump, padded with NaN."""
    rough = [k for k in circuit.layers if k.gate.is_kinked or k.gate.may_jump or not k.gate.is_scalar_function]
    return _crossings(rough, circuit.n)


def argument_zeros(circuit: Circuit) -> Floats:
    """As `kinks`, but also where the argument of a smooth function is 0."""
    return _crossings(circuit.layers, circuit.n)


def _crossings(layers: list[Layer], n: int) -> Floats:
    found = [np.zeros((2, 0))]
    for layer in layers:
        matrix, offset = layer.args.matrix, layer.args.offset
        rows, level = _compared_rows(layer)
        on_entry = matrix.indices[matrix.indptr[rows]] < n
        rows, level = rows[on_entry], level[on_entry]
        at = matrix.indptr[rows]
        found.append(np.stack([matrix.indices[at], (level - offset[rows]) / matrix.data[at] + 0.0]))
    entry, value = np.unique(np.hstack(found), axis=1)
    counts = np.bincount(entry.astype(np.int64), minlength=n)
    padded = np.full((n, counts.max(initial=0)), np.nan)
    padded[np.arange(padded.shape[1]) < counts[:, None]] = value
    return padded


def _compared_rows(layer: Layer) -> tuple[Ints, Floats]:
    """The one-term arguments, and what each is compared with: 0, or a maximum's other argument."""
    lengths = np.diff(layer.args.matrix.indptr)
    if layer.gate.is_scalar_function:
        rows = np.flatnonzero(lengths == 1)
        return rows, np.zeros(len(rows))
    first = layer.ptr[:-1][np.diff(layer.ptr) == 2]
    rows, others = np.concatenate([first, first + 1]), np.concatenate([first + 1, first])
    kept = (lengths[rows] == 1) & (lengths[others] == 0)
    return rows[kept], layer.args.offset[others[kept]]
