"""Constraints on two entries, such as orderings, as tables with forbidden cells: a cut keeps them exactly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.core.arrays import EPS, distinct, groups_of, hash_floats, mix
from dsmodel.lattice.function import LatticeFunction
from dsmodel.terms.isolation import alike, tabulate
from dsmodel.terms.pairs import Tables

_MOST_CELLS = 2e7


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
        offset, equal = rows.offset[chosen], constraints.equal[chosen]
        shape = alike(circuit, rows.matrix[chosen], support, grid.signature)[1]
        first, table = distinct(
            mix(2 * shape + equal) + hash_floats(offset) + mix(hash_floats(constraints.tolerances.floor[chosen]))
        )
        if len(first) * grid.sizes[support[0]].prod() > _MOST_CELLS or grid.sizes[support[0]].min() == 1:
            continue
        values, noise = tabulate(circuit, rows.matrix[chosen[first]], support[first], grid)
        offset, equal = offset[first, None, None], equal[first, None, None]
        miss = np.where(equal, np.abs(values + offset), values + offset)
        allowed = constraints.tolerances.take(chosen[first]).at(noise / EPS + np.abs(offset))
        cells, (i, j) = np.where(miss <= allowed, 0.0, np.inf), support.T.copy()
        tables.append(Tables(i, j, np.ones(len(chosen)), table, cells, np.zeros_like(cells)))
        left[chosen] = False
    if not tables:
        return function
    return replace(function, constraints=constraints.take(left)).with_tables(tables)
