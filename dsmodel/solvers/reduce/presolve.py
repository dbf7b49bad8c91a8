"""Narrowing the domains: by constraints on single entries, by budgets, and by forbidden values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dsmodel.analysis.ranges import Ranges
from dsmodel.canonical.blocks import counting_rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.program import Program
from dsmodel.canonical.unary import unary_table
from dsmodel.core.arrays import Bools, Floats, Ints, blank, reduce_segments
from dsmodel.core.entries import INTEGERS, LISTED, Entries
from dsmodel.core.grid import Grid
from dsmodel.solvers.reduce.budgets import apply_budgets
from dsmodel.solvers.reduce.inversion import inverted
from dsmodel.solvers.reduce.maxima import with_maxima_split
from dsmodel.solvers.reduce.propagation import close_open_sides
from dsmodel.solvers.reduce.reduction import Reduced
from dsmodel.solvers.reduce.single_entries import Leftovers

_CHUNK_CELLS = 2**22  # evaluated at once, which bounds the memory
_MOST_LISTED = 256  # values of a narrowed range of integers, if it is to be searched as a list


def point_nearest_zero(entries: Entries) -> Floats:
    """The point nearest to 0."""
    if entries.grid.common is not None and 0 in entries.grid.common:
        return blank(entries.n)
    return entries.rounded(np.zeros(entries.n))


def presolved(program: Program) -> Reduced | None:
    """The same problem without the constraints that domains can express; None if it is shown to be infeasible."""
    if program.entries.gaps is not None:  # they are among the constraints too
        program = Program(program.objective.on(replace(program.entries, gaps=None)), program.constraints)
    if _has_only_loose_counts(program):
        return Reduced(program)
    simpler = inverted(with_maxima_split(program.constraints, program.entries), program.entries)
    if simpler is not program.constraints:
        program = Program(program.objective, simpler)
    entries, constraints, terms = program.entries, program.constraints, program.objective
    forbids = len(terms.unary) and terms.unary.pruned.circuit.forbids
    if not len(constraints) and not forbids:
        return Reduced(program)
    allowed = np.ones(entries.grid.slot_count, dtype=bool)
    if forbids:
        allowed = np.isfinite(unary_table(terms.unary, entries.grid)) | np.repeat(~entries.listed, entries.grid.sizes)
    supports = constraints.circuit.supports(constraints.rows.matrix)
    counts = np.diff(supports.indptr)
    if constraints.take(counts == 0).violations(entries.window.lo).any():
        return None
    entry = np.append(supports.indices, 0)[supports.indptr[:-1]]
    listed = (counts == 1) & np.append(entries.listed, False)[entry]
    bounds = (counts == 1) & ~listed & constraints.linear
    allowed &= _allowed_values(constraints.take(listed), entry[listed], entries.grid)
    lo, hi = _bounds(constraints.take(bounds), entries)
    bounds |= Leftovers(constraints, entries).narrow(lo, hi)
    if entries.unbounded.any() and (lo <= hi).all():
        close_open_sides(constraints.take((counts > 0) & ~listed & ~bounds), entries, lo, hi)
    if entries.grid.width > 2 or (entries.kind == INTEGERS).any():
        apply_budgets(constraints.take(counts > 1), entries, allowed, lo, hi)
    narrowed = _narrowed(entries, allowed, lo, hi)
    if narrowed is None:
        return None
    if narrowed is entries and (counts > 1).all():
        reduced = program
    else:
        left = constraints.take((counts > 0) & ~listed & ~bounds)
        reduced = Program(terms if narrowed is entries else terms.on(narrowed), left)
    return None if _out_of_range(reduced.constraints, narrowed) else Reduced(reduced)


def _has_only_loose_counts(program: Program) -> bool:
    """Whether the rows only count real entries, each of which may be 0 or not. Then they narrow nothing."""
    entries, constraints = program.entries, program.constraints
    if not (entries.continuous.all() and len(constraints) and counting_rows(constraints).all()):
        return False
    matrix, room = constraints.rows.matrix, -constraints.rows.offset
    most, total = (reduce_segments(ufunc, matrix.data, matrix.indptr) for ufunc in (np.maximum, np.add))
    is_loose = ((most <= room) & (room < total) & ~constraints.equal).all() and (matrix.data > 0).all()
    holds_zero = ((entries.lo <= 0) & (entries.hi >= 0)).all()
    return bool(is_loose and holds_zero and not program.objective.unary.circuit.forbids)


def _allowed_values(constraints: Constraints, entry: Ints, grid: Grid) -> Bools:
    allowed = np.ones(grid.slot_count, dtype=bool)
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
    leeway = constraints.tolerances.at(2 * np.abs(constraints.rows.offset)) / np.abs(matrix.data)
    whole = entries.kind[entry] == INTEGERS
    loose_lo, loose_hi, step = lo.copy(), hi.copy(), np.minimum(leeway, 0.25)
    for ends, loose, side, sign, tighter in (
        (hi, loose_hi, upper, 1, np.minimum),
        (lo, loose_lo, lower, -1, np.maximum),
    ):
        end = np.where(whole, sign * np.floor(sign * limit + step), limit)
        tighter.at(ends, entry[side], end[side])
        tighter.at(loose, entry[side], (end + sign * leeway * ~whole)[side])
    meet, point = (hi < lo) & (loose_lo <= loose_hi), np.clip(hi, loose_lo, loose_hi)
    return np.where(meet, point, lo), np.where(meet, point, hi)


def _narrowed(entries: Entries, allowed: Bools, lo: Floats, hi: Floats) -> Entries | None:
    grid, ranged = entries.grid, ~entries.listed
    if (lo > hi).any() or not reduce_segments(np.logical_or, allowed, grid.ptr).all():
        return None
    if allowed.all() and np.array_equal(lo, entries.lo) and np.array_equal(hi, entries.hi):
        return entries
    values, first = grid.values.copy(), grid.ptr[:-1][ranged]
    values[first], values[first + 1], allowed[first + 1] = (lo[ranged] + 0.0, hi[ranged] + 0.0, (lo < hi)[ranged])
    return with_short_ranges_listed(with_grid(entries, Grid(values, grid.ptr).keep(allowed)))


def with_short_ranges_listed(entries: Entries) -> Entries:
    short = (entries.kind == INTEGERS) & (entries.hi - entries.lo < _MOST_LISTED)
    width = max(entries.grid.width, _MOST_LISTED)
    if not short.any() or entries.n * width > _CHUNK_CELLS:
        return entries
    counted = np.minimum(entries.lo[:, None] + np.arange(width), entries.hi[:, None])
    grid = Grid.of_rows(np.where(short[:, None], counted, entries.grid.padded(np.arange(entries.n), width)))
    return Entries(grid, np.where(short, np.int8(LISTED), entries.kind), entries.points)


def with_grid(entries: Entries, grid: Grid) -> Entries:
    return Entries(grid, np.where(grid.sizes > 1, entries.kind, np.int8(LISTED)), entries.points)


def _out_of_range(constraints: Constraints, entries: Entries) -> bool:
    """Whether interval arithmetic shows that some row can never hold."""
    failing = constraints.violations(point_nearest_zero(entries)) > 0
    if not failing.any():
        return False
    failed = constraints.take(failing)
    ranges = Ranges(failed.circuit, entries)
    values = ranges.rows(failed.rows).values
    sizes, noise = failed.rows.magnitude(ranges.values.size), abs(failed.rows.matrix) @ ranges.noise
    allowed = 2 * failed.tolerances.at(sizes, noise)
    return bool(((values.lo > allowed) | (failed.equal & (values.hi < -allowed))).any())
