"""Recognising the terms and constraints that ask for zeros."""

from __future__ import annotations

import numpy as np

from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.gates import Apply
from dsmodel.canonical.model import Terms
from dsmodel.canonical.unary import kinks, unary_table
from dsmodel.core.arrays import Bools, Floats, reduce_segments
from dsmodel.core.functions import NONZERO
from dsmodel.core.grid import Grid


def jumping_rows(constraints: Constraints) -> Bools:
    """Which rows read nothing but whether some expressions are 0, and so have no slope."""
    matrix, jumps = constraints.rows.matrix, constraints.circuit.made_by(Apply(NONZERO))
    return ~reduce_segments(np.logical_or, ~jumps[matrix.indices], matrix.indptr)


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
