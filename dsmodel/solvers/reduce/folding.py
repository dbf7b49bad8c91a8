"""Constraints on two entries, such as orderings, as tables with forbidden cells: a cut keeps them exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.isolation import alike, isolate
from dsmodel.canonical.pairs import Tables
from dsmodel.core.arrays import Floats, Ints, distinct, groups_of, hash_floats, mix
from dsmodel.core.grid import Grid
from dsmodel.lattice.function import LatticeFunction

_MOST_CELLS, _CHUNK_CELLS = 2e7, 2**19  # to bound memory: in the tables of one shape, and evaluated at a time


def folded(function: LatticeFunction) -> LatticeFunction:
    """The same problem with its two-entry constraints in the function."""
    constraints, grid = function.constraints, function.grid
    if not constraints:
        return function
    circuit, rows = constraints.circuit, constraints.rows
    supports = circuit.supports(rows.matrix)
    pairs = np.flatnonzero(np.diff(supports.indptr) == 2)
    ends = supports.indices[supports.indptr[pairs, None] + np.arange(2)].astype(np.int64)
    left, tables = np.ones(len(constraints), dtype=bool), []
    for members in groups_of(grid.sizes[ends] @ [grid.width + 1, 1]):
        chosen, support = pairs[members], ends[members]
        first, table = _unlike_rows(constraints, chosen, support, grid)
        if len(first) * grid.sizes[support[0]].prod() > _MOST_CELLS or grid.sizes[support[0]].min() == 1:
            continue
        cells, (i, j) = _forbidden_cells(constraints, chosen[first], support[first], grid), support.T.copy()
        tables.append(Tables(i, j, np.ones(len(chosen)), table, cells, np.zeros_like(cells)))
        left[chosen] = False
    if not tables:
        return function
    return replace(function, constraints=constraints.take(left)).with_tables(tables)


def forbidding_tables(constraints: Constraints, chosen: Ints, support: Ints, grid: Grid) -> tuple[Ints, Floats]:
    """Each chosen row's number among the tables that are inf where it fails, and those tables, all of one shape."""
    first, table = _unlike_rows(constraints, chosen, support, grid)
    return table, _forbidden_cells(constraints, chosen[first], support[first], grid)


def _unlike_rows(constraints: Constraints, chosen: Ints, support: Ints, grid: Grid) -> tuple[Ints, Ints]:
    shape = alike(constraints.circuit, constraints.rows.matrix[chosen], support, grid.signature)[1]
    keys = mix(2 * shape + constraints.equal[chosen])
    for column in (constraints.rows.offset[chosen], *constraints.tolerances.take(chosen)):
        keys = mix(keys + hash_floats(1.0 * column))
    return distinct(keys)


def _forbidden_cells(constraints: Constraints, chosen: Ints, support: Ints, grid: Grid) -> Floats:
    """For each chosen row, a table on its entries that is inf where the row fails, and otherwise 0."""
    shape = grid.sizes[support[0]]
    levels, cells = np.indices(shape).reshape(len(shape), -1), np.zeros((len(chosen), shape.prod()))
    step = max(1, _CHUNK_CELLS // cells.shape[1])
    for start in range(0, len(chosen), step):
        rows, ends = chosen[start : start + step], support[start : start + step]
        circuit, copies = isolate(constraints.circuit, constraints.rows.matrix[rows], ends)
        copies = Rows(copies.matrix, constraints.rows.offset[rows])
        apart = Constraints(circuit, copies, constraints.equal[rows], constraints.tolerances.take(rows))
        points = grid.values[grid.ptr[ends, None] + levels].reshape(circuit.n, -1)
        cells[start : start + step][apart.violations(points) > 0] = np.inf
    return cells.reshape(-1, *shape)
