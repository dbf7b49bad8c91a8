"""Ruling out the values that break a constraint even where the other entries do their best."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from dsmodel.canonical.constraints import Constraints
from dsmodel.core.arrays import EPS, Bools, Floats, owners, reduce_segments
from dsmodel.core.entries import INTEGERS, Entries

_MOST_CELLS = 2**22  # every feature is tabulated at every level; beyond this, nothing is ruled out
_DOUBT = 1e-8  # of a value's size: more than any row's tolerance
_MARGIN = 1e-6  # added before rounding down, so that round-off never cuts off a whole number


def apply_budgets(constraints: Constraints, entries: Entries, allowed: Bools, lo: Floats, hi: Floats) -> None:
    """Narrow, in place, the `allowed` slots of listed entries, and the ends of integer ranges."""
    constraints = constraints.take(_is_tabular(constraints, entries))
    grid, circuit, matrix = entries.grid, constraints.circuit, constraints.rows.matrix
    if not len(constraints) or (matrix.nnz + circuit.size) * grid.width > _MOST_CELLS:
        return
    keys, part = np.unique(owners(matrix.indptr) * grid.n + circuit.reach.first[matrix.indices], return_inverse=True)
    row, entry = np.divmod(keys, grid.n)
    points = grid.padded(np.arange(grid.n), grid.width)
    points[~entries.listed] = np.where(np.arange(grid.width), hi[:, None], lo[:, None])[~entries.listed]
    parts = sp.csr_array((matrix.data, (part, matrix.indices)), shape=(len(keys), circuit.size))
    features, offset = circuit.evaluate(points), constraints.rows.offset
    values, doubt = parts @ features, _DOUBT * (abs(parts) @ (np.abs(features) + circuit.noise(features) / EPS))
    for sign, applies in ((1, np.ones(len(row), bool)), (-1, constraints.equal[row])):
        table = sign * values - doubt
        least = table.min(axis=1)
        room = (constraints.tolerances.floor + _DOUBT * np.abs(offset) - sign * offset - np.bincount(row, least))[row]
        excess = table - least[:, None]
        which, level = np.nonzero((excess > room[:, None]) & (applies & entries.listed[entry])[:, None])
        allowed[grid.ptr[entry[which]] + np.minimum(level, grid.sizes[entry[which]] - 1)] = False
        # A range's part is linear, and at any point between the ends it is no less than this line.
        whole = applies & (entries.kind[entry] == INTEGERS) & (excess.max(axis=1) > np.maximum(room, 0))
        first, last, rising = points[entry, 0], points[entry, -1], excess[:, 0] == 0
        reach = np.floor(room / excess.max(axis=1) * (last - first) * (1 + _MARGIN) + _MARGIN)
        np.minimum.at(hi, entry[whole & rising], (first + reach)[whole & rising])
        np.maximum.at(lo, entry[whole & ~rising], (last - reach)[whole & ~rising])


def _is_tabular(constraints: Constraints, entries: Entries) -> Bools:
    """Which rows add up functions of one entry each, all linear on ranges."""
    circuit, matrix = constraints.circuit, constraints.rows.matrix
    reach, read = circuit.reach, matrix.indices
    tabular = (reach.count[read] == 1) & ((read < circuit.n) | np.append(entries.listed, False)[reach.first[read]])
    return ~reduce_segments(np.logical_or, ~tabular, matrix.indptr)
