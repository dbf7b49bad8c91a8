"""Narrowing the domains: by constraints on single entries, and by forbidden values."""

from __future__ import annotations

import numpy as np

from dsmodel.core.arrays import Bools, Floats, Ints, reduce_segments
from dsmodel.core.entries import INTEGERS, LISTED, Entries
from dsmodel.core.grid import Grid
from dsmodel.terms.program import Constraints, Program, tolerance
from dsmodel.terms.ranges import Ranges
from dsmodel.terms.unary import unary_table

_CHUNK_CELLS = 2**22


def home_of(entries: Entries) -> Floats:
    """The point nearest to 0."""
    return entries.snap(np.zeros(entries.n))


def presolved(program: Program) -> Program | None:
    """The same problem without the constraints that domains can express; None if it is shown to be infeasible."""
    entries, constraints, terms = program.entries, program.constraints, program.objective
    forbids = len(terms.unary) and terms.unary.alone.circuit.forbids
    if not len(constraints) and not forbids:
        return program
    allowed = np.ones(len(entries.grid.values), dtype=bool)
    if forbids:
        allowed = np.isfinite(unary_table(terms.unary, entries.grid)) | ~entries.listed[entries.grid.entry]
    supports = constraints.circuit.supports(constraints.rows.matrix)
    counts = np.diff(supports.indptr)
    if constraints.take(counts == 0).violations(entries.lo).any():
        return None
    entry = np.append(supports.indices, 0)[supports.indptr[:-1]]
    listed = (counts == 1) & np.append(entries.listed, False)[entry]
    bounds = (counts == 1) & ~listed & constraints.linear
    allowed &= _allowed_values(constraints.take(listed), entry[listed], entries.grid)
    narrowed = _narrowed(entries, allowed, *_bounds(constraints.take(bounds), entries))
    if narrowed is None:
        return None
    if narrowed is entries and (counts > 1).all():
        reduced = program
    else:
        left = constraints.take((counts > 0) & ~listed & ~bounds)
        reduced = Program(terms if narrowed is entries else terms.on(narrowed), left)
    return None if _out_of_range(reduced.constraints, narrowed) else reduced


def _allowed_values(constraints: Constraints, entry: Ints, grid: Grid) -> Bools:
    allowed = np.ones(len(grid.values), dtype=bool)
    if len(constraints):
        step = max(1, _CHUNK_CELLS // (constraints.circuit.size + len(constraints)))
        for first in range(0, int(grid.sizes[entry].max()), step):
            levels = np.arange(first, min(first + step, grid.width))
            slots = grid.ptr[:-1, None] + np.minimum(levels, grid.sizes[:, None] - 1)
            allowed[slots[entry][constraints.violations(grid.values[slots]) > 0]] = False
    return allowed


def _bounds(constraints: Constraints, entries: Entries) -> tuple[Floats, Floats]:
    """The ends of each range under rows `a * x + b`."""
    lo, hi, matrix = entries.lo.copy(), entries.hi.copy(), constraints.rows.matrix
    entry, limit = matrix.indices, -constraints.rows.offset / matrix.data
    upper, lower = constraints.equal | (matrix.data > 0), constraints.equal | (matrix.data < 0)
    np.minimum.at(hi, entry[upper], limit[upper])
    np.maximum.at(lo, entry[lower], limit[lower])
    whole, noise = entries.kind == INTEGERS, 8 * np.spacing(np.maximum(np.abs(lo), np.abs(hi)))
    lo, hi = np.where(whole, np.ceil(lo - noise), lo), np.where(whole, np.floor(hi + noise), hi)
    meet = ~whole & (hi < lo) & (lo <= hi + noise)
    point = np.clip(hi, entries.lo, entries.hi)
    return np.where(meet, point, lo), np.where(meet, point, hi)


def _narrowed(entries: Entries, allowed: Bools, lo: Floats, hi: Floats) -> Entries | None:
    grid, ranged = entries.grid, ~entries.listed
    if (lo > hi).any() or not reduce_segments(np.logical_or, allowed, grid.ptr).all():
        return None
    if allowed.all() and np.array_equal(lo, entries.lo) and np.array_equal(hi, entries.hi):
        return entries
    values, first = grid.values.copy(), grid.ptr[:-1][ranged]
    values[first], values[first + 1], allowed[first + 1] = (lo[ranged] + 0.0, hi[ranged] + 0.0, (lo < hi)[ranged])
    return with_grid(entries, Grid(values, grid.ptr).keep(allowed))


def with_grid(entries: Entries, grid: Grid) -> Entries:
    return Entries(grid, np.where(grid.sizes > 1, entries.kind, np.int8(LISTED)), entries.points)


def _out_of_range(constraints: Constraints, entries: Entries) -> bool:
    """Whether interval arithmetic shows that some row can never hold."""
    failing = constraints.violations(home_of(entries)) > 0
    if not failing.any():
        return False
    own = constraints.take(failing)
    ranges = Ranges(own.circuit, entries)
    values = ranges.rows(own.rows).values
    allowed = 2 * tolerance(own.rows.magnitude(ranges.values.size), own.real)
    return bool(((values.lo > allowed) | (own.equal & (values.hi < -allowed))).any())
