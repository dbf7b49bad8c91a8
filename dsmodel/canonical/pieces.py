"""The intervals and points that constraints leave to single entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dsmodel.canonical.circuit import Rows
from dsmodel.canonical.constraints import Constraints
from dsmodel.canonical.piecewise import HELD, OVERLAP, SAME_POINT, Piecewise, merged_points
from dsmodel.core.arrays import FEW_ROUNDINGS, Bools, Floats, Ints, owners, zero_band
from dsmodel.core.entries import INTEGERS, Entries
from dsmodel.core.polynomials import roots_within, value_at

_NEARLY_WHOLE = 1e-11  # of an end's size: more than the tolerance of a row on integers


class _Stretches(NamedTuple):
    """Intervals of the moving entries, each end of which is included or not."""

    owner: Ints
    lo: Floats
    hi: Floats
    has_lo: Bools
    has_hi: Bools


@np.errstate(all="ignore")
def pieces_of(constraints: Constraints, entry: Ints, entries: Entries, at: Floats) -> tuple[Bools, Floats]:
    """Which rows are understood as functions of `entry[row]` alone, the other entries being held at `at`.

    Also the closure of what these rows leave of each domain, to round-off, as disjoint intervals in an array (entry,
    piece, end) that is sorted and padded with NaN. A listed entry has its hull, and pieces of integers have whole ends.
    """
    hulls = np.stack([entries.lo, entries.hi], axis=1)[:, None]
    if not len(constraints):
        return np.zeros(0, dtype=bool), hulls
    moving, owner = np.unique(entry, return_inverse=True)
    functions, matrix = Piecewise(constraints.circuit, moving, at), constraints.rows.matrix
    read = functions.owner_of(matrix.indices, matrix.indptr)
    understood = ((read == owner) | (read == HELD)) & ~entries.listed[entry]
    curved = np.zeros(len(entry), dtype=bool)
    curved[owners(matrix.indptr)[(matrix.indices >= entries.n) & (functions.owner[matrix.indices] != HELD)]] = True
    broken = []
    for chosen, where_broken in ((understood & ~curved, _beyond_lines), (understood & curved, _beyond_curves)):
        if chosen.any():
            rows = np.flatnonzero(chosen)
            understood[rows], stretches = where_broken(functions, constraints, rows, owner[rows])
            broken.append(stretches)
    place, ends = _left_by(broken, entries.lo[moving], entries.hi[moving])
    place, ends = _with_whole_ends(moving[place], ends, entries)
    rank = np.arange(len(place)) - np.searchsorted(place, place)
    pieces = np.full((entries.n, rank.max(initial=0) + 1, 2), np.nan)
    pieces[:, :1], pieces[moving] = hulls, np.nan
    pieces[place, rank] = ends
    return understood, pieces


def _beyond_lines(functions: Piecewise, constraints: Constraints, rows: Ints, owner: Ints) -> tuple[Bools, _Stretches]:
    """Which of these affine rows are understood, and where they fail. Each end takes one division, and is exact."""
    level, slope = _lines(functions, constraints.rows, rows)
    equal, root, known = constraints.equal[rows], -level / slope, np.isfinite(level)
    known &= np.isfinite(root) | (slope == 0)
    never = known & (slope == 0) & np.where(equal, level != 0, level > 0)
    above = never | known & ((slope > 0) | equal & (slope < 0))
    below = known & ((slope < 0) | equal & (slope > 0))
    lo = np.concatenate([np.where(never, -np.inf, root)[above], np.full(below.sum(), -np.inf)])
    hi = np.concatenate([np.full(above.sum(), np.inf), root[below]])
    closed = np.zeros(len(lo), dtype=bool)
    return known, _Stretches(np.concatenate([owner[above], owner[below]]), lo, hi, closed, closed)


def _lines(functions: Piecewise, rows: Rows, chosen: Ints) -> tuple[Floats, Floats]:
    matrix = rows.matrix
    row, held = owners(matrix.indptr), functions.owner[matrix.indices] == HELD
    parts = np.where(held, matrix.data * functions.held[matrix.indices], 0.0)
    level, size, slope = (
        np.bincount(row, each, len(rows))[chosen] for each in (parts, abs(parts), matrix.data * ~held)
    )
    level, size = level + rows.offset[chosen], size + np.abs(rows.offset[chosen])
    return np.where(np.abs(level) < zero_band(size, FEW_ROUNDINGS), 0.0, level), slope


def _beyond_curves(functions: Piecewise, constraints: Constraints, rows: Ints, owner: Ints) -> tuple[Bools, _Stretches]:
    """The same for any rows. The roots cut each cell into stretches, on which the row keeps its sign."""
    polynomials, unknown = functions.of(constraints.rows, rows, owner)
    anchors, reach, equal = functions.anchors[:, owner], functions.reach[..., owner], constraints.equal[rows]
    roots, doubtful = roots_within(polynomials, OVERLAP * reach)
    known = ~(unknown | doubtful.any(axis=(0, 1)))
    near = np.concatenate([np.zeros((1, *reach.shape)), roots])
    far = np.concatenate([roots, np.full((1, *reach.shape), np.nan)])
    is_last = np.isnan(far)
    far = np.where(is_last, reach, far)
    inside = np.where(far < np.inf, (near + far) / 2, 2 * near + 1 + np.abs(anchors))
    values = value_at(polynomials, inside)
    counts = far - near > SAME_POINT * (np.abs(anchors) + near)
    counts[0, 1] = ~np.isnan(anchors)  # the anchor itself
    found = np.nonzero(counts & known & np.where(equal, polynomials.any(axis=0), values > 0))
    _, side, anchor, row = found
    start, end = (anchors[anchor, row] + (side - 1) * t[found] for t in (near, far))
    left, has_start, has_end = side == 0, side == 1, is_last[found]
    ends = (np.where(left, a, b) for a, b in ((end, start), (start, end), (has_end, has_start), (has_start, has_end)))
    return known, _Stretches(owner[row], *ends)


def _left_by(broken: list[_Stretches], lo: Floats, hi: Floats) -> tuple[Ints, Floats]:
    """The owners and ends of the closed intervals that remain between lo and hi, in order."""
    every = np.ones(len(lo), dtype=bool)
    # Last, so that a declared end stands for a root beside it.
    owner, lo, hi, has_lo, has_hi = map(np.concatenate, zip(*broken, (np.arange(len(lo)), lo, hi, every, every)))
    number, line, places = merged_points(np.repeat(owner, 2), np.stack([lo, hi], axis=1).ravel())
    # Slot 2k is the k-th place, and slot 2k + 1 the open interval after it.
    first = 2 * number[::2] + ~has_lo
    stop = np.maximum(2 * number[1::2] + has_hi, first)
    weights = np.ones(len(owner))
    weights[-len(every) :] = -1.0
    free = np.cumsum(np.bincount(first, weights, 2 * len(places)) - np.bincount(stop, weights, 2 * len(places))) < 0
    after = free[1::2]
    before = np.append(False, after[:-1])
    kept = free[::2] & np.isfinite(places) | before | after
    return line[kept & ~before], np.stack([places[kept & ~before], places[kept & ~after]], axis=1)


def _with_whole_ends(entry: Ints, ends: Floats, entries: Entries) -> tuple[Ints, Floats]:
    whole = entries.kind[entry] == INTEGERS
    if not whole.any():
        return entry, ends
    leeway = np.minimum(_NEARLY_WHOLE * np.maximum(np.abs(ends), 1.0), 0.25)
    lo = np.where(whole, np.ceil(ends[:, 0] - leeway[:, 0]), ends[:, 0]) + 0.0
    hi = np.where(whole, np.floor(ends[:, 1] + leeway[:, 1]), ends[:, 1]) + 0.0
    entry, lo, hi = entry[lo <= hi], lo[lo <= hi], hi[lo <= hi]
    apart = np.ones(len(entry) + 1, dtype=bool)  # two pieces may have been rounded to one number
    apart[1:-1] = (entry[1:] != entry[:-1]) | (lo[1:] > hi[:-1])
    return entry[apart[:-1]], np.stack([lo[apart[:-1]], hi[apart[1:]]], axis=1)
