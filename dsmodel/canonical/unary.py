"""The unary family: any function of single entries."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.circuit import Circuit, Layer
from dsmodel.canonical.stencils import stencils_of
from dsmodel.canonical.weighted import Weighted
from dsmodel.core.arrays import EPS, Floats, Ints, Sparse, as_run, csr, is_increasing, pointers
from dsmodel.core.grid import Grid

_CELLS_AT_ONCE = 2**18  # they stay in the cache, and hide Python's overhead
_FEW_COLUMNS = 8  # NumPy is slow along so short a last axis, and quicker with one column at a time


def entries_of(terms: Weighted) -> Ints:
    """The entry of each single-entry term."""
    if (stencils := stencils_of(terms.circuit, terms.features)) is None or not len(terms):
        return terms.circuit.reach.first[terms.features]
    return np.concatenate([stencil.entries[:, 0] for stencil in stencils], dtype=np.int64)


def by_entry(terms: Weighted) -> Sparse:
    """The matrix that adds up, for each entry, the values of its single-entry terms."""
    return _adder(entries_of(terms), terms.circuit.n)


def _adder(entry: Ints, n: int) -> Sparse:
    order = np.argsort(entry, kind="stable")
    return csr(np.ones(len(order)), order, pointers(np.bincount(entry, minlength=n)), len(order))


def unary_values(terms: Weighted, points: Floats) -> Floats:
    """Each entry's own cost, at each column of `points`."""
    n, values = terms.circuit.n, np.zeros(points.shape)
    if terms.is_linear:
        at = as_run(terms.features)
        for column in range(points.shape[1]) if points.shape[1] <= _FEW_COLUMNS else [slice(None)]:
            values.T[column, at] = terms.weights * points.T[column, at]
        return values
    entry = entries_of(terms)
    adder = None if len(entry) == n and is_increasing(entry) else _adder(entry, n)

    def costs_at(columns: int | slice) -> Floats:
        parts = terms.parts(points[:, columns])
        return parts if adder is None else adder @ parts

    count, step = points.shape[1], max(_CELLS_AT_ONCE // terms.pruned.circuit.size, _FEW_COLUMNS)
    for first in range(0, count, step):
        some = slice(first, first + step)
        values[:, some] = costs_at(some) if step > _FEW_COLUMNS else np.array([*map(costs_at, range(count)[some])]).T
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
